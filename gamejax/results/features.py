"""The peak and the integral of each draw of a curve.

The range is cut into panels, on each of which every draw is a Chebyshev series. A panel is halved
until the series' last terms are far below the draws' spread. The integral is then Clenshaw and
Curtis's, and the peak is that of the series (Trefethen, Approximation Theory and Approximation
Practice, chapters 18 and 19).
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial import chebyshev

from gamejax.data.dates import as_points
from gamejax.results.band import ONE_SIGMA, Band, check_level, from_draws
from gamejax.results.fit import DrawnFit
from gamejax.support.arrays import as_numbers, is_traced
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64
from gamejax.symbolic.family import count_grid_points

_DEGREE = 15
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_SERIES, lbnd=-1))
# Where a series is searched for its peak, before a parabola places it.
_SEARCHED = np.linspace(-1, 1, 65)
_TO_SEARCHED = chebyshev.chebvander(_SEARCHED, _DEGREE) @ _TO_SERIES

_FIRST_POINTS = 512
_PANELS_AT_ONCE = 16
# A series must be right to this share of the draws' spread, or of their size.
_TOLERANCE = 1e-3
_ROUNDING = 1e-12
# No series follows a step, so the halving has to end.
_MOST_HALVINGS = 12
_MOST_EXTRA_PANELS = 256


@dataclasses.dataclass(frozen=True)
class Peak:
    """Where a curve is highest.

    Attributes:
        x: the place, about the median of the draws' own peaks.
        y: the height, about their mean.
        at_end: the probability that the curve is highest at an end of the range.
        date: where the data had dates, `x.value` as one; otherwise "".
    """

    x: Band
    y: Band
    at_end: float
    date: str = ""


class _Panel(NamedTuple):
    """The draws' `values`, `(draws, nodes)`, from `low` to `high`, and if a series follows them."""

    low: float
    high: float
    values: np.ndarray
    is_resolved: bool


def integrate_draws(fit: DrawnFit, low: Any, high: Any, level: float) -> Band:
    """∫ f dx from `low` to `high`, over the draws."""
    level = check_level(level)
    low, high = _read_range(fit, "integral", low, high)
    areas = np.zeros(len(fit))
    for panel in _cut_into_panels(fit, min(low, high), max(low, high)):
        areas += panel.values @ _WEIGHTS * (panel.high - panel.low) / 2
    if high < low:
        areas = -areas
    return from_draws(areas.mean(), areas, level)


def find_peak(fit: DrawnFit, low: Any, high: Any, level: float) -> Peak:
    """The highest point of each draw from `low` to `high`, which default to the curve's range."""
    level = check_level(level)
    low = fit.x_range[0] if low is None else low
    high = fit.x_range[1] if high is None else high
    low, high = _read_range(fit, "peak", low, high)
    if low >= high:
        raise InputError(f"peak needs low below high, not {low:g} and {high:g}")

    places = np.zeros(len(fit))
    heights = np.full(len(fit), -np.inf)
    for panel in _cut_into_panels(fit, low, high):
        t, height = _find_highest(panel)
        is_higher = height > heights
        places[is_higher] = _place_in(panel.low, panel.high, t[is_higher])
        heights[is_higher] = height[is_higher]

    quantity = fit.quantity
    at_end = float(np.mean((places == low) | (places == high)))
    # From here on, the 68% interval of x may reach an end.
    if at_end > (1 - ONE_SIGMA) / 2:
        end = low if np.sum(places == low) > np.sum(places == high) else high
        warn(
            f"in {at_end:.0%} of the draws the curve is highest at an end of the range, most often "
            f"at {quantity.place_text(end)}; it may have no peak there, or one that lies beyond"
        )
    x = from_draws(np.median(places), places, level)
    y = from_draws(heights.mean(), heights, level)
    return Peak(x, y, at_end, quantity.place_text(float(x.value)) if quantity.time_axis else "")


