"""A first guess at the errors, from how far each point lies from lines through its neighbours.

A fit that began with errors too small would bend to every wild point, and never let it go.
"""

import itertools

import numpy as np

from gamejax.inference.noise.models import ErrorModel, Estimate

_NEIGHBOURS = 4
# In the typical gap. It is low, since a row that is suspected in error is soon cleared.
_SUSPECT = 3.0
_MEDIAN_SIZE = 0.6745


def guess_errors(model: ErrorModel) -> Estimate:
    """A factor on the errors of `model`, and the variance that mutes each suspect row."""
    data = model.data
    if len(set(data.about.quantities)) > 1:
        return Estimate(1.0, np.zeros(len(data)))
    gaps = _gaps(data.x, data.y, model.sigma)
    # Some of a point's lines pass through a wild neighbour, but not most.
    own = np.sort(gaps, axis=0)[(len(gaps) - 1) // 2]
    typical = np.median(gaps) / _MEDIAN_SIZE if model.outliers else 0
    level = max(float(typical or np.sqrt(np.mean(gaps**2))), 1.1 * model.least_level)
    suspect = model.outliers & (own > _SUSPECT * level)
    return Estimate(level, np.where(suspect, (_SUSPECT * own * model.sigma) ** 2, 0))


def _gaps(x: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Each point's distance, in σ, from the line through each pair of its neighbours."""
    order, count = np.argsort(x, kind="stable"), min(_NEIGHBOURS, len(x) - 1)
    x, y, sigma, rows = x[order], y[order], sigma[order], np.arange(len(x))
    near = np.clip(rows - count // 2, 0, len(x) - count - 1) + np.arange(count)[:, None]
    gaps = []
    for a, b in itertools.combinations(near + (near >= rows), 2):
        of_a = np.divide(x[b] - x, x[b] - x[a], out=np.full(len(x), 0.5), where=x[b] > x[a])
        error = np.sqrt(sigma**2 + (of_a * sigma[a]) ** 2 + ((1 - of_a) * sigma[b]) ** 2)
        gaps.append(np.abs(y - of_a * y[a] - (1 - of_a) * y[b]) / error)
    return np.array(gaps)[:, np.argsort(order)]
