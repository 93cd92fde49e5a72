"""Chebyshev nodes, and the matrices that interpolate and integrate from them."""

import dataclasses
import functools

import numpy as np
from numpy.polynomial import chebyshev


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
        warped = self._warp(self.low) + (chebyshev.chebpts2(self.count) + 1) * self._half_width
        points = warped if self.log_shift is None else np.exp(warped) - self.log_shift
        points[[0, -1]] = self.low, self.high
        return np.asarray(points)

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        """The matrix that takes values at the nodes to values at `x`."""
        return self._series(x, self._to_coefficients)

    def integration(self, x: np.ndarray) -> np.ndarray:
        """The matrix that takes values at the nodes to their integral from `low` to `x`."""
        primitives = chebyshev.chebint(self._to_coefficients, lbnd=-1, scl=self._half_width)
        stretch = 1.0 if self.log_shift is None else self.points + self.log_shift
        return self._series(x, primitives * stretch)

    @property
    def _to_coefficients(self) -> np.ndarray:
        return to_coefficients(self.count)

    @property
    def _half_width(self) -> float:
        return float(self._warp(self.high) - self._warp(self.low)) / 2

    def _series(self, x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        unit = (self._warp(x) - self._warp(self.low)) / self._half_width - 1
        return np.asarray(chebyshev.chebvander(unit, len(coefficients) - 1) @ coefficients)

    def _warp(self, x: float | np.ndarray) -> np.ndarray:
        return np.asarray(x) if self.log_shift is None else np.log(x + self.log_shift)


@functools.cache
def to_coefficients(count: int) -> np.ndarray:
    """The matrix that takes values at `count` nodes to their Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(count), count - 1))


def nodes_spanning(x: np.ndarray, count: int) -> Nodes:
    """Nodes over the range of `x`: in log x if it spans one to four decades."""
    low, high = float(x.min()), float(x.max())
    logarithmic = low > 0 and 10 < high / low < 1e4
    return Nodes(low, high, count, 0.0 if logarithmic else None)
