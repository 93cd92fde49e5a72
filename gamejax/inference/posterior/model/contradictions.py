"""Whether measurements of a curve contradict its shape: a scan over windows of rows.

In any window, the least-squares constant of a positive curve is positive. So is the least-squares
slope of an increasing one, and the quadratic term of a convex one. The test looks for the window in
which that term of the data has the wrong sign by the most errors, and allows for how many it tried.
A flat or straight truth is the worst case, and there the test is conservative.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gamejax.data.quantity import Quantity
from gamejax.inference.posterior.model.observations import NoiseKind, Prediction
from gamejax.inference.shape import Shape

# The most chance of a warning about one derivative, where the truth has the shape.
_FALSE_ALARM = 0.005
_LENGTH_RATIO = 1.5
_MOST_LENGTHS = 12
_STARTS_PER_LENGTH = 4
_FEWEST_ROWS = 4
# Differences of neighbours estimate a variance about as well as this share of independent rows.
_DEGREES_PER_ROW = 0.5
_WHAT_THE_DATA_DO = {
    "positive": "lie below 0",
    "increasing": "fall",
    "decreasing": "rise",
    "convex": "bend downwards",
    "concave": "bend upwards",
}


class _Rows(NamedTuple):
    """The plain measurements, in the order of x.

    Attributes:
        x: shape `(rows,)`, as all but `cov` are.
        y: the measurements.
        sigma: their errors, which weigh them.
        variance: what is allowed for, where there is no `cov`.
        jitter: the squared difference of each row's pull from its neighbours', which is 1 on
            average if `sigma` is right. A smooth misfit hardly changes it.
        cov: the covariance, or `None`.
    """

    x: np.ndarray
    y: np.ndarray
    sigma: np.ndarray
    variance: np.ndarray
    jitter: np.ndarray
    cov: np.ndarray | None


def check_shape(shape: Shape, prediction: Prediction, quantity: Quantity) -> list[str]:
    """A warning for each sign of the `shape` that these measurements of the curve contradict."""
    from scipy.special import ndtr, stdtr

    rows = _collect_rows(prediction)
    if prediction.noise is NoiseKind.CUSTOM or rows is None:
        return []
    warnings = []
    for order in np.flatnonzero(shape).tolist():
        windows = list(_list_windows(len(rows.x)))
        scores = [shape[order] * _score_term(rows, window, order) for window in windows]
        worst = int(np.argmin(scores))
        if prediction.noise is NoiseKind.FITTED:
            chance = stdtr(_DEGREES_PER_ROW * len(rows.x), scores[worst])
        else:
            chance = ndtr(scores[worst])
        if chance * len(windows) < _FALSE_ALARM:
            name = shape.name_of(order)
            start, end = map(quantity.place_text, rows.x[windows[worst]][[0, -1]])
            warnings.append(
                f"The data contradict the shape {name!r} of {prediction.curve!r}: they "
                f"{_WHAT_THE_DATA_DO[name]} between {start} and {end}, by {-scores[worst]:.1f}σ. "
                "Every draw keeps the shape, so the band cannot be trusted there; compare the fit "
                "without it."
            )
    return warnings


def _collect_rows(prediction: Prediction) -> _Rows | None:
    """Those that are neither outliers nor limits, or `None` if they are too few."""
    data = prediction.widened_data
    kept = np.flatnonzero(~prediction.is_outlier & (prediction.limits == 0))
    if len(kept) < _FEWEST_ROWS:
        return None
    kept = kept[np.argsort(data.x[kept], kind="stable")]
    x = data.x[kept]
    y = data.y[kept]
    sigma = data.sigma[kept]
    variance = sigma**2
    if prediction.noise is NoiseKind.POISSON:
        # Where few are expected, a high count is far likelier than a Gaussian says.
        variance = np.maximum(variance, y)
    pulls = (y - np.asarray(prediction.mean)[kept]) / np.sqrt(variance)
    jitter = np.pad(np.diff(pulls, 2) ** 2 / 6, 1, mode="edge")
    cov = None if data.cov is None else data.cov[np.ix_(kept, kept)]
    if prediction.shared is not None and prediction.length is not None:
        # Rows that share their noise count as one.
        reach = 2 * prediction.length
        neighbours = np.searchsorted(x, x + reach, "right") - np.searchsorted(x, x - reach)
        variance = variance + (neighbours - 1) * np.asarray(prediction.shared)[kept] ** 2
    elif prediction.noise is NoiseKind.FITTED and cov is None:
        # A fitted level has grown to take in the misfit.
        level = max(jitter.mean(), np.finfo(float).eps)
        variance = variance * level
        jitter = jitter / level
    return _Rows(x, y, sigma, variance, jitter, cov)


def _list_windows(count: int) -> Iterator[slice]:
    """Overlapping runs of rows, from all of them down to a few."""
    lengths = np.round(count / _LENGTH_RATIO ** np.arange(_MOST_LENGTHS)).astype(int)
    for length in np.unique(lengths[lengths >= _FEWEST_ROWS]):
        steps = int(np.ceil(_STARTS_PER_LENGTH * (count - length) / length))
        for start in np.unique(np.linspace(0, count - length, steps + 1).astype(int)):
            yield slice(start, start + length)


def _score_term(rows: _Rows, window: slice, order: int) -> float:
    """The highest term of a least-squares polynomial of that `order`, in units of its error."""
    x = rows.x[window]
    if len(np.unique(x)) <= order:
        return 0.0
    sigma = rows.sigma[window]
    u = (x - x.mean()) / (np.ptp(x) or 1)
    basis, triangle = np.linalg.qr(np.vander(u, order + 1, increasing=True) / sigma[:, None])
    contrast = np.sign(triangle[-1, -1]) * basis[:, -1] / sigma
    if rows.cov is None:
        variance = contrast**2 @ rows.variance[window]
    else:
        variance = contrast @ rows.cov[window, window] @ contrast
    # The noise may be larger than its errors say, everywhere or just here.
    excess = max(1, rows.jitter.mean(), rows.jitter[window].mean())
    return float(contrast @ rows.y[window] / np.sqrt(variance * excess))
