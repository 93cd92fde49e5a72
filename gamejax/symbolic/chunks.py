"""Reading a family at any points, in bounded memory and with few compilations."""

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
_FEW, _SEVERAL = 32, 256
# Past this many points, a small family repays a program of its own.
_MANY = 8192


class Readable(Protocol):
    @property
    def values_per_point(self) -> int: ...

    def near(self, x: np.ndarray, order: int) -> Self: ...


def at_points(
    program: Callable[..., Any],
    family: Readable,
    x: Numbers,
    *rest: object,
    order: int,
    lean: bool = False,
) -> Any:
    """`program(family, x, *rest, order=order)`, from `(m,)` to `(..., m)`, at `x` of any shape.

    Known points go in chunks of one size, so that no number of them is a new compilation, and the
    result is numpy's. All arguments are cast to the precision of `x`. A `lean` program holds
    little beside its result, so chunks would save no memory, and joining them would be a copy.
    """
    size = _SEVERAL if _SEVERAL * family.values_per_point <= MOST_VALUES else _FEW
    if is_traced((family, x, rest)) or not x.size or (x.size > _MANY and size == _SEVERAL):
        return _in_one_program(program, family, x, rest, order, lean)
    points, places = np.unique(np.asarray(x), return_inverse=True)
    chunks = np.pad(points, (0, -len(points) % size), mode="edge").reshape(-1, size)
    with jax.core.eval_context():
        family, *others = (_on_device(each, dtype=x.dtype) for each in (family, *rest))
        parts = [
            jax.device_get(program(family.near(chunk, order), chunk, *others, order=order))
            for chunk in chunks
        ]
    places = places.reshape(x.shape)
    return jax.tree.map(lambda *each: np.concatenate(each, -1).take(places, -1), *parts)


@cache_results
def _on_device(tree: Any, *, dtype: DTypeLike) -> Any:
    return jax.device_put(jax.tree.map(lambda leaf: np.asarray(leaf, dtype), tree))


def _in_chunks(
    program: Callable[..., Any],
    family: Readable,
    x: Array,
    rest: tuple[object, ...],
    order: int,
    lean: bool,
) -> Any:
    family, rest = cast((family, rest), x.dtype)
    flat, size = x.ravel(), max(MOST_VALUES // family.values_per_point, 1)
    if lean or flat.size <= size:
        result = program(family, flat, *rest, order=order)
    else:
        size = -(-flat.size // -(-flat.size // size))
        chunks = jnp.pad(flat, (0, -flat.size % size), mode="edge").reshape(-1, size)
        result = jax.tree.map(
            lambda a: jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1)[..., : flat.size],
            jax.lax.map(lambda chunk: program(family, chunk, *rest, order=order), chunks),
        )
    return jax.tree.map(lambda a: a.reshape((*a.shape[:-1], *x.shape)), result)


_in_one_program = jax.jit(_in_chunks, static_argnames=("program", "order", "lean"))
