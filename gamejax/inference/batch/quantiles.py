"""The central interval of an equal mixture of Gaussians, to about a hundredth of its σ.

Its ends q solve mean_j erf((q − μ_j)/(√2 σ_j)) = ∓level. A batch solves millions of these, so this
gives up the digits and the derivatives of `posterior.quantiles` for speed: from a good first guess,
one or two of Newton's steps mostly suffice.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

# The last step is shorter than this share of a member's σ, and starts within this share of the
# tails' probability. It about squares the error.
_TOLERANCE = 0.1
_NEWTON_STEPS = 6
_MOST_STEPS = 120


class _Search(NamedTuple):
    """Newton's method after some `steps`: its `ends`, and the bracket about each."""

    steps: Array
    ends: Array
    low: Array
    high: Array
    is_far: Array


def estimate_central_interval(means: Array, sigmas: Array, level: Array) -> Array:
    """The bounds `(2, points)`, for `means` and `sigmas` of shape `(members, points)`."""
    precisions = (1 / (math.sqrt(2) * sigmas)).T[None]
    scaled_means = means.T[None] * precisions
    signs = jnp.array([[-1], [1]], means.dtype)

    # Mean absolute deviations are less swayed by a few wild members than variances are.
    centre = means.mean(axis=0, keepdims=True)
    between = math.sqrt(math.pi / 2) * jnp.abs(means - centre).mean(axis=0, keepdims=True)
    width = jnp.hypot(sigmas.mean(axis=0, keepdims=True), between)
    # No wild member can raise a harmonic mean, and so let a long step pass for the last.
    typical_sigma = 1 / (math.sqrt(2) * precisions.mean(axis=-1))
    guess = centre + signs * ndtri((1 + level) / 2) * width

    def step(search: _Search) -> _Search:
        ends = search.ends
        z = ends[..., None] * precisions - scaled_means
        excess = jax.lax.erf(z).mean(axis=-1) - signs * level
        bells = precisions * jnp.exp(-jnp.minimum(z * z, 60))
        slope = 2 / math.sqrt(math.pi) * bells.mean(axis=-1)

        low = jnp.where(excess < 0, ends, search.low)
        high = jnp.where(excess < 0, search.high, ends)
        longest = width * (1 + search.steps).astype(width.dtype) ** 2
        newton = ends - jnp.clip(excess / slope, -longest, longest)
        # Newton's steps can hop across a bracket, so later ones alternate with halving it.
        is_halving = (search.steps >= _NEWTON_STEPS) & (search.steps % 2 == 0)
        is_halving &= jnp.abs(newton - ends) > _TOLERANCE * typical_sigma
        is_halving &= jnp.isfinite(high - low)
        is_inside = (newton >= low) & (newton <= high)
        ends = jnp.where(is_inside & ~is_halving, newton, (low + high) / 2)
        is_far = jnp.any(jnp.abs(excess) > _TOLERANCE * jnp.minimum(level, 1 - level))
        is_far |= jnp.any(jnp.abs(ends - search.ends) > _TOLERANCE * typical_sigma)
        return _Search(search.steps + 1, ends, low, high, is_far)

    def is_unfinished(search: _Search) -> Array:
        return search.is_far & (search.steps < _MOST_STEPS)

    unbounded = jnp.full_like(guess, jnp.inf)
    start = _Search(jnp.array(0), guess, -unbounded, unbounded, jnp.array(True))
    return jax.lax.while_loop(is_unfinished, step, start).ends
