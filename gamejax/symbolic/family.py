"""A family of functions of one variable, held as arrays and evaluated together."""

import abc
import math
from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from jax.typing import ArrayLike

from gamejax.support.arguments import check_order
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.precision import evaluate_at_user_points
from gamejax.support.record import Record
from gamejax.symbolic.chunks import evaluate_in_chunks

_POINTS_PER_CYCLE = 16
_MOST_POINTS = 4001


class Function(eqx.Module):
    """A pytree that is called like a function."""

    def __hash__(self) -> int:
        # `jax.jit` hashes what it wraps, and arrays have no hash.
        return id(self)


class Shared(eqx.Module):
    """Arrays that belong to a whole family, and so have no row for each function."""

    arrays: tuple[Array, ...]


class Family(Function):
    """Functions that share one compiled program.

    Every leaf has one row per function, unless it is `Shared`.
    """

    # Whether a weighted average of the functions is their root mean square.
    averaged_in_squares: ClassVar[bool] = False

    @abc.abstractmethod
    def evaluate(self, x: Array, order: int) -> Array:
        """Every function's `order`-th derivative at `x` of shape `(m,)`, as `(n, m)`."""

    @abc.abstractmethod
    def expression(self, index: int) -> sympy.Expr:
        """One function as a sympy expression."""

    @abc.abstractmethod
    def record(self) -> Record:
        """What a saved file holds of it."""

    @property
    def values_per_point(self) -> int:
        """How many numbers `evaluate` holds for each point."""
        return len(self)

    @property
    def has_ansatz(self) -> bool:
        """Whether the functions share a given part, which no search could change."""
        return False

    def cycles(self) -> float:
        """How many cycles the fastest oscillation makes over the data; 0 if none is known."""
        return 0.0

    def merged_expression(self, weights: np.ndarray) -> sympy.Expr | None:
        """Σ_j w_j f_j, where the family can write it more briefly than member by member."""
        return None

    def gene_curvature(self, x: Array) -> Array:
        """The part of each f″ that is not the given part's, as `(n, m)`."""
        return self.evaluate(x, 2)

    def companions(self) -> list[Numbers]:
        """Numbers that go with each function but do not show in its values, each `(n,)`."""
        return []

    def continuous(self) -> tuple[Numbers, ...]:
        """The leaves that hold constants which an optimiser may move."""
        return ()

    def weighted(self, weights: Array, x: Array, order: int) -> Array:
        """`weights @ evaluate(x, order)`, for weights of shape `(..., n)`."""
        # Accelerators would otherwise multiply in less than float32.
        return jnp.matmul(weights, self.evaluate(x, order), precision="highest")

    def sums_in_turn(self, points: int) -> bool:
        """Whether `weighted`, for one row of weights, holds only its running total."""
        return False

    def near(self, x: np.ndarray, order: int) -> Self:
        """The same, to be read at `x` alone and up to that derivative.

        A family that is slow to compile does the slow part here, in a program that all share.
        """
        return self

    def __call__(self, x: ArrayLike, order: int = 0) -> Array:
        """The `order`-th derivatives at `x` of any shape, as `(len(self), *x.shape)`."""
        evaluate = partial(evaluate_family, self, order=check_order(order))
        return evaluate_at_user_points(evaluate, x, self)

    def __len__(self) -> int:
        return len(jax.tree.leaves(self)[0])

    def take(self, rows: slice | Numbers) -> Self:
        """The family of the functions that `rows` (a slice or indices) selects."""

        def take_rows(leaf: Numbers | Shared) -> Numbers | Shared:
            if isinstance(leaf, Shared):
                return leaf
            # numpy cannot be indexed by traced rows.
            if isinstance(leaf, np.ndarray):
                leaf = jnp.asarray(leaf) if isinstance(rows, jax.Array) else np.asarray(leaf)
            return leaf[rows]

        return jax.tree.map(take_rows, self, is_leaf=lambda node: isinstance(node, Shared))


def count_grid_points(family: Family, fewest: int) -> int:
    """How many even points over the data show the fastest oscillation without aliasing."""
    needed = min(_POINTS_PER_CYCLE * family.cycles(), _MOST_POINTS)
    return max(fewest, math.ceil(needed))


def evaluate_family(family: Family, x: Numbers, *, order: int) -> Array:
    """`family.evaluate`, at `x` of any shape."""
    holds_only_its_result = family.values_per_point == len(family)
    return evaluate_in_chunks(_evaluate_family, family, x, order=order, lean=holds_only_its_result)


@quick_jit
def _evaluate_family(family: Family, x: Array, *, order: int) -> Array:
    return family.evaluate(x, order)
