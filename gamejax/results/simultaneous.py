"""A band that holds whole curves, from the draws' greatest scaled deviation.

With m the draws' median, and l and u their quantiles far out in each tail, a draw strays by

    t = max over x of  max((f − m)/(u − m), (m − f)/(m − l)).

With c the `level` quantile of t, the band from m − c (m − l) to m + c (u − m) holds that share of
the draws at every x. It is the directional quantile envelope of Myllymäki et al. (2017, J. R. Stat.
Soc. B 79, 381), which follows a skewed posterior.
"""

import numpy as np
from jax import Array

from gamejax.results.band import Band, find_central_intervals
from gamejax.results.fit import DrawnFit
from gamejax.support.arrays import library_for, on_host

# l and u are placed as if a curve had so many independent stretches, which leaves c near 1.
_STRETCHES = 10
# With fewer draws beyond them, l and u would be ragged.
_FEWEST_IN_TAILS = 32
_POINTS_AT_ONCE = 256


def compute_simultaneous_band(fit: DrawnFit, order: int, level: float, x: Array) -> Band:
    """The band of the `order`-th derivative at all of `x`. Its `sigma` is the pointwise one."""
    pointwise = on_host(fit.uncertainty.band(fit.average, x, order, level))
    if x.size < 2:
        return pointwise
    xp = library_for((pointwise, level))
    tails = xp.maximum((1 - level) / _STRETCHES, min(_FEWEST_IN_TAILS / len(fit), 0.5))
    points = on_host(x).ravel()

    strays = xp.zeros(len(fit))
    parts = []
    for start in range(0, len(points), _POINTS_AT_ONCE):
        chunk = points[start : start + _POINTS_AT_ONCE]
        draws = on_host(fit.uncertainty.values(fit.average, chunk, order))
        lowers, uppers = find_central_intervals(draws, xp.array([1 - tails, 0], draws.dtype))
        median = uppers[1]
        below = median - lowers[0]
        above = uppers[0] - median
        reach = xp.where(draws > median, above, below)
        # Where the curve is known exactly, the draws differ only by rounding.
        varies = reach > 8 * np.finfo(draws.dtype).eps * xp.abs(median)
        scaled = xp.where(varies, xp.abs(draws - median) / xp.where(varies, reach, 1), 0)
        strays = xp.maximum(strays, scaled.max(axis=1))
        parts.append(xp.stack([median, below, above, draws.min(axis=0), draws.max(axis=0)]))

    median, below, above, least, greatest = xp.hstack(parts).reshape(-1, *x.shape)
    factor = xp.quantile(strays, level)
    lower = median - factor * below
    upper = median + factor * above
    # A sign that every draw has, as under a shape, is the band's too.
    lower = xp.where((least >= 0) & (lower < 0), least, lower)
    upper = xp.where((greatest <= 0) & (upper > 0), greatest, upper)
    lower = xp.minimum(lower, pointwise.lower)
    upper = xp.maximum(upper, pointwise.upper)
    return Band(pointwise.value, lower, upper, pointwise.sigma)
