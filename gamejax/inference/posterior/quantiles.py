"""The quantiles of a mixture of Gaussians, differentiably.

The quantile q of a tail probability solves

    Σ_j w_j Φ((q − μ_j)/σ_j) = tail.

It is found by Newton's method, which bisects where a step would leave the bracket. Its derivatives
come from the implicit function theorem.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from gamejax.support.compiling import quick_jit

# Far beyond the data, one wild member can make the first bracket 10²⁰ times too wide.
_MOST_STEPS = 200


class _Search(NamedTuple):
    """Newton's method after some `steps`: its `quantile`, and the bracket about that."""

    steps: Array
    quantile: Array
    low: Array
    high: Array
    is_moving: Array


@quick_jit
def find_central_interval(means: Array, sigmas: Array, weights: Array, level: Array) -> Array:
    """The interval that holds `level` of the mixture at each of m points, with equal tails.

    Args:
        means: shape `(n, m)`.
        sigmas: shape `(n, m)`.
        weights: shape `(n,)`.
        level: a probability.

    Returns:
        The lower and the upper bounds, shape `(2, m)`.
    """
    # The upper bound of f is minus the lower bound of −f.
    signs = jnp.array([[1], [-1]], means.dtype)
    signed_means = signs[..., None] * means.T[None]
    return signs * _find_quantile(signed_means, sigmas.T, weights, (1 - level) / 2)


def _find_quantile(means: Array, sigmas: Array, weights: Array, tail: Array) -> Array:
    """q, of shape `(2, m)`, for `means` `(2, m, n)`, `sigmas` `(m, n)` and `weights` `(n,)`."""
    sigmas = sigmas[None]
    weights = weights[None, None]

    def standardise(q: Array) -> Array:
        return jnp.clip((q[..., None] - means) / sigmas, -40, 40)

    def excess_probability(q: Array) -> Array:
        return jnp.sum(weights * erfc(-standardise(q) / math.sqrt(2)), axis=-1) / 2 - tail

    def solve(_function: object, _start: Array) -> Array:
        # The mixture's quantile lies among those of its members.
        member_quantiles = means + ndtri(tail) * sigmas
        rounding = jnp.finfo(means.dtype).eps
        least_step = rounding**0.25 * sigmas.min(-1)

        def step(search: _Search) -> _Search:
            q = search.quantile
            # It lacks the factor 1/√(2π).
            density = jnp.sum(weights / sigmas * jnp.exp(-(standardise(q) ** 2) / 2), axis=-1)
            excess = excess_probability(q)
            low = jnp.where(excess < 0, q, search.low)
            high = jnp.where(excess < 0, search.high, q)
            newton = q - excess * math.sqrt(2 * math.pi) / density
            is_in_bracket = (newton >= low) & (newton <= high)
            new_q = jnp.where(is_in_bracket, newton, (low + high) / 2)
            steps = search.steps + 1
            tolerance = least_step + 8 * rounding * jnp.abs(q)
            return _Search(steps, new_q, low, high, jnp.any(jnp.abs(new_q - q) > tolerance))

        def is_unfinished(search: _Search) -> Array:
            return search.is_moving & (search.steps < _MOST_STEPS)

        start = _Search(
            steps=jnp.array(0),
            quantile=member_quantiles.mean(-1),
            low=member_quantiles.min(-1),
            high=member_quantiles.max(-1),
            is_moving=jnp.array(True),
        )
        return jax.lax.while_loop(is_unfinished, step, start).quantile

    def solve_tangent(linearised_excess: Callable[[Array], Array], change: Array) -> Array:
        density = linearised_excess(jnp.ones_like(change))
        return change / jnp.where(density > 0, density, jnp.inf)

    unused_start = jnp.zeros_like(means[..., 0])
    return jax.lax.custom_root(excess_probability, unused_start, solve, solve_tangent)
