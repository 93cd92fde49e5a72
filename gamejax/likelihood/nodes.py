"""Polynomial interpolation from Chebyshev nodes, as matrices.

The n nodes of an interval are the images of u_k = −cos(π k/(n − 1)), which include both ends.
Values there fix the series f(u) = Σ c_j T_j(u), whose error falls geometrically with n for an
analytic f. So f, its derivatives and its integral, at any x, are linear in the values at the nodes.

`Nodes` builds the matrices once, in numpy. `build_traced_matrix` builds them in JAX, where the
interval or x may be traced.

Reference: Trefethen, Approximation Theory and Approximation Practice (SIAM, 2013).
"""

import dataclasses
import functools
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

# The order of derivative that stands for the integral from the first node.
INTEGRAL = -1


class Interpolation(Protocol):
    """Points, and a linear map from values there to values at any x."""

    @property
    def points(self) -> np.ndarray: ...

    def interpolation(self, x: np.ndarray) -> np.ndarray: ...


@dataclasses.dataclass(frozen=True)
class Nodes:
    """`count` Chebyshev nodes from `low` to `high`, both included.

    They are spaced in `log(x + log_shift)` where that is given, and otherwise in x.
    """

    low: float
    high: float
    count: int
    log_shift: float | None = None

    @property
    def points(self) -> np.ndarray:
        """The x of the nodes, rising, of shape `(count,)`."""
        warped = self._warp(self.low) + place_unit_nodes(self.count) * self._width
        points = warped if self.log_shift is None else np.exp(warped) - self.log_shift
        # Rounding must not move the ends.
        points[0] = self.low
        points[-1] = self.high
        return np.asarray(points)

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        """The matrix `(len(x), count)` that takes values at the nodes to values at `x`."""
        return self._evaluate_series(x, _build_coefficient_matrix(self.count))

    def integration(self, x: np.ndarray) -> np.ndarray:
        """The matrix `(len(x), count)` that takes them to their integral from `low` to `x`."""
        coefficients = _build_coefficient_matrix(self.count)
        primitives = chebyshev.chebint(coefficients, lbnd=-1, scl=self._width / 2)
        # dx = (x + log_shift) d log(x + log_shift).
        jacobian = 1.0 if self.log_shift is None else self.points + self.log_shift
        return self._evaluate_series(x, primitives * jacobian)

    @property
    def _width(self) -> float:
        return float(self._warp(self.high) - self._warp(self.low))

    def _evaluate_series(self, x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Σ c_j T_j at `x`, for each column of `coefficients`."""
        u = (self._warp(x) - self._warp(self.low)) / (self._width / 2) - 1
        polynomials = chebyshev.chebvander(u, len(coefficients) - 1)
        return np.asarray(polynomials @ coefficients)

    def _warp(self, x: float | np.ndarray) -> np.ndarray:
        """The variable in which the nodes are spaced."""
        if self.log_shift is None:
            return np.asarray(x)
        return np.asarray(np.log(x + self.log_shift))


def place_unit_nodes(count: int) -> np.ndarray:
    """`count` Chebyshev nodes, rising from 0 to 1."""
    return (chebyshev.chebpts2(count) + 1) / 2


def choose_nodes(x: np.ndarray, count: int) -> Nodes:
    """`count` nodes over the range of `x`: in log x if it spans one to four decades."""
    low = float(x.min())
    high = float(x.max())
    if low > 0 and 10 < high / low < 1e4:
        return Nodes(low, high, count, log_shift=0.0)
    return Nodes(low, high, count)


def build_traced_matrix(nodes: Array, x: Array, order: int) -> Array:
    """The matrix that takes values at `nodes` to a derivative at `x`.

    Args:
        nodes: the Chebyshev nodes of an interval, rising, of shape `(n,)`.
        x: of shape `(m,)`. One outside the interval is read at the nearer end.
        order: of the derivative, or `INTEGRAL`.

    Returns:
        The matrix, of shape `(m, n)`.
    """
    half_width = (nodes[-1] - nodes[0]) / 2
    coefficients = _build_derivative_matrix(len(nodes), order)
    u = jnp.clip((x - nodes[0]) / half_width - 1, -1, 1)
    # T_j(u) = cos(j arccos u).
    polynomials = jnp.cos(jnp.outer(jnp.arccos(u), jnp.arange(len(coefficients))))
    return polynomials @ coefficients / half_width**order


@functools.cache
def _build_coefficient_matrix(count: int) -> np.ndarray:
    """The matrix that takes values at `count` nodes to their Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


@functools.cache
def _build_derivative_matrix(count: int, order: int) -> np.ndarray:
    """The matrix that takes them to the coefficients of that derivative in u."""
    coefficients = _build_coefficient_matrix(count)
    if order == INTEGRAL:
        return np.asarray(chebyshev.chebint(coefficients, lbnd=-1))
    return np.asarray(chebyshev.chebder(coefficients, order))
