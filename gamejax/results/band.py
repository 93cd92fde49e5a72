"""A value with its uncertainty."""

import math
from numbers import Real

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfinv

from gamejax.errors import InputError
from gamejax.symbolic.printing import digits_for

ONE_SIGMA = math.erf(1 / math.sqrt(2))


class Band(eqx.Module):
    """A value and an interval around it, all of one shape and unit. A pytree.

    Attributes:
        value: the estimate.
        lower: the lower edge, at 68% unless another `level` was asked for.
        upper: the upper edge. An edge is infinite where a denominator may be zero.
        sigma: half the width of the 68% interval, whatever the level. For the paper's band it is
            the linear error, even where an edge is infinite.
    """

    value: Array
    lower: Array
    upper: Array
    sigma: Array

    @classmethod
    def between(cls, value: Array, lower: Array, upper: Array) -> "Band":
        """From bounds whose first axis holds those at the level asked for, then those at 68%."""
        bounded = jnp.isfinite(lower[1]) & jnp.isfinite(upper[1])
        width = jnp.where(bounded, upper[1], 0) - jnp.where(bounded, lower[1], 0)
        return cls(value, lower[0], upper[0], jnp.where(bounded, width / 2, jnp.inf))

    def __repr__(self) -> str:
        try:
            value, lower, upper, sigma = map(
                float, (self.value, self.lower, self.upper, self.sigma)
            )
        except TypeError:
            return f"Band(value={self.value}, lower={self.lower}, upper={self.upper})"
        shown = f"{{:.{max(digits_for(value, sigma / 10), 5)}g}}".format
        return f"Band({shown(value)} +/- {sigma:.3g}, from {shown(lower)} to {shown(upper)})"


def sigmas_at(level: float) -> Array:
    """k = √2 erf⁻¹(level): a Gaussian lies within kσ with probability `level`."""
    return jnp.where(level == ONE_SIGMA, 1, math.sqrt(2) * erfinv(level))


@jax.jit
def from_variance(value: Array, variance: Array, level: float) -> Band:
    """The symmetric band of a Gaussian."""
    # The root has no gradient at 0, which is the variance of anything known exactly.
    sigma = jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))
    reach = sigma * sigmas_at(level).astype(sigma.dtype)
    return Band(value, value - reach, value + reach, sigma)


@jax.jit
def from_draws(value: Array, draws: Array, level: float) -> Band:
    """The central interval of `draws`, whose first axis counts them."""
    return Band.between(value, *quantiles(draws, jnp.array([level, ONE_SIGMA], draws.dtype)))


def quantiles(draws: Array, levels: Array) -> tuple[Array, Array]:
    """The lower and the upper bounds of the central intervals of `draws`, a row to a level.

    Draws may be infinite. One that is NaN could lie anywhere, so it widens both sides.
    """
    undefined, last = jnp.isnan(draws), len(draws) - 1
    ordered = jnp.sort(jnp.where(undefined, jnp.inf, draws), axis=0)
    tails = ((1 - levels) / 2 * last).reshape(-1, *[1] * (draws.ndim - 1))
    low = tails - undefined.sum(axis=0, keepdims=True)
    places = jnp.concatenate([jnp.maximum(low, 0), jnp.broadcast_to(last - tails, low.shape)])
    below, above = (
        jnp.take_along_axis(ordered, rounded(places).astype(int), axis=0)
        for rounded in (jnp.floor, jnp.ceil)
    )
    finite = jnp.isfinite(below) & jnp.isfinite(above)
    start, end = jnp.where(finite, below, 0), jnp.where(finite, above, 0)
    between = start + (places - jnp.floor(places)) * (end - start)
    lower, upper = jnp.split(
        jnp.where(finite, between, jnp.where(jnp.isinf(below), below, above)), 2
    )
    return jnp.where(low < 0, -jnp.inf, lower), upper


def checked_level(level: float) -> float:
    """`level`, unless it is known not to be a probability."""
    if isinstance(level, Real) and not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level
