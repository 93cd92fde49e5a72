"""The posterior predictive distribution: that of a new measurement,  y = f(x) + σ(x) z.

Each draw of the curve goes with its own draw of the noise's parameters. z is a standard normal
where errors were given. Where the noise is fitted, so is its shape: z follows the n standardised
residuals, smoothed, with weight n/(n + α), and is normal otherwise. That is the predictive law of a
Dirichlet process about the normal (Ferguson 1973, Annals of Statistics 1, 209). Where those
residuals are correlated, z is what is left once `kriging` has read the neighbouring rows.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.inference.noise_prior import LOG_CHANCE_OF_RUNG, RUNGS
from gamejax.inference.posterior.kriging import CORRELATIONS, Kriging, learn_correlation
from gamejax.results.band import Band, from_draws
from gamejax.results.fit import DrawnFit
from gamejax.support.arrays import Numbers, is_traced, library_for, on_host
from gamejax.support.errors import InputError

# α, and the width of the smoothing kernel times n^(1/5).
_WEIGHT_OF_NORMAL = 40.0
_SMOOTHING = 0.6
# The error of a new measurement is the median of so many given ones around it.
_NEARBY_ROWS = 9
# How many values of z go with each draw of the curve.
_REPEATS = 4
_POINTS_AT_ONCE = 256

NOISE_PARAMETERS = ("noise", "error_scale", "scatter", "outlier_share")
NOT_MEASURED_DIRECTLY = (
    "predictive needs one data set that measures this curve itself, with Gaussian or Poisson "
    "noise; for what a model predicts without noise, use post.derive(predict)"
)

# From x, the draws of the curve there and any errors given for them, to new measurements.
AddNoise = Callable[[Numbers, Numbers, Numbers | None], Numbers]


class NoiseDraws(NamedTuple):
    """The Gaussian noise of one data set, in each draw of a posterior.

    Attributes:
        data: the measurements, with their errors at the central values of the parameters.
        residuals: those of the mean curve, shape `(rows,)`.
        parameters: any of `NOISE_PARAMETERS`, each of shape `(draws,)`.
        compute_profile: from x and the mean curve there, each `(points,)`, to the factor by which
            the noise varies, `(draws, points)`. It is `None` for one level.
    """

    data: Dataset
    residuals: np.ndarray
    parameters: Mapping[str, Numbers]
    compute_profile: Callable[[Numbers, Numbers], Numbers] | None = None

    def prepare(self) -> AddNoise:
        """Learn what the residuals say of noise that was fitted."""
        kriging = None
        if "noise" in self.parameters:
            kriging = learn_correlation(self.data.x, self.residuals / self.data.sigma)
        return partial(draw_measurements, self, kriging=kriging)


def compute_predictive_band(
    post: DrawnFit, add_noise: AddNoise, sigma: Numbers | None, level: float, x: Array
) -> Band:
    """The central interval of new measurements at `x`, about the mean curve."""
    points = x.ravel()
    bands = []
    for start in range(0, max(len(points), 1), _POINTS_AT_ONCE):
        chunk = slice(start, start + _POINTS_AT_ONCE)
        curves = on_host(post.uncertainty.values(post.average, points[chunk], 0))
        errors = None if sigma is None else sigma[chunk]
        measurements = add_noise(on_host(points[chunk]), curves, errors)
        mean = on_host(post.average.evaluate(points[chunk], 0))
        bands.append(from_draws(mean, measurements, level))
    xp = library_for(bands)
    band: Band = jax.tree.map(lambda *parts: xp.concatenate(parts).reshape(x.shape), *bands)
    return band


def draw_measurements(
    noise: NoiseDraws,
    x: Numbers,
    curves: Numbers,
    sigma: Numbers | None,
    kriging: Kriging | None = None,
) -> Numbers:
    """New measurements at `x`, of shape `(_REPEATS * draws, points)`. They are always the same.

    Args:
        noise: that of the data.
        x: shape `(points,)`.
        curves: the draws of the curve there, shape `(draws, points)`.
        sigma: the errors that would be given for them, or `None` for those of the data nearby.
        kriging: how the residuals are correlated, if they are.
    """
    xp = library_for((x, curves, sigma))
    parameters = {name: values[:, None] for name, values in noise.parameters.items()}
    if "noise" in parameters:
        if sigma is not None:
            raise InputError("these data had no errors, so leave out sigma: the noise was fitted")
        errors = parameters["noise"]
    else:
        given = xp.interp(x, *_smooth_given_errors(noise)) if sigma is None else sigma
        errors = given[None] * parameters.get("error_scale", 1.0)
    if noise.compute_profile is not None:
        errors = errors * noise.compute_profile(x, curves.mean(axis=0))
    if "scatter" in parameters:
        errors = xp.hypot(errors, parameters["scatter"])

    pulls = noise.residuals / noise.data.sigma
    if kriging is not None:
        pulls = kriging.innovations
        of_draw = np.arange(len(curves)) * CORRELATIONS // len(curves)
        mean_pulls, shares_left, weights = (part[of_draw] for part in kriging.predict(x))
        # A draw that lies high here has residuals that are low by as much.
        deviations = curves - curves.mean(axis=0, keepdims=True)
        curves = curves - weights * deviations + mean_pulls * xp.median(errors, axis=0)[None]
        errors = errors * shares_left

    deviates = _draw_deviates(noise, pulls, len(curves)).astype(curves.dtype)
    return (curves[None] + deviates[..., None] * errors[None]).reshape(
        _REPEATS * len(curves), len(x)
    )


def draw_counts(_x: Numbers, rates: Numbers, sigma: Numbers | None) -> np.ndarray:
    """Poisson counts, from shape `(draws, points)` to `(_REPEATS * draws, points)`."""
    if sigma is not None:
        raise InputError("counts have Poisson's errors, so leave out sigma")
    if is_traced(rates):
        raise InputError("the band of a new count has whole edges, so JAX cannot transform it")
    repeated = np.tile(np.asarray(rates, float), (_REPEATS, 1))
    return np.random.default_rng(0).poisson(repeated).astype(float)


def _smooth_given_errors(noise: NoiseDraws) -> tuple[np.ndarray, np.ndarray]:
    """The x of the rows in order, and the running median of their errors as they were given."""
    from scipy.ndimage import median_filter

    data = noise.data
    central = {name: np.median(values) for name, values in noise.parameters.items()}
    variances = np.maximum(data.sigma**2 - central.get("scatter", 0.0) ** 2, 0)
    sigma = np.sqrt(variances) / central.get("error_scale", 1.0)
    if noise.compute_profile is not None:
        sigma /= np.median(noise.compute_profile(data.x, data.y - noise.residuals), axis=0)
    order = np.argsort(data.x, kind="stable")
    return data.x[order], median_filter(sigma[order], min(_NEARBY_ROWS, len(data)), mode="mirror")


def _draw_deviates(noise: NoiseDraws, pulls: np.ndarray, count: int) -> np.ndarray:
    """z, of shape `(_REPEATS, count)`, at evenly spaced quantiles and in a random order."""
    from scipy.special import ndtri

    generator = np.random.default_rng(0)
    quantiles = (np.arange(_REPEATS * count) + 0.5) / (_REPEATS * count)
    is_fitted = "noise" in noise.parameters
    ordered = _invert_shape(pulls, quantiles) if is_fitted else ndtri(quantiles)
    # Each draw of the curve has one from each part of the distribution.
    deviates = generator.permuted(ordered.reshape(_REPEATS, count), axis=1)
    if "outlier_share" not in noise.parameters:
        return deviates
    is_outlier = generator.uniform(size=deviates.shape) < noise.parameters["outlier_share"]
    chances = np.exp(LOG_CHANCE_OF_RUNG)
    rungs = generator.choice(RUNGS[1:], deviates.shape, p=chances / chances.sum())
    return np.asarray(deviates * np.sqrt(1 + is_outlier * rungs))


def _invert_shape(pulls: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Those quantiles of z, which has a mean of 0 and a variance of 1."""
    from scipy.special import ndtr

    rows = len(pulls)
    centres = np.quantile(pulls, (np.arange(min(rows, 512)) + 0.5) / min(rows, 512), method="hazen")
    width = _SMOOTHING * rows**-0.2
    centres = (centres - centres.mean()) / (centres.std() or 1) * np.sqrt(1 - width**2)
    grid = np.linspace(min(centres[0] - 2, -5), max(centres[-1] + 2, 5), 1024)
    of_residuals = ndtr((grid[:, None] - centres) / width).mean(axis=1)
    share = rows / (rows + _WEIGHT_OF_NORMAL)
    return np.asarray(np.interp(quantiles, share * of_residuals + (1 - share) * ndtr(grid), grid))
