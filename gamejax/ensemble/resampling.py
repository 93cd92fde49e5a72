"""A parametric bootstrap: draws of a curve, from searches on noisy copies of its data.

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
from gamejax.ensemble.copies import build_setup_for_copies, draw_matched_noise
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.weights import STEADY, compute_median_roughness
from gamejax.execution.resources import Resources
from gamejax.likelihood.base import Likelihood
from gamejax.results.draws import Scatter, draw_stratified_normals, principal_components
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
_SHARE_KEPT = 0.25
_FEWEST_KEPT = 16


def search_noisy_copies(
    average: Average, likelihood: Likelihood, method: SearchMethod, seed: int, resources: Resources
) -> Scatter:
    """Repeat a fit's search on noisy copies of its data.

    Args:
        average: the fitted curve.
        likelihood: its data.
        method: how it was fitted.
        seed: it fixes the noise and the draws.
        resources: where to run the search.

    Returns:
        Draws about `average`, as weights on its members and on the copies' winners.
    """
    if method.setup is None:
        raise InputError(
            "resampling repeats the search on noisy copies of the data, and a result of combine "
            "has no search to repeat; use its band(), or fit the data with reconstruct"
        )
    quantity = likelihood.quantity
    seed = check_seed(seed)
    setup = build_setup_for_copies(method.setup)
    copies = Copies(seed, lambda fitness: draw_matched_noise(fitness, setup.runs, seed))
    with float64():
        resources = resources.within(f"noisy-copies-{seed}")
        result = search(likelihood, setup, int(method.seed), resources, copies)

        # A winner that is not finite at every data point is no draw, whatever its nodes say.
        chi2 = np.where(np.isfinite(result.on_data.chi2), result.on_copies.chi2, np.inf)
        scores = result.on_copies._replace(chi2=chi2)
        # The draws distrust what the genes add, whichever weights the fit has.
        steady_method = dataclasses.replace(method, weighting=STEADY)
        scored = score_members(result.genomes, scores, likelihood, steady_method)
        winners = scored.members
        usable_chi2 = np.where(winners.usable > 0, chi2, np.inf)
        has_converged = _select_converged(usable_chi2, result.rival_chi2, setup.genes)
        probabilities = _compute_probabilities(np.where(has_converged, scored.penalty, np.inf))

        # Streams 0 and 1 of the seed made the noise.
        generator = np.random.default_rng((seed, 2))
        mixtures = _draw_mixtures(probabilities, max(_FEWEST_DRAWS, setup.runs), generator)
        weights = np.asarray(average.weights)
        deviations = _draw_deviations(weights, probabilities, mixtures, generator)

        pool = jax.tree.map(lambda *parts: np.concatenate(parts), average.members, winners)
        pool_on_grid = np.asarray(pool(quantity.grid(64)))
        modes = principal_components(deviations @ pool_on_grid) @ deviations
    drawn_with = {
        name: mixtures @ result.noise.parameters[name] for name in with_priors(quantity.assumed)
    }
    return Scatter(pool, deviations, modes, drawn_with, np.array(seed, float))


def _select_converged(chi2: np.ndarray, rival_chi2: np.ndarray, genes: int) -> np.ndarray:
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
    excess_chi2 = np.full(len(chi2), np.inf)
    excess_chi2[usable] = chi2[usable] - rival_chi2[usable]
    fewest = max(int(_SHARE_KEPT * len(chi2)), _FEWEST_KEPT)
    critical_value = chdtri(3 * genes + 1, 1 - _REJECTION_LEVEL)
    always_kept = np.sort(excess_chi2)[:fewest]
    bound = max(critical_value, always_kept[-1])
    return np.asarray(usable & (excess_chi2 <= bound))


def _compute_probabilities(roughness: np.ndarray) -> np.ndarray:
    """How often to draw each winner: ∝ exp(−R / 2 median R), and never where R is infinite."""
    usable = np.isfinite(roughness)
    probabilities = np.zeros(len(roughness))
    median = compute_median_roughness(roughness)
    probabilities[usable] = np.exp(-roughness[usable] / (2 * median))
    return np.asarray(probabilities / probabilities.sum())


def _draw_mixtures(
    probabilities: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    """mean + [(winner j − mean) + h (winner k − mean)] / √(1 + h²), as weights on the winners.

    This smoothed bootstrap keeps the winners' mean and covariance, and stops a quantile from
    jumping between single winners. h = (4 / 3n)^⅕ is Silverman's bandwidth, for the effective
    number n = 1 / Σ probabilities². The result has shape `(count, winners)`.
    """
    # Systematic resampling: each winner is chosen in proportion to its probability.
    quantiles = (np.arange(count) + 0.5) / count
    chosen = np.searchsorted(np.cumsum(probabilities), quantiles)
    centred = np.eye(len(probabilities))[chosen] - probabilities
    bandwidth = (4 / 3 * np.sum(probabilities**2)) ** 0.2
    partners = generator.permutation(centred)
    smoothed = (centred + bandwidth * partners) / np.hypot(1, bandwidth)
    return np.asarray(probabilities + smoothed)


def _draw_deviations(
    weights: np.ndarray,
    probabilities: np.ndarray,
    mixtures: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """Draw i − fit = (mixture i − mean) + ξ_i (mean − fit), as weights on members and winners."""
    xi = draw_stratified_normals(len(mixtures), generator)[:, None]
    on_members = -xi * weights
    on_winners = mixtures - (1 - xi) * probabilities
    return np.hstack([on_members, on_winners])
