"""Programs that are quick to compile, and whose results can be remembered for a while."""

import collections
import contextlib
import contextvars
import functools
import inspect
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from gamejax.support.arrays import is_traced
from gamejax.support.devices import on_cpu

# On a CPU this cuts the time to compile by a third, and the programs run as fast.
_QUICK: dict[str, int] = {"xla_cpu_use_fusion_emitters": False}
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
# Larger arrays are told apart by their identity, not by their content.
_MOST_COMPARED = 1024
_MOST_REMEMBERED_BYTES = 2**28

P = ParamSpec("P")
T = TypeVar("T")


@functools.cache
def _options() -> dict[str, int]:
    """None on an accelerator, and not one that this release of XLA lacks."""
    if not on_cpu():
        return {}
    try:
        jax.jit(lambda: (), compiler_options=_QUICK).lower().compile()
    except jax.errors.JaxRuntimeError:
        return WIDE_VECTORS
    return _QUICK | WIDE_VECTORS


def quick_jit(function: Callable[..., T]) -> Callable[..., T]:
    """`jax.jit`, with keyword-only arguments static. Known arguments give a result at once."""
    parameters = inspect.signature(function).parameters.values()
    static = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    nested = jax.jit(function, static_argnames=static)

    @functools.cache
    def outermost() -> Callable[..., T]:
        # Only an outermost program may have options.
        return cache_results(jax.jit(function, static_argnames=static, compiler_options=_options()))

    @functools.wraps(function)
    def call(*arguments: object, **settings: object) -> T:
        if is_traced(arguments):
            return nested(*arguments, **settings)
        with jax.core.eval_context():
            return outermost()(*arguments, **settings)

    return call


class _Memory:
    """The latest results. Each holds its arguments, so that no other array takes their identity."""

    def __init__(self) -> None:
        self.entries: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
        self.size = 0

    def recall(self, key: Hashable, arguments: object, compute: Callable[[], T]) -> T:
        if key not in self.entries:
            result = compute()
            size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(result))
            self.entries[key], self.size = (result, size, arguments), self.size + size
        self.entries.move_to_end(key)
        found: T = self.entries[key][0]
        while self.size > _MOST_REMEMBERED_BYTES:
            self.size -= self.entries.popitem(last=False)[1][1]
        return found


_memory: contextvars.ContextVar[_Memory | None] = contextvars.ContextVar("memory", default=None)


@contextlib.contextmanager
def caching_results() -> Iterator[None]:
    """Within it, nothing `remembered` is computed twice. No array may be changed in place."""
    token = _memory.set(_memory.get() or _Memory())
    try:
        yield
    finally:
        _memory.reset(token)


def cache_results(function: Callable[P, T]) -> Callable[P, T]:
    """A pure function of pytrees, and of hashable keywords, which `remembering` may skip."""

    @functools.wraps(function)
    def call(*arguments: P.args, **settings: P.kwargs) -> T:
        compute = functools.partial(function, *arguments, **settings)
        if (memory := _memory.get()) is None or is_traced(arguments):
            return compute()
        leaves, structure = jax.tree.flatten(arguments)
        key = call, structure, *map(_identity, leaves), *sorted(settings.items())
        return memory.recall(key, arguments, compute)

    return call


def _identity(leaf: Any) -> Hashable:
    if np.size(leaf) > _MOST_COMPARED:
        return id(leaf)
    array = np.asarray(leaf)
    return array.shape, array.dtype, array.tobytes()
