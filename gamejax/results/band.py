"""A value with its uncertainty."""

import math
from numbers import Real

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfinv

from gamejax.errors import InputError

ONE_SIGMA = math.erf(1 / math.sqrt(2))


class Band(eqx.Module):
    """A value and an interval around it, all of one shape and unit. A pytree.

    Attributes:
        value: the estimate.
        lower: the lower edge, at 68% unless another `level` was asked for.
        upper: the upper edge.
        sigma: half the width of the 68% interval, whatever the level.
    """

    value: Array
    lower: Array
    upper: Array
    sigma: Array

    def __repr__(self) -> str:
        try:
            value, lower, upper, sigma = map(
                float, (self.value, self.lower, self.upper, self.sigma)
            )
        except TypeError:
            return f"Band(value={self.value}, lower={self.lower}, upper={self.upper})"
        return f"Band({value:.5g} ± {sigma:.3g}, from {lower:.5g} to {upper:.5g})"


@jax.jit
def from_variance(value: Array, variance: Array, level: float) -> Band:
    """The symmetric band of a Gaussian."""
    # The root has no gradient at 0, which is the variance of anything known exactly.
    sigma = jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))
    multiple = jnp.where(level == ONE_SIGMA, 1, math.sqrt(2) * erfinv(level))
    reach = sigma * multiple.astype(sigma.dtype)
    return Band(value, value - reach, value + reach, sigma)


@jax.jit
def from_draws(value: Array, draws: Array, level: float) -> Band:
    """The central interval of `draws`, whose first axis counts them."""
    tails = jnp.array([1 - level, 1 + level, 1 - ONE_SIGMA, 1 + ONE_SIGMA], draws.dtype) / 2
    lower, upper, low, high = jnp.quantile(draws, tails, axis=0)
    return Band(value, lower, upper, (high - low) / 2)


def checked_level(level: float) -> float:
    """`level`, unless it is known not to be a probability."""
    if isinstance(level, Real) and not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level
