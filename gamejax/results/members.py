"""The members of an ensemble, and their weighted sum."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.arrays import Numbers, Scalar, cast
from gamejax.errors import warn
from gamejax.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.family import MOST_VALUES, Family
from gamejax.symbolic.functions import derivative

_MOST_WRITTEN_QUICKLY = 1000


class Members(Family):
    """The functions f_j = scale_j · shape_j + shift_j. One that is not usable evaluates to 0.

    `scale`, `shift` and `usable`, which is 1 or 0, have shape `(n,)`.
    """

    shapes: Family
    scale: Numbers
    shift: Numbers
    usable: Numbers

    def evaluate(self, x: Array, order: int) -> Array:
        values = self.safe_shapes().evaluate(x, order) * self.scale[:, None]
        return (values + self.shift[:, None] if order == 0 else values) * self.usable[:, None]

    def safe_shapes(self) -> Family:
        """The shapes, with a stand-in for each unusable one: 0 × NaN would spoil the sum."""
        usable = jnp.asarray(self.usable) > 0
        return self.shapes.take(jnp.where(usable, jnp.arange(len(usable)), jnp.argmax(usable)))

    def expression(self, index: int) -> sympy.Expr:
        shape = self.shapes.expression(index)
        return _scaled(self.scale[index], shape) + tree.number(float(self.shift[index]))

    def record(self) -> Record:
        offsets = {"scale": self.scale, "shift": self.shift, "usable": self.usable}
        return Record(arrays=offsets) | self.shapes.record()


def as_members(shapes: Family) -> Members:
    """`shapes` as they are, with no offsets."""
    return Members(shapes, np.ones(len(shapes)), np.zeros(len(shapes)), np.ones(len(shapes)))


class Average(NamedTuple):
    """f(x) = Σ_j w_j f_j(x), and likewise each derivative: the paper's (2.25) and (2.28).

    For a family that is `averaged_in_squares`, f² = Σ_j w_j f_j² instead.
    """

    members: Members
    weights: Numbers

    def evaluate(self, x: Array, order: int) -> Array:
        mean = _root_mean_square if self.members.shapes.averaged_in_squares else weighted_sum
        return mean(self.members, self.weights, x, order)

    def expression(self) -> sympy.Expr:
        weights = np.asarray(self.weights) * np.asarray(self.members.usable)
        plain = np.all(self.members.scale == 1) and not np.any(self.members.shift)
        if plain and (merged := self.members.shapes.merged_expression(weights)) is not None:
            return merged
        used = np.flatnonzero(weights).tolist()
        if len(used) > _MOST_WRITTEN_QUICKLY and plain:
            warn(f"writing out {len(used)} members takes minutes; formula() gives a short one")
        # Set once for all members, since each change of it empties sympy's cache.
        with distribute(False):
            if not self.members.shapes.averaged_in_squares:
                return sympy.Add(*(_scaled(weights[i], self.members.expression(i)) for i in used))
            squares = (float(weights[i]) * self.members.expression(i) ** 2 for i in used)
            return sympy.Pow(sympy.Add(*squares), sympy.S.Half, evaluate=False)


def _scaled(factor: Scalar, expression: sympy.Expr) -> sympy.Expr:
    """`factor` times each term of `expression`, leaving inner brackets as they are."""
    with distribute(False):
        number = tree.number(float(factor))
        return sympy.Add(*(number * term for term in sympy.Add.make_args(expression)))


@partial(jax.jit, static_argnames="order")
def weighted_sum(members: Members, weights: Array, x: Array, order: int) -> Array:
    """`weights @ members(x, order)`, for weights of shape `(..., n)`."""
    weights = cast(weights, x.dtype)
    # Accelerators would otherwise multiply in less than float32.
    return reduce_members(partial(jnp.matmul, weights, precision="highest"), members, x, order)


@partial(jax.jit, static_argnames="order")
def _root_mean_square(members: Members, weights: Array, x: Array, order: int) -> Array:
    def reduce(values: Array) -> Array:
        return jnp.sqrt(jnp.matmul(cast(weights, x.dtype), values**2, precision="highest"))

    return derivative(lambda x: reduce_members(reduce, members, x, 0), order)(x)


def chosen(weights: Numbers, count: int) -> Array:
    """`count` members, each as often as its weight asks."""
    index = jnp.searchsorted(jnp.cumsum(weights), (jnp.arange(count) + 0.5) / count)
    return jnp.minimum(index, len(weights) - 1)


def reduce_members(
    reduce: Callable[[Array], Array], members: Members, x: Array, order: int
) -> Array:
    """Apply `reduce`, from `(n, m)` to `(..., m)`, to the members' values in bounded memory."""
    members = cast(members, x.dtype)
    return in_chunks(
        lambda chunk: reduce(members.evaluate(chunk, order)), x, members.shapes.values_per_point
    )


def in_chunks(function: Callable[[Array], Array], x: Array, values_per_point: int) -> Array:
    """`function`, from `(m,)` to `(..., m)`, at `x` of any shape, a few points at a time."""
    flat, size = x.ravel(), max(MOST_VALUES // values_per_point, 1)
    if flat.size <= size:
        result = function(flat)
    else:
        size = -(-flat.size // -(-flat.size // size))
        chunks = jnp.pad(flat, (0, -flat.size % size), mode="edge").reshape(-1, size)
        result = jax.lax.map(function, chunks)
        result = jnp.moveaxis(result, 0, -2).reshape(*result.shape[1:-1], -1)[..., : flat.size]
    return result.reshape((*result.shape[:-1], *x.shape))
