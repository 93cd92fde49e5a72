"""Gaussian noise. With C the covariance as given, the residuals have the covariance

    s² C + τ²,

where s is 1 unless it is `scaled` or `varying`, and τ is 0 unless there is `scatter`. A covariance
is rotated to its own axes, along which the residuals are independent. With `correlated`, only the
share `white_share` of s² C is independent. The rest follows one process along x, and so does a
further `noise` where errors were given. Errors in x add to the independent part.

The features are the predictions along those axes, then how far ln σ is from its given value, then
any of the density. The second part has no entry where σ is known, and one where it is one factor.
With correlated noise, the first two parts are those of each row given the rows before it.
"""

import dataclasses
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gamejax.data.dataset import About, Dataset, with_errors
from gamejax.inference.model.noise.base import Likelihood, Noise, Observed, Predict, check_rows
from gamejax.inference.model.noise.correlation import Correlation
from gamejax.inference.model.noise.densities import Normal, WithOutliers
from gamejax.inference.model.noise.limits import WithLimits
from gamejax.inference.model.noise.varying import NoiseCurve
from gamejax.inference.model.noise.x_errors import XErrors
from gamejax.inference.model.unknowns import Unknowns
from gamejax.inference.noise.first_guess import guess_errors
from gamejax.inference.noise.models import ErrorModel, NoiseKind
from gamejax.support.errors import InputError
from gamejax.support.parameters import FreeParameter, LogNormalPrior
from gamejax.support.precision import in_float64

