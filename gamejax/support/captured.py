"""A user's function, with the float32 arrays that it has captured widened to float64.

`start = jnp.array([0.99, 0.01])` is float32 unless JAX was told otherwise. Arithmetic widens such
an array, but a loop or a solver refuses to start from it and go on in float64.
"""

import contextlib
import functools
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np


def widen_captured(function: Any) -> Any:
    """A copy of `function` that sees its captured arrays in float64. Nothing is changed in place.

    It follows closures, defaults and globals, into pytrees and the user's other functions.
    """
    return _Widener().widen(function)


class _Widener:
    def __init__(self) -> None:
        self.copies: dict[types.FunctionType, types.FunctionType] = {}

    def widen(self, tree: Any) -> Any:
        try:
            leaves, structure = jax.tree.flatten(tree)
        except (TypeError, ValueError):
            # Such as a dict whose keys cannot be sorted.
            return tree
        widened = [self._widen_leaf(leaf) for leaf in leaves]
        is_same = all(new is old for new, old in zip(widened, leaves, strict=True))
        return tree if is_same else jax.tree.unflatten(structure, widened)

    def _widen_leaf(self, leaf: Any) -> Any:
        if isinstance(leaf, jax.Array | np.ndarray) and leaf.dtype == np.float32:
            return leaf.astype(np.float64)
        if isinstance(leaf, functools.partial):
            arguments = self.widen(leaf.args)
            return functools.partial(self.widen(leaf.func), *arguments, **self.widen(leaf.keywords))
        function = leaf.__wrapped__ if isinstance(leaf, jax.stages.Wrapped) else leaf  # type: ignore[attr-defined]
        if isinstance(function, types.FunctionType) and not _is_installed(function):
            return self._copy_function(function)
        return leaf

    def _copy_function(self, function: types.FunctionType) -> types.FunctionType:
        if function in self.copies:
            return self.copies[function]
        old_cells = function.__closure__ or ()
        cells = tuple(types.CellType() for _ in old_cells)
        scope = dict(function.__globals__)
        copy = types.FunctionType(function.__code__, scope, function.__name__, None, cells)
        # It is listed before it is filled, since a function may refer to itself.
        self.copies[function] = copy
        copy.__defaults__ = self.widen(function.__defaults__)
        copy.__kwdefaults__ = self.widen(function.__kwdefaults__)
        for cell, old in zip(cells, old_cells, strict=True):
            # A variable that is not yet assigned has an empty cell.
            with contextlib.suppress(ValueError):
                cell.cell_contents = self.widen(old.cell_contents)
        for name in set(_list_names(function.__code__)) & set(scope):
            scope[name] = self.widen(scope[name])
        return copy


def _is_installed(function: types.FunctionType) -> bool:
    """Whether it is a library's, and so captures nothing of the user's."""
    return any(part in function.__code__.co_filename for part in ("site-packages", "dist-packages"))


def _list_names(code: types.CodeType) -> Iterator[str]:
    """The globals that `code` may read, with the functions defined inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _list_names(constant)
