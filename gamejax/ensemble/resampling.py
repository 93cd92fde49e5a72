"""Draws of a curve, from searches on noisy copies of its data.

Each run fits its own copy, y + Lε. The scatter of the winners holds both the noise of the data
and the freedom of the formulas. Two steps turn it into the error of the averaged curve:

- The average distrusts rough formulas, so rough winners are drawn less often.
- Where smoothing has pulled the curve from the winners' mean, that gap estimates its bias, and
  each draw gets a normal multiple of it.
"""

import dataclasses
import math
from pathlib import Path
from statistics import NormalDist

import jax
import numpy as np

from gamejax.ensemble.assembly import measure
from gamejax.ensemble.curve import Members
from gamejax.ensemble.reconstruction import Reconstruction, fields_of
from gamejax.ensemble.resampled import Resampled
from gamejax.ensemble.weights import typical_roughness
from gamejax.errors import InputError
from gamejax.likelihood.base import Fitness
from gamejax.search.scheduling import Resources
from gamejax.search.search import Copies, search
from gamejax.search.setup import checked_seed

_FEWEST_COPIES = 32
_MODES = 12


def resample(fit: Reconstruction, seed: int, resources: Resources) -> Resampled:
    setup = fit.setup
    if setup is None:
        raise InputError(
            "resampling repeats the search on noisy copies of the data, and a result of combine "
            "has no search to repeat; use its band(), or fit the data with reconstruct"
        )
    fit, seed = jax.device_get(fit), checked_seed(seed)
    enough = math.ceil(_FEWEST_COPIES * setup.seeds / setup.runs)
    setup = dataclasses.replace(setup, seeds=max(setup.seeds, enough))
    if resources.checkpoint is not None:
        resources = dataclasses.replace(
            resources, checkpoint=Path(resources.checkpoint, f"copies-{seed}")
        )
    # The last entry may move a prior, so it must not change with the number of nodes.
    last = _paired_normals((seed, 0), setup.runs, 1)

    def noise(fitness: Fitness) -> np.ndarray:
        return np.hstack([_paired_normals((seed, 1), setup.runs, fitness.noise_size - 1), last])

    with jax.enable_x64(True):
        found = search(fit._likelihood, setup, fit.seed, resources, Copies(seed, noise))
        # A winner that is not finite at every data point is no draw, whatever its nodes say.
        own = found.own._replace(
            chi2=np.where(np.isfinite(found.exact.chi2), found.own.chi2, np.inf)
        )
        winners, _, roughness = measure(found.genomes, own, fit._likelihood, setup.roughness_range)
        pool = jax.tree.map(lambda *parts: np.concatenate(parts), fit.members, winners)
        chances = _chances(np.where(winners.usable > 0, roughness, np.inf))
        chosen = np.searchsorted(np.cumsum(chances), (np.arange(setup.runs) + 0.5) / setup.runs)
        mixtures = _mixtures(fit.weights, chances, chosen, np.random.default_rng((seed, 2)))
        modes = _principal_components(pool, mixtures, fit._grid(64))
    prior_draws = last[chosen, 0] if fit._likelihood.has_prior else None
    return Resampled(
        **fields_of(fit),
        _pool=pool,
        _mixtures=mixtures,
        _modes=modes,
        _prior_draws=prior_draws,
        _copies_seed=np.array(seed, float),
    )


def even_normals(count: int, generator: np.random.Generator) -> np.ndarray:
    """The Gaussian's quantiles in random order, which are steadier than random draws."""
    return generator.permutation([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])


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


def _mixtures(
    weights: np.ndarray, chances: np.ndarray, chosen: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Draw i is fit + (winner i − mean) + ξ_i (mean − fit), as weights over members and winners."""
    bias = even_normals(len(chosen), generator)[:, None]
    return np.hstack([(1 - bias) * weights, np.eye(len(chances))[chosen] - (1 - bias) * chances])


def _principal_components(pool: Members, mixtures: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The main ways in which the draws vary, each of one standard deviation."""
    deviations = (mixtures - mixtures.mean(axis=0)) / math.sqrt(len(mixtures) - 1)
    values = deviations @ np.asarray(pool(x))
    spread = np.linalg.norm(values, axis=0)
    directions = np.linalg.svd(values / np.where(spread > 0, spread, 1), full_matrices=False)[0]
    return np.asarray(directions[:, :_MODES].T @ deviations)