# The σ of the prior of ln s and of ln τ.
_LOG_SIGMA_OF_LEVELS = 1.5
# Neighbouring rows share correlated noise, so their scatter shows only a part of it.
_TOTAL_OVER_NEIGHBOURS = 1.5
_FEWEST_FOR_GUESS = 4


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
        correlated: let the noise be correlated along x, over a fitted `correlation_length`.
    """

    sigma: ArrayLike | Callable[[Unknowns], Any] | None = None
    _: dataclasses.KW_ONLY
    scaled: bool = False
    scatter: bool = False
    outliers: bool = False
    varying: bool | None = None
    correlated: bool = False

    def __post_init__(self) -> None:
        for name in ("scaled", "scatter", "outliers", "correlated"):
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
    curves: Mapping[str, NoiseCurve] = MappingProxyType({})

    def __init__(self, noise: Gaussian, data: Dataset, prefix: str) -> None:
        self.rows = len(data)
        self.sigma_function = noise.sigma if callable(noise.sigma) else None
        self.has_outliers = noise.outliers
        self.density = WithOutliers(prefix) if noise.outliers else Normal()
        self.is_measured = np.ones(len(data), bool)
        if data.limits is not None:
            self.density = WithLimits(self.density, data.limits)
            self.is_measured = data.limits == 0
        self.x_errors = None
        if data.x_sigma is not None:
            self.x_errors = XErrors(data.x, data.x_sigma)
        if data.cov is not None:
            self._check_goes_with_covariance(noise)
        if self.sigma_function is not None:
            data = Dataset(data.x, data.y, 1.0, about=data.about)
        self.errors = ErrorModel(data, NoiseKind.SCALED, noise.outliers)
        self.correlation = None
        if noise.correlated:
            self.correlation = Correlation(data.x, data.has_errors, prefix)

        self._add_unknowns(noise, prefix)
        is_fitted = self.parameters or self.curves or noise.sigma is not None
        self.kind = "fitted" if is_fitted else "given"

    def observe(self, predict: Predict, m: Unknowns) -> Observed:
        if self.x_errors is None:
            return self._add_noise(check_rows("predict", predict(m), self.rows), None, m)
        return self._add_noise(*self.x_errors.average(predict, m), m)

    def features(self, predicted: Array, m: Unknowns) -> Array:
        return self._add_noise(predicted, None, m).features

    def log_likelihood(self, features: Array) -> Array:
        pulls, log_sigma, own = self._standardise(features)
        # A limit has a probability, and no density in y.
        return jnp.sum(self.density.log_density(pulls, own) - self.is_measured * log_sigma)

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
        if not self.has_outliers:
            return None

        def in_one_draw(drawn: Array) -> Array:
            pulls, _, own = self._standardise(drawn)
            return self.density.outlier_chances(pulls, own)

        with in_float64():
            return np.asarray(jax.jit(jax.vmap(in_one_draw))(features)).mean(axis=0)

    def derive_parameters(self, curves: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            typical: curve.compute_typical_sizes(curves[name], self.errors.data.x)
            for typical, (name, curve) in zip(self.derived, self.curves.items(), strict=True)
        }

    def _check_goes_with_covariance(self, noise: Gaussian) -> None:
        """Each of these would need the covariance factorised anew for every draw, or worse."""
        needs = {
            "limits": not self.is_measured.all(),
            "errors in x": self.x_errors is not None,
            "correlated noise": noise.correlated,
            "varying noise with a scatter": noise.varying and noise.scatter,
        }
        for name, is_asked in needs.items():
            if is_asked:
                raise InputError(
                    f"a fit with {name} needs independent errors, but these data have a covariance"
                )

    def _add_unknowns(self, noise: Gaussian, prefix: str) -> None:
        data = self.errors.data
        levels: dict[str, FreeParameter] = {}
        self.scale_name = None
        self.scatter_name = None
        self.shared_name = None
        if noise.varying or noise.scaled or not data.has_errors:
            name = prefix + ("error_scale" if data.has_errors else "noise")
            level = 1.0 if data.has_errors else self._guess_level()
            if noise.correlated and not data.has_errors:
                level *= _TOTAL_OVER_NEIGHBOURS
            if noise.varying:
                self.curves = {prefix + "noise_curve": NoiseCurve(data.x, level)}
                self.derived = (name,)
            else:
                self.scale_name = name
                levels[name] = LogNormalPrior(level, _LOG_SIGMA_OF_LEVELS)
        if data.has_errors and noise.scatter:
            self.scatter_name = prefix + "scatter"
            levels[self.scatter_name] = LogNormalPrior(self._guess_level(), _LOG_SIGMA_OF_LEVELS)
        if data.has_errors and noise.correlated:
            self.shared_name = prefix + "noise"
            levels[self.shared_name] = LogNormalPrior(self._guess_level(), _LOG_SIGMA_OF_LEVELS)
        if self.correlation is not None:
            levels |= self.correlation.parameters
        self.parameters = {**levels, **self.density.parameters}

    def _add_noise(self, predicted: Array, x_variance: Array | None, m: Unknowns) -> Observed:
        """`x_variance` is that which errors in x give each prediction."""
        log_factors = self._find_log_factors(m)
        expected = predicted
        parts: dict[str, Array] = {}
        if self.correlation is not None or x_variance is not None:
            expected, variance, parts = self._forecast(predicted, log_factors, x_variance, m)
            log_factors = jnp.log(variance) / 2 - self._given_log_sigma
        elif self.errors.axes is not None:
            expected, log_factors, parts = self._rotate(predicted, log_factors)
            log_factors = self._add_scatter(log_factors, m)
        else:
            log_factors = self._add_scatter(log_factors, m)
        features = jnp.concatenate([expected, log_factors, self.density.features(m)])
        return Observed(predicted, features, parts)

    def _forecast(
        self, predicted: Array, log_factors: Array, x_variance: Array | None, m: Unknowns
    ) -> tuple[Array, Array, dict[str, Array]]:
        """The mean and the variance of each row given those before it, and the noise's parts."""
        scaled = jnp.exp(2 * self._given_log_sigma)
        if len(log_factors):
            scaled *= jnp.exp(2 * log_factors)
        white = scaled
        shared = jnp.zeros(self.rows)
        if self.correlation is not None:
            share = m[self.correlation.share_name]
            white = share * scaled
            shared = (1 - share) * scaled
        if self.shared_name:
            shared += m[self.shared_name] ** 2
        if self.scatter_name:
            white += m[self.scatter_name] ** 2
        parts = {"sigma": jnp.sqrt(white + shared)}
        if x_variance is not None:
            white += x_variance
            parts["x_spread"] = jnp.sqrt(x_variance)
        if self.correlation is None:
            return predicted, white, parts
        parts |= {"shared": jnp.sqrt(shared), "length": m[self.correlation.length_name]}
        residuals = self.errors.data.y - predicted
        offsets, variances = self.correlation.forecast(residuals, white, shared, self.density, m)
        return predicted + offsets, variances, parts

    def _rotate(
        self, predicted: Array, log_factors: Array
    ) -> tuple[Array, Array, dict[str, Array]]:
        """The predictions and the factors along the axes of the covariance, and the parts."""
        if self.has_outliers:
            raise InputError(
                "outliers in a Model need independent errors, but these data have a covariance"
            )
        data = self.errors.data
        axes = self.errors.axes
        assert axes is not None
        if not self.curves:
            return predicted @ axes, log_factors, {}
        # The residuals are brought to one size, by factors whose product is 1.
        typical = jnp.mean(log_factors, keepdims=True)
        evened = data.y - (data.y - predicted) * jnp.exp(typical - log_factors)
        return evened @ axes, typical, {"sigma": data.sigma * jnp.exp(log_factors)}

    def _add_scatter(self, log_factors: Array, m: Unknowns) -> Array:
        if not self.scatter_name:
            return log_factors
        log_scatter = jnp.log(m[self.scatter_name]) - self._given_log_sigma
        return jnp.logaddexp(2 * log_factors, 2 * log_scatter) / 2

    @property
    def _given_log_sigma(self) -> np.ndarray:
        return np.log(self.errors.axis_variances(np.ones(1))[0]) / 2

    def _find_log_factors(self, m: Unknowns) -> Array:
        """ln s, of shape `(0,)`, `(1,)` or `(rows,)`."""
        if not (self.sigma_function or self.scale_name or self.scatter_name or self.curves):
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
        for name in self.curves:
            log_factors += jnp.log(m[name](self.errors.data.x))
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

    def _guess_level(self) -> float:
        """The scatter of each measured row from its neighbours, in the units of y."""
        x = self.errors.data.x
        y = self.errors.data.y
        if len(np.unique(x[self.is_measured])) >= _FEWEST_FOR_GUESS:
            x = x[self.is_measured]
            y = y[self.is_measured]
        bare = Dataset(x, y, about=About())
        return guess_errors(ErrorModel(bare, NoiseKind.SCALED, outliers=True)).level
