"""The spike-and-slab prior on the coefficients (George and McCulloch 1993).

A gene's coefficient is c ~ N(0, s²). The scale s is log-uniform, from a cap down over as many
decades as lie between 3 spreads of the data and a tenth of the error of their mean:

    cap = 3 spreads / max(1, ρ/ρ₀)^1.5,

where ρ is the gene's roughness. A scale below 0.3 errors of the mean counts as 0: that is the
spike, which empties the slot. The roughness hyperparameter ρ₀ is sampled, with a prior that favours
smooth curves. The scale of the Gaussian process term has the same law.

`infer` measures the spread and the error from the data. A joint posterior fixes them in advance.
"""

from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.gaussian_process import FourierProcess
from gamejax.inference.genes.pool import Pool
from gamejax.inference.genes.state import PriorTables, State
from gamejax.support.arrays import Numbers, Scalar

# How many values a scale may take, with 0 among them.
LEVELS = 16
# A gene's ρ is rounded to the nearest of these, which keeps the tables small.
_CLASS_ROUGHNESS = np.geomspace(1, 3e4, 32)
# The values of ρ₀, and the power of ρ₀ that gives the prior of each.
_ROUGHNESS_LIMITS = np.geomspace(1, 6000, 14)
_ROUGHNESS_LIMIT_POWER = -1.2
_CAP_POWER = 1.5
# In spreads of the data.
_HIGHEST_CAP = 3.0
_SIGMA_OF_CONSTANT = 30.0
# In errors of the mean.
_LEAST_SCALE = 0.1
_NEGLIGIBLE_SCALE = 0.3
_CHANCE_OF_A_PROCESS = 0.5
# The data chose the carrier, so a modulated process pays for the others that it might have had.
_CHANCE_OF_A_CARRIER = 0.02


class Amplitudes(NamedTuple):
    """What the data say of g: its `centre`, its `spread`, and the `error` of its mean."""

    centre: float
    spread: float
    error: float


def measure_amplitudes(target: np.ndarray, factor: np.ndarray, sigma: np.ndarray) -> Amplitudes:
    """The weighted mean and deviation of g, which set the units of the prior.

    Args:
        target: measurements of `factor · g`, shape `(data,)`.
        factor: shape `(data,)`. Rows where it is 0 say nothing of g.
        sigma: the errors of `target`, shape `(data,)`.
    """
    centre, spread, error = measure_many_amplitudes(target[None], factor, sigma)
    return Amplitudes(float(centre[0]), float(spread[0]), error)


