"""Gaussian processes, each with a constant mean that has a flat prior.

The amplitude and the length are found on a fine grid, where one eigendecomposition for each length
gives the likelihood at every amplitude. The marginalised peer has log-uniform priors on both.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

import gamejax as gj

PEERS = {
    "Matérn 7/2": ("7/2", False),
    "Matérn 5/2": ("5/2", False),
    "squared exponential": ("infinite", False),
    "Matérn 7/2, marginalised": ("7/2", True),
}
# In units of the range of x, and of the deviation of y.
_LENGTHS = 0.02 * 2500 ** (np.arange(-10, 70) / 69)
_AMPLITUDES = np.geomspace(0.03, 1000, 140)
_MATERN = {"5/2": (5, Polynomial([1, 1, 1 / 3])), "7/2": (7, Polynomial([1, 1, 2 / 5, 1 / 15]))}
_DRAWS = 4000


def kernel(order: str, gap: np.ndarray, length: float, derivative: int = 0) -> np.ndarray:
    """k(x − x′), or its derivative by x − x′."""
    if order == "infinite":
        r = gap / length
        return [1, -r / length, (r**2 - 1) / length**2][derivative] * np.exp(-(r**2) / 2)
    twice, factor = _MATERN[order]
    rate = np.sqrt(twice) / length
    for _ in range(derivative):
        factor = rate * (factor.deriv() - factor)
    r = rate * np.abs(gap)
    return factor(r) * np.exp(-r) * (np.sign(gap) if derivative == 1 else 1)


class _Spectrum(NamedTuple):
    """The kernel's eigenvalues, and the map onto its eigenvectors, after whitening."""

    values: np.ndarray
    project: np.ndarray


@functools.lru_cache(maxsize=6)
def _spectra(order: str, x: bytes, whitener: bytes) -> list[_Spectrum]:
    t = np.frombuffer(x)
    white = np.frombuffer(whitener).reshape(len(t), -1)
    each = (
        np.linalg.eigh(white @ kernel(order, t[:, None] - t, ell) @ white.T) for ell in _LENGTHS
    )
    return [_Spectrum(np.maximum(values, 0), vectors.T @ white) for values, vectors in each]


def fitted_noise(data: gj.Dataset, y: np.ndarray, order: str) -> float:
    """The one error for all rows that maximises the restricted likelihood, with the kernel's."""
    rows = len(y)
    ratios = np.geomspace(1e-2, 1e8, 200)
    best = (-np.inf, 0.0)
    scaled_x = data.x / np.ptp(data.x)
    for values, project in _spectra(order, scaled_x.tobytes(), np.eye(rows).tobytes()):
        weights = 1 / (1 + np.outer(ratios, values))
        one = project.sum(axis=1)
        target = project @ y
        mean = weights @ (one * target) / (weights @ one**2)
        variance = np.sum(weights * (target - np.outer(mean, one)) ** 2, axis=1) / (rows - 1)
        twice = np.log(weights).sum(1) - np.log(weights @ one**2) - (rows - 1) * np.log(variance)
        best = max(best, (twice.max(), np.sqrt(variance[np.argmax(twice)])))
    return float(best[1])


def draws(data: gj.Dataset, y: np.ndarray, peer: str, x: np.ndarray) -> np.ndarray:
    """Draws of f and f′ at `x`, given `y` with the errors of `data`: shape `(2, draws, len(x))`."""
    (order, marginalised), span = PEERS[peer], np.ptp(data.x)
    if not data.has_errors:
        data = gj.Dataset(data.x, data.y, fitted_noise(data, y, order))
    white = np.diag(data.whitener) if data.cov is None else data.whitener
    spectra, variances = (
        _spectra(order, (data.x / span).tobytes(), white.tobytes()),
        (_AMPLITUDES * y.std()) ** 2,
    )
    likelihoods = []
    for values, project in spectra:
        weights, one, target = 1 / (1 + np.outer(variances, values)), project.sum(1), project @ y
        mean = weights @ (one * target) / (weights @ one**2)
        chi2 = np.sum(weights * (target - np.outer(mean, one)) ** 2, axis=1)
        likelihoods.append((np.log(weights).sum(1) - np.log(weights @ one**2) - chi2) / 2)
    chances, generator = np.exp(likelihoods - np.max(likelihoods)).ravel(), np.random.default_rng(0)
    chosen = [np.argmax(chances)]
    if marginalised:
        chosen = np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(100) + 0.5) / 100)
    parts, t = [], x / span
    for i, j in (divmod(index, len(variances)) for index in chosen):
        (values, project), length, variance = spectra[i], _LENGTHS[i], variances[j]
        gaps, weights, one = t[:, None] - t, 1 / (1 + variance * values), project.sum(1)
        cross = np.vstack([kernel(order, t[:, None] - data.x / span, length, d) for d in (0, 1)])
        cross = variance * cross @ project.T
        k0, k1, k2 = (kernel(order, gaps, length, d) for d in range(3))
        lever = np.repeat([1, 0], len(x)) - cross @ (weights * one)
        precision, target = weights @ one**2, project @ y
        mean = cross @ (weights * target) + lever * (weights @ (one * target)) / precision
        cov = variance * np.block([[k0, -k1], [k1, -k2]]) - cross * weights @ cross.T
        cov += np.outer(lever, lever) / precision
        parts.append(
            generator.multivariate_normal(mean, cov, _DRAWS // len(chosen), "ignore", method="eigh")
        )
    value, slope = np.split(np.vstack(parts), 2, axis=1)
    return np.array([value, slope / span])
