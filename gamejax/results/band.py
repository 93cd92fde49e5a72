"""A value with its uncertainty."""

import math
from numbers import Real
from statistics import NormalDist

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfinv

from gamejax.support.arrays import Numbers, Scalar, is_traced, library_for
from gamejax.support.errors import InputError
from gamejax.symbolic.printing import digits_for

ONE_SIGMA = math.erf(1 / math.sqrt(2))


class Band(eqx.Module):
    """A value and an interval around it, all of one shape and unit. A pytree.

    Attributes:
        value: the estimate. It lies in the interval: where a few draws pull their mean out of
            it, or out of that at 68%, it is their median.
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
        """From bounds whose first axis holds those at the level asked for, then those at 68%.

        A third row holds those at level 0, which are the median.
        """
        xp = library_for((lower, upper))
        value = _keep_inside(value, lower, upper)
        bounded = xp.isfinite(lower[1]) & xp.isfinite(upper[1])
        width = xp.where(bounded, upper[1], 0) - xp.where(bounded, lower[1], 0)
        return cls(value, lower[0], upper[0], xp.where(bounded, width / 2, np.inf))

    def __repr__(self) -> str:
        try:
            value, lower, upper, sigma = map(
                float, (self.value, self.lower, self.upper, self.sigma)
            )
        except TypeError:
            return f"Band(value={self.value}, lower={self.lower}, upper={self.upper})"
        shown = f"{{:.{max(digits_for(value, sigma / 10), 5)}g}}".format
        return f"Band({shown(value)} +/- {sigma:.3g}, from {shown(lower)} to {shown(upper)})"


@np.errstate(all="ignore")
def _keep_inside(value: Array, lower: Array, upper: Array) -> Array:
    """`value`, or where it is outside an interval, the median; without one, the narrower's middle.

    The gradient stays that of `value`, so that one draw with none cannot spoil it.
    """
    xp = library_for((value, lower, upper))
    lowest = xp.maximum(lower[0], lower[1])
    highest = xp.minimum(upper[0], upper[1])
    middle = upper[2] if len(upper) > 2 else (lowest + highest) / 2
    middle = xp.clip(xp.where(xp.isfinite(middle), middle, value), lowest, highest)
    if xp is jnp:
        finite = jnp.where(jnp.isfinite(value), value, 0)
        middle = jax.lax.stop_gradient(middle) + (finite - jax.lax.stop_gradient(finite))
    return xp.where((value < lowest) | (value > highest), middle, value)


def sigmas_at(level: float) -> Scalar:
    """k = √2 erf⁻¹(level): a Gaussian lies within kσ with probability `level`."""
    if is_traced(level):
        return jnp.where(level == ONE_SIGMA, 1, math.sqrt(2) * erfinv(level))
    return 1.0 if level == ONE_SIGMA else NormalDist().inv_cdf((1 + float(level)) / 2)


@np.errstate(all="ignore")
def from_variance(value: Array, variance: Numbers, level: float) -> Band:
    """The symmetric band of a Gaussian."""
    xp = library_for((value, variance, level))
    value, variance = xp.asarray(value), xp.asarray(variance)
    # The root has no gradient at 0, which is the variance of anything known exactly.
    sigma = xp.where(variance == 0, 0, xp.sqrt(xp.where(variance == 0, 1, variance)))
    reach = sigma * xp.asarray(sigmas_at(level), sigma.dtype)
    return Band(value, value - reach, value + reach, sigma)


def from_draws(value: Scalar, draws: Numbers, level: float) -> Band:
    """The central interval of `draws`, whose first axis counts them."""
    xp = library_for((value, draws, level))
    draws = xp.asarray(draws)
    levels = xp.array([level, ONE_SIGMA, 0], draws.dtype)
    return Band.between(xp.asarray(value), *quantiles(draws, levels))


@np.errstate(all="ignore")
def quantiles(draws: Numbers, levels: Numbers) -> tuple[Array, Array]:
    """The lower and the upper bounds of the central intervals of `draws`, a row to a level.

    Draws may be infinite. One that is NaN could lie anywhere, so it widens both sides.
    """
    # On a CPU, numpy sorts twenty times faster than XLA.
    xp = library_for((draws, levels))
    undefined, last = xp.isnan(draws), len(draws) - 1
    ordered = xp.sort(xp.where(undefined, np.inf, draws), axis=0)
    tails = ((1 - levels) / 2 * last).reshape(-1, *[1] * (draws.ndim - 1))
    low = tails - undefined.sum(axis=0, keepdims=True).astype(tails.dtype)
    places = xp.concatenate([xp.maximum(low, 0), xp.broadcast_to(last - tails, low.shape)])
    below, above = (
        xp.take_along_axis(ordered, rounded(places).astype(int), axis=0)
        for rounded in (xp.floor, xp.ceil)
    )
    finite = xp.isfinite(below) & xp.isfinite(above)
    start, end = xp.where(finite, below, 0), xp.where(finite, above, 0)
    between = start + (places - xp.floor(places)) * (end - start)
    lower, upper = xp.split(xp.where(finite, between, xp.where(xp.isinf(below), below, above)), 2)
    return xp.where(low < 0, -np.inf, lower), upper


def check_level(level: float) -> float:
    """`level`, unless it is known not to be a probability."""
    if isinstance(level, Real) and not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level
