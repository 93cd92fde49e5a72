"""How a curve f that has a shape follows from a free curve g.

A curve that is only positive is exp g. Any other is a spline. With k the highest derivative that
has a sign, and t the place in the range from 0 to 1, the coefficients of f⁽ᵏ⁾ are

    ± height · exp g / (dx/dt)ᵏ,    with g at its nodes.

They are summed k times, and each sum takes a constant. Where the lower derivative has a sign too,
that constant is its least distance from 0. Otherwise it is the mean level, or the mean slope.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.shape import Shape
from gamejax.inference.splines import Knots
from gamejax.support.errors import InputError

# A positive curve whose plausible values reach 0 is taken to span this ratio.
_RATIO_DOWN_TO_ZERO = 100.0
# By order, the plausible values of g. A line across the range of y has g = 0 in the first, and a
# parabola from its bottom to its top and back has g = 2.1 in the second.
_RANGES_OF_G = {1: (-3.5, 2.5), 2: (-3.0, 5.0)}


def find_range_of_g(shape: Shape, low: float, high: float) -> tuple[float, float]:
    """The plausible values of g, given those of f."""
    if shape.value and high <= 0:
        raise InputError(f"a positive curve cannot have y from {low:g} to {high:g}")
    if shape.order:
        return _RANGES_OF_G[shape.order]
    if not shape.value:
        return low, high
    return math.log(low if low > 0 else high / _RATIO_DOWN_TO_ZERO), math.log(high)


def exponentiate(g: Sequence[Array]) -> Array:
    """The highest derivative of f = exp g that `g`, its derivatives from order 0, allow.

    By Leibniz's rule on f′ = g′ f,  f⁽ⁿ⁺¹⁾ = Σ_k C(n, k) g⁽ᵏ⁺¹⁾ f⁽ⁿ⁻ᵏ⁾.
    """
    f = [jnp.exp(g[0])]
    for n in range(len(g) - 1):
        terms = [math.comb(n, k) * g[k + 1] * f[n - k] for k in range(n + 1)]
        f.append(sum(terms[1:], start=terms[0]))
    return f[-1]


def build_spline(
    shape: Shape, knots: Knots, y_range: tuple[float, float], g: Array, latents: Array
) -> list[Array]:
    """The coefficients of f and of each derivative up to `shape.order`, by order.

    Args:
        shape: one that gives the slope or the curvature a sign.
        knots: those of the spline.
        y_range: the plausible values of f.
        g: at the nodes, one for each coefficient of the highest derivative.
        latents: for each lower order, the standard normal that sets its constant.
    """
    low, high = y_range
    sizes = (high - low) / knots.measure_widths(shape.order) ** shape.order
    tables = [shape[shape.order] * sizes * jnp.exp(g)]
    for order in reversed(range(shape.order)):
        sums = jnp.cumulative_sum(tables[0] * knots.measure_gaps(order), include_initial=True)
        if order == 1:
            tables.insert(0, _settle_slope(shape, knots, high - low, sums, latents[1]))
        else:
            tables.insert(0, _settle_level(shape, knots, y_range, sums, latents[0]))
    return tables


def _settle_slope(shape: Shape, knots: Knots, height: float, sums: Array, latent: Array) -> Array:
    """The coefficients of f′, from `sums`, which lack its constant."""
    gaps = knots.measure_gaps(0)
    typical = jnp.asarray(np.array([height / gaps.sum()]))
    if shape.slope:
        least = jnp.min(shape.slope * _read_ends(knots, sums, 1))
        return sums - shape.slope * least + shape.slope * typical * _lift(latent)
    # The slope of the least-squares line through f is this mean of f′. Data see it apart from g.
    centres = knots.find_centres()
    weights = gaps * np.cumsum(centres.mean() - centres)[:-1]
    return sums - sums @ (weights / weights.sum()) + 2 * typical * latent


def _settle_level(
    shape: Shape, knots: Knots, y_range: tuple[float, float], sums: Array, latent: Array
) -> Array:
    """The coefficients of f, from `sums`, which lack its constant."""
    # As an array, these are no part of the program, so other data share its compilation.
    low, high = jnp.asarray(np.array(y_range))
    if not shape.value:
        return sums - sums.mean() + (low + high) / 2 + (high - low) * latent
    if shape.slope or shape.curvature < 0:
        least = jnp.min(_read_ends(knots, sums, 0))
    else:
        # A convex spline lies above the polygon through its coefficients.
        centres = knots.find_centres()
        inside = np.clip(centres, 0, knots.measure_width())
        least = jnp.min(jnp.interp(inside, centres, sums))
    return sums - least + (jnp.maximum(low, 0) + (high - low) / 4) * _lift(latent)


def _lift(latent: Array) -> Array:
    """A positive number, which is below 0.01 with a chance of 1 in 5, and as often above 1."""
    return jax.nn.softplus(4 * latent) / 4


def _read_ends(knots: Knots, coefficients: Array, order: int) -> Array:
    indices, weights = knots.evaluate_basis(np.array([0.0, 1.0]), order)
    return jnp.sum(coefficients[indices] * weights, axis=-1)
