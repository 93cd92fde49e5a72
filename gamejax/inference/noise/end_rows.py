"""Reference errors for the first and the last row, each of which may be wild or lie on a bend.

Either reading confirms itself: a curve that is fitted to the row never leaves it, and one that is
fitted without it never reaches it. So the curve is first fitted with both rows muted, which shows
how far each lies from where the others put it. A *bridge* then gives such a row a third of that
distance for its error. Draws under it hold both readings, and their weights give each its odds.
"""

import numpy as np

from gamejax.inference.noise.models import ErrorModel, Estimate

# In ordinary errors.
_MUTED_ERROR = 12.0
# How many of its errors a row lies from the curve without it, on a bridge.
_PULL_ON_A_BRIDGE = 3.0
# A row stays on its bridge if each reading has this probability.
_LEAST_DOUBT = 0.03


def find_end_rows(model: ErrorModel) -> np.ndarray:
    """Flags, of shape `(rows,)`, on each row that is alone at an end, and may be an outlier."""
    x = model.data.x
    flags = np.zeros(len(x), bool)
    # Chains move between the readings by summing a rung out, which needs independent errors.
    if model.outliers and not model.is_correlated and len(set(model.data.about.quantities)) <= 1:
        for end in (x.min(), x.max()):
            flags |= (x == end) & (np.count_nonzero(x == end) == 1)
    return flags


def mute_rows(model: ErrorModel, estimate: Estimate, rows: np.ndarray) -> Estimate:
    """`estimate`, with the flagged `rows` counting for next to nothing."""
    muting = _MUTED_ERROR**2 * _compute_variances(model, estimate)
    return estimate._replace(extra_variance=np.maximum(estimate.extra_variance, rows * muting))


def build_bridges(
    model: ErrorModel, estimate: Estimate, rows: np.ndarray, residuals: np.ndarray
) -> np.ndarray:
    """The extra variance on each row's bridge, `(rows,)`; 0 for one that needs none.

    Args:
        model: what is unknown of the errors.
        estimate: gives the level.
        rows: flags the rows that were muted, shape `(rows,)`.
        residuals: those of that fit's draws, shape `(draws, rows)`.
    """
    variances = (residuals.mean(axis=0) / _PULL_ON_A_BRIDGE) ** 2
    return np.asarray(rows * np.maximum(variances - _compute_variances(model, estimate), 0))


def keep_doubtful(bridges: np.ndarray, extra_variance: np.ndarray) -> np.ndarray:
    """The `bridges` of rows that are outliers in only some of the states, `(states, rows)`."""
    chances = np.mean(extra_variance > 0, axis=0)
    return np.where(np.minimum(chances, 1 - chances) > _LEAST_DOUBT, bridges, 0)


def put_on_bridges(estimate: Estimate, bridges: np.ndarray) -> Estimate:
    """`estimate`, but for the rows that have a bridge."""
    return estimate._replace(extra_variance=np.where(bridges > 0, bridges, estimate.extra_variance))


def _compute_variances(model: ErrorModel, estimate: Estimate) -> np.ndarray:
    return np.asarray(model.row_variances(np.array([estimate.level]))[0])
