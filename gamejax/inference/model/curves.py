"""The unknown curves of a model, and how `predict` reads them."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.genes.families import GENES, check_genes
from gamejax.inference.model.interpolation import HIGHEST_ORDER, interpolate
from gamejax.inference.model.shapes import build_spline, exponentiate, find_range_of_g
from gamejax.inference.shape import Shape, ShapeNames, parse_shape
from gamejax.inference.splines import DEGREE, Knots
from gamejax.support.arguments import check_interval, check_order
from gamejax.support.arrays import Numbers, is_traced, real_array, take
from gamejax.support.errors import InputError

# How far known points may lie outside the range, as a share of their size: float32's rounding.
_ROUNDING = 1e-6
# By what share a curve is nudged, to see whether a prediction reads it.
_NUDGE = 1e-5
# Data that see a curve indirectly say little of its roughness, so the prior allows a bend or two.
_LEAST_ROUGHNESS_LIMIT = 25.0


class Watch(NamedTuple):
    """How the checks see where a curve is read, even inside a loop that is being traced.

    Attributes:
        name: the curve's, for messages.
        window: the curve is nudged at any t outside these two. They are infinite in a fit.
    """

    name: str
    window: Array


class UnknownCurve(abc.ABC):
    """A curve g(t) that is sampled at some nodes."""

    @property
    def constant_count(self) -> int:
        """How many standard normals it needs beside g, such as constants of integration."""
        return 0

    @abc.abstractmethod
    def prior(self) -> CurvePrior:
        """What is believed of g, and where its nodes are."""

    @abc.abstractmethod
    def read(self, values: Array) -> Any:
        """What `m[name]` is, given g at the nodes and then any constants, in one row."""

    def read_watched(self, values: Array, watch: Watch) -> Any:
        """The same, for a kind of curve that has a range to keep to."""
        return self.read(values)


@dataclasses.dataclass(frozen=True, init=False)
class Smooth(UnknownCurve):
    """An unknown curve of a `Model`. In `predict`, it is called as `m[name](x, order=0)`.

    Args:
        x: the range `(low, high)` on which the model reads it.
        y: the range of values that are plausible. It scales the prior, and is no bound.
        shape: `"positive"`, `"increasing"`, `"decreasing"`, `"convex"` or `"concave"`, or a list
            of them. Every draw has that shape over the range.
        log_x: make it smooth in ln x, for a range that spans decades. Derivatives and the shape
            are still those in x.
        genes: the gene families, a line of text each.

    >>> import gamejax as gj
    >>> gj.Smooth(x=(0, 60), y=(0.05, 0.6), shape="positive")
    Smooth(x=(0.0, 60.0), y=(0.05, 0.6), shape='positive')
    """

    x: tuple[float, float]
    y: tuple[float, float]
    shape: str | tuple[str, ...] | None
    genes: tuple[str, ...] = dataclasses.field(repr=False)
    log_x: bool = dataclasses.field(repr=False)

    # A subclass may have more, to follow finer detail.
    node_count = 128

    def __init__(
        self,
        x: tuple[float, float],
        y: tuple[float, float],
        *,
        shape: ShapeNames = None,
        genes: Sequence[str] = GENES,
        log_x: bool = False,
    ) -> None:
        object.__setattr__(self, "x", _check_range("x", x))
        object.__setattr__(self, "y", _check_range("y", y))
        object.__setattr__(self, "shape", parse_shape(shape).label)
        object.__setattr__(self, "genes", check_genes(genes))
        object.__setattr__(self, "log_x", bool(log_x))
        find_range_of_g(self.signs, *self.y)
        if log_x and self.x[0] <= 0:
            raise InputError(f"log_x needs an x above 0, but this Smooth starts at {self.x[0]:g}")

    @property
    def signs(self) -> Shape:
        """Its shape, as the signs of f, f′ and f″."""
        return parse_shape(self.shape)

    @property
    def constant_count(self) -> int:
        """One constant of integration for each order of its signed derivative."""
        return self.signs.order

    @property
    def axis(self) -> np.ndarray:
        """The start and the span of its range, in x or in ln x. Over that, t runs from 0 to 1."""
        low, high = np.log(self.x) if self.log_x else self.x
        return np.array([low, high - low])

    def x_at(self, t: float) -> float:
        """The x at which its own variable is `t`."""
        start, span = self.axis
        with np.errstate(over="ignore"):
            return float(np.exp(start + span * t) if self.log_x else start + span * t)

    @property
    def knots(self) -> Knots:
        """Those of its spline, if its slope or its curvature has a sign."""
        start, span = self.axis
        return Knots(self.node_count - DEGREE + self.signs.order, start, span, self.log_x)

    def build_spline(self, values: Array) -> list[Array]:
        """The coefficients of that spline and its derivatives, from g and the constants."""
        g, latents = jnp.split(values, [self.node_count])
        return build_spline(self.signs, self.knots, self.y, g, latents)

    def prior(self) -> CurvePrior:
        low, high = find_range_of_g(self.signs, *self.y)
        return CurvePrior(
            nodes=np.linspace(0, 1, self.node_count),
            spread=(high - low) / 4,
            level=(low + high) / 2,
            constant_sigma=(high - low) / 2,
            genes=self.genes,
            least_roughness_limit=_LEAST_ROUGHNESS_LIMIT,
            opens=True,
        )

    def read(self, values: Array) -> "SmoothFunction":
        return SmoothFunction(self, values, None)

    def read_watched(self, values: Array, watch: Watch) -> "SmoothFunction":
        return SmoothFunction(self, values, watch)

    def describe_overreach(self, name: str, x: float) -> str:
        """What to tell a user whose model reads the curve at `x`, outside its range."""
        low, high = self.x
        return (
            f"the curve {name!r} is read at x = {x:.4g}, outside its range from {low:g} to "
            f"{high:g}; widen the x of its Smooth"
        )


@dataclasses.dataclass(frozen=True, eq=False)
class SmoothFunction:
    """One realisation of a `Smooth`, whose `values` are g at the nodes and any constants."""

    curve: Smooth
    values: Array
    watch: Watch | None

    def __call__(self, x: ArrayLike, order: int = 0) -> Array:
        """That derivative, in the shape of `x`. Traced points beyond an end are read at the end."""
        order = check_order(order)
        if order > HIGHEST_ORDER:
            raise InputError(
                f"the curve {self._name!r} has derivatives up to order {HIGHEST_ORDER}, not {order}"
            )
        curve = self.curve
        # As an array, these are no part of the program, even inside a loop.
        start, span, height = jnp.asarray(np.array([*curve.axis, np.ptp(curve.y)]))
        if is_traced(x):
            points: Numbers = jnp.asarray(x, self.values.dtype)
            if curve.log_x:
                points = jnp.log(jnp.maximum(points, jnp.finfo(points.dtype).tiny))
            t: Numbers = (points - start) / span
            # `clip` would halve the derivative in x at an end.
            inside: Numbers = jnp.where(t < 0, 0, jnp.where(t > 1, 1, t))
        else:
            points = np.clip(self._check_points(x), *curve.x)
            t = ((np.log(points) if curve.log_x else points) - curve.axis[0]) / curve.axis[1]
            inside = np.asarray(np.clip(t, 0, 1))

        if curve.signs.order:
            result = self._read_spline(inside, order)
        elif curve.signs.value:
            result = exponentiate([self._read_g(inside, k) for k in range(order + 1)])
        else:
            result = self._read_g(inside, order)
        if self.watch is None or not is_traced(x):
            return result
        is_outside = (t < self.watch.window[0]) | (t > self.watch.window[1])
        size = jax.lax.stop_gradient(jnp.abs(result) + height / span**order)
        return result + jnp.where(is_outside, _NUDGE * size, 0)

    def _read_g(self, t: Numbers, order: int) -> Array:
        """dⁿg/dxⁿ. With u = ln x and D = d/du, that is D(D − 1)…(D − n + 1) g / xⁿ."""
        start, span = jnp.asarray(self.curve.axis)
        if order == 0 or not self.curve.log_x:
            return interpolate(self.values, t, order) / span**order
        factors = np.polynomial.polynomial.polyfromroots(np.arange(order))
        terms = [factors[k] * interpolate(self.values, t, k) / span**k for k in range(1, order + 1)]
        return sum(terms[1:], start=terms[0]) * jnp.exp(-order * (start + span * t))

    def _read_spline(self, t: Numbers, order: int) -> Array:
        knots = self.curve.knots
        tables = self.curve.build_spline(self.values)
        for lower in range(len(tables) - 1, order):
            tables.append(jnp.diff(tables[lower]) / knots.measure_gaps(lower))
        indices, weights = knots.evaluate_basis(t, order)
        return jnp.sum(weights * take(tables[order], indices), axis=-1)

    @property
    def _name(self) -> str:
        return self.watch.name if self.watch else "f"

    def _check_points(self, x: ArrayLike) -> np.ndarray:
        points = real_array(f"the x of the curve {self._name!r}", x)
        if np.isnan(points).any():
            raise InputError(f"the curve {self._name!r} is read at an x that is NaN")
        low, high = self.curve.x
        excess = np.maximum(low - points, points - high)
        allowed = min(_ROUNDING * max(abs(low), abs(high)), (high - low) / 100)
        if np.any(excess > allowed):
            farthest = float(points.flat[np.argmax(excess)])
            raise InputError(self.curve.describe_overreach(self._name, farthest))
        return points


def _check_range(name: str, bounds: Any) -> tuple[float, float]:
    pair = tuple(real_array(f"the {name} of a Smooth", bounds).ravel().tolist())
    if len(pair) > 2:
        raise InputError(
            f"the {name} of a Smooth is a range (low, high), but has {len(pair)} numbers"
        )
    low, high = check_interval(f"the {name} of a Smooth", pair)
    if low == high:
        raise InputError(f"the {name} of a Smooth must be a range, but both its ends are {low:g}")
    return low, high
