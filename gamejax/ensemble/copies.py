"""How many noisy copies of the data to search, and their moment-matched Gaussian noise."""

import dataclasses
import math

import numpy as np

from gamejax.likelihood.base import Fitness, Noise
from gamejax.search.setup import Setup

_FEWEST_COPIES = 32
# A half-width from n copies scatters by about 1.2/√n, which is then 5%.
_ENOUGH_COPIES = 480
# Copies beyond the fit's own number of runs stay within a multiple of its cost, and within the
# runs × population × generations of `presets.HUBBLE`.
_MOST_PER_RUN = 6
_BUDGET = 150 * 100 * 3000


def build_setup_for_copies(setup: Setup) -> Setup:
    """`setup` with a run for each copy: more seeds where its runs are cheap, and never fewer."""
    per_seed = setup.runs // setup.seeds
    affordable = _BUDGET // (setup.population * setup.generations)
    wanted = min(_ENOUGH_COPIES, _MOST_PER_RUN * setup.runs, affordable)
    seeds = max(setup.seeds, math.ceil(_FEWEST_COPIES / per_seed), wanted // per_seed)
    return dataclasses.replace(setup, seeds=seeds)


def draw_matched_noise(fitness: Fitness, copies: int, seed: int) -> Noise:
    """A row of noise ε for each copy, with Σ_j ε_j = 0 and Σ_j ε_j ε_jᵀ / copies = 1.

    A linear model then scatters by exactly its error, whatever the seed. With more columns than
    copies, the covariance is as near to 1 as its rank allows, and has the same trace.
    """
    # Being orthogonal to this column of ones makes the noise sum to 0.
    columns = np.ones((copies, 1))
    # The parameters have a stream of their own, which the number of nodes cannot change.
    widths = (len(fitness.parameter_names), fitness.rows)
    for stream, width in enumerate(widths):
        generator = np.random.default_rng((seed, stream))
        normals = generator.standard_normal((copies, width))
        columns = np.hstack([_match_moments(normals, columns), columns])
    without_ones = columns[:, :-1]
    return fitness.noise(without_ones)


def _match_moments(normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The nearest matrix that is orthogonal to `others` and has equal singular values."""
    if not normals.size:
        return normals
    rank = min(normals.shape[1], len(normals) - others.shape[1])
    coefficients = np.linalg.lstsq(others, normals)[0]
    residuals = normals - others @ coefficients
    left, _, right = np.linalg.svd(residuals, full_matrices=False)
    singular_value = math.sqrt(normals.size / rank)
    return np.asarray(left[:, :rank] @ right[:rank] * singular_value)
