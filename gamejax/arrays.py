"""The array types of the package, and a user's points as an array."""

from collections.abc import Callable
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

# Results hold numpy arrays in float64, which become JAX's under a transformation.
Numbers: TypeAlias = np.ndarray | Array
Scalar: TypeAlias = float | Numbers
# From points and the order of a derivative to that derivative's values, in the points' shape.
CurveFunction: TypeAlias = Callable[[Array, int], Array]

T = TypeVar("T")


def cast(tree: T, dtype: DTypeLike) -> T:
    """`tree` with its leaves in the caller's precision."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def as_points(x: ArrayLike) -> Array:
    """`x` as a floating-point array: integers take JAX's default precision."""
    x = jnp.asarray(x)
    return x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)
