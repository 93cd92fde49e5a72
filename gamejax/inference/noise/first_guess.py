"""A first guess at the errors, from how far each point lies from lines through its neighbours.

It is a robust form of the difference-based estimator of Gasser, Sroka and Jennen-Steinmetz (1986,
Biometrika 73, 625). With neighbours a and b, and w = (x_b − x)/(x_b − x_a), a point's gap is

    |y − w y_a − (1 − w) y_b| / √(σ² + w² σ_a² + (1 − w)² σ_b²).

A fit that began with errors too small would bend to every outlier, and never let it go.
"""

import itertools

import numpy as np

from gamejax.inference.noise.models import ErrorModel, Estimate

_NEIGHBOURS = 4
# In typical gaps. It is low, since a row that is suspected in error is soon cleared.
_SUSPECT_GAP = 3.0
# The median of |z|, for a standard normal z.
_MEDIAN_ABSOLUTE_NORMAL = 0.6745


def guess_errors(model: ErrorModel) -> Estimate:
    """A factor on the errors of `model`, and the variance that mutes each suspected outlier."""
    data = model.data
    no_extra_variance = np.zeros(len(data))
    if len(set(data.about.quantities)) > 1:
        # Neighbouring rows that measure different quantities lie on no one curve.
        return Estimate(1.0, no_extra_variance)

    gaps = _measure_gaps(data.x, data.y, model.sigma)
    level = max(_typical_gap(gaps, robust=model.outliers), 1.1 * model.least_level)
    if not model.outliers:
        return Estimate(level, no_extra_variance)

    # Some of a point's lines pass through an outlying neighbour, but not most.
    middle = (len(gaps) - 1) // 2
    median_gaps = np.sort(gaps, axis=0)[middle]
    is_suspect = median_gaps > _SUSPECT_GAP * level
    muting_variance = (_SUSPECT_GAP * median_gaps * model.sigma) ** 2
    return Estimate(level, np.where(is_suspect, muting_variance, 0))


def _typical_gap(gaps: np.ndarray, robust: bool) -> float:
    """The σ of the gaps. If `robust` it comes from their median, unless that is 0."""
    if robust:
        sigma = np.median(gaps) / _MEDIAN_ABSOLUTE_NORMAL
        if sigma != 0:
            return float(sigma)
    return float(np.sqrt(np.mean(gaps**2)))


def _measure_gaps(x: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Each point's gap from the line through each pair of its neighbours, `(pairs, rows)`."""
    order = np.argsort(x, kind="stable")
    x = x[order]
    y = y[order]
    sigma = sigma[order]

    gaps = []
    for a, b in itertools.combinations(_find_neighbours(len(x)), 2):
        halves = np.full(len(x), 0.5)
        weight_a = np.divide(x[b] - x, x[b] - x[a], out=halves, where=x[b] > x[a])
        weight_b = 1 - weight_a
        error = np.sqrt(sigma**2 + (weight_a * sigma[a]) ** 2 + (weight_b * sigma[b]) ** 2)
        gaps.append(np.abs(y - weight_a * y[a] - weight_b * y[b]) / error)
    original_order = np.argsort(order)
    return np.array(gaps)[:, original_order]


def _find_neighbours(row_count: int) -> np.ndarray:
    """The indices of the rows nearest to each of some sorted rows, `(neighbours, rows)`."""
    count = min(_NEIGHBOURS, row_count - 1)
    rows = np.arange(row_count)
    first = np.clip(rows - count // 2, 0, row_count - count - 1)
    window = first + np.arange(count)[:, None]
    # A row is no neighbour of itself, so the window steps over it.
    return np.where(window >= rows, window + 1, window)
