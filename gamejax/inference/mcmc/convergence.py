"""Whether the chains agree, judged on the curve and its slope."""

from typing import NamedTuple

import numpy as np

# Chains within this agree: the seed then moves the curve by at most a tenth of its σ.
WORST_R_HAT = 1.2


class Mixing(NamedTuple):
    """The worst R-hat and the least effective size, over the quantities compared."""

    r_hat: float
    effective_size: float


def measure_mixing(means: np.ndarray, variances: np.ndarray) -> Mixing:
    """From each state's Gaussian for some quantities, on axes `(sweeps, chains, quantities)`.

    Values are replaced by their ranks, made Gaussian, so that a rare wild state counts no more
    than it does in a band (Vehtari et al. 2021). Each chain is cut in two. With B the variance of
    the halves' means, and W the mean variance of the posterior within a half, R-hat = √(1 + B/W).
    The effective size is the number of independent draws whose mean would be as steady as that of
    all halves: halves × (W + B)/B.
    """
    from scipy.special import ndtri

    ends = np.array([means - np.sqrt(variances), means + np.sqrt(variances)])
    flat = ends.reshape(-1, ends.shape[-1]).T
    ranks = np.transpose([np.searchsorted(np.sort(each), each) for each in flat])
    below, above = ndtri((ranks + 0.5) / len(ranks)).reshape(ends.shape)
    means, variances = (above + below) / 2, (above - below) ** 2 / 4
    halves = np.concatenate(np.split(means, 2), axis=1)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    within = halves.var(axis=0).mean(axis=0) + variances.mean(axis=(0, 1))
    ratio = max(float(np.max(between[within > 0] / within[within > 0], initial=0)), 1e-6)
    return Mixing(float(np.sqrt(1 + ratio)), halves.shape[1] * (1 + ratio) / ratio)
