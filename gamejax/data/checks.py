"""Checks that turn a user's columns and covariance into clean arrays."""

import numpy as np

from gamejax.support import limits
from gamejax.support.arrays import Numbers, as_numbers, first_place, is_traced, real_array
from gamejax.support.errors import InputError

# As a correlation coefficient: what printing a matrix to four digits can leave.
_ROUNDING = 1e-3


def numbers(name: str, values: object, ndim: int = 1) -> np.ndarray:
    """`values` as a new float64 array, finite and of `ndim` dimensions."""
    array = real_array(name, values)
    if ndim == 1 and array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != ndim:
        shape = "a column of numbers" if ndim == 1 else "a square matrix"
        raise InputError(f"{name} must be {shape}, but has shape {array.shape}")
    bad = ~np.isfinite(array)
    if bad.any():
        raise InputError(
            f"{name} is not finite at {first_place(bad)}: {array[bad][0]}; "
            "mend it or remove the row"
        )
    return array


def errors(sigma: object, size: int) -> np.ndarray:
    """One positive standard deviation per row. A single number serves every row."""
    array = real_array("sigma", sigma)
    array = numbers("sigma", np.full(size, array) if array.ndim == 0 else array)
    same_length("sigma", array, size)
    bad = array <= 0
    if bad.any():
        raise InputError(f"sigma must be positive, but is {array[bad][0]} at {first_place(bad)}")
    return array


def x_errors(x_sigma: object, size: int) -> np.ndarray | None:
    """One standard deviation of x per row, or `None` if every x is exact."""
    array = real_array("x_sigma", x_sigma)
    array = numbers("x_sigma", np.full(size, array) if array.ndim == 0 else array)
    same_length("x_sigma", array, size)
    bad = array < 0
    if bad.any():
        raise InputError(
            f"x_sigma cannot be negative, but is {array[bad][0]} at {first_place(bad)}"
        )
    return array if array.any() else None


def limit_flags(flags: object, size: int) -> np.ndarray | None:
    """−1, 0 or +1 for each row, or `None` if every row is a measurement."""
    array = numbers("limits", flags)
    same_length("limits", array, size)
    bad = ~np.isin(array, (-1, 0, 1))
    if bad.any():
        raise InputError(
            "limits must be -1 for a lower limit, 0 for a measurement or +1 for an upper limit, "
            f"but is {array[bad][0]:g} at {first_place(bad)}; the limit itself goes in y"
        )
    return array if array.any() else None


def replacement(name: str, values: object, size: int, unit: str) -> Numbers | None:
    """A new `y` or `sigma`, in `unit`. Of a traced one, only the shape can be checked."""
    if values is None:
        return None
    array = as_numbers(name, values, unit)
    if name == "sigma" and array.ndim == 0:
        array = array * np.ones(size, array.dtype)
    if array.shape not in ((size,), (size, 1)):
        raise InputError(f"{name} must have shape ({size},), not {array.shape}")
    if is_traced(array):
        return array.reshape(size)
    return errors(array, size) if name == "sigma" else numbers(name, array)


def same_length(name: str, array: np.ndarray, size: int) -> None:
    if len(array) != size:
        raise InputError(f"the lengths differ: x has {size} values and {name} has {len(array)}")


def covariance(cov: object, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Check that `cov` is symmetric and positive definite, and factor it as C = L Lᵀ.

    Returns:
        C, made exactly symmetric, and the whitener L⁻¹. Both have shape `(size, size)`.
    """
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
            f"its diagonal is not positive at {first_place(variance <= 0)}"
        )
    is_asymmetric = np.abs(matrix - matrix.T) > _ROUNDING * np.outer(variance**0.5, variance**0.5)
    if is_asymmetric.any():
        raise InputError(f"the covariance is not symmetric at {first_place(is_asymmetric)}")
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
    whitener, _ = lapack.dtrtri(factor, lower=True)
    return matrix, np.ascontiguousarray(whitener)
