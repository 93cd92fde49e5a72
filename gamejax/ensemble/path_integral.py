"""The paper's path-integral band: half-widths by bisection, then a smooth fit.

At each point, δf_i is the half-width about the curve that holds 68% of that measurement's
Gaussian. A polynomial δf(x) starts from those, and is fitted by Newton's method. Both solves are
differentiated implicitly, at their solution.
"""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erf

from gamejax.likelihood.gaussian import Gaussian, whiten
from gamejax.results.band import ONE_SIGMA
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import quick_jit
from gamejax.symbolic.functions import derivative

_BISECTIONS = 56
_MOST_NEWTON_STEPS = 100

# The count of steps, the point, the line search's state, and whether the point still moves.
_Carry = tuple[Array, Array, Any, Array]


class PathIntegral(eqx.Module):
    """The smooth half-width δf(x), a polynomial.

    Attributes:
        coefficients: in `t`, which runs from -1 to 1 over the data; constant first.
        half_widths: each point's own δf, in the order of the data.
        x_range: where `t` is -1 and 1.
    """

    coefficients: Numbers
    half_widths: Numbers
    x_range: Numbers

    def evaluate(self, x: Array, order: int) -> Array:
        """The `order`-th derivative of δf, which the paper's (2.30) takes as that of the band."""

        def evaluate_polynomial(x: Array) -> Array:
            return jnp.polyval(self.coefficients[::-1], _map_to_unit_interval(x, *self.x_range))

        return derivative(evaluate_polynomial, order)(x)


def _map_to_unit_interval(x: Numbers, low: Scalar, high: Scalar) -> Numbers:
    return 2 * (x - low) / (high - low) - 1


def compute_confidence(residual: Array, half_width: Array) -> Array:
    """CI = (erf((δ + r)/√2) + erf((δ − r)/√2))/2 for whitened δ and r, the paper's (2.15)."""
    root2 = math.sqrt(2)
    return (erf((half_width + residual) / root2) + erf((half_width - residual) / root2)) / 2


def solve_half_widths(residuals: Array) -> Array:
    """Each whitened point's δ with CI = erf(1/√2), or 68%: the paper's (2.16)."""

    def compute_excess(width: Array) -> Array:
        return compute_confidence(residuals, width) - ONE_SIGMA

    def bisect(excess: Callable[[Array], Array], start: Array) -> Array:
        def halve_bracket(step: Array, low: Array) -> Array:
            middle = low + 0.5 ** step.astype(low.dtype)
            return jnp.where(excess(middle) < 0, middle, low)

        return jax.lax.fori_loop(0, _BISECTIONS, halve_bracket, start)

    def solve_tangent(linearised: Callable[[Array], Array], y: Array) -> Array:
        # Each point is on its own, so the Jacobian is diagonal.
        return y / linearised(jnp.ones_like(y))

    # The root lies between |residual| and |residual| + 2.
    start = jax.lax.stop_gradient(jnp.abs(residuals))
    return jax.lax.custom_root(compute_excess, start, bisect, solve_tangent)


@quick_jit
def fit_path_integral(
    model: Array, likelihood: Gaussian, whitener: Array, *, degree: int
) -> PathIntegral:
    """Fit the band about a curve.

    δf minimises χ²_CI[δf] + χ²[f + δf], with χ²_CI = Σ_i (CI_i − 0.6827)², the paper's (2.17).

    Args:
        model: the curve f at the data, shape `(rows,)`.
        likelihood: the data.
        whitener: the symmetric inverse square root of the covariance, shape `(rows, rows)`, or
            `1 / sigma`, shape `(rows,)`.
        degree: that of the polynomial δf.

    Returns:
        The polynomial, and the pointwise half-widths.
    """
    data = likelihood.data
    fitness = likelihood.fitness()
    residuals = whiten(whitener, model - data.y)
    # In units of a typical error, so that the tolerances hold at any scale of y.
    typical_sigma = jax.lax.stop_gradient(jnp.mean(data.sigma))
    low, high = likelihood.x_range
    t = _map_to_unit_interval(data.x, low, high)
    design = typical_sigma * jnp.vander(t, degree + 1, increasing=True)
    whitened_design = whitener[:, None] * design if whitener.ndim == 1 else whitener @ design
    pointwise = solve_half_widths(residuals)

    def objective(coefficients: Array) -> Array:
        misses = compute_confidence(residuals, whitened_design @ coefficients) - ONE_SIGMA
        return jnp.sum(misses**2) + fitness.chi2(model + design @ coefficients)

    def find_minimum(_gradient: Callable[[Array], Array], start: Array) -> Array:
        return _minimise(objective, start)

    def solve_tangent(hessian_product: Callable[[Array], Array], y: Array) -> Array:
        hessian = jax.jacfwd(hessian_product)(y)
        return jnp.linalg.solve(hessian, y)

    normal_matrix = whitened_design.T @ whitened_design
    least_squares = _solve_positive(normal_matrix, whitened_design.T @ pointwise)
    start = jax.lax.stop_gradient(least_squares)
    coefficients = jax.lax.custom_root(jax.grad(objective), start, find_minimum, solve_tangent)
    return PathIntegral(
        coefficients=typical_sigma * coefficients,
        half_widths=data.sigma * pointwise,
        x_range=jnp.array(likelihood.x_range),
    )


def _solve_positive(matrix: Array, vector: Array) -> Array:
    """Solve with a symmetric matrix made positive, so that a Newton step goes downhill."""
    eigenvalues, eigenvectors = jnp.linalg.eigh(matrix)
    eigenvalues = jnp.abs(eigenvalues)
    components = vector @ eigenvectors
    floored = jnp.maximum(eigenvalues, 1e-14 * eigenvalues.max())
    return eigenvectors @ (components / floored)


def _minimise(objective: Callable[[Array], Array], start: Array) -> Array:
    """Newton's method under optax's line search."""
    import optax

    rounding = 1000 * float(jnp.finfo(start.dtype).eps)
    line_search = optax.scale_by_backtracking_linesearch(
        40, increase_factor=math.inf, rtol=rounding
    )

    def take_newton_step(carry: _Carry) -> _Carry:
        count, point, state, _ = carry
        (value, gradient), linearised = jax.linearize(jax.value_and_grad(objective), point)
        _, hessian = jax.vmap(linearised)(jnp.eye(len(point), dtype=point.dtype))
        direction = -_solve_positive(hessian, gradient)
        update, state = line_search.update(
            direction, state, point, value=value, grad=gradient, value_fn=objective
        )
        is_moving = jnp.abs(update).max() > rounding * jnp.abs(point).max()
        return count + 1, optax.apply_updates(point, update), state, is_moving

    def should_continue(carry: _Carry) -> Array:
        count, _, _, is_moving = carry
        return is_moving & (count < _MOST_NEWTON_STEPS)

    carry = (jnp.array(0), start, line_search.init(start), jnp.array(True))
    _, minimum, _, _ = jax.lax.while_loop(should_continue, take_newton_step, carry)
    return minimum
