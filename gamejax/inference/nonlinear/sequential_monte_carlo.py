"""From draws of the proposal q to draws of the exact posterior p, by sequential Monte Carlo.

The target is q^(1−β) p^β, and β rises to 1 in steps that each keep half the particles' effective
number. After each, the particles are resampled by weight, and moved by Metropolis steps. The
product of the stages' mean weights estimates the ratio of the two evidences.

The sampler is that of Del Moral, Doucet and Jasra (2006, J. R. Stat. Soc. B 68, 411), and its moves
are the preconditioned Crank–Nicolson steps of Cotter et al. (2013, Statistical Science 28, 424).
"""

from typing import NamedTuple

import numpy as np

from gamejax.inference.mcmc.resampling import resample_systematically
from gamejax.inference.nonlinear.weighing import (
    Particles,
    Weigher,
    find_even_power,
    normalise_weights,
)
from gamejax.support.errors import InputError

MOST_STAGES = 16
# Crank–Nicolson steps: their first size, and the acceptance that it is tuned to.
_FIRST_STRIDE = 0.7
_TARGET_ACCEPTANCE = 0.35
# A stage's moves end once the particles keep less than this correlation with where they were.
_MOST_CORRELATION = 0.5


class Population(NamedTuple):
    """Equally likely draws of p.

    Attributes:
        particles: the draws.
        stages: how many steps β took.
        log_mean_ratio: ln E_q[p/q].
        log_ratio_variance: its variance, from how unevenly the first particles share the last
            weights among their descendants (Chan and Lai 2013, Annals of Statistics 41, 2877).
    """

    particles: Particles
    stages: int
    log_mean_ratio: float
    log_ratio_variance: float

    @property
    def divergence(self) -> float:
        """The Kullback–Leibler divergence E_p[ln(p/q)], with both normalised."""
        return float(self.particles.log_ratio.mean() - self.log_mean_ratio)


def temper_to_exact(
    weigh: Weigher, count: int, most_moves: int, generator: np.random.Generator
) -> Population:
    """Carry particles from q to p.

    Args:
        weigh: gives p/q.
        count: the number of particles.
        most_moves: the most Crank–Nicolson steps in a stage.
        generator: the source of every draw.
    """
    from scipy.special import logsumexp

    def draw_afresh() -> Particles:
        members = generator.permutation(max(count, weigh.proposal.member_count))[:count]
        normals = generator.standard_normal((count, weigh.proposal.normal_count))
        return weigh(members % weigh.proposal.member_count, normals)

    particles = draw_afresh()
    if not np.isfinite(particles.log_ratio).any():
        raise InputError("the model is not finite for any draw; check its priors and predictions")

    beta = 0.0
    stride = _FIRST_STRIDE
    stages = 0
    log_mean_ratio = 0.0
    variance = 0.0
    ancestors = np.arange(count)
    while beta < 1:
        stages += 1
        is_last = stages == MOST_STAGES
        rise = 1 - beta if is_last else find_even_power(particles.log_ratio, 1 - beta)
        beta = 1.0 if rise == 1 - beta else beta + rise
        weights = normalise_weights(rise * particles.log_ratio)
        log_mean_ratio += logsumexp(rise * particles.log_ratio) - np.log(count)
        variance = np.sum(np.bincount(ancestors, weights) ** 2) - 1 / count
        survivors = resample_systematically(weights, generator, count)
        ancestors = ancestors[survivors]
        particles = Particles._make(field[survivors] for field in particles)

        # Both kinds of move leave q as it is. A fresh draw of q may change a particle's member.
        particles, acceptance = _accept_or_reject(particles, draw_afresh(), beta, generator)
        correlation = 1 - acceptance

        # A Crank–Nicolson step stays within the member.
        for _ in range(most_moves):
            if correlation < _MOST_CORRELATION:
                break
            kept = np.sqrt(1 - stride**2)
            noise = generator.standard_normal(particles.normals.shape)
            candidates = weigh(particles.member, kept * particles.normals + stride * noise)
            particles, acceptance = _accept_or_reject(particles, candidates, beta, generator)
            correlation *= 1 - acceptance * (1 - kept)
            stride = min(stride * np.exp(2 * (acceptance - _TARGET_ACCEPTANCE)), 1)
    return Population(particles, stages, float(log_mean_ratio), float(max(variance, 0)))


def _accept_or_reject(
    particles: Particles, candidates: Particles, beta: float, generator: np.random.Generator
) -> tuple[Particles, float]:
    """The particles after a Metropolis step at `beta`, and the share of them that moved."""
    log_uniform = -generator.exponential(size=len(particles.member))
    accepted = log_uniform < beta * (candidates.log_ratio - particles.log_ratio)
    return keep_accepted(particles, candidates, accepted), float(accepted.mean())


def keep_accepted(particles: Particles, candidates: Particles, accepted: np.ndarray) -> Particles:
    """Each candidate that is `accepted`, and elsewhere the particle."""
    # Transposed, a field has the particles on its last axis, along which `accepted` broadcasts.
    return Particles._make(
        np.where(accepted, new.T, old.T).T for new, old in zip(candidates, particles, strict=True)
    )
