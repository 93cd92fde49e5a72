"""The evidence Z of what some chains sample, by thermodynamic integration there and back.

With the likelihood raised to the power β, Z is 1 at β = 0, and (Gelman and Meng 1998)

    ln Z = ∫ E_β[d ln(a state's evidence)/d ln β] d ln β.

Each chain takes this integral on its way from the prior to the posterior, and again on its way
back. A chain lags behind β, so the first is too low on average and the second too high (Grosse,
Ghahramani and Adams 2015). Bennett's (1976) acceptance ratio joins them, and its error grows with
both their scatter and their gap.

A *slope* is the derivative above. A *ladder* is a rising array of ln β, one for each sweep.
"""

from typing import NamedTuple, Protocol

import numpy as np

from gamejax.inference.evidence.estimate import Evidence
from gamejax.inference.mcmc.coupled import CoupledSweeps
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL, Sweeps

# The rungs of the first ladder that counts, and of the longest for chains of the smallest size.
_FEWEST_RUNGS = 16 * SWEEPS_PER_CALL
MOST_RUNGS = 128 * SWEEPS_PER_CALL
_WANTED_ERROR = 0.1
# The search for where the data begin to matter starts below any signal that float64 can hold.
_LOWEST_LOG_BETA = 2 * np.log(1e-16)
_SEARCH_RUNGS = 4 * SWEEPS_PER_CALL
_NEGLIGIBLE_SLOPE = 0.01
# Rungs lie as densely as the slopes scatter, within these bounds.
_LEAST_SCATTER = 0.15
_MOST_SCATTER = 5.0
_PIECES = 16


class TemperedChains(Protocol):
    """Chains that make a sweep at each of some √β, as `mcmc.chains.Chains` do."""

    def run(self, weights: np.ndarray) -> Sweeps | CoupledSweeps: ...


class _RoundTrip(NamedTuple):
    """The slopes on a ladder `(rungs,)`, going up and coming down, each `(rungs, chains)`."""

    ladder: np.ndarray
    up: np.ndarray
    down: np.ndarray


def anneal(chains: TemperedChains, most_rungs: int = MOST_RUNGS) -> Evidence:
    """Estimate ln E_prior[det(Σ)^−½ exp(−yᵀΣ⁻¹y/2)], with Σ as in `mcmc.evidence`.

    Args:
        chains: in any state, with their errors held as they are.
        most_rungs: the longest ladder to try while the error is too large. It counts sweeps and
            not seconds, so that a seed gives one result on any machine.
    """
    lowest = _find_lowest_rung(chains)
    trip = _run_round_trip(chains, np.linspace(lowest, 0, _SEARCH_RUNGS))
    rungs = min(_FEWEST_RUNGS, most_rungs)
    while True:
        trip = _run_round_trip(chains, _space_rungs(trip, rungs))
        up = _integrate_slopes(trip.ladder, trip.up)
        down = _integrate_slopes(trip.ladder, trip.down)
        estimate = join_directions(up, down)
        if estimate.error <= _WANTED_ERROR or rungs >= most_rungs:
            return estimate
        # The variance falls as 1/rungs. Aiming beyond what is wanted makes this the last trip.
        growth = max(2.0, 1.5 * (estimate.error / _WANTED_ERROR) ** 2)
        rungs = int(min(rungs * growth, most_rungs))


def _run_ladder(chains: TemperedChains, log_betas: np.ndarray) -> np.ndarray:
    """The slopes of a sweep at each ln β, of shape `(len(log_betas), chains)`."""
    return np.asarray(chains.run(np.exp(log_betas / 2)).slope)


def _find_lowest_rung(chains: TemperedChains) -> float:
    """A ln β at which the data hardly matter. It leaves the chains at the prior."""
    ladder = np.linspace(_LOWEST_LOG_BETA, 0, _SEARCH_RUNGS)
    slopes = _run_ladder(chains, ladder[::-1])[::-1]
    matters = np.abs(slopes).mean(axis=1) > _NEGLIGIBLE_SLOPE
    first = np.argmax(matters) if matters.any() else len(ladder) - 1
    return float(ladder[max(first - 1, 0)])


def _run_round_trip(chains: TemperedChains, ladder: np.ndarray) -> _RoundTrip:
    """Go up and down. A rest before each way lets the chains catch up with β."""
    rest = SWEEPS_PER_CALL * max(len(ladder) // (8 * SWEEPS_PER_CALL), 1)
    _run_ladder(chains, np.full(SWEEPS_PER_CALL, ladder[0]))
    up = _run_ladder(chains, ladder)
    _run_ladder(chains, np.zeros(rest))
    down = _run_ladder(chains, ladder[::-1])[::-1]
    return _RoundTrip(ladder, up, down)


def _space_rungs(trip: _RoundTrip, rungs: int) -> np.ndarray:
    """A ladder whose density follows the scatter of the slopes, which gives the least variance."""
    variances = np.hstack([trip.up, trip.down]).var(axis=1)
    scatter = np.sqrt(variances.reshape(_PIECES, -1).mean(axis=1))
    edges = np.append(trip.ladder[:: len(trip.ladder) // _PIECES], 0.0)
    shares = np.clip(scatter, _LEAST_SCATTER, _MOST_SCATTER) * np.diff(edges)
    cumulative = np.append(0, np.cumsum(shares))
    count = SWEEPS_PER_CALL * max(rungs // SWEEPS_PER_CALL, 2)
    return np.interp(np.linspace(0, cumulative[-1], count), cumulative, edges)


def _integrate_slopes(ladder: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Each chain's integral, of shape `(chains,)`."""
    from scipy.interpolate import CubicSpline

    # The slope of a bad fit is huge and grows as β, which trapezoids would follow too roughly.
    integral = CubicSpline(ladder, slopes).integrate(ladder[0], ladder[-1])
    # Below the ladder the slope is proportional to β, so its integral there is the first slope.
    return np.asarray(slopes[0] + integral)


def join_directions(up: np.ndarray, down: np.ndarray) -> Evidence:
    """Bennett's estimate of ln Z, from the integrals of equally many chains each way.

    It solves Σ expit(up − ln Z) = Σ expit(ln Z − down), and gives little weight to a chain that
    was stuck. Its variance is 1/Σ p(1 − p) − 4/n over the n terms p (Shirts and others 2003).
    """
    from scipy.optimize import brentq
    from scipy.special import log_expit, logsumexp

    def imbalance(log_z: float) -> float:
        return float(logsumexp(log_expit(up - log_z)) - logsumexp(log_expit(log_z - down)))

    both = np.append(up, down)
    value = brentq(imbalance, both.min() - 1, both.max() + 1)
    overlap = np.exp(log_expit(both - value) + log_expit(value - both)).sum()
    variance = max(1 / max(overlap, 1e-300) - 4 / len(both), 0)
    # Where the two ways hardly overlap, that grows without bound, though ln Z lies between them.
    bracket = np.sqrt(np.mean((both - value) ** 2))
    return Evidence(float(value), float(min(np.sqrt(variance), bracket)))
