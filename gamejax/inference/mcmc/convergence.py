"""Whether the chains agree: rank-normalised split R-hat (Vehtari et al. 2021).

Values are replaced by their ranks, made Gaussian, so that a rare extreme state counts no more than
it does in a band. Each chain is cut in two. With B the variance of the halves' means, and W the
mean variance of the posterior within a half,

    R-hat = √(1 + B/W),    effective size = halves × (W + B)/B.

The second is the number of independent draws whose mean would be as steady as that of all halves.
"""

from typing import NamedTuple

import numpy as np

# Chains within this agree: the seed then moves the curve by at most a tenth of its σ.
WORST_R_HAT = 1.2
# The chains are compared on each curve at so many places, and then on its slope at as many.
PROBES = 8
_MOST_TRACED_STEPS = 64


class Mixing(NamedTuple):
    """How well the chains agree.

    Attributes:
        r_hat: the worst, over the quantities compared.
        effective_size: the least.
        trace: draws of a curve and of a slope, each where the chains agree least, as normal scores.
            Its shape is `(steps, chains, 2)`. It is `None` where there were no chains.
    """

    r_hat: float
    effective_size: float
    trace: np.ndarray | None = None

    @property
    def numbers(self) -> np.ndarray:
        """R-hat and the effective size, as a result holds them."""
        return np.array([self.r_hat, self.effective_size])


def measure_mixing(means: np.ndarray, variances: np.ndarray) -> Mixing:
    """Compare the chains on some quantities, for each of which a state gives a Gaussian.

    Args:
        means: shape `(sweeps, chains, quantities)`, with an even number of sweeps. The
            quantities are `PROBES` values and `PROBES` slopes of each curve in turn.
        variances: the same shape.
    """
    means, variances = _normalise_ranks(means, variances)
    halves = np.concatenate(np.split(means, 2), axis=1)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    within = halves.var(axis=0).mean(axis=0) + variances.mean(axis=(0, 1))

    ratios = np.divide(between, within, out=np.zeros_like(between), where=within > 0)
    ratio = max(float(ratios.max()), 1e-6)
    half_count = halves.shape[1]
    return Mixing(
        r_hat=float(np.sqrt(1 + ratio)),
        effective_size=half_count * (1 + ratio) / ratio,
        trace=_draw_trace(means, variances, ratios),
    )


def _draw_trace(means: np.ndarray, variances: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """One draw from each state's Gaussian, for the value and the slope of the worst `ratios`."""
    is_slope = np.arange(len(ratios)) // PROBES % 2 == 1
    worst = [np.argmax(np.where(kind, ratios, -1)) for kind in (~is_slope, is_slope)]
    steps = slice(None, None, -(-len(means) // _MOST_TRACED_STEPS))
    sigmas = np.sqrt(variances[steps][..., worst])
    return np.asarray(np.random.default_rng(0).normal(means[steps][..., worst], sigmas))


def _normalise_ranks(means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same Gaussians, once the ends of their ±1σ intervals are replaced by normal scores."""
    from scipy.special import ndtri

    sigmas = np.sqrt(variances)
    ends = np.array([means - sigmas, means + sigmas])
    by_quantity = ends.reshape(-1, ends.shape[-1]).T
    ranks = np.transpose([np.searchsorted(np.sort(values), values) for values in by_quantity])
    scores = ndtri((ranks + 0.5) / len(ranks))
    lower, upper = scores.reshape(ends.shape)
    return (upper + lower) / 2, (upper - lower) ** 2 / 4