def _read_range(fit: DrawnFit, method: str, low: Any, high: Any) -> tuple[float, float]:
    """A user's two ends, which may be dates or have units, as numbers on the curve's axis."""
    if is_traced((fit, low, high)):
        raise InputError(
            f"{method} adapts its points to the draws, so JAX cannot transform it; write it on "
            "fixed points with derive"
        )
    quantity = fit.quantity
    ends = []
    for name, end in (("low", low), ("high", high)):
        point = as_points(end, quantity.x_origin, quantity.x_unit)
        point = as_numbers(name, point, quantity.x_unit)
        if point.ndim or not np.isfinite(point):
            raise InputError(f"{name} must be one finite number or date, not {end!s:.40}")
        ends.append(float(point))
    quantity.check_reach(np.array(ends))
    return ends[0], ends[1]


def _place_in(low: Any, high: Any, t: np.ndarray) -> np.ndarray:
    """From t in [−1, 1] to x, with both ends exact."""
    return np.asarray(low * (1 - t) / 2 + high * (1 + t) / 2)


def _cut_into_panels(fit: DrawnFit, low: float, high: float) -> Iterator[_Panel]:
    """Panels that cover the range once, in no order."""
    count = count_grid_points(fit.average.members.shapes, _FIRST_POINTS) // len(_NODES)
    space = np.geomspace if fit.quantity.positive_x else np.linspace
    edges = space(low, high, count + 1)
    waiting = [(edges[i], edges[i + 1], 0) for i in range(count)]
    spare = _MOST_EXTRA_PANELS
    while waiting:
        batch = waiting[:_PANELS_AT_ONCE]
        del waiting[:_PANELS_AT_ONCE]
        x = np.array([_place_in(start, end, _NODES) for start, end, _ in batch])
        for (start, end, halvings), values in zip(batch, _read_draws(fit, x), strict=True):
            is_resolved = _is_resolved(values)
            if is_resolved or halvings == _MOST_HALVINGS or spare <= 0:
                yield _Panel(start, end, values, is_resolved)
                continue
            middle = (start + end) / 2
            waiting += [(start, middle, halvings + 1), (middle, end, halvings + 1)]
            spare -= 2


def _read_draws(fit: DrawnFit, x: np.ndarray) -> np.ndarray:
    """From `x` of shape `(panels, nodes)` to `(panels, draws, nodes)`."""
    with in_float64():
        values = np.asarray(fit.uncertainty.values(fit.average, jax.device_put(x.ravel()), 0))
    values = values.reshape(len(values), *x.shape)
    is_finite = np.isfinite(values).all(axis=0)
    if not is_finite.all():
        place = fit.quantity.text(x[~is_finite][0])
        raise InputError(f"the curve is not finite at x = {place}; choose a range without it")
    return values.swapaxes(0, 1)


def _is_resolved(values: np.ndarray) -> bool:
    last_terms = values @ _TO_SERIES[-2:].T
    error = np.sqrt(np.mean(last_terms**2))
    return bool(error <= _TOLERANCE * values.std(axis=0).mean() + _ROUNDING * np.abs(values).max())


def _find_highest(panel: _Panel) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's highest point on the panel, as t in [−1, 1] and height; each `(draws,)`."""
    if not panel.is_resolved:
        # A series would overshoot beside a step.
        return _NODES[panel.values.argmax(axis=1)], panel.values.max(axis=1)
    heights = panel.values @ _TO_SEARCHED.T
    best = heights.argmax(axis=1)
    centre = np.clip(best, 1, len(_SEARCHED) - 2)
    left, middle, right = np.take_along_axis(heights, centre[:, None] + [-1, 0, 1], axis=1).T
    slope = (right - left) / 2
    bend = left - 2 * middle + right
    has_top = np.abs(slope) < -bend
    shift = np.where(has_top, -slope / np.where(has_top, bend, 1), best - centre)
    t = _SEARCHED[centre] + shift * (_SEARCHED[1] - _SEARCHED[0])
    return t, middle + shift * (slope + shift * bend / 2)
