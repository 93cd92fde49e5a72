"""The shapes that a curve can be held to. Each is a map from a free curve g to the user's f."""

import abc
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from gamejax.support.errors import InputError

# From any values at the nodes, and an order, to that derivative in x at the user's points.
Interpolator = Callable[[Array, int], Array]

# A positive curve whose plausible values reach 0 is taken to span this ratio.
_RATIO_DOWN_TO_ZERO = 100.0


class Shape(abc.ABC):
    """A map from g to f."""

    @abc.abstractmethod
    def range_of_g(self, low: float, high: float) -> tuple[float, float]:
        """The plausible values of g, given those of f."""

    @abc.abstractmethod
    def evaluate(self, values: Array, interpolate: Interpolator, order: int) -> Array:
        """That derivative of f, from the `values` of g at the nodes."""


class Free(Shape):
    """f = g."""

    def range_of_g(self, low: float, high: float) -> tuple[float, float]:
        return low, high

    def evaluate(self, values: Array, interpolate: Interpolator, order: int) -> Array:
        return interpolate(values, order)


class Positive(Shape):
    """f = exp g. By Leibniz's rule on f′ = g′ f,  f⁽ⁿ⁺¹⁾ = Σ_k C(n, k) g⁽ᵏ⁺¹⁾ f⁽ⁿ⁻ᵏ⁾."""

    def range_of_g(self, low: float, high: float) -> tuple[float, float]:
        if high <= 0:
            raise InputError(f"a positive curve cannot have y from {low:g} to {high:g}")
        if low <= 0:
            low = high / _RATIO_DOWN_TO_ZERO
        return math.log(low), math.log(high)

    def evaluate(self, values: Array, interpolate: Interpolator, order: int) -> Array:
        g = [interpolate(values, k) for k in range(order + 1)]
        f = [jnp.exp(g[0])]
        for n in range(order):
            terms = [math.comb(n, k) * g[k + 1] * f[n - k] for k in range(n + 1)]
            f.append(sum(terms[1:], start=terms[0]))
        return f[order]


_SHAPES: dict[str | None, Shape] = {None: Free(), "positive": Positive()}


def find_shape(name: object) -> Shape:
    """The shape that a user names."""
    if not isinstance(name, str | None) or name not in _SHAPES:
        raise InputError(f"shape must be {' or '.join(map(repr, _SHAPES))}, not {name!r}")
    return _SHAPES[name]
