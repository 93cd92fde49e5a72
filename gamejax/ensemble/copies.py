"""How many noisy copies of the data to search, and their noise."""

import dataclasses
import math

import numpy as np

from gamejax.likelihood.base import Fitness, Noise
from gamejax.search.setup import Setup

_FEWEST = 32
# A half-width from n copies scatters by about 1.2/√n, which is then 5%.
_ENOUGH = 480
# Copies beyond the fit's own number of runs stay within a multiple of its cost, and within the
# runs × population × generations of `presets.HUBBLE`.
_MOST_PER_RUN = 6
_BUDGET = 150 * 100 * 3000


def setup_for_copies(setup: Setup) -> Setup:
    """`setup` with a run for each copy: more seeds where its runs are cheap, and never fewer."""
    per_seed = setup.runs // setup.seeds
    affordable = _BUDGET // (setup.population * setup.generations)
    wanted = min(_ENOUGH, _MOST_PER_RUN * setup.runs, affordable)
    seeds = max(setup.seeds, math.ceil(_FEWEST / per_seed), wanted // per_seed)
    return dataclasses.replace(setup, seeds=seeds)


def noise_of(fitness: Fitness, copies: int, seed: int) -> Noise:
    """A row of noise ε for each copy, with Σ_j ε_j = 0 and Σ_j ε_j ε_jᵀ / copies = 1.

    A linear model then scatters by exactly its error, whatever the seed. With more columns than
    copies, the covariance is as near to 1 as its rank allows, and has the same trace.
    """
    # The parameters have a stream of their own, which the number of nodes cannot change.
    known = np.ones((copies, 1))
    for stream, columns in enumerate((len(fitness.parameter_names), fitness.rows)):
        normals = np.random.default_rng((seed, stream)).standard_normal((copies, columns))
        known = np.hstack([_matched(normals, known), known])
    return fitness.noise(known[:, :-1])


def _matched(normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The nearest matrix that is orthogonal to `others` and has equal singular values."""
    if not normals.size:
        return normals
    rank = min(normals.shape[1], len(normals) - others.shape[1])
    rest = normals - others @ np.linalg.lstsq(others, normals)[0]
    left, _, right = np.linalg.svd(rest, full_matrices=False)
    return np.asarray(left[:, :rank] @ right[:rank] * math.sqrt(normals.size / rank))
