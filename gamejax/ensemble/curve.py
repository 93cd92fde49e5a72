"""Members, and their weighted sum."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float
from sympy.core.parameters import distribute

from gamejax.likelihood.base import Meaning
from gamejax.symbolic import tree
from gamejax.symbolic.family import MOST_VALUES, Family, Function, as_points, cast, checked_order
from gamejax.symbolic.printing import to_latex

# One size of grid for all figures and tables, so that they share their compilations.
POINTS = 201


class Members(Family):
    """The functions `scale * shape + shift`. One that is not usable evaluates to 0."""

    shapes: Family
    scale: Float[Array | np.ndarray, " n"]
    shift: Float[Array | np.ndarray, " n"]
    usable: Float[np.ndarray, " n"]

    def evaluate(self, x: Array, order: int) -> Array:
        values = self.scale[:, None] * self.safe_shapes().evaluate(x, order)
        return self.usable[:, None] * (values + self.shift[:, None] if order == 0 else values)

    def safe_shapes(self) -> Family:
        """The shapes, with a stand-in for each unusable one: 0 × NaN would spoil the sum."""
        usable = jnp.asarray(self.usable) > 0
        return self.shapes.take(jnp.where(usable, jnp.arange(len(usable)), jnp.argmax(usable)))

    def expression(self, index: int) -> sympy.Expr:
        shape = self.shapes.expression(index)
        return scaled(self.scale[index], shape) + tree.number(float(self.shift[index]))


def scaled(factor: Any, expression: sympy.Expr) -> sympy.Expr:
    """`factor` times each term of `expression`, leaving inner brackets as they are."""
    with distribute(False):
        return sympy.Add(*(tree.number(factor) * term for term in sympy.Add.make_args(expression)))


class Curve(Function):
    """A weighted sum of members, with no uncertainty of its own. A pytree.

    Attributes:
        members: the functions. `members(x, order=0)` has shape `(n, *x.shape)`.
        weights: shape `(n,)`.
        x_range: the lowest and the highest x of the data behind the curve.
    """

    members: Members
    weights: Any
    x_range: Float[np.ndarray, " 2"]
    _meaning: Meaning

    def __call__(self, x: ArrayLike, order: int = 0) -> Array:
        """The `order`-th derivative at `x`, in the shape and the precision of `x`."""
        return weighted_sum(self.members, self.weights, as_points(x), checked_order(order))

    @property
    def constants(self) -> tuple[Any, ...]:
        """The leaves that hold the members' continuous constants, one row to a member.

        After a search they are each gene's `c` and `k`. Use them with `jax.grad` on the whole
        curve, or to replace them through `equinox.tree_at`.
        """
        return self.members.shapes.continuous()

    @property
    def expression(self) -> sympy.Expr:
        """The averaged formula."""
        weights = np.asarray(self.weights) * np.asarray(self.members.usable)
        used = np.flatnonzero(weights).tolist()
        # Set once for all members, since each change of it empties sympy's cache.
        with distribute(False):
            return sympy.Add(*(scaled(weights[i], self.members.expression(i)) for i in used))

    @property
    def _kind(self) -> str:
        return self._meaning.kind

    def _with(self, members: Members, weights: Any) -> "Curve":
        """A plain curve of the same quantity."""
        return Curve(members, weights, self.x_range, self._meaning)

    def _grid(self, count: int) -> np.ndarray:
        """Evenly spaced points over the data."""
        return np.linspace(self.x_range[0], self.x_range[1], count)

    def latex(self, symbol: str | None = None, digits: int = 15) -> str:
        """The averaged formula as LaTeX, with the variable renamed `symbol` if that is given."""
        return to_latex(self.expression, symbol, digits)


@partial(jax.jit, static_argnames="order")
def weighted_sum(members: Members, weights: Array, x: Array, order: int) -> Array:
    """`weights @ members(x, order)`, for weights of shape `(..., n)`."""
    weights = cast(weights, x.dtype)
    # Accelerators would otherwise multiply in less than float32.
    return reduce_members(partial(jnp.matmul, weights, precision="highest"), members, x, order)


def reduce_members(
    reduce: Callable[[Array], Array], members: Members, x: Array, order: int
) -> Array:
    """Apply `reduce`, from `(n, m)` to `(..., m)`, to the members' values in bounded memory."""
    members, flat = cast(members, x.dtype), x.ravel()
    size = max(MOST_VALUES // len(members), 1)
    if flat.size <= size:
        result = reduce(members.evaluate(flat, order))
    else:
        chunks = jnp.pad(flat, (0, -flat.size % size), mode="edge").reshape(-1, size)
        result = jax.lax.map(lambda chunk: reduce(members.evaluate(chunk, order)), chunks)
        result = jnp.moveaxis(result, 0, -2).reshape(*result.shape[1:-1], -1)[..., : flat.size]
    return result.reshape((*result.shape[:-1], *x.shape))
