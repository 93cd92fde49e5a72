"""The members of an ensemble, and their weighted sum."""

import dataclasses
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.support.arrays import Numbers, Scalar, library_for
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import warn
from gamejax.support.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.chunks import evaluate_in_chunks
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative

_MOST_WRITTEN_QUICKLY = 1000


class Members(Family):
    """The functions f_j = scale_j · shape_j + shift_j. One that is not usable evaluates to 0.

    Attributes:
        shapes: the `n` functions before their offsets.
        scale: shape `(n,)`.
        shift: shape `(n,)`.
        usable: 1 or 0, shape `(n,)`.
    """

    shapes: Family
    scale: Numbers
    shift: Numbers
    usable: Numbers

    def evaluate(self, x: Array, order: int) -> Array:
        values = self.safe_shapes().evaluate(x, order) * self.scale[:, None]
        if order == 0:
            values = values + self.shift[:, None]
        return values * self.usable[:, None]

    def weighted(self, weights: Array, x: Array, order: int) -> Array:
        leading_axes = (None,) * (weights.ndim - 1)
        weights = weights * self.usable[leading_axes]
        total = self.safe_shapes().weighted(weights * self.scale[leading_axes], x, order)
        shift = jnp.sum(weights * self.shift[leading_axes], axis=-1, keepdims=True)
        # A constant has no derivative, but one that is NaN still shows in it.
        shift_factor = 1 if order == 0 else 0
        return total + shift_factor * shift

    @property
    def values_per_point(self) -> int:
        return self.shapes.values_per_point

    def near(self, x: np.ndarray, order: int) -> Self:
        return dataclasses.replace(self, shapes=self.shapes.near(x, order))

    def safe_shapes(self) -> Family:
        """The shapes, with a stand-in for each unusable one: 0 × NaN would spoil the sum."""
        usable = jnp.asarray(self.usable) > 0
        first_usable = jnp.argmax(usable)
        return self.shapes.take(jnp.where(usable, jnp.arange(len(usable)), first_usable))

    def expression(self, index: int) -> sympy.Expr:
        shape = self.shapes.expression(index)
        shift = tree.number(float(self.shift[index]))
        return tree.combine_operands("add", [_scale_terms(self.scale[index], shape), shift])

    def record(self) -> Record:
        offsets = {"scale": self.scale, "shift": self.shift, "usable": self.usable}
        return Record(arrays=offsets) | self.shapes.record()


def as_members(shapes: Family) -> Members:
    """`shapes` as they are, with no offsets."""
    count = len(shapes)
    return Members(shapes, scale=np.ones(count), shift=np.zeros(count), usable=np.ones(count))


class Average(NamedTuple):
    """f(x) = Σ_j w_j f_j(x), and likewise each derivative: the paper's (2.25) and (2.28).

    For a family that is `averaged_in_squares`, f² = Σ_j w_j f_j² instead.

    Attributes:
        members: the f_j.
        weights: the w_j, shape `(n,)`.
    """

    members: Members
    weights: Numbers

    def evaluate(self, x: Numbers, order: int) -> Array:
        """The `order`-th derivative, in the shape of `x`."""
        shapes = self.members.shapes
        mean = _root_mean_square if shapes.averaged_in_squares else _weighted_sum
        lean = shapes.sums_in_turn(x.size)
        return evaluate_in_chunks(mean, self.members, x, self.weights, order=order, lean=lean)

    def expression(self) -> sympy.Expr:
        """The average as one formula."""
        weights = np.asarray(self.weights) * np.asarray(self.members.usable)
        has_no_offsets = np.all(self.members.scale == 1) and not np.any(self.members.shift)
        if has_no_offsets:
            merged = self.members.shapes.merged_expression(weights)
            if merged is not None:
                return merged
        used = np.flatnonzero(weights).tolist()
        if len(used) > _MOST_WRITTEN_QUICKLY and has_no_offsets:
            warn(f"writing out {len(used)} members takes minutes; formula() gives a short one")
        # Set once for all members, since each change of it empties sympy's cache.
        with distribute(False):
            if not self.members.shapes.averaged_in_squares:
                terms = [_scale_terms(weights[i], self.members.expression(i)) for i in used]
                return tree.combine_operands("add", terms)
            squares = (float(weights[i]) * self.members.expression(i) ** 2 for i in used)
            return sympy.Pow(sympy.Add(*squares), sympy.S.Half, evaluate=False)


def _scale_terms(factor: Scalar, expression: sympy.Expr) -> sympy.Expr:
    """`factor` times each term of `expression`, leaving inner brackets as they are."""
    with distribute(False):
        number = tree.number(float(factor))
        terms = [
            tree.combine_operands("mul", [number, term]) for term in sympy.Add.make_args(expression)
        ]
        return tree.combine_operands("add", terms)


def weighted_sum(members: Members, weights: Numbers, x: Numbers, order: int) -> Array:
    """`weights @ members(x, order)`, for weights of shape `(..., n)`."""
    return evaluate_in_chunks(_weighted_sum, members, x, weights, order=order)


@quick_jit
def _weighted_sum(members: Members, x: Array, weights: Array, *, order: int) -> Array:
    return members.weighted(weights, x, order)


@quick_jit
def _root_mean_square(members: Members, x: Array, weights: Array, *, order: int) -> Array:
    def mean(x: Array) -> Array:
        return jnp.sqrt(jnp.matmul(weights, members.evaluate(x, 0) ** 2, precision="highest"))

    return derivative(mean, order)(x)


def choose_members(weights: Numbers, count: int) -> Array:
    """Choose `count` members, each as often as its weight asks, by systematic resampling.

    Args:
        weights: shape `(members,)`, with a sum of 1.
        count: how many to choose.

    Returns:
        Their indices in rising order, shape `(count,)`.
    """
    xp = library_for(weights)
    cumulative = xp.cumsum(xp.asarray(weights))
    midpoints = (xp.arange(count) + 0.5) / count
    index = xp.searchsorted(cumulative, midpoints)
    return xp.minimum(index, len(weights) - 1)
