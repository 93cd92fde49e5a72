"""Gaussian noise. With C the covariance as given, the residuals have the covariance

    s² C + τ²,

where s is 1 unless it is `scaled`, and τ is 0 unless there is `scatter`. A covariance is rotated to
its own axes, along which the residuals are independent.

The features are the predictions along those axes, then how far ln σ is from its given value, then
any of the density. The second part has no entry where σ is known, and one where it is one factor.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gamejax.data.dataset import About, Dataset, with_errors
from gamejax.inference.model.noise.base import Likelihood, Noise, check_rows
from gamejax.inference.model.noise.densities import Normal, WithOutliers
from gamejax.inference.model.unknowns import Unknowns
from gamejax.inference.noise.first_guess import guess_errors
from gamejax.inference.noise.models import ErrorModel, NoiseKind
from gamejax.support.errors import InputError
from gamejax.support.parameters import FreeParameter, LogNormalPrior
from gamejax.support.precision import in_float64

# The σ of the prior of ln s and of ln τ.
_LOG_SIGMA_OF_LEVELS = 1.5


@dataclasses.dataclass(frozen=True, eq=False)
class Gaussian(Noise):
    """Gaussian errors: by default the data's own, or one fitted level `noise` if they have none.

    Attributes:
        sigma: errors to use instead: one number, one for each row, or a function of `m` that
            gives either.
        scaled: fit a factor on the errors, `error_scale`.
        scatter: fit a `scatter`, which is added to them in quadrature.
        outliers: let a share of the rows, `outlier_share`, be outliers.
        varying: whether the size of the errors is a curve in x. With `None`, a curve that is
            measured directly and has no errors lets the data choose; in a `Model` it is `False`.
    """

    sigma: ArrayLike | Callable[[Unknowns], Any] | None = None
    _: dataclasses.KW_ONLY
    scaled: bool = False
    scatter: bool = False
    outliers: bool = False
    varying: bool | None = None

    def __post_init__(self) -> None:
        for name in ("scaled", "scatter", "outliers"):
            value = getattr(self, name)
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}")
        if not isinstance(self.varying, bool | np.bool_ | None):
            raise InputError(f"varying must be True, False or None, not {self.varying!r}")

    def bind(self, data: Dataset, prefix: str) -> Likelihood:
        return _GaussianLikelihood(self, self.apply_sigma(data), prefix)

    def apply_sigma(self, data: Dataset) -> Dataset:
        """`data`, with `sigma` for their errors if that is numbers."""
        if self.sigma is not None and data.cov is not None:
            raise InputError(
                "sigma would replace the covariance of the data; leave out one of them, or use "
                "Gaussian(scaled=True) or Gaussian(scatter=True), which keep the covariance"
            )
        if self.sigma is None or callable(self.sigma):
            return data
        return with_errors(data, self.sigma)


class _GaussianLikelihood(Likelihood):
    requirement = "the prediction must be finite, and sigma above 0"

    def __init__(self, noise: Gaussian, data: Dataset, prefix: str) -> None:
        self.rows = len(data)
        self.sigma_function = noise.sigma if callable(noise.sigma) else None
        self.density = WithOutliers(prefix) if noise.outliers else Normal()
        if self.sigma_function is not None:
            data = with_errors(data, 1.0)
        self.errors = ErrorModel(data, NoiseKind.SCALED, noise.outliers)

        levels: dict[str, FreeParameter] = {}
        self.scale_name = None
        self.scatter_name = None
        if not data.has_errors:
            self.scale_name = prefix + "noise"
            levels[self.scale_name] = self._guess_level_prior()
        if data.has_errors and noise.scaled:
            self.scale_name = prefix + "error_scale"
            levels[self.scale_name] = LogNormalPrior(1.0, _LOG_SIGMA_OF_LEVELS)
        if data.has_errors and noise.scatter:
            self.scatter_name = prefix + "scatter"
            levels[self.scatter_name] = self._guess_level_prior()
        self.parameters = {**levels, **self.density.parameters}
        self.kind = "fitted" if self.parameters or noise.sigma is not None else "given"

    def features(self, predicted: Array, m: Unknowns) -> Array:
        if self.errors.axes is not None:
            if isinstance(self.density, WithOutliers):
                raise InputError(
                    "outliers in a Model need independent errors, but these data have a covariance"
                )
            predicted = predicted @ self.errors.axes
        return jnp.concatenate([predicted, self._find_log_factors(m), self.density.features(m)])

    def log_likelihood(self, features: Array) -> Array:
        pulls, log_sigma, own = self._standardise(features)
        return jnp.sum(self.density.log_density(pulls, own) - log_sigma)

    def information(self, features: Array) -> Array:
        pulls, log_sigma, own = self._standardise(features)
        information = self.density.information(pulls, own)
        factor_count = len(features) - len(pulls) - len(own)
        if factor_count == 1:
            of_factors = jnp.sum(information.log_sigma, keepdims=True)
        else:
            of_factors = information.log_sigma[:factor_count]
        of_predictions = information.residual * jnp.exp(-2 * log_sigma)
        return jnp.concatenate([of_predictions, of_factors, information.own])

    def row_errors(self, features: Array) -> Array:
        _, log_sigma, _ = self._standardise(features)
        if self.errors.axes is None:
            return jnp.exp(log_sigma)
        return jnp.sqrt(self.errors.axes**2 @ jnp.exp(2 * log_sigma))

    def find_outlier_chances(self, features: np.ndarray) -> np.ndarray | None:
        density = self.density
        if not isinstance(density, WithOutliers):
            return None

        def in_one_draw(drawn: Array) -> Array:
            pulls, _, own = self._standardise(drawn)
            return density.outlier_chances(pulls, own)

        with in_float64():
            return np.asarray(jax.jit(jax.vmap(in_one_draw))(features)).mean(axis=0)

    @property
    def _given_log_sigma(self) -> np.ndarray:
        return np.log(self.errors.axis_variances(np.ones(1))[0]) / 2

    def _find_log_factors(self, m: Unknowns) -> Array:
        """ln σ less its given value, of shape `(0,)`, `(1,)` or `(rows,)`."""
        if not (self.sigma_function or self.scale_name or self.scatter_name):
            return jnp.zeros(0)
        log_factors = jnp.zeros(1)
        if self.sigma_function is not None:
            returned = self.sigma_function(m)
            if getattr(returned, "shape", None) == () or isinstance(returned, int | float):
                log_factors += jnp.log(returned)
            else:
                log_factors += jnp.log(check_rows("sigma", returned, self.rows))
        if self.scale_name:
            log_factors += jnp.log(m[self.scale_name])
        if self.scatter_name:
            log_scatter = jnp.log(m[self.scatter_name]) - self._given_log_sigma
            log_factors = jnp.logaddexp(2 * log_factors, 2 * log_scatter) / 2
        return log_factors

    def _standardise(self, features: Array) -> tuple[Array, Array, Array]:
        """r/σ and ln σ along each axis, and the density's own features."""
        observed = self.errors.rotate(self.errors.data.y)
        ends = [len(observed), len(features) - len(self.density.parameters)]
        predicted, log_factors, own = jnp.split(features, ends)
        log_sigma = jnp.asarray(self._given_log_sigma)
        if len(log_factors):
            log_sigma += log_factors
        return (observed - predicted) * jnp.exp(-log_sigma), log_sigma, own

    def _guess_level_prior(self) -> LogNormalPrior:
        """A wide prior about the scatter of each row from its neighbours, in the units of y."""
        data = self.errors.data
        bare = Dataset(data.x, data.y, about=About())
        guess = guess_errors(ErrorModel(bare, NoiseKind.SCALED, outliers=True))
        return LogNormalPrior(guess.level, _LOG_SIGMA_OF_LEVELS)
