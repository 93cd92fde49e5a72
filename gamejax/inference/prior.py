"""The prior on each gene's scale: how large a gene of a given roughness may be.

A scale s is log-uniform, from a cap down over as many decades as lie between 3 spreads of the data
and a tenth of the error of their mean. The cap is 3 spreads / max(1, ρ/ρ₀)^1.5, where ρ is the
gene's roughness. A scale too small to matter counts as 0, which empties the slot. ρ₀, the regime,
is sampled, with a prior that favours smooth curves. The ripple's scale has the same law.
"""

import functools
from typing import NamedTuple

import numpy as np

from gamejax.arrays import Numbers, Scalar
from gamejax.inference.model import Prior, State
from gamejax.inference.pool import Pool
from gamejax.inference.ripple import Ripple

LEVELS = 16
_CLASSES = np.geomspace(1, 3e4, 32)
_REGIMES = np.geomspace(1, 6000, 14)
_REGIME_POWER, _CAP_POWER = -1.2, 1.5
# In spreads: the highest cap, and the σ of the constant.
_CAP, _CONSTANT = 3.0, 30.0
# In errors of the mean: the least scale, and the least that counts.
_FLOOR, _NEGLIGIBLE = 0.1, 0.3
_CHANCE_OF_A_RIPPLE = 0.5
# The data chose the carrier, so a modulated ripple pays for the others that it might have had.
_CHANCE_OF_A_CARRIER = 0.02


class Amplitudes(NamedTuple):
    """What the data say of g: its `centre`, its `spread`, and the `error` of its mean."""

    centre: float
    spread: float
    error: float


def amplitudes_of(target: np.ndarray, factor: np.ndarray, sigma: np.ndarray) -> Amplitudes:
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


def prior_of(
    pool: Pool, ripple: Ripple, amplitudes: Amplitudes, smoothest: float = 0, carrier: bool = False
) -> Prior:
    """The tables of that law. No regime lies below `smoothest`.

    Without a `carrier`, the ripple's modulated lengths have no prior.
    """
    cap = _CAP * amplitudes.spread
    # Each level's edges, and the whole range of a scale, in e-folds below the highest cap.
    edges = np.linspace(0, np.log(cap / (_NEGLIGIBLE * amplitudes.error)), LEVELS)
    depth = np.log(cap / (_FLOOR * amplitudes.error))

    def chances_of_levels(roughness: np.ndarray, chance: Scalar) -> np.ndarray:
        lowered = _CAP_POWER * np.log(np.maximum(roughness[None] / _REGIMES[:, None], 1))
        present = chance * np.diff(np.clip((edges - lowered[..., None]) / depth, 0, 1))
        return np.concatenate([1 - present.sum(axis=2, keepdims=True), present], axis=2)

    lengths = carrier | ~ripple.has_carrier
    of_a_ripple = _CHANCE_OF_A_RIPPLE * np.where(ripple.has_carrier, _CHANCE_OF_A_CARRIER, 1)
    ripples = chances_of_levels(ripple.roughness, of_a_ripple[:, None])
    listings = np.bincount(pool.tickets, minlength=len(pool.prior))
    middles = np.sqrt(_CLASSES[1:] * _CLASSES[:-1])
    regimes = _REGIMES**_REGIME_POWER * (smoothest <= _REGIMES)
    return Prior(
        genes=pool.prior,
        tickets=pool.tickets,
        importance=pool.prior * len(pool.tickets) / np.maximum(listings, 1),
        classes=np.searchsorted(middles, pool.roughness).astype(np.int32),
        levels=chances_of_levels(_CLASSES, 1),
        ripples=ripples * (lengths / lengths.sum())[:, None],
        regimes=regimes / regimes.sum(),
        scales=np.r_[0, cap * np.exp(-(edges[1:] + edges[:-1]) / 2)],
        fixed_scales=np.array([_CONSTANT * amplitudes.spread]),
    )


def index_among(chances: Numbers, generator: np.random.Generator) -> np.ndarray:
    """An index of the last axis, drawn in proportion to `chances`."""
    running = np.cumsum(chances, axis=-1)
    places = generator.uniform(size=running[..., -1:].shape) * running[..., -1:]
    return np.asarray(np.sum(running < places, axis=-1))


def drawn_states(prior: Prior, count: int, slots: int, generator: np.random.Generator) -> State:
    """`count` independent draws of the prior."""
    among = functools.partial(index_among, generator=generator)
    regime = among(np.tile(prior.regimes, (count, 1)))
    genes = generator.choice(len(prior.genes), (count, slots), p=prior.genes / prior.genes.sum())
    levels = among(prior.levels[regime[:, None], prior.classes[genes]])
    ripples = np.divmod(among(prior.ripples[regime].reshape(count, -1)), prior.ripples.shape[2])
    return State(genes, levels, regime, *ripples, np.ones(count))
