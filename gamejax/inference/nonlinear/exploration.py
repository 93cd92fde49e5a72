"""Following tails of the posterior p that the proposal q does not reach, such as a long ridge.

Weights cannot show what no particle has visited. So the particles take steps that owe nothing to q:
those of differential evolution (ter Braak 2006, Statistics and Computing 16, 239), in the latents.
If they were draws of p, nothing changes. If ln(p/q) drifts upwards, they go on until it stops.

The evidence was right for the region A where p/q is low, so it is multiplied by

    (the share of the particles in A before) / (that share after).
"""

import numpy as np

from gamejax.inference.nonlinear.sequential_monte_carlo import Population, keep_accepted
from gamejax.inference.nonlinear.weighing import Particles, Weigher

# Below this divergence, the model is as good as linear.
_NEGLIGIBLE_DIVERGENCE = 0.02
_SCOUTS = 512
_FIRST_MOVES = 12
# A step is a multiple of the difference between two particles, from 0.05 to 3.
_LEAST_STRIDE = 0.05
_RANGE_OF_STRIDES = 60.0
# Drifts in their own errors: what the scouts must show, and what counts as none after that.
_CLEAR_DRIFT = 3.0
_NO_DRIFT = 1.5
# What the last round may still show, as the mean change over its RMS.
_HARMLESS_DRIFT = 0.1
# No particle counts for more than this in the drift.
_LARGEST_CHANGE = 5.0
_SHARE_IN_REGION = 0.75


def explore_tails(
    weigh: Weigher, population: Population, most_moves: int, generator: np.random.Generator
) -> tuple[Population, bool]:
    """`population` with any tails filled, and whether the drift ended within `most_moves`."""
    first = population.particles
    is_linear = population.divergence < _NEGLIGIBLE_DIVERGENCE
    if is_linear or most_moves < _FIRST_MOVES or weigh.proposal.latent_count == 0:
        return population, True
    scouts = Particles._make(field[:: max(len(field) // _SCOUTS, 1)] for field in first)
    if _measure_drift(scouts, _evolve(weigh, scouts, _FIRST_MOVES, generator)) < _CLEAR_DRIFT:
        return population, True

    particles = first
    moves = _FIRST_MOVES
    drift = np.inf
    while drift > _NO_DRIFT and moves <= most_moves:
        earlier = particles
        particles = _evolve(weigh, earlier, moves, generator)
        drift = _measure_drift(earlier, particles)
        moves *= 2

    count = len(first.member)
    bound = np.quantile(first.log_ratio, _SHARE_IN_REGION)
    inside = max(int(np.sum(particles.log_ratio <= bound)), 1)
    explored = population._replace(
        particles=particles,
        log_mean_ratio=population.log_mean_ratio + np.log(_SHARE_IN_REGION * count / inside),
        log_ratio_variance=population.log_ratio_variance + 1 / inside - 1 / count,
    )
    return explored, bool(drift < _HARMLESS_DRIFT * np.sqrt(count))


def _evolve(
    weigh: Weigher, particles: Particles, moves: int, generator: np.random.Generator
) -> Particles:
    """Metropolis steps that leave p as it is."""
    count = len(particles.member)
    latent_count = weigh.proposal.latent_count
    for _ in range(moves):
        latents = particles.normals[:, :latent_count]
        differences = generator.permutation(latents) - generator.permutation(latents)
        strides = _LEAST_STRIDE * _RANGE_OF_STRIDES ** generator.uniform(size=(count, 1))
        # A step moves one latent, all of them, or any number between.
        lots = generator.uniform(size=latents.shape)
        least_lots = lots.min(axis=1, keepdims=True)
        is_moved = lots <= np.maximum(generator.uniform(0, 2, (count, 1)), least_lots)
        normals = particles.normals.copy()
        normals[:, :latent_count] += is_moved * strides * differences

        candidates = weigh(particles.member, normals)
        gain = _log_density(candidates) - _log_density(particles)
        particles = keep_accepted(particles, candidates, -generator.exponential(size=count) < gain)
    return particles


def _log_density(particles: Particles) -> np.ndarray:
    """ln p within a member, as a density of ε."""
    return np.asarray(particles.log_ratio - np.sum(particles.normals**2, axis=1) / 2)


def _measure_drift(before: Particles, after: Particles) -> float:
    """The mean rise of ln(p/q), over its error."""
    changes = np.clip(after.log_ratio - before.log_ratio, -_LARGEST_CHANGE, _LARGEST_CHANGE)
    return float(changes.sum() / (np.linalg.norm(changes) or 1))
