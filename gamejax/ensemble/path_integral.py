"""The paper's path-integral band: half-widths by bisection, then a smooth fit.

Both solves are differentiated implicitly, at their solution.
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

        def polynomial(x: Array) -> Array:
            return jnp.polyval(self.coefficients[::-1], _unit(x, *self.x_range))

        return derivative(polynomial, order)(x)


def _unit(x: Numbers, low: Scalar, high: Scalar) -> Numbers:
    return 2 * (x - low) / (high - low) - 1


def confidence(residual: Array, half_width: Array) -> Array:
    """CI = (erf((δ + r)/√2) + erf((δ − r)/√2))/2 for whitened δ and r, the paper's (2.15)."""
    root2 = math.sqrt(2)
    return (erf((half_width + residual) / root2) + erf((half_width - residual) / root2)) / 2


def half_widths(residuals: Array) -> Array:
    """Each whitened point's δ with CI = erf(1/√2), or 68%: the paper's (2.16)."""

    def excess(width: Array) -> Array:
        return confidence(residuals, width) - ONE_SIGMA

    def bisect(excess: Callable[[Array], Array], low: Array) -> Array:
        def halve(step: Array, low: Array) -> Array:
            middle = low + 0.5**step
            return jnp.where(excess(middle) < 0, middle, low)

        return jax.lax.fori_loop(0, _BISECTIONS, lambda i, x: halve(i.astype(x.dtype), x), low)

    # The root lies between |residual| and |residual| + 2.
    start = jax.lax.stop_gradient(jnp.abs(residuals))
    return jax.lax.custom_root(excess, start, bisect, lambda f, y: y / f(jnp.ones_like(y)))


@quick_jit
def fit_path_integral(
    model: Array, likelihood: Gaussian, root: Array, *, degree: int
) -> PathIntegral:
    """The band about a curve whose values at the data are `model`.

    δf minimises χ²_CI[δf] + χ²[f + δf], with χ²_CI = Σ_i (CI_i − 0.6827)², the paper's (2.17).
    `root` is the symmetric inverse square root of the covariance, or `1 / sigma`.
    """
    data, fitness = likelihood.data, likelihood.fitness()
    residuals = whiten(root, model - data.y)
    # In units of a typical error, so that the tolerances hold at any scale of y.
    typical = jax.lax.stop_gradient(jnp.mean(data.sigma))
    powers = typical * jnp.vander(_unit(data.x, *likelihood.x_range), degree + 1, increasing=True)
    whitened = root[:, None] * powers if root.ndim == 1 else root @ powers
    pointwise = half_widths(residuals)

    def objective(coefficients: Array) -> Array:
        misses = confidence(residuals, whitened @ coefficients) - ONE_SIGMA
        return jnp.sum(misses**2) + fitness.chi2(model + powers @ coefficients)

    start = jax.lax.stop_gradient(_solve(whitened.T @ whitened, whitened.T @ pointwise))
    coefficients = jax.lax.custom_root(
        jax.grad(objective),
        start,
        lambda _, start: _minimise(objective, start),
        lambda hessian, y: jnp.linalg.solve(jax.jacfwd(hessian)(y), y),
    )
    return PathIntegral(
        typical * coefficients, data.sigma * pointwise, jnp.array(likelihood.x_range)
    )


def _solve(matrix: Array, vector: Array) -> Array:
    """Solve with a symmetric matrix made positive, so that a Newton step goes downhill."""
    values, vectors = jnp.linalg.eigh(matrix)
    values = jnp.abs(values)
    return vectors @ (vector @ vectors / jnp.maximum(values, 1e-14 * values.max()))


def _minimise(objective: Callable[[Array], Array], start: Array) -> Array:
    """Newton's method under optax's line search."""
    import optax

    rounding = 1000 * float(jnp.finfo(start.dtype).eps)
    search = optax.scale_by_backtracking_linesearch(40, increase_factor=math.inf, rtol=rounding)

    def step(carry: _Carry) -> _Carry:
        count, point, state, _ = carry
        (value, gradient), slope = jax.linearize(jax.value_and_grad(objective), point)
        newton = -_solve(jax.vmap(slope)(jnp.eye(len(point), dtype=point.dtype))[1], gradient)
        update, state = search.update(
            newton, state, point, value=value, grad=gradient, value_fn=objective
        )
        moving = jnp.abs(update).max() > rounding * jnp.abs(point).max()
        return count + 1, optax.apply_updates(point, update), state, moving

    return jax.lax.while_loop(
        lambda carry: carry[3] & (carry[0] < _MOST_NEWTON_STEPS),
        step,
        (jnp.array(0), start, search.init(start), jnp.array(True)),
    )[1]
