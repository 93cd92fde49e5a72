"""Bands of a ratio whose denominator may be zero.

The interval of a/b is unbounded if the interval of b, at the same level, holds 0. That is so for
Fieller's interval too (Fieller 1954, "Some problems in interval estimation", J. R. Stat. Soc. B
16, 175). Here the rule is applied to every denominator that a formula declares.
"""

import enum
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from gamejax.results.band import (
    ONE_SIGMA,
    Band,
    count_sigmas,
    count_tail_draws,
    find_central_intervals,
    from_variance,
)
from gamejax.support.arrays import library_for


class Limit(enum.Enum):
    """Where a quantity goes as a denominator that must be positive falls to 0."""

    EITHER_INFINITY = enum.auto()
    INFINITY = enum.auto()
    # As for a distance, which is never negative.
    INFINITY_FROM_POSITIVE = enum.auto()


class Derived(eqx.Module):
    """A formula's value, with the denominators in it, each of which broadcasts to its shape.

    Attributes:
        value: the formula.
        positive: denominators that have no meaning unless they are positive.
        signed: denominators that may have either sign.
        limit: what happens as one of `positive` vanishes.
    """

    value: Array
    positive: tuple[Array, ...] = ()
    signed: tuple[Array, ...] = ()
    limit: Limit = eqx.field(static=True, default=Limit.EITHER_INFINITY)

    @property
    def only_rises(self) -> bool:
        """Whether the value goes to +∞, and never to −∞, as one of `positive` vanishes."""
        return self.limit is not Limit.EITHER_INFINITY

    @property
    def estimate(self) -> Array:
        """`value`, or infinity where it has risen through its pole."""
        denominators = self.positive if self.only_rises else ()
        risen = _merge_masks([denominator <= 0 for denominator in denominators], self.value)
        return library_for(self).where(risen, np.inf, self.value)


class _Poles(NamedTuple):
    """Masks, in the shape of the value, of where a pole lies within reach.

    Attributes:
        two_sided: a pole that allows any value.
        upward: a pole at which the value only rises.
    """

    two_sided: Array
    upward: Array


def _classify_poles(derived: Derived, positive: list[Array], signed: list[Array]) -> _Poles:
    """`positive` and `signed` are masks of where those denominators of `derived` reach 0."""
    if derived.only_rises:
        two_sided = signed
        upward = positive
    else:
        two_sided = signed + positive
        upward = []
    return _Poles(_merge_masks(two_sided, derived.value), _merge_masks(upward, derived.value))


def _merge_masks(masks: list[Array], value: Array) -> Array:
    """Where any of `masks` is true, in the shape of `value`."""
    merged: Any = np.zeros(value.shape, bool)
    for mask in masks:
        # A denominator that is one number a draw, such as H₀, lacks the trailing axes.
        trailing_axes = (1,) * (value.ndim - mask.ndim)
        merged = merged | mask.reshape(mask.shape + trailing_axes)
    return merged


def _has_minority_sign(denominator: Array) -> Array:
    """Which draws, along the first axis, differ in sign from most draws."""
    is_positive = denominator > 0
    most_are_positive = is_positive.mean(axis=0) >= 0.5
    return is_positive != most_are_positive[None]


def band_of_draws(centre: Derived, draws: Derived, level: float) -> Band:
    """The central interval of `draws`, in which one that has passed a pole counts as infinite.

    If a denominator's own interval holds 0, the values on both sides of the pole are allowed, so
    both bounds are infinite; for a quantity that only rises there, the upper one is.

    Args:
        centre: the formula of the mean curve.
        draws: the formula of each draw, along a new first axis.
        level: the interval's probability.
    """
    xp = library_for((centre, draws, level))
    centre = jax.tree.map(xp.asarray, centre)
    draws = jax.tree.map(xp.asarray, draws)
    poles = _classify_poles(
        draws,
        positive=[denominator <= 0 for denominator in draws.positive],
        signed=[_has_minority_sign(denominator) for denominator in draws.signed],
    )

    # Past a simple pole, a value has come back from the opposite infinity.
    infinity_passed = xp.where(draws.value > centre.value[None], -np.inf, np.inf)
    values = xp.where(poles.upward, np.inf, draws.value)
    values = xp.where(poles.two_sided, infinity_passed, values)

    levels = xp.array([level, ONE_SIGMA, 0], values.dtype)
    lower, upper = find_central_intervals(values, levels)
    unbounded = poles.two_sided.sum(axis=0)[None] > count_tail_draws(values, levels)
    lower = xp.where(unbounded, -np.inf, lower)
    upper = xp.where(unbounded, np.inf, upper)
    return Band.between(centre.estimate, lower, upper)


@np.errstate(all="ignore")
def build_linear_band(centre: Derived, variance: Derived, level: float) -> Band:
    """Give value ± kσ, with an infinite bound where a denominator lies within its own kσ of 0.

    The band's `sigma` stays the linear error, which is the paper's.

    Args:
        centre: the formula of the mean curve.
        variance: that of the value and of each denominator, in the same shapes.
        level: the interval's probability.
    """
    xp = library_for((centre, variance, level))
    centre = jax.tree.map(xp.asarray, centre)
    variance = jax.tree.map(xp.asarray, variance)
    band = from_variance(centre.value, variance.value, level)
    k_squared = count_sigmas(level) ** 2

    def mask_near_zero(values: tuple[Array, ...], variances: tuple[Array, ...]) -> list[Array]:
        pairs = zip(values, variances, strict=True)
        return [value**2 <= k_squared * its_variance for value, its_variance in pairs]

    positive = mask_near_zero(centre.positive, variance.positive)
    positive += [denominator <= 0 for denominator in centre.positive]
    signed = mask_near_zero(centre.signed, variance.signed)
    poles = _classify_poles(centre, positive, signed)

    lower = band.lower
    if centre.limit is Limit.INFINITY_FROM_POSITIVE:
        # The same error on 1/value: 1/(1/v + kσ/v²) = v²/(v + kσ).
        can_be_positive = band.upper > 0
        safe_upper = xp.where(can_be_positive, band.upper, 1)
        reciprocal_bound = xp.where(can_be_positive, centre.value**2 / safe_upper, np.inf)
        lower = xp.where(poles.upward | (lower < 0), reciprocal_bound, lower)

    unbounded_below = poles.two_sided | (poles.upward & xp.isnan(lower))
    unbounded_above = poles.two_sided | poles.upward
    estimate = centre.estimate
    return Band(
        value=estimate,
        lower=xp.where(unbounded_below, -np.inf, lower),
        upper=xp.where(unbounded_above, np.inf, band.upper),
        sigma=xp.where(xp.isinf(estimate), np.inf, band.sigma),
    )
