"""Programs that are quick to compile, and whose results can be cached for a while."""

import collections
import contextlib
import contextvars
import functools
import inspect
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

from gamejax.support.arrays import is_traced
from gamejax.support.devices import on_cpu
from gamejax.support.program_store import find_program

# On a CPU these cut the time to compile by a third and by half, and the programs run as fast.
_QUICK: dict[str, int] = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
# XLA's defaults, stated so that they outrank `XLA_FLAGS`.
_FULL_EFFORT = {"xla_cpu_use_fusion_emitters": True, "xla_backend_optimization_level": 3}
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
_ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# Larger arrays are told apart by their identity, not by their content.
_MOST_COMPARED = 1024
_MOST_CACHED_BYTES = 2**28

P = ParamSpec("P")
T = TypeVar("T")


def _is_supported(options: dict[str, Any]) -> bool:
    """Whether this release of XLA has these options."""
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _choose_compiler_options() -> dict[str, Any]:
    """None on an accelerator."""
    if not on_cpu():
        return {}
    return _QUICK | _WIDE_VECTORS if _is_supported(_QUICK) else _WIDE_VECTORS


@functools.cache
def choose_block_options() -> dict[str, Any]:
    """Blocks already run side by side, so splitting their short loops among cores only costs."""
    return _ONE_CORE if on_cpu() and _is_supported(_ONE_CORE) else {}


@functools.cache
def choose_search_options() -> dict[str, Any]:
    """The search is three times slower without fusion emitters, so it never compiles quickly."""
    if not on_cpu():
        return {}
    effort = _FULL_EFFORT if _is_supported(_FULL_EFFORT) else {}
    return effort | _WIDE_VECTORS | choose_block_options()


def block_jit(function: Callable[..., T]) -> Callable[..., T]:
    """`quick_jit`, for a program that several threads run at once."""
    return quick_jit(function, is_block=True)


def quick_jit(function: Callable[..., T], is_block: bool = False) -> Callable[..., T]:
    """`jax.jit`, with keyword-only arguments static. Known arguments give a result at once."""
    parameters = inspect.signature(function).parameters.values()
    static = [
        parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY
    ]
    nested = jax.jit(function, static_argnames=static)

    @functools.cache
    def build_outermost() -> Callable[..., T]:
        # Only an outermost program may have options.
        options = _choose_compiler_options() | (choose_block_options() if is_block else {})
        jitted = jax.jit(function, static_argnames=static, compiler_options=options)

        def run(*arguments: object, **settings: object) -> T:
            program = find_program(function, jitted, *arguments, **settings)
            result: T = jitted(*arguments, **settings) if program is None else program(*arguments)
            return result

        return cache_results(run)

    @functools.wraps(function)
    def call(*arguments: object, **settings: object) -> T:
        if is_traced(arguments):
            return nested(*arguments, **settings)
        with jax.core.eval_context():
            return build_outermost()(*arguments, **settings)

    return call


class _CacheEntry(NamedTuple):
    result: Any
    size: int
    # Held so that no other array takes their identity while the entry lasts.
    arguments: object


class _ResultCache:
    """The results that were used most recently, up to a total size in bytes."""

    def __init__(self) -> None:
        self.entries: collections.OrderedDict[Hashable, _CacheEntry] = collections.OrderedDict()
        self.size = 0
        self._changing = threading.Lock()

    def recall(self, key: Hashable, arguments: object, compute: Callable[[], T]) -> T:
        entry = self.entries.get(key)
        if entry is None:
            # Outside the lock: two threads may repeat a call, but never wait for each other.
            result = compute()
            size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(result))
            entry = _CacheEntry(result, size, arguments)
        with self._changing:
            if key not in self.entries:
                self.entries[key] = entry
                self.size += entry.size
            self.entries.move_to_end(key)
            cached: T = self.entries[key].result
            while self.size > _MOST_CACHED_BYTES:
                _, oldest = self.entries.popitem(last=False)
                self.size -= oldest.size
        return cached


_active_cache: contextvars.ContextVar[_ResultCache | None] = contextvars.ContextVar(
    "memory", default=None
)


@contextlib.contextmanager
def caching_results() -> Iterator[None]:
    """Within it, no function under `cache_results` repeats a call. Change no array in place."""
    token = _active_cache.set(_active_cache.get() or _ResultCache())
    try:
        yield
    finally:
        _active_cache.reset(token)


def cache_results(function: Callable[P, T]) -> Callable[P, T]:
    """A pure function of pytrees, and of hashable keywords, which `caching_results` may skip."""

    @functools.wraps(function)
    def call(*arguments: P.args, **settings: P.kwargs) -> T:
        compute = functools.partial(function, *arguments, **settings)
        cache = _active_cache.get()
        if cache is None or is_traced(arguments):
            return compute()
        leaves, structure = jax.tree.flatten(arguments)
        leaf_keys = tuple(map(_make_leaf_key, leaves))
        key = (call, structure, leaf_keys, tuple(sorted(settings.items())))
        return cache.recall(key, arguments, compute)

    return call


def _make_leaf_key(leaf: Any) -> Hashable:
    if np.size(leaf) > _MOST_COMPARED:
        return id(leaf)
    array = np.asarray(leaf)
    return array.shape, array.dtype, array.tobytes()