def measure_many_amplitudes(
    targets: np.ndarray, factor: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The same for `targets` of shape `(sets, data)`: their centres and spreads, and the error."""
    informative = factor != 0
    g = np.ascontiguousarray(targets[:, informative] / factor[informative])
    variance = (sigma[informative] / factor[informative]) ** 2
    error = float(np.sum(1 / variance) ** -0.5)

    # A point counts less once its error exceeds the spread, so that a muted one sets no scale.
    spread = np.full(len(g), np.sqrt(np.median(variance)))
    for _ in range(8):
        weights = 1 / (variance + spread[:, None] ** 2)
        total = weights.sum(axis=1)
        centre = np.vecdot(weights, g) / total
        deviation = np.sqrt(np.vecdot(weights, (g - centre[:, None]) ** 2) / total)
        spread = np.maximum(deviation, 3 * error)
    return centre, spread, error


def tabulate_prior(
    pool: Pool,
    process: FourierProcess,
    amplitudes: Amplitudes,
    least_roughness_limit: float = 0,
    carrier_factor: float = 0.0,
) -> PriorTables:
    """Tabulate the law above.

    Args:
        pool: the genes.
        process: the Gaussian process term.
        amplitudes: the units of the scales.
        least_roughness_limit: the least ρ₀ that has any prior.
        carrier_factor: a factor on the prior of the modulated lengths; 0 if there is no carrier.

    Returns:
        The prior of a chain's state.
    """
    cap = _HIGHEST_CAP * amplitudes.spread
    # Each level's edges, and the whole range of a scale, in e-folds below the highest cap.
    edges = np.linspace(0, np.log(cap / (_NEGLIGIBLE_SCALE * amplitudes.error)), LEVELS)
    depth = np.log(cap / (_LEAST_SCALE * amplitudes.error))
    slab_scales = cap * np.exp(-(edges[1:] + edges[:-1]) / 2)

    def tabulate_levels(roughness: np.ndarray, chance: Scalar) -> np.ndarray:
        """Of shape `(roughness_limits, len(roughness), LEVELS)`. `chance` multiplies the slab."""
        excess_roughness = np.maximum(roughness[None] / _ROUGHNESS_LIMITS[:, None], 1)
        cap_lowered_by = _CAP_POWER * np.log(excess_roughness)
        mass_above_edge = np.clip((edges - cap_lowered_by[..., None]) / depth, 0, 1)
        slab = chance * np.diff(mass_above_edge)
        spike = 1 - slab.sum(axis=2, keepdims=True)
        return np.concatenate([spike, slab], axis=2)

    is_length_allowed = (carrier_factor > 0) | ~process.has_carrier
    length_chances = is_length_allowed / is_length_allowed.sum()
    carrier_penalty = np.where(process.has_carrier, _CHANCE_OF_A_CARRIER * carrier_factor, 1)
    chance_of_process = _CHANCE_OF_A_PROCESS * carrier_penalty
    process_levels = tabulate_levels(process.roughness, chance_of_process[:, None])

    is_limit_allowed = least_roughness_limit <= _ROUGHNESS_LIMITS
    limit_weights = _ROUGHNESS_LIMITS**_ROUGHNESS_LIMIT_POWER * is_limit_allowed

    tickets_per_gene = np.bincount(pool.tickets, minlength=len(pool.prior))
    class_edges = np.sqrt(_CLASS_ROUGHNESS[1:] * _CLASS_ROUGHNESS[:-1])
    return PriorTables(
        genes=pool.prior,
        tickets=pool.tickets,
        importance=pool.prior * len(pool.tickets) / np.maximum(tickets_per_gene, 1),
        classes=np.searchsorted(class_edges, pool.roughness).astype(np.int32),
        levels=tabulate_levels(_CLASS_ROUGHNESS, 1),
        processes=process_levels * length_chances[:, None],
        roughness_limits=limit_weights / limit_weights.sum(),
        scales=np.r_[0, slab_scales],
        fixed_scales=np.array([_SIGMA_OF_CONSTANT * amplitudes.spread]),
    )


def draw_indices(chances: Numbers, generator: np.random.Generator) -> np.ndarray:
    """Indices of the last axis, drawn in proportion to `chances`, of shape `chances.shape[:-1]`."""
    cumulative = np.cumsum(chances, axis=-1)
    totals = cumulative[..., -1:]
    thresholds = generator.uniform(size=totals.shape) * totals
    return np.asarray(np.sum(cumulative < thresholds, axis=-1))


def draw_prior_states(
    prior: PriorTables, count: int, slots: int, generator: np.random.Generator
) -> State:
    """`count` independent draws of the prior, on the first axis, with the errors as given."""
    roughness_limit = draw_indices(np.tile(prior.roughness_limits, (count, 1)), generator)

    gene_chances = prior.genes / prior.genes.sum()
    genes = generator.choice(len(prior.genes), (count, slots), p=gene_chances)
    level_chances = prior.levels[roughness_limit[:, None], prior.classes[genes]]
    levels = draw_indices(level_chances, generator)

    # The length and the level are drawn together, as one index of their flattened table.
    process_chances = prior.processes[roughness_limit].reshape(count, -1)
    flat_index = draw_indices(process_chances, generator)
    length, process_level = np.divmod(flat_index, prior.processes.shape[2])
    return State(genes, levels, roughness_limit, length, process_level, noise=np.ones(count))
