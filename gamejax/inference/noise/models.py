"""The kinds of noise, for errors that are not taken at their word.

With C the covariance as given, the residuals have the covariance

    s² C  (scaled),    C + τ²  (scatter),    or s² alone, where no errors were given.

The *level*, s or τ, has a prior that is flat in ln s, or in τ. Where s varies, it is the level
times the exponential of a `noise_profile`, whose mean over the rows is 0.

With outliers, each row is one with probability π ~ Beta(1, 19). It then has an offset whose σ is κ
times its ordinary error, where κ is on a ladder of rungs that makes the tail as heavy as a Cauchy
distribution's.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset, with_errors, with_values
from gamejax.inference.noise_prior import find_least_square, find_level_range
from gamejax.inference.noise_profile import ProfilePrior
from gamejax.support.arguments import Choice


class NoiseKind(Choice):
    """What is fitted of the errors: nothing, a factor on them, or a scatter in quadrature.

    This package's own docstring has the steps to add another.
    """

    GIVEN = "given"
    SCALED = "scaled"
    SCATTER = "scatter"


class ErrorState(NamedTuple):
    """The errors as some chains have them.

    Attributes:
        level: s or τ, shape `(chains,)`.
        outlier_share: π, shape `(chains,)`.
        extra_variance: that of each row's offset, or 0 for no outlier, shape `(chains, rows)`.
        offsets: their values, shape `(chains, rows)`. They are 0 for independent errors, where
            they are integrated out.
        profile: its values at the knots, shape `(chains, knots)`. One level has no knots.
    """

    level: np.ndarray
    outlier_share: np.ndarray
    extra_variance: np.ndarray
    offsets: np.ndarray
    profile: np.ndarray

    def take(self, indices: np.ndarray) -> "ErrorState":
        """The states at `indices`."""
        return ErrorState._make(field[indices] for field in self)


class Estimate(NamedTuple):
    """One set of errors that stands for many.

    Attributes:
        level: s or τ.
        extra_variance: what outliers and a profile add to each row's variance, shape `(rows,)`.
    """

    level: float
    extra_variance: np.ndarray


class _Spectrum(NamedTuple):
    """The eigenvalues `(rows,)` of the given covariance, and its eigenvectors unless diagonal."""

    variances: np.ndarray
    axes: np.ndarray | None


@dataclasses.dataclass(frozen=True)
class ErrorModel:
    """What is unknown of the errors of one data set.

    Attributes:
        data: the measurements, with their errors as given.
        kind: what the level is.
        outliers: whether rows may be outliers.
        prefix: starts the names of its parameters.
        varying: whether s varies from row to row. `None` lets the data choose.
        profile: the prior of how it varies, once a first fit has set that.
    """

    data: Dataset
    kind: NoiseKind
    outliers: bool
    prefix: str = ""
    varying: bool | None = False
    profile: ProfilePrior | None = None

    @property
    def is_fitted(self) -> bool:
        return self.outliers or self.kind is not NoiseKind.GIVEN

    @property
    def is_correlated(self) -> bool:
        return self.axes is not None

    @property
    def sigma(self) -> np.ndarray:
        """The errors as given, or 1, of shape `(rows,)`."""
        return self.data.sigma if self.data.has_errors else np.ones(len(self.data))

    @property
    def axes(self) -> np.ndarray | None:
        """The directions in which the errors are independent, one to a column, `(rows, rows)`.

        It is `None` where they are the rows themselves.
        """
        return self._spectrum.axes

    @functools.cached_property
    def least_level(self) -> float:
        """The lower bound of the level's prior."""
        least, _ = find_level_range(self.data, is_factor=self.kind is NoiseKind.SCALED)
        return least

    @functools.cached_property
    def least_square(self) -> float:
        """What a profile adds to each squared residual, in units of `sigma`²."""
        return find_least_square(self.data)

    def parameters(self, state: ErrorState) -> dict[str, np.ndarray]:
        """What is reported of `state`, by name, each of shape `(chains,)`."""
        parameters = {}
        if self.kind is NoiseKind.SCALED:
            name = "error_scale" if self.data.has_errors else "noise"
            parameters[self.prefix + name] = state.level
        elif self.kind is NoiseKind.SCATTER:
            parameters[self.prefix + "scatter"] = state.level
        if self.outliers:
            parameters[self.prefix + "outlier_share"] = state.outlier_share
        return parameters

    def dataset(self, estimate: Estimate) -> Dataset:
        """The data, with the errors of `estimate`."""
        data = self.data
        if not self.is_fitted:
            return data
        variances = self.row_variances(np.array([estimate.level]))[0] + estimate.extra_variance
        if data.cov is None:
            return with_errors(data, np.sqrt(variances))
        is_scaled = self.kind is NoiseKind.SCALED
        if is_scaled and not estimate.extra_variance.any():
            return with_values(data, sigma=data.sigma * estimate.level)
        factor = estimate.level**2 if is_scaled else 1
        cov = data.cov * factor
        np.fill_diagonal(cov, variances)
        return with_errors(data, cov=cov)

    def rotate(self, values: np.ndarray) -> np.ndarray:
        """`values`, of shape `(..., rows)`, along the `axes`."""
        return values if self.axes is None else values @ self.axes

    def row_variances(self, level: np.ndarray) -> np.ndarray:
        """Each row's variance if it is no outlier, of shape `(len(level), rows)`."""
        return self._variances_at_level(self.sigma**2, level)

    def axis_variances(self, level: np.ndarray) -> np.ndarray:
        """The variance along each of the `axes` without outliers, of shape `(len(level), rows)`."""
        return self._variances_at_level(self._spectrum.variances, level)

    def ordinary_variances(self, state: ErrorState) -> np.ndarray:
        """`row_variances` at the state's level and with its profile, of shape `(chains, rows)`."""
        variances = self.row_variances(state.level)
        if self.profile is None:
            return variances
        return np.asarray(variances * np.exp(2 * state.profile @ self.profile.basis))

    def residual_moments(self, state: ErrorState) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the residuals along the `axes`, each `(chains, rows)`."""
        if not self.is_correlated:
            return state.offsets, self.ordinary_variances(state) + state.extra_variance
        variances = self.axis_variances(state.level)
        if not self.outliers:
            # The offsets are all 0, and need no rotation.
            return state.offsets, variances
        return self.rotate(state.offsets), variances

    def _variances_at_level(self, given_variances: np.ndarray, level: np.ndarray) -> np.ndarray:
        level_squared = level[:, None] ** 2
        if self.kind is NoiseKind.SCATTER:
            return given_variances + level_squared
        return given_variances * level_squared

    @functools.cached_property
    def _spectrum(self) -> _Spectrum:
        if self.data.cov is None:
            return _Spectrum(self.sigma**2, None)
        # From the whitener, whose small variances survive beside the huge one of a muted row.
        _, inverse_sigmas, directions = np.linalg.svd(self.data.whitener)
        return _Spectrum(inverse_sigmas**-2.0, directions.T)
