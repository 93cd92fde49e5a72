"""Errors that are not taken at their word.

With C the covariance as given, the residuals have the covariance

    s² C  (scaled),    C + τ²  (scatter),    or s² alone, where no errors were given.

The *level*, s or τ, has a prior that is flat in ln s, or in τ. With outliers, each row is *wild*
with probability π ~ Beta(1, 19). It then has an offset whose σ is κ times its ordinary error, where
κ is on a ladder of rungs that makes the tail as heavy as a Cauchy distribution's.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset, with_values
from gamejax.results.residual_checks import rounding_step
from gamejax.support.arguments import Choice

# No level lies below this share of the range of y, so that exact data end somewhere.
_LEAST = 1e-9


class NoiseKind(Choice):
    """What is fitted of the errors: nothing, a factor on them, or a scatter in quadrature."""

    GIVEN = "given"
    SCALED = "scaled"
    SCATTER = "scatter"


class ErrorState(NamedTuple):
    """The errors as some chains have them, a row to a chain.

    Attributes:
        level: s or τ.
        share: π.
        extra: the variance of each row's offset; 0 where it is not wild.
        offsets: their values. Independent errors need none, since they can be integrated out.
    """

    level: np.ndarray
    share: np.ndarray
    extra: np.ndarray
    offsets: np.ndarray


class Estimate(NamedTuple):
    """One set of errors that stands for many: a level, and a variance added to each row."""

    level: float
    extra: np.ndarray


@dataclasses.dataclass(frozen=True)
class ErrorModel:
    """What is unknown of the errors of `data`. `prefix` starts the names of its parameters."""

    data: Dataset
    kind: NoiseKind
    outliers: bool
    prefix: str = ""

    @property
    def is_fitted(self) -> bool:
        return self.outliers or self.kind is not NoiseKind.GIVEN

    def parameters(self, state: ErrorState) -> dict[str, np.ndarray]:
        """What is reported of `state`, by name."""
        scale = "error_scale" if self.data.has_errors else "noise"
        name = {NoiseKind.SCALED: scale, NoiseKind.SCATTER: "scatter"}.get(self.kind)
        found = {name: state.level, "outlier_share" if self.outliers else None: state.share}
        return {self.prefix + name: values for name, values in found.items() if name}

    def dataset(self, estimate: Estimate) -> Dataset:
        """The data with those errors."""
        data, level = self.data, np.array([estimate.level])
        if not self.is_fitted:
            return data
        if data.cov is None:
            sigma = np.sqrt(self.by_row(level)[0] + estimate.extra)
            return Dataset(data.x, data.y, sigma, about=data.about)
        if self.kind is NoiseKind.SCALED and not estimate.extra.any():
            return with_values(data, sigma=data.sigma * estimate.level)
        cov = data.cov * (estimate.level**2 if self.kind is NoiseKind.SCALED else 1)
        np.fill_diagonal(cov, self.by_row(level)[0] + estimate.extra)
        return Dataset(data.x, data.y, cov=cov, about=data.about)

    def by_row(self, level: np.ndarray) -> np.ndarray:
        """Each row's variance where it is not wild, of shape `(len(level), rows)`."""
        return self._at_level(self.sigma**2, level)

    @property
    def sigma(self) -> np.ndarray:
        """The errors as given, or 1."""
        return self.data.sigma if self.data.has_errors else np.ones(len(self.data))

    def rotated(self, values: np.ndarray) -> np.ndarray:
        """`values`, with the rows last, along the axes in which the errors are independent."""
        return values if self.axes is None else values @ self.axes

    def gaussian(self, state: ErrorState) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the residuals along those axes."""
        ordinary = self.along_axes(state.level)
        if self.axes is None:
            return state.offsets, ordinary + state.extra
        return self.rotated(state.offsets) if self.outliers else state.offsets, ordinary

    @functools.cached_property
    def least_level(self) -> float:
        """Where no errors are given, values rounded to a step δ have at least δ/√12."""
        data = self.data
        least = _LEAST * (np.ptp(data.y) or np.abs(data.y).max() or 1)
        if not data.has_errors:
            return float(max(least, rounding_step(data.x, data.y) / np.sqrt(12)))
        return float(least / np.median(self.sigma) if self.kind is NoiseKind.SCALED else least)

    @functools.cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray | None]:
        if self.data.cov is None:
            return self.sigma**2, None
        # From the whitener, whose small variances survive beside the huge one of a muted row.
        _, roots, axes = np.linalg.svd(self.data.whitener)
        return roots**-2.0, axes.T

    @property
    def axes(self) -> np.ndarray | None:
        """Those of `rotated`, one to a column; `None` where they are the rows themselves."""
        return self._spectrum[1]

    def along_axes(self, level: np.ndarray) -> np.ndarray:
        """`by_row`, along those axes."""
        return self._at_level(self._spectrum[0], level)

    def _at_level(self, given: np.ndarray, level: np.ndarray) -> np.ndarray:
        squared = level[:, None] ** 2
        return given + squared if self.kind is NoiseKind.SCATTER else given * squared
