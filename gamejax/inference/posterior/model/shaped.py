"""The members of a posterior whose slope or curvature has a sign: splines."""

from collections.abc import Sequence
from typing import NoReturn

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.shape import Shape
from gamejax.inference.splines import DEGREE, Knots
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Record
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative


class ShapedCurves(Family):
    """n splines that have one shape.

    Beyond its range, each follows its tangent, which keeps the signs of f′ and f″. That is the
    tangent in ln x for a curve of ln x whose curvature is free. Where the tangent of a positive
    curve heads for 0, an exponential takes its place, unless the curve is concave.

    Attributes:
        sums: the free curves g that they were made of. Its axis is theirs.
        tables: for each order k, the coefficients of that derivative times (dx/dt)ᵏ, of shape
            `(n, coefficients)`. Differences in float32 could not give the higher ones.
        shape: the signs.
    """

    sums: GeneSums
    tables: tuple[Numbers, ...]
    shape: Shape = eqx.field(static=True)

    def evaluate(self, x: Array, order: int) -> Array:
        if order > DEGREE:
            raise InputError(
                f"a curve that is {' and '.join(self.shape.names)} has derivatives up to order "
                f"{DEGREE}, not {order}"
            )
        t = jnp.asarray(self.sums.t_of(x))
        # `clip` would halve the derivative in x at an end.
        inside = self._read(jnp.where(t < 0, 0, jnp.where(t > 1, 1, t)), order)
        # A point that only rounding puts outside belongs to the range.
        start, span = self.sums.axis[0]
        slack = 4 * jnp.finfo(t.dtype).eps * (1 + (jnp.abs(start) + self._log_x) / span)
        is_outside = (t < -slack) | (t > 1 + slack)
        return jnp.where(is_outside[None], derivative(self._continue, order)(x), inside)

    @property
    def values_per_point(self) -> int:
        return len(self) * (DEGREE + 1)

    @property
    def _log_x(self) -> bool:
        return self.sums.transform.log_x

    def _read(self, t: Array, order: int) -> Array:
        """That derivative at `t` in [0, 1] of shape `(m,)`, as `(n, m)`."""
        knots = _find_knots(self.sums, self.tables[0])
        indices, basis = knots.evaluate_basis(t, order)
        weights = basis / jnp.asarray(knots.measure_widths(order))[indices] ** order
        return jnp.sum(jnp.asarray(self.tables[order])[:, indices] * weights[None], axis=-1)

    def _continue(self, x: Array) -> Array:
        """Each curve as it goes on from the end that is nearer to `x`, of shape `(n, m)`."""
        start, span = self.sums.axis[0]
        t = jnp.asarray(self.sums.t_of(x))
        side = (t > 0.5).astype(np.int32)
        ends = jnp.arange(2, dtype=t.dtype)
        value = self._read(ends, 0)[:, side]
        slope = self._read(ends, 1)[:, side]
        end = self.sums.transform.unwarp(start + span * ends)[side]
        step = end * jnp.log(x / end) if self._log_x and not self.shape.curvature else x - end
        change = slope * step[None]
        if not self.shape.value or self.shape.curvature < 0:
            return value + change
        decays = (change < 0) & (value > 0)
        exponent = jnp.where(decays, change, 0) / jnp.where(decays, value, 1)
        return jnp.where(change < 0, value * jnp.exp(exponent), value + change)

    def continuous(self) -> tuple[Numbers, ...]:
        return self.tables

    def expression(self, index: int) -> NoReturn:
        raise InputError(
            f"a curve that is {' and '.join(self.shape.names)} is a spline of many pieces, which "
            "is not written out; formula() gives a short formula for it"
        )

    def merged_expression(self, weights: np.ndarray) -> NoReturn:
        self.expression(0)

    def record(self) -> Record:
        orders = range(self.shape.order + 1)
        arrays = {f"spline{order}": self.tables[order] for order in orders}
        return self.sums.record() | Record(arrays=arrays)


def build_shaped_curves(
    sums: GeneSums, shape: Shape, coefficients: Sequence[np.ndarray]
) -> ShapedCurves:
    """The splines that have these `coefficients`, for each order up to `shape.order`."""
    knots = _find_knots(sums, coefficients[0])
    tables = list(coefficients)
    for order in range(shape.order, DEGREE):
        tables.append(np.diff(tables[order]) / knots.measure_gaps(order))
    scaled = [table * knots.measure_widths(order) ** order for order, table in enumerate(tables)]
    return ShapedCurves(sums, tuple(scaled), shape)


def load_shaped_curves(sums: GeneSums, shape: Shape, arrays: Arrays) -> ShapedCurves:
    """The splines that `arrays` hold, trusting none."""
    values = arrays.take("members.spline0", len(sums), None)
    if values.shape[1] <= DEGREE:
        raise InputError("it is corrupt: a spline has too few coefficients")
    knots = _find_knots(sums, values)
    coefficients = [
        arrays.take(f"members.spline{order}", len(sums), values.shape[1] - order)
        / knots.measure_widths(order) ** order
        for order in range(shape.order + 1)
    ]
    if np.any(shape[shape.order] * coefficients[-1] < 0):
        raise InputError("it is corrupt: a curve does not have its shape")
    return build_shaped_curves(sums, shape, coefficients)


def _find_knots(sums: GeneSums, coefficients: Numbers) -> Knots:
    start, span = sums.axis[0]
    return Knots(coefficients.shape[1] - DEGREE, start, span, sums.transform.log_x)


def find_sums(members: Family) -> GeneSums:
    """The free curves g behind the `members` of a model's curve."""
    sums = members.sums if isinstance(members, ShapedCurves) else members
    assert isinstance(sums, GeneSums)
    return sums
