"""Right numbers in JAX's default precision.

Python and numpy input is computed in float64, whatever JAX is set to. JAX's own arrays, and
anything under a transformation, keep the precision that the caller chose.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.support.arrays import Numbers, as_numbers, is_traced
from gamejax.support.devices import float64
from gamejax.support.errors import warn

# Beyond this, or its inverse, float32 cannot square a number.
FLOAT32_REACH = 1e18
FLOAT32_WARNING = (
    "float32 is too coarse for this curve, but JAX arrays and transformations use it here; "
    "call jax.config.update('jax_enable_x64', True) first, or pass numpy arrays outside of jit"
)

T = TypeVar("T")


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """Compute at once and in float64, even while the caller's function is being traced."""
    with jax.core.eval_context(), float64():
        yield


def evaluate_at_user_points(
    function: Callable[[Array], T],
    x: ArrayLike,
    inputs: object,
    unit: str = "",
    needs_float64: bool = False,
    check: Callable[[Numbers], None] = lambda _: None,
) -> T:
    """`function(x)`, as JAX arrays in the caller's precision.

    Where that is float32 and would spoil the result, it comes as numpy's float64 instead.

    Args:
        function: from an array to a pytree of arrays.
        x: the user's points.
        inputs: a pytree of all else that `function` reads.
        unit: the unit that `function` expects of `x`.
        needs_float64: whether float32 is known to be too coarse for `function`.
        check: looks at the points first, unless they are traced.
    """
    points = as_numbers("x", x, unit)
    if not is_traced(points):
        check(points)
    is_float32 = getattr(x, "dtype", None) == np.float32
    dtype = jax.dtypes.canonicalize_dtype(np.float32 if is_float32 else points.dtype)
    if dtype == np.float64:
        return _to_jax_arrays(function(_to_jax_arrays(points)))
    if isinstance(points, jax.Array) or is_traced(inputs):
        if needs_float64:
            warn(FLOAT32_WARNING)
        return _to_jax_arrays(function(_to_jax_arrays(points.astype(dtype))))
    with in_float64():
        result = jax.device_get(function(_to_jax_arrays(points)))
    if needs_float64 or not all(map(_is_within_float32_reach, jax.tree.leaves(result))):
        # Indexing with () turns an array with no axes into a scalar, and leaves any other as it is.
        return jax.tree.map(lambda leaf: np.asarray(leaf)[()], result)
    return _to_jax_arrays(jax.tree.map(lambda leaf: np.asarray(leaf, dtype), result))


def _to_jax_arrays(tree: Any) -> Any:
    """`device_put` compiles nothing, where `jnp.asarray` does for each new shape."""
    return jax.tree.map(
        lambda leaf: leaf if isinstance(leaf, Array) else jax.device_put(leaf), tree
    )


def _is_within_float32_reach(values: np.ndarray) -> bool:
    largest = np.max(np.abs(values), initial=0, where=np.isfinite(values))
    return bool(largest == 0 or 1 / FLOAT32_REACH < largest < FLOAT32_REACH)
