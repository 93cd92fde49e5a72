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
from gamejax.symbolic.printing import count_digits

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
        """Build a band from the bounds of several central intervals.

        Args:
            value: the estimate.
            lower: shape `(2 or 3, *value.shape)`. Row 0 is at the level asked for and row 1 at
                68%. Row 2, if there is one, is at level 0, which is the median.
            upper: likewise.
        """
        xp = library_for((lower, upper))
        value = _keep_inside(value, lower, upper)
        bounded = xp.isfinite(lower[1]) & xp.isfinite(upper[1])
        width = xp.where(bounded, upper[1], 0) - xp.where(bounded, lower[1], 0)
        sigma = xp.where(bounded, width / 2, np.inf)
        return cls(value, lower[0], upper[0], sigma)

    def __repr__(self) -> str:
        try:
            value = float(self.value)
            lower = float(self.lower)
            upper = float(self.upper)
            sigma = float(self.sigma)
        except TypeError:
            return f"Band(value={self.value}, lower={self.lower}, upper={self.upper})"
        digits = max(count_digits(value, sigma / 10), 5)
        interval = f"from {lower:.{digits}g} to {upper:.{digits}g}"
        return f"Band({value:.{digits}g} +/- {sigma:.3g}, {interval})"


@np.errstate(all="ignore")
def _keep_inside(value: Array, lower: Array, upper: Array) -> Array:
    """Replace `value` by the median wherever it lies outside the narrower interval.

    Without a median, that interval's middle stands in. The gradient stays that of `value`, so
    that one draw with none cannot spoil it.
    """
    xp = library_for((value, lower, upper))
    lowest = xp.maximum(lower[0], lower[1])
    highest = xp.minimum(upper[0], upper[1])
    has_median = len(upper) > 2
    middle = upper[2] if has_median else (lowest + highest) / 2
    middle = xp.where(xp.isfinite(middle), middle, value)
    middle = xp.clip(middle, lowest, highest)
    if xp is jnp:
        finite_value = jnp.where(jnp.isfinite(value), value, 0)
        zero_with_gradient = finite_value - jax.lax.stop_gradient(finite_value)
        middle = jax.lax.stop_gradient(middle) + zero_with_gradient
    outside = (value < lowest) | (value > highest)
    return xp.where(outside, middle, value)


def count_sigmas(level: float) -> Scalar:
    """k = √2 erf⁻¹(level): a Gaussian lies within kσ with probability `level`."""
    if is_traced(level):
        return jnp.where(level == ONE_SIGMA, 1, math.sqrt(2) * erfinv(level))
    if level == ONE_SIGMA:
        return 1.0
    return NormalDist().inv_cdf((1 + float(level)) / 2)


@np.errstate(all="ignore")
def from_variance(value: Array, variance: Numbers, level: float) -> Band:
    """The symmetric band of a Gaussian, value ± kσ. `variance` has the shape of `value`."""
    xp = library_for((value, variance, level))
    value = xp.asarray(value)
    variance = xp.asarray(variance)
    # The root has no gradient at 0, which is the variance of anything known exactly.
    exact = variance == 0
    safe_variance = xp.where(exact, 1, variance)
    sigma = xp.where(exact, 0, xp.sqrt(safe_variance))
    half_width = sigma * xp.asarray(count_sigmas(level), sigma.dtype)
    return Band(value, value - half_width, value + half_width, sigma)


def from_draws(value: Scalar, draws: Numbers, level: float) -> Band:
    """The central interval of `draws`, which has shape `(draws, *value.shape)`."""
    xp = library_for((value, draws, level))
    draws = xp.asarray(draws)
    levels = xp.array([level, ONE_SIGMA, 0], draws.dtype)
    lower, upper = find_central_intervals(draws, levels)
    return Band.between(xp.asarray(value), lower, upper)


def count_tail_draws(draws: Numbers, levels: Numbers) -> Numbers:
    """How many draws lie beyond each end of a central interval, which need not be whole.

    The shape is `(len(levels), 1, ..., 1)`, with as many axes as `draws`.
    """
    counts = (1 - levels) / 2 * (len(draws) - 1)
    unit_axes = (1,) * (draws.ndim - 1)
    return counts.reshape(-1, *unit_axes)


@np.errstate(all="ignore")
def find_central_intervals(draws: Numbers, levels: Numbers) -> tuple[Array, Array]:
    """Find the quantiles of `draws` at (1 ∓ level)/2, by linear interpolation between ranks.

    Args:
        draws: shape `(draws, ...)`. They may be infinite. One that is NaN could lie anywhere, so
            it widens both sides.
        levels: the intervals' probabilities, shape `(levels,)`.

    Returns:
        The lower and the upper bounds, each of shape `(levels, ...)`.
    """
    # On a CPU, numpy sorts twenty times faster than XLA.
    xp = library_for((draws, levels))
    undefined = xp.isnan(draws)
    ordered = xp.sort(xp.where(undefined, np.inf, draws), axis=0)

    # NaNs were sorted to the top. For the lower bound they count as if they lay at the bottom.
    tails = count_tail_draws(draws, levels)
    undefined_count = undefined.sum(axis=0, keepdims=True).astype(tails.dtype)
    lower_ranks = tails - undefined_count
    upper_ranks = xp.broadcast_to(len(draws) - 1 - tails, lower_ranks.shape)
    ranks = xp.concatenate([xp.maximum(lower_ranks, 0), upper_ranks])

    below = xp.take_along_axis(ordered, xp.floor(ranks).astype(int), axis=0)
    above = xp.take_along_axis(ordered, xp.ceil(ranks).astype(int), axis=0)
    finite = xp.isfinite(below) & xp.isfinite(above)
    start = xp.where(finite, below, 0)
    end = xp.where(finite, above, 0)
    interpolated = start + (ranks - xp.floor(ranks)) * (end - start)
    infinite_neighbour = xp.where(xp.isinf(below), below, above)
    bounds = xp.where(finite, interpolated, infinite_neighbour)

    lower, upper = xp.split(bounds, 2)
    return xp.where(lower_ranks < 0, -np.inf, lower), upper


def check_level(level: float) -> float:
    """`level`, unless it is known not to be a probability."""
    if isinstance(level, Real) and not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}")
    return level
