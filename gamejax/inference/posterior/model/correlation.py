"""The correlated noise that a posterior found, at the central values of its parameters.

It is the filter of `model.noise.correlation`, for one set of residuals and without JAX.
"""

import math
from typing import NamedTuple

import numpy as np


class Process(NamedTuple):
    """Rows at `x` with errors `sigma`, of which `shared` is correlated over `length`.

    Each array has the shape `(rows,)`.
    """

    x: np.ndarray
    sigma: np.ndarray
    shared: np.ndarray
    length: float

    def compute_innovations(
        self, residuals: np.ndarray, limits: np.ndarray, is_outlier: np.ndarray
    ) -> np.ndarray:
        """Each residual less its forecast from the rows before it, in σ of that forecast."""
        from scipy.special import log_ndtr

        order = np.argsort(self.x, kind="stable")
        memories = np.exp(-np.diff(self.x[order], prepend=self.x.min()) / self.length)
        white = np.maximum(self.sigma**2 - self.shared**2, (1e-6 * self.sigma) ** 2)
        pulls = np.empty(len(order))
        mean = 0.0
        variance = 1.0
        for row, memory in zip(order, memories, strict=True):
            mean *= memory
            variance = 1 + memory**2 * (variance - 1)
            error = math.sqrt(white[row] + self.shared[row] ** 2 * variance)
            pulls[row] = (residuals[row] - self.shared[row] * mean) / error
            if is_outlier[row]:
                continue
            shift = pulls[row]
            information = 1.0
            if limits[row]:
                margin = limits[row] * pulls[row]
                hazard = math.exp(-(margin**2) / 2 - log_ndtr(margin)) / math.sqrt(2 * math.pi)
                shift = -limits[row] * hazard
                information = min(hazard * (margin + hazard), 1)
            gain = self.shared[row] * variance / error
            mean += gain * shift
            variance -= gain**2 * information
        return pulls
