"""The prior on each gene's scale: how large a gene of a given roughness may be.

A scale s is log-uniform, from a cap down over as many decades as lie between 3 spreads of the data
and a tenth of the error of their mean. The cap is 3 spreads / max(1, ρ/ρ₀)^1.5, where ρ is the
gene's roughness. A scale too small to matter counts as 0, which empties the slot. ρ₀, the regime,
is sampled, with a prior that favours smooth curves. The ripple's scale has the same law.
"""

import functools
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.gaussian_process import FourierProcess
from gamejax.inference.genes.pool import Pool
from gamejax.inference.genes.state import PriorTables, State
from gamejax.support.arrays import Numbers, Scalar

LEVELS = 16
_CLASSES = np.geomspace(1, 3e4, 32)
_ROUGHNESS_LIMITS = np.geomspace(1, 6000, 14)
_ROUGHNESS_LIMIT_POWER, _CAP_POWER = -1.2, 1.5
# In spreads: the highest cap, and the σ of the constant.
_CAP, _CONSTANT = 3.0, 30.0
# In errors of the mean: the least scale, and the least that counts.
_FLOOR, _NEGLIGIBLE = 0.1, 0.3
_CHANCE_OF_A_PROCESS = 0.5
# The data chose the carrier, so a modulated ripple pays for the others that it might have had.
_CHANCE_OF_A_CARRIER = 0.02


class Amplitudes(NamedTuple):
    """What the data say of g: its `centre`, its `spread`, and the `error` of its mean."""

    centre: float
    spread: float
    error: float


def measure_amplitudes(target: np.ndarray, factor: np.ndarray, sigma: np.ndarray) -> Amplitudes:
    """From measurements `target ± sigma` of `factor · g`."""
    used = factor != 0
    g, variance = target[used] / factor[used], (sigma[used] / factor[used]) ** 2
    error = float(np.sum(1 / variance) ** -0.5)
    # A point counts less once its error exceeds the spread, so that a muted one sets no scale.
    centre, spread = 0.0, float(np.sqrt(np.median(variance)))
    for _ in range(8):
        weights = 1 / (variance + spread**2)
        centre = float(weights @ g / weights.sum())
        spread = max(float(np.sqrt(weights @ (g - centre) ** 2 / weights.sum())), 3 * error)
    return Amplitudes(centre, spread, error)


def tabulate_prior(
    pool: Pool,
    process: FourierProcess,
    amplitudes: Amplitudes,
    smoothest: float = 0,
    carrier: bool = False,
) -> PriorTables:
    """The tables of that law. No regime lies below `smoothest`.

    Without a `carrier`, the ripple's modulated lengths have no prior.
    """
    cap = _CAP * amplitudes.spread
    # Each level's edges, and the whole range of a scale, in e-folds below the highest cap.
    edges = np.linspace(0, np.log(cap / (_NEGLIGIBLE * amplitudes.error)), LEVELS)
    depth = np.log(cap / (_FLOOR * amplitudes.error))

    def chances_of_levels(roughness: np.ndarray, chance: Scalar) -> np.ndarray:
        lowered = _CAP_POWER * np.log(np.maximum(roughness[None] / _ROUGHNESS_LIMITS[:, None], 1))
        present = chance * np.diff(np.clip((edges - lowered[..., None]) / depth, 0, 1))
        return np.concatenate([1 - present.sum(axis=2, keepdims=True), present], axis=2)

    lengths = carrier | ~process.has_carrier
    of_a_process = _CHANCE_OF_A_PROCESS * np.where(process.has_carrier, _CHANCE_OF_A_CARRIER, 1)
    processes = chances_of_levels(process.roughness, of_a_process[:, None])
    listings = np.bincount(pool.tickets, minlength=len(pool.prior))
    middles = np.sqrt(_CLASSES[1:] * _CLASSES[:-1])
    roughness_limits = _ROUGHNESS_LIMITS**_ROUGHNESS_LIMIT_POWER * (smoothest <= _ROUGHNESS_LIMITS)
    return PriorTables(
        genes=pool.prior,
        tickets=pool.tickets,
        importance=pool.prior * len(pool.tickets) / np.maximum(listings, 1),
        classes=np.searchsorted(middles, pool.roughness).astype(np.int32),
        levels=chances_of_levels(_CLASSES, 1),
        processes=processes * (lengths / lengths.sum())[:, None],
        roughness_limits=roughness_limits / roughness_limits.sum(),
        scales=np.r_[0, cap * np.exp(-(edges[1:] + edges[:-1]) / 2)],
        fixed_scales=np.array([_CONSTANT * amplitudes.spread]),
    )


def draw_indices(chances: Numbers, generator: np.random.Generator) -> np.ndarray:
    """An index of the last axis, drawn in proportion to `chances`."""
    running = np.cumsum(chances, axis=-1)
    places = generator.uniform(size=running[..., -1:].shape) * running[..., -1:]
    return np.asarray(np.sum(running < places, axis=-1))


def draw_prior_states(
    prior: PriorTables, count: int, slots: int, generator: np.random.Generator
) -> State:
    """`count` independent draws of the prior."""
    among = functools.partial(draw_indices, generator=generator)
    roughness_limit = among(np.tile(prior.roughness_limits, (count, 1)))
    genes = generator.choice(len(prior.genes), (count, slots), p=prior.genes / prior.genes.sum())
    levels = among(prior.levels[roughness_limit[:, None], prior.classes[genes]])
    processes = np.divmod(
        among(prior.processes[roughness_limit].reshape(count, -1)), prior.processes.shape[2]
    )
    return State(genes, levels, roughness_limit, *processes, np.ones(count))
