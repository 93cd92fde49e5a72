"""What the residuals of its neighbours say of a new measurement, where they are correlated.

The standardised residuals are taken for a Matérn process plus white noise, with the correlation

    (1 − w) k(|Δx|/ℓ) + w δ.

The kernel k, the length ℓ and the white share w lie on a grid, with no correlation as one more
choice. Each row is conditioned on a few neighbours only (Vecchia 1988, J. R. Stat. Soc. B 50, 297).
"""

import itertools
from typing import NamedTuple

import numpy as np

from gamejax.inference.mcmc.resampling import resample_systematically
from gamejax.support.arrays import Numbers, library_for

# How many correlations are drawn from their posterior.
CORRELATIONS = 8
_NEIGHBOURS = 8
_MOST_ROWS = 400
# Lengths are in typical gaps between rows.
_LENGTHS = np.geomspace(0.7, 30, 12)
_WHITE_SHARES = (0.7, 0.5, 0.3, 0.15, 0.05, 0.015, 0.003)
# Each Matérn kernel is exp(−d) times a polynomial in d, with these coefficients.
_POLYNOMIALS = ((1, 0, 0), (1, 1, 0), (1, 1, 1 / 3))
_CHANCE_OF_CORRELATION = 0.3


class Correlation(NamedTuple):
    """One choice on the grid. `polynomial` is that of its kernel."""

    polynomial: tuple[float, float, float]
    length: float
    white_share: float

    def solve(self, offsets: Numbers) -> tuple[Numbers, Numbers]:
        """Condition some points on their neighbours, which lie at `offsets`, `(points, count)`.

        Returns:
            The weight of each neighbour, in that shape, and the variance left, `(points,)`.
        """
        xp = library_for(offsets)
        among = self._correlate(offsets[:, :, None] - offsets[:, None])
        among += self.white_share * np.eye(offsets.shape[1])[None]
        with_point = self._correlate(offsets)
        weights = xp.linalg.solve(among, with_point[..., None])[..., 0]
        return weights, 1 - xp.sum(weights * with_point, axis=1)

    def _correlate(self, offsets: Numbers) -> Numbers:
        xp = library_for(offsets)
        distances = xp.abs(offsets) / self.length
        constant, linear, square = self.polynomial
        kernel = (constant + distances * (linear + square * distances)) * xp.exp(-distances)
        return (1 - self.white_share) * kernel


class Kriging(NamedTuple):
    """Residuals, and draws of their correlation.

    Attributes:
        x: ascending, shape `(rows,)`.
        pulls: the standardised residuals there.
        correlations: `CORRELATIONS` draws.
        scales: the σ of the pulls under each, over that under no correlation.
        innovations: what the neighbours leave of each pull, standardised, in the likeliest.
    """

    x: np.ndarray
    pulls: np.ndarray
    correlations: list[Correlation]
    scales: np.ndarray
    innovations: np.ndarray

    def predict(self, x: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """The mean pull at `x`, its σ and the weights' sum, each `(CORRELATIONS, points)`."""
        xp = library_for(x)
        count = min(_NEIGHBOURS, len(self.x))
        first = xp.clip(xp.searchsorted(self.x, x) - count // 2, 0, len(self.x) - count)
        neighbours = first[:, None] + np.arange(count)[None]
        offsets = xp.asarray(self.x)[neighbours] - x[:, None]
        solutions = [correlation.solve(offsets) for correlation in self.correlations]
        weights, variances = (xp.stack(parts) for parts in zip(*solutions, strict=True))
        means = xp.sum(weights * xp.asarray(self.pulls)[neighbours][None], axis=2)
        return means, self.scales[:, None] * xp.sqrt(variances), weights.sum(axis=2)


def learn_correlation(x: np.ndarray, pulls: np.ndarray) -> Kriging | None:
    """How these residuals are correlated along `x`, or `None` if there is no sign of it."""
    from scipy.special import softmax

    # Rows at one x come in a random order, since a file may have them sorted by y.
    order = np.lexsort((np.random.default_rng(0).permutation(len(x)), x))
    x = x[order]
    pulls = pulls[order]
    if len(x) <= 2 * _NEIGHBOURS or pulls[1:] @ pulls[:-1] <= pulls @ pulls / np.sqrt(len(x)):
        return None

    rows = np.unique(np.linspace(_NEIGHBOURS, len(x) - 1, _MOST_ROWS).astype(int))
    earlier = rows[:, None] - np.arange(1, _NEIGHBOURS + 1)
    lengths = _LENGTHS * np.median(np.diff(np.unique(x)))
    grid = list(
        itertools.starmap(Correlation, itertools.product(_POLYNOMIALS, lengths, _WHITE_SHARES))
    )
    grid.append(Correlation(_POLYNOMIALS[0], length=lengths[0], white_share=1.0))

    innovations = np.empty((len(grid), len(rows)))
    log_chances = np.empty(len(grid))
    for index, correlation in enumerate(grid):
        weights, variances = correlation.solve(x[earlier] - x[rows, None])
        surprises = pulls[rows] - np.sum(weights * pulls[earlier], axis=1)
        innovations[index] = surprises / np.sqrt(variances)
        log_chances[index] = -np.log(variances).sum() / 2
    scales = np.sqrt(np.mean(innovations**2, axis=1))
    log_chances -= len(rows) * np.log(scales)
    log_chances[-1] += np.log((len(grid) - 1) * (1 / _CHANCE_OF_CORRELATION - 1))

    drawn = resample_systematically(softmax(log_chances), np.random.default_rng(0), CORRELATIONS)
    likeliest = innovations[np.argmax(log_chances)]
    return Kriging(x, pulls, [grid[i] for i in drawn], scales[drawn] / scales[-1], likeliest)
