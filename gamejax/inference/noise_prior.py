"""The prior of errors that are fitted, which their sampler and the evidence share.

A row is an outlier with probability π ~ Beta(1, 19). It then has an offset whose σ is κ times its
ordinary error, where κ is on a ladder of *rungs*. The *level* is a factor s on the errors, whose
prior is flat in ln s, or a scatter τ, whose prior is flat in τ.
"""

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.results.residual_checks import rounding_step

# κ² on each rung, and the prior of each rung but the first, given that the row is an outlier.
RUNGS = np.r_[0, 6 * 6.0 ** np.arange(10)] ** 2
LOG_CHANCE_OF_RUNG = np.log(2 / 3) + np.log(1 / 3) * np.arange(len(RUNGS) - 1)
ORDINARY_ROWS_PER_OUTLIER = 19
# No level lies below this share of the range of y, so that exact data end somewhere.
_LEAST_SHARE_OF_RANGE = 1e-9


def find_level_range(data: Dataset, is_factor: bool) -> tuple[float, float]:
    """The bounds of the level's prior. At the upper one, every error spans the range of y.

    The sampler needs only the lower one, but the evidence needs a prior that can be normalised.

    Args:
        data: the measurements, with their errors as given, or none.
        is_factor: whether the level is s, and not τ.
    """
    size_of_y = float(np.ptp(data.y) or np.abs(data.y).max() or 1)
    least_error = _LEAST_SHARE_OF_RANGE * size_of_y
    if not data.has_errors:
        # Values that were rounded to a step δ have an error of at least δ/√12.
        rounding_error = rounding_step(data.x, data.y) / np.sqrt(12)
        return float(max(least_error, rounding_error)), size_of_y
    if is_factor:
        return float(least_error / np.median(data.sigma)), float(size_of_y / data.sigma.min())
    return least_error, size_of_y


def find_least_square(data: Dataset) -> float:
    """What a profile adds to each squared residual, in units of any given variance.

    Without it, σ would vanish wherever the curve can follow a run of equal values. It is the
    variance of rounding to the least gap between values, or of the least level.
    """
    least_level, _ = find_level_range(data, is_factor=True)
    gaps = np.diff(np.unique(data.y))
    if data.has_errors or not 1 <= len(gaps) < len(data) - 1:
        return least_level**2
    return max(least_level**2, float(gaps.min()) ** 2 / 12)
