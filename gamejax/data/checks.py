"""Checks that turn a user's columns and covariance into clean arrays."""

from typing import Any

import jax
import numpy as np

from gamejax import limits
from gamejax.errors import InputError

# As a correlation coefficient: what printing a matrix to four digits can leave.
_ROUNDING = 1e-3


def numbers(name: str, values: Any, ndim: int = 1) -> np.ndarray:
    """`values` as a new float64 array, finite and of `ndim` dimensions."""
    mask = getattr(values, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any():
        raise InputError(f"{name} is masked at {_place(mask)}; fill it in or remove the row")
    try:
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError("complex numbers and dates are not accepted")
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    if array.ndim != ndim:
        shape = "a column of numbers" if ndim == 1 else "a square matrix"
        raise InputError(f"{name} must be {shape}, but has shape {array.shape}")
    bad = ~np.isfinite(array)
    if bad.any():
        raise InputError(
            f"{name} is not finite at {_place(bad)}: {array[bad][0]}; mend it or remove the row"
        )
    return array


def errors(sigma: Any, size: int) -> np.ndarray:
    """One positive standard deviation per row. A single number serves every row."""
    array = numbers("sigma", [sigma] * size if np.ndim(sigma) == 0 else sigma)
    same_length("sigma", array, size)
    bad = array <= 0
    if bad.any():
        raise InputError(f"sigma must be positive, but is {array[bad][0]} at {_place(bad)}")
    return array


def replacement(name: str, values: Any, size: int) -> Any:
    """A new `y` or `sigma`. Of one that JAX is tracing, only the shape can be checked."""
    if values is None:
        return None
    if np.shape(values) != (size,):
        raise InputError(f"{name} must have shape ({size},), not {np.shape(values)}")
    if isinstance(values, jax.core.Tracer):
        return values
    return errors(values, size) if name == "sigma" else numbers(name, values)


def same_length(name: str, array: np.ndarray, size: int) -> None:
    if len(array) != size:
        raise InputError(f"the lengths differ: x has {size} values and {name} has {len(array)}")


def covariance(cov: Any, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The covariance, exactly symmetric, and the inverse of its Cholesky factor."""
    from scipy.linalg import lapack

    limits.check("the covariance's size", size, limits.COVARIANCE_SIZE)
    matrix = numbers("the covariance", cov, ndim=2)
    if matrix.shape != (size, size):
        raise InputError(
            f"the covariance has shape {matrix.shape}, but {size} rows need size ({size}, {size})"
        )
    variance = np.diag(matrix)
    if (variance <= 0).any():
        raise InputError(
            "the covariance is not positive definite: "
            f"its diagonal is not positive at {_place(variance <= 0)}"
        )
    uneven = np.abs(matrix - matrix.T) > _ROUNDING * np.outer(variance**0.5, variance**0.5)
    if uneven.any():
        raise InputError(f"the covariance is not symmetric at {_place(uneven)}")
    matrix = (matrix + matrix.T) / 2
    factor, failed_row = lapack.dpotrf(matrix, lower=True)
    # Rounding can let a singular matrix through with a pivot that is all noise.
    singular = np.diag(factor) ** 2 < 1e-14 * variance
    if failed_row or singular.any():
        row = failed_row - 1 if failed_row else int(np.argmax(singular))
        raise InputError(
            f"the covariance is not positive definite from row {row} (counting from 0); "
            "look for a repeated row, or for statistical errors left out of its diagonal"
        )
    return matrix, np.ascontiguousarray(lapack.dtrtri(factor, lower=True)[0])


def _place(bad: np.ndarray) -> str:
    row, *column = np.argwhere(bad)[0]
    return f"row {row}" + (f", column {column[0]}" if column else "") + " (counting from 0)"
