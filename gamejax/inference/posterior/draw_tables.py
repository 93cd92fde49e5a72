"""One draw of a curve as a JAX function, at points that may be traced.

At known points all draws are read at once, exactly. Traced points, as in a scan or an ODE solver,
may differ from draw to draw, and formulas are slow to evaluate one draw at a time. So each
derivative is tabulated once for all draws, with its slope, and read by cubic Hermite interpolation,
whose error falls as the fourth power of the knots' spacing.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.data.dates import as_points
from gamejax.results.fit import DrawnFit
from gamejax.support.arguments import check_order
from gamejax.support.arrays import Numbers, as_numbers, is_traced
from gamejax.support.precision import in_float64
from gamejax.symbolic.family import count_grid_points

# Knots over the curve's range, and over each margin beside it.
_KNOTS = 512
_MARGIN_KNOTS = 64


class DrawTables:
    """The draws of one `curve`, with the values that have been read so far."""

    def __init__(self, curve: DrawnFit) -> None:
        self.curve = curve
        self.knots = _place_knots(curve)
        self.tables: dict[tuple[bytes, int], Array] = {}
        self.has_interpolated = False

    def select(self, draw: Array) -> Callable[..., Array]:
        """That draw, to be called as `f(x, order=0)`."""

        def evaluate(x: ArrayLike, order: int = 0) -> Array:
            order = check_order(order)
            quantity = self.curve.quantity
            points = as_points(x, quantity.x_origin, quantity.x_unit)
            points = as_numbers("x", points, quantity.x_unit)
            if not is_traced(points):
                points = np.asarray(points, float)
                quantity.check_reach(points)
                if points.size <= len(self.knots) or not self._is_tabulated(points):
                    return self._read_all(points.ravel(), order)[draw].reshape(points.shape)
            self.has_interpolated = True
            values = self._read_all(self.knots, order)
            slopes = self._read_all(self.knots, order + 1)
            knots = jnp.asarray(self.knots, float)
            return _interpolate(knots, values, slopes, draw, jnp.asarray(points, float))

        return evaluate

    def _is_tabulated(self, x: np.ndarray) -> bool:
        if is_traced(self.knots):
            return False
        return bool(self.knots[0] <= x.min() and x.max() <= self.knots[-1])

    def _read_all(self, x: Numbers, order: int) -> Array:
        """That derivative of every draw at `x` of shape `(m,)`, as `(draws, m)`."""
        curve = self.curve
        # A traced table cannot be kept: it would outlive the loop that it was made in.
        if is_traced(curve):
            return curve.uncertainty.values(curve.average, jnp.asarray(x, float), order)
        key = (np.asarray(x).tobytes(), order)
        if key not in self.tables:
            dtype = jax.dtypes.canonicalize_dtype(float)
            # A positive curve may overflow in the margins, which are seldom read.
            with in_float64(), np.errstate(over="ignore"):
                values = curve.uncertainty.values(curve.average, jax.device_put(x), order)
                self.tables[key] = jax.device_put(np.asarray(values, dtype))
        return self.tables[key]


def _place_knots(curve: DrawnFit) -> Numbers:
    """Points over the curve's reach. They crowd at the ends of its range, where it may be steep."""
    count = _KNOTS if is_traced(curve) else count_grid_points(curve.members.shapes, _KNOTS // 2) * 2
    inside = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    margin = np.linspace(0, 1, _MARGIN_KNOTS + 1)[1:] ** 2 / 2
    t = np.concatenate([-margin[::-1], inside, 1 + margin])

    x_range = curve.quantity.x_range
    if curve.quantity.positive_x:
        return x_range[0] * (x_range[1] / x_range[0]) ** t
    return x_range[0] + t * (x_range[1] - x_range[0])


def _interpolate(knots: Array, values: Array, slopes: Array, draw: Array, x: Array) -> Array:
    """One draw in the shape of `x`, from tables `(draws, knots)`. It is NaN beyond the knots."""
    left = jnp.clip(jnp.searchsorted(knots, x) - 1, 0, len(knots) - 2)
    right = left + 1
    step = knots[right] - knots[left]
    s = (x - knots[left]) / step

    rise = values[draw, right] - values[draw, left]
    left_bend = step * slopes[draw, left] - rise
    right_bend = rise - step * slopes[draw, right]
    cubic = values[draw, left] + s * (rise + (1 - s) * ((1 - s) * left_bend + s * right_bend))
    return jnp.where((x < knots[0]) | (x > knots[-1]), jnp.nan, cubic)
