"""A family of functions of one variable, held as arrays and evaluated together."""

import abc
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from jax.typing import ArrayLike

from gamejax.errors import InputError

# How many values of a family to hold at once.
MOST_VALUES = 2**21


class Function(eqx.Module):
    """A pytree that is called like a function."""

    def __hash__(self) -> int:
        # `jax.jit` hashes what it wraps, and arrays have no hash.
        return id(self)


class Family(Function):
    """Functions that share one compiled program. Every leaf has one row per function."""

    @abc.abstractmethod
    def evaluate(self, x: Array, order: int) -> Array:
        """Every function's `order`-th derivative at `x` of shape `(m,)`, as `(n, m)`."""

    @abc.abstractmethod
    def expression(self, index: int) -> sympy.Expr:
        """One function as a sympy expression."""

    def continuous(self) -> tuple[Any, ...]:
        """The leaves that hold constants which an optimiser may move."""
        return ()

    def __call__(self, x: ArrayLike, order: int = 0) -> Array:
        """The `order`-th derivatives at `x` of any shape, as `(len(self), *x.shape)`."""
        return _evaluate(self, as_points(x), checked_order(order))

    def __len__(self) -> int:
        return len(jax.tree.leaves(self)[0])

    def take(self, rows: Any) -> Self:
        """The family of the functions that `rows` (a slice or indices) selects."""
        xp: Any = jnp if isinstance(rows, jax.Array) else np
        return jax.tree.map(
            lambda a: (xp.asarray(a) if isinstance(a, np.ndarray) else a)[rows], self
        )


@partial(jax.jit, static_argnames="order")
def _evaluate(family: Family, x: Array, order: int) -> Array:
    return cast(family, x.dtype).evaluate(x.ravel(), order).reshape(len(family), *x.shape)


def cast(tree: Any, dtype: Any) -> Any:
    """`tree` with its leaves in the caller's precision."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def as_points(x: ArrayLike) -> Array:
    """`x` as a floating-point array: integers take JAX's default precision."""
    x = jnp.asarray(x)
    return x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)


def checked_order(order: int) -> int:
    """`order`, if it is that of a derivative."""
    if not isinstance(order, int | np.integer) or order < 0:
        raise InputError(f"order must be a whole number, 0 or more, not {order!r}")
    return int(order)
