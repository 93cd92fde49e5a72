"""The array types of the package, and a user's numbers as an array."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from gamejax.support import units
from gamejax.support.errors import InputError

# Results hold numpy arrays in float64, which become JAX's under a transformation.
Numbers: TypeAlias = np.ndarray | Array
Scalar: TypeAlias = float | Numbers
# From points and the order of a derivative to that derivative's values, in the points' shape.
CurveFunction: TypeAlias = Callable[[Array, int], Array]

T = TypeVar("T")


def cast(tree: T, dtype: DTypeLike) -> T:
    """`tree` with its leaves in the caller's precision."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def take(array: Numbers, rows: Numbers) -> Array:
    """`array[rows]` without the checks, which cost as much as the access."""
    return jnp.asarray(array).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def is_traced(tree: object) -> bool:
    """Whether a JAX transformation hides the value of any leaf."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def library_for(tree: object) -> ModuleType:
    """numpy, which has nothing to compile, unless a transformation needs JAX's."""
    return jnp if is_traced(tree) else np


def on_host(tree: T) -> T:
    """`tree` with numpy leaves, which keep their precision, unless it is being traced."""
    return tree if is_traced(tree) else jax.device_get(tree)


def move_to_host(tree: T) -> T:
    """`tree` with JAX's arrays as numpy's, in float64 if they hold floats."""

    def move(leaf: object) -> object:
        if not isinstance(leaf, Array):
            return leaf
        return np.asarray(leaf, float if jnp.issubdtype(leaf.dtype, jnp.floating) else None)

    moved: T = jax.tree.map(move, tree)
    return moved


def real_array(name: str, values: object) -> np.ndarray:
    """A list, an array, or a pandas or astropy column as a new float64 array, less any unit."""
    if isinstance(values, list | tuple) and values and hasattr(values[0], "__len__"):
        _check_rows(name, values)
    mask = getattr(values, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.any():
        raise InputError(f"{name} is masked at {first_place(mask)}; fill it in or remove the row")
    try:
        # pandas keeps dates with a time zone in a type of its own, which numpy sees as objects.
        declared_kind = getattr(getattr(values, "dtype", None), "kind", "")
        if values is None or declared_kind == "M" or np.asarray(values).dtype.kind in "cmM":
            raise TypeError("None, complex numbers and dates are not accepted")
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def _check_rows(name: str, rows: Sequence[object]) -> None:
    """numpy would drop the mask or the unit of an array that stands in a list."""
    for index, row in enumerate(rows):
        mask = getattr(row, "mask", None)
        if isinstance(mask, np.ndarray | np.bool_) and mask.any():
            raise InputError(f"{name} is masked in its entry {index}; fill it in or remove it")
        if units.unit_of(row):
            raise InputError(f"{name} is a list of quantities; stack them into one quantity")


def as_numbers(name: str, values: object, unit: str = "") -> Numbers:
    """`values` as floats in `unit`: JAX's as they are, and any others in float64."""
    if isinstance(values, jax.Array) or is_traced(values):
        array = jnp.asarray(values)
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    return units.convert_values(name, real_array(name, values), units.unit_of(values), unit)


def first_place(flags: np.ndarray | np.bool_) -> str:
    """Where the user will find the first entry that is flagged."""
    index = np.argwhere(np.atleast_1d(flags))[0]
    if len(index) == 1:
        return f"row {index[0]} (counting from 0)"
    return f"row {index[0]}, column {index[1]} (counting from 0)"
