"""Draws of a curve, from searches on noisy copies of its data.

Each run fits its own copy, y + Lε. The scatter of the winners holds both the noise of the data
and the freedom of the formulas. Two steps turn it into the error of the averaged curve:

- The average distrusts rough formulas, so rough winners are drawn less often.
- Where smoothing has pulled the curve from the winners' mean, that gap estimates its bias, and
  each draw gets a normal multiple of it.
"""

import dataclasses
import math

import jax
import numpy as np

from gamejax.arguments import checked_seed
from gamejax.ensemble.assembly import scored_members
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.weights import STEADY, typical_roughness
from gamejax.errors import InputError
from gamejax.execution.resources import Resources
from gamejax.likelihood.base import Fitness, Likelihood, Noise
from gamejax.parameters import with_priors
from gamejax.results.draws import Scatter, even_normals, principal_components
from gamejax.results.members import Average
from gamejax.search.search import Copies, search

_FEWEST_COPIES = 32


def scatter(
    average: Average, likelihood: Likelihood, method: SearchMethod, seed: int, resources: Resources
) -> Scatter:
    """Draws about `average`, which `method` fitted to `likelihood`."""
    setup, quantity = method.setup, likelihood.quantity
    if setup is None:
        raise InputError(
            "resampling repeats the search on noisy copies of the data, and a result of combine "
            "has no search to repeat; use its band(), or fit the data with reconstruct"
        )
    seed = checked_seed(seed)
    enough = math.ceil(_FEWEST_COPIES * setup.seeds / setup.runs)
    setup = dataclasses.replace(setup, seeds=max(setup.seeds, enough))

    def noise(fitness: Fitness) -> Noise:
        # The parameters have a stream of their own, which the number of nodes cannot change.
        last = _paired_normals((seed, 0), setup.runs, max(len(fitness.parameter_names), 1))
        first = _paired_normals((seed, 1), setup.runs, fitness.noise_size - last.shape[1])
        return fitness.noise(np.hstack([first, last]))

    with jax.enable_x64(True):
        copies, resources = Copies(seed, noise), resources.within(f"copies-{seed}")
        found = search(likelihood, setup, int(method.seed), resources, copies)
        # A winner that is not finite at every data point is no draw, whatever its nodes say.
        chi2 = np.where(np.isfinite(found.on_data.chi2), found.on_copies.chi2, np.inf)
        scores = found.on_copies._replace(chi2=chi2)
        # The draws distrust what the genes add, whichever weights the fit has.
        steady = dataclasses.replace(method, weighting=STEADY)
        winners, _, _, roughness = scored_members(found.genomes, scores, likelihood, steady)
        pool = jax.tree.map(lambda *parts: np.concatenate(parts), average.members, winners)
        chances = _chances(np.where(winners.usable > 0, roughness, np.inf))
        chosen = np.searchsorted(np.cumsum(chances), (np.arange(setup.runs) + 0.5) / setup.runs)
        weights, generator = np.asarray(average.weights), np.random.default_rng((seed, 2))
        deviations = _deviations(weights, chances, chosen, generator)
        modes = principal_components(deviations @ np.asarray(pool(quantity.grid(64)))) @ deviations
    drawn_with = {
        name: found.noise.parameters[name][chosen] for name in with_priors(quantity.assumed)
    }
    return Scatter(pool, deviations, modes, drawn_with, np.array(seed, float))


def _paired_normals(seed: tuple[int, int], rows: int, columns: int) -> np.ndarray:
    """Rows in pairs of opposite sign, so that the noise cancels from the winners' mean."""
    half = np.random.default_rng(seed).standard_normal(((rows + 1) // 2, columns))
    return np.stack([half, -half], axis=1).reshape(-1, columns)[:rows]


def _chances(roughness: np.ndarray) -> np.ndarray:
    """How often to draw each winner: as if the median roughness cost 1 in χ²."""
    usable = np.isfinite(roughness)
    if usable.sum() < len(roughness) / 2:
        raise InputError(
            "most winners on the noisy copies have a pole or a gap among the data, so they "
            "give no fair band; use bases that are smooth over the range of x"
        )
    chances = np.zeros(len(roughness))
    chances[usable] = np.exp(-roughness[usable] / (2 * typical_roughness(roughness)))
    return np.asarray(chances / chances.sum())


def _deviations(
    weights: np.ndarray, chances: np.ndarray, chosen: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Draw i − fit = (winner i − mean) + ξ_i (mean − fit), as weights on members and winners."""
    bias = even_normals(len(chosen), generator)[:, None]
    return np.hstack([-bias * weights, np.eye(len(chances))[chosen] - (1 - bias) * chances])
