"""Reading a family at any points, in bounded memory and with few compilations."""

import math
from collections.abc import Callable
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from gamejax.support.arrays import Numbers, cast, is_traced
from gamejax.support.compiling import cache_results

# How many values of a family to hold at once.
MOST_VALUES = 2**21
# The points in one call, for a large family and for a small one.
_SMALL_CHUNK = 32
_LARGE_CHUNK = 256
# Past this many points, a small family repays a program of its own.
_MANY_POINTS = 8192


class Readable(Protocol):
    """What `evaluate_in_chunks` needs of a `Family`."""

    @property
    def values_per_point(self) -> int: ...

    def near(self, x: np.ndarray, order: int) -> Self: ...


def evaluate_in_chunks(
    program: Callable[..., Any],
    family: Readable,
    x: Numbers,
    *rest: object,
    order: int,
    lean: bool = False,
) -> Any:
    """Call `program(family, x, *rest, order=order)` at `x` of any shape.

    Known points go in chunks of one size, so that no number of them is a new compilation, and the
    result is numpy's.

    Args:
        program: a jitted function from points of shape `(m,)` to arrays of shape `(..., m)`.
        family: the functions to read.
        x: the points. All other arguments are cast to their precision.
        rest: the program's other arguments.
        order: that of the derivative.
        lean: the program holds little beside its result, so chunks would save no memory, and
            joining them would be a copy.

    Returns:
        The program's arrays, each of shape `(..., *x.shape)`.
    """
    is_small_family = _LARGE_CHUNK * family.values_per_point <= MOST_VALUES
    repays_compiling = is_small_family and x.size > _MANY_POINTS
    if is_traced((family, x, rest)) or x.size == 0 or repays_compiling:
        return _run_as_one_program(program, family, x, rest, order, lean)

    chunk_size = _LARGE_CHUNK if is_small_family else _SMALL_CHUNK
    points, positions = np.unique(np.asarray(x), return_inverse=True)
    positions = positions.reshape(x.shape)
    padding = -len(points) % chunk_size
    chunks = np.pad(points, (0, padding), mode="edge").reshape(-1, chunk_size)
    results = []
    with jax.core.eval_context():
        family = _put_on_device(family, dtype=x.dtype)
        arguments = [_put_on_device(argument, dtype=x.dtype) for argument in rest]
        for chunk in chunks:
            result = program(family.near(chunk, order), chunk, *arguments, order=order)
            results.append(jax.device_get(result))

    def join_chunks(*parts: np.ndarray) -> np.ndarray:
        return np.concatenate(parts, axis=-1).take(positions, axis=-1)

    return jax.tree.map(join_chunks, *results)


@cache_results
def _put_on_device(tree: Any, *, dtype: DTypeLike) -> Any:
    return jax.tree.map(lambda leaf: _put_leaf_on_device(leaf, dtype=dtype), tree)


@cache_results
def _put_leaf_on_device(leaf: Any, *, dtype: DTypeLike) -> Array:
    """One copy for all the families that hold it, so that they share cached results."""
    array: Array = jax.device_put(np.asarray(leaf, dtype))
    return array


def _map_over_chunks(
    program: Callable[..., Any],
    family: Readable,
    x: Array,
    rest: tuple[object, ...],
    order: int,
    lean: bool,
) -> Any:
    """`evaluate_in_chunks` with the loop over chunks inside the compiled program."""
    family, rest = cast((family, rest), x.dtype)
    points = x.ravel()
    largest_chunk = max(MOST_VALUES // family.values_per_point, 1)

    def run_program(chunk: Array) -> Any:
        return program(family, chunk, *rest, order=order)

    def join_chunks(stacked: Array) -> Array:
        """From `(chunks, ..., chunk_size)` to `(..., points)`."""
        leading_shape = stacked.shape[1:-1]
        padded = jnp.moveaxis(stacked, 0, -2).reshape(*leading_shape, -1)
        return padded[..., : points.size]

    def restore_shape(values: Array) -> Array:
        return values.reshape(values.shape[:-1] + x.shape)

    if lean or points.size <= largest_chunk:
        result = run_program(points)
    else:
        # Even chunks need the least padding.
        chunk_count = math.ceil(points.size / largest_chunk)
        chunk_size = math.ceil(points.size / chunk_count)
        padding = -points.size % chunk_size
        chunks = jnp.pad(points, (0, padding), mode="edge").reshape(-1, chunk_size)
        result = jax.tree.map(join_chunks, jax.lax.map(run_program, chunks))
    return jax.tree.map(restore_shape, result)


_run_as_one_program = jax.jit(_map_over_chunks, static_argnames=("program", "order", "lean"))
