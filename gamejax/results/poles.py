"""Bands of a ratio. Where its denominator may be zero, it has an infinite bound."""

import enum
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array

from gamejax.results.band import ONE_SIGMA, Band, from_variance, quantiles, sigmas_at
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
    def rises(self) -> bool:
        return self.limit is not Limit.EITHER_INFINITY

    @property
    def estimate(self) -> Array:
        """`value`, or infinity where it has risen through its pole."""
        risen = _any([denominator <= 0 for denominator in self.positive if self.rises], self.value)
        return library_for(self).where(risen, np.inf, self.value)


class _Crossings(NamedTuple):
    """Where a pole lies within reach: one that allows any value, and one that only rises."""

    either: Array
    upward: Array


def _crossings(derived: Derived, positive: list[Array], signed: list[Array]) -> _Crossings:
    either, upward = (signed, positive) if derived.rises else (signed + positive, [])
    return _Crossings(_any(either, derived.value), _any(upward, derived.value))


def _any(flags: list[Array], like: Array) -> Array:
    found: Any = np.zeros(like.shape, bool)
    for flag in flags:
        # A denominator that is one number a draw, such as H₀, lacks the trailing axes.
        found = found | flag.reshape(flag.shape + (1,) * (like.ndim - flag.ndim))
    return found


def band_of_draws(centre: Derived, draws: Derived, level: float) -> Band:
    """The central interval of `draws`, in which one that has passed a pole counts as infinite.

    If a denominator's own interval holds 0, the values on both sides of the pole are allowed, so
    both bounds are infinite; for a quantity that only rises there, the upper one is.
    """
    xp = library_for((centre, draws, level))
    centre, draws = jax.tree.map(xp.asarray, (centre, draws))
    minority = [(each > 0) != ((each > 0).mean(axis=0) >= 0.5)[None] for each in draws.signed]
    either, upward = _crossings(draws, [each <= 0 for each in draws.positive], minority)
    # Past a simple pole, a value has come back from the opposite infinity.
    passed = xp.where(draws.value > centre.value[None], -np.inf, np.inf)
    values = xp.where(either, passed, xp.where(upward, np.inf, draws.value))
    levels = xp.array([level, ONE_SIGMA, 0], values.dtype)
    lower, upper = quantiles(values, levels)
    tails = ((1 - levels) / 2 * (len(values) - 1)).reshape(-1, *[1] * centre.value.ndim)
    unbounded = either.sum(axis=0)[None] > tails
    lower, upper = xp.where(unbounded, -np.inf, lower), xp.where(unbounded, np.inf, upper)
    return Band.between(centre.estimate, lower, upper)


@np.errstate(all="ignore")
def linear_band(centre: Derived, variance: Derived, level: float) -> Band:
    """value ± kσ, from the `variance` of the value and of each denominator.

    `sigma` stays the linear error, which is the paper's. A bound is infinite where a denominator
    lies within its own kσ of 0.
    """
    xp = library_for((centre, variance, level))
    centre, variance = jax.tree.map(xp.asarray, (centre, variance))
    band, squared = from_variance(centre.value, variance.value, level), sigmas_at(level) ** 2

    def near_zero(values: tuple[Array, ...], variances: tuple[Array, ...]) -> list[Array]:
        return [d**2 <= squared * v for d, v in zip(values, variances, strict=True)]

    positive = near_zero(centre.positive, variance.positive) + [d <= 0 for d in centre.positive]
    either, upward = _crossings(centre, positive, near_zero(centre.signed, variance.signed))
    lower = band.lower
    if centre.limit is Limit.INFINITY_FROM_POSITIVE:
        # The same error on 1/value: 1/(1/v + kσ/v²) = v²/(v + kσ).
        reaches = band.upper > 0
        least = xp.where(reaches, centre.value**2 / xp.where(reaches, band.upper, 1), np.inf)
        lower = xp.where(upward | (lower < 0), least, lower)
    estimate = centre.estimate
    return Band(
        estimate,
        xp.where(either | (upward & xp.isnan(lower)), -np.inf, lower),
        xp.where(either | upward, np.inf, band.upper),
        xp.where(xp.isinf(estimate), np.inf, band.sigma),
    )
