"""Draws of a curve, from searches on noisy copies of its data.

Each run fits its own copy, y + Lε. The scatter of the winners holds both the noise of the data
and the freedom of the formulas. Three steps turn it into the error of the averaged curve:

- The average ignores runs that have not converged, so their winners are left out.
- The average distrusts rough formulas, so rough winners are drawn less often.
- Where smoothing has pulled the curve from the winners' mean, that gap estimates its bias, and
  each draw gets a normal multiple of it.
"""

import dataclasses

import jax
import numpy as np

from gamejax.ensemble.assembly import score_members
from gamejax.ensemble.copies import noise_of, setup_for_copies
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.weights import STEADY, typical_roughness
from gamejax.execution.resources import Resources
from gamejax.likelihood.base import Likelihood
from gamejax.results.draws import Scatter, even_normals, principal_components
from gamejax.results.members import Average
from gamejax.search.search import Copies, search
from gamejax.support.arguments import check_seed
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.parameters import with_priors

# More draws than winners, so that ξ and the priors of derived quantities average out.
_FEWEST_DRAWS = 1000
# The confidence at which a copy has to reject its own winner.
_REJECTION_LEVEL = 0.95
# However far behind they are, this share of the winners stays, and this many.
_SHARE_KEPT, _FEWEST_KEPT = 0.25, 16


def search_noisy_copies(
    average: Average, likelihood: Likelihood, method: SearchMethod, seed: int, resources: Resources
) -> Scatter:
    """Draws about `average`, which `method` fitted to `likelihood`."""
    setup, quantity = method.setup, likelihood.quantity
    if setup is None:
        raise InputError(
            "resampling repeats the search on noisy copies of the data, and a result of combine "
            "has no search to repeat; use its band(), or fit the data with reconstruct"
        )
    seed, setup = check_seed(seed), setup_for_copies(setup)
    copies = Copies(seed, lambda fitness: noise_of(fitness, setup.runs, seed))
    with float64():
        resources = resources.within(f"noisy-copies-{seed}")
        found = search(likelihood, setup, int(method.seed), resources, copies)
        # A winner that is not finite at every data point is no draw, whatever its nodes say.
        chi2 = np.where(np.isfinite(found.on_data.chi2), found.on_copies.chi2, np.inf)
        scores = found.on_copies._replace(chi2=chi2)
        # The draws distrust what the genes add, whichever weights the fit has.
        steady = dataclasses.replace(method, weighting=STEADY)
        winners, _, _, roughness = score_members(found.genomes, scores, likelihood, steady)
        pool = jax.tree.map(lambda *parts: np.concatenate(parts), average.members, winners)
        kept = _converged(np.where(winners.usable > 0, chi2, np.inf), found.rival_chi2, setup.genes)
        chances = _chances(np.where(kept, roughness, np.inf))
        generator = np.random.default_rng((seed, 2))
        mixtures = _mixtures(chances, max(_FEWEST_DRAWS, setup.runs), generator)
        deviations = _deviations(np.asarray(average.weights), chances, mixtures, generator)
        modes = principal_components(deviations @ np.asarray(pool(quantity.grid(64)))) @ deviations
    drawn_with = {
        name: mixtures @ found.noise.parameters[name] for name in with_priors(quantity.assumed)
    }
    return Scatter(pool, deviations, modes, drawn_with, np.array(seed, float))


def _converged(chi2: np.ndarray, rival_chi2: np.ndarray, genes: int) -> np.ndarray:
    """Which winners lie in the 95% region of their own copy: χ² − the rivals' least ≤ χ²_k(0.95).

    k = 3 · genes + 1 counts a formula's constants. A tighter bound would also drop the scatter
    among formulas that fit acceptably, which is a part of the average's error.
    """
    from scipy.special import chdtri

    usable = np.isfinite(chi2)
    if usable.sum() < len(chi2) / 2:
        raise InputError(
            "most winners on the noisy copies have a pole or a gap among the data, so they "
            "give no fair band; use bases that are smooth over the range of x"
        )
    lag = np.full(len(chi2), np.inf)
    lag[usable] = chi2[usable] - rival_chi2[usable]
    fewest = max(int(_SHARE_KEPT * len(chi2)), _FEWEST_KEPT)
    bound = max(chdtri(3 * genes + 1, 1 - _REJECTION_LEVEL), np.sort(lag)[:fewest][-1])
    return np.asarray(usable & (lag <= bound))


def _chances(roughness: np.ndarray) -> np.ndarray:
    """How often to draw each winner: ∝ exp(−R / 2 median R), and never where R is infinite."""
    usable = np.isfinite(roughness)
    chances = np.zeros(len(roughness))
    chances[usable] = np.exp(-roughness[usable] / (2 * typical_roughness(roughness)))
    return np.asarray(chances / chances.sum())


def _mixtures(chances: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """mean + [(winner j − mean) + h (winner k − mean)] / √(1 + h²), as weights on the winners.

    This smoothed bootstrap keeps the winners' mean and covariance, and stops a quantile from
    jumping between single winners. h = (4 / 3n)^⅕ is Silverman's bandwidth, for n = 1 / Σ chances².
    """
    chosen = np.searchsorted(np.cumsum(chances), (np.arange(count) + 0.5) / count)
    centred = np.eye(len(chances))[chosen] - chances
    bandwidth = (4 / 3 * np.sum(chances**2)) ** 0.2
    smoothed = (centred + bandwidth * generator.permutation(centred)) / np.hypot(1, bandwidth)
    return np.asarray(chances + smoothed)


def _deviations(
    weights: np.ndarray, chances: np.ndarray, mixtures: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Draw i − fit = (mixture i − mean) + ξ_i (mean − fit), as weights on members and winners."""
    bias = even_normals(len(mixtures), generator)[:, None]
    return np.hstack([-bias * weights, mixtures - (1 - bias) * chances])
