"""The steps of one chain, as pure JAX functions. Each is an exact Gibbs step.

One more gene a of scale s multiplies the evidence by

    exp(½ b² / (q + 1/s²)) / √(1 + s² q),    q = aᵀΣ⁻¹a,  b = aᵀΣ⁻¹y.

A step empties one slot, and refills it from a brood in proportion to prior × evidence.

The regime is summed out of the steps of the genes and of the ripple, and drawn again after them.
Conditioning on it would trap every chain alike: a smooth regime allows only tiny rough genes, and
tiny rough genes keep the regime smooth.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.state import PriorTables, State
from gamejax.inference.mcmc import evidence
from gamejax.inference.mcmc.evidence import NoiseScale, Problem, Whitening, residuals, unit_normal
from gamejax.support.arrays import Numbers, take

# Similar genes, and genes from the prior, that compete for a slot in one step.
NEIGHBOURS, PRIOR_CANDIDATES = 8, 24
# Noise scales that compete in one step.
_NOISE_SCALES = 16
# Ripples that compete in one step, and the changes of length and level from one to the next.
_PROCESSES = 4
_PROCESS_STRIDES = np.array([(0, 1), (0, 2), (0, 4), (1, 0), (1, 0), (3, 0), (1, -1), (1, 1)])


class Choices(NamedTuple):
    """Everything random in one step."""

    prior_candidates: Array
    direction: Array
    place: Array
    leap: Array
    uniforms: Array


def redraw_slot(
    problem: Problem,
    whiten: Whitening,
    y: Array,
    state: State,
    basis: Array,
    slot: Array,
    choices: Choices,
) -> tuple[State, Array]:
    """Draw one slot's gene and level anew, given the others. `y` has passed `whiten`."""
    prior, rows = problem.prior, len(problem.y)
    # Only this slot's column has an entry in its own row e_k, which gives the direction to drop.
    dual = basis[:, rows + slot]
    dual = dual / jnp.linalg.norm(dual)
    others = basis - dual[:, None] * (dual @ basis)[None]

    gene = state.genes[slot]
    stride = take(problem.strides, gene)[choices.direction]
    near = gene + stride * (jnp.arange(NEIGHBOURS, dtype=gene.dtype) - choices.place) * choices.leap
    inside = (near >= 0) & (near < len(prior.genes))
    near = jnp.where(inside, near, gene)
    # The step is reversible only among genes that would take the same stride.
    inside &= take(problem.strides, near)[:, choices.direction] == stride
    candidates = jnp.concatenate([near, choices.prior_candidates])
    misfit, whitened = residuals(others, y[None])[0, :rows], whiten(take(problem.rows, candidates))
    q, b = _products(others, misfit, whitened, problem.precise)

    variance = prior.scales[None] ** 2
    stretch = 1 + variance * q[:, None]
    gain = b[:, None] ** 2 * variance / (2 * stretch)
    here = jnp.arange(len(state.genes)) == slot
    roughness_limits = _roughness_limit_chances(prior, state, slots=~here, process=True)
    chance = take(jnp.tensordot(roughness_limits, prior.levels, 1), take(prior.classes, candidates))
    chance = chance * jax.lax.rsqrt(stretch)

    # First among neighbours, by their prior; then the winner against the brood, by importance.
    own_prior = jnp.where(inside, take(prior.genes, near), 0)[:, None]
    first, _ = _draw(chance[:NEIGHBOURS] * own_prior, gain[:NEIGHBOURS], choices.uniforms[:2])
    entered = (jnp.arange(len(candidates)) == first) | (jnp.arange(len(candidates)) >= NEIGHBOURS)
    importance = jnp.where(entered, take(prior.importance, candidates), 0)
    winner, level = _draw(chance * importance[:, None], gain, choices.uniforms[2:])

    left = residuals(others, take(whitened, winner)[None])[0]
    new = jnp.where(jnp.arange(len(left)) == rows + slot, 1, prior.scales[level] * left)
    basis = others + dual[:, None] * unit_normal(others, new)[None]
    genes = jnp.where(here, candidates[winner], state.genes)
    return state._replace(genes=genes, levels=jnp.where(here, level, state.levels)), basis


def _products(basis: Array, misfit: Array, genes: Array, precise: bool) -> tuple[Array, Array]:
    """q and b of each row of `genes`."""
    along = jnp.vstack([basis[:, : len(misfit)], misfit]) @ genes.T
    if precise:
        return jnp.sum(residuals(basis, genes) ** 2, axis=1), along[-1]
    return jnp.maximum(jnp.sum(genes**2, axis=1) - jnp.sum(along[:-1] ** 2, axis=0), 0), along[-1]


def redraw_process(
    problem: Problem, weight: Array, y: Numbers, state: State, uniforms: Array
) -> tuple[State, Array]:
    """Draw the ripple anew, among a row of its like that is placed at random. Gives the basis too.

    The row wraps around, so the strongest ripple is a neighbour of none at all.
    """
    roughness_limits = _roughness_limit_chances(problem.prior, state, slots=True, process=False)
    chances = jnp.tensordot(roughness_limits, problem.prior.processes, 1)
    columns = evidence.scaled_columns(problem, state)
    # Lengths with no prior come last.
    length_count = jnp.count_nonzero(chances[:, 0])
    stride = take(_PROCESS_STRIDES, (uniforms[0] * len(_PROCESS_STRIDES)).astype(int))
    steps = jnp.arange(_PROCESSES) - (uniforms[1] * _PROCESSES).astype(int)
    lengths = ((state.length + stride[0] * steps) % length_count).astype(jnp.int32)
    levels = ((state.process_level + stride[1] * steps) % chances.shape[1]).astype(jnp.int32)

    def tried(length: Array, level: Array) -> tuple[Array, Array]:
        other = state._replace(length=length, process_level=level)
        whiten = evidence.whiten_by_process(problem, other, weight)
        basis = evidence.orthonormalise(whiten(columns))
        return jnp.log(chances[length, level]) + evidence.log_evidence(whiten, basis, y), basis

    log_chances, bases = jax.vmap(tried)(lengths, levels)
    winner = draw_index(jnp.exp(log_chances - log_chances.max()), uniforms[2])
    return state._replace(length=lengths[winner], process_level=levels[winner]), take(bases, winner)


def redraw_roughness_limit(prior: PriorTables, state: State, uniform: Array) -> State:
    """The Gibbs step of the regime, which the data reach only through the genes."""
    chances = _roughness_limit_chances(prior, state, slots=True, process=True)
    return state._replace(roughness_limit=draw_index(chances, uniform))


def _roughness_limit_chances(
    prior: PriorTables, state: State, slots: Array | bool, process: bool
) -> Array:
    """Each regime's probability, given the slots that are flagged and perhaps the ripple."""
    of_slots = jnp.asarray(prior.levels)[:, take(prior.classes, state.genes), state.levels]
    chances = prior.roughness_limits * jnp.prod(
        jnp.where(jnp.atleast_2d(slots), of_slots, 1), axis=1
    )
    if process:
        chances *= jnp.asarray(prior.processes)[:, state.length, state.process_level]
    return jnp.asarray(chances / chances.sum())


def redraw_noise(noise: NoiseScale, state: State, residuals: Array, uniforms: Array) -> State:
    """Draw the noise scale s anew, among a row of its like that is placed at random.

    Given a draw of the coefficients, which leaves `residuals`, ln s has the density
    s^−rows · exp(−χ²/2s²). Some rows are wide, so that s can travel far from a poor start.
    """
    chi2 = jnp.sum((state.noise * residuals) ** 2) + noise.floor
    stride = noise.error * 0.5 * 30 ** (uniforms[0] ** 4)
    steps = jnp.arange(_NOISE_SCALES) - (uniforms[1] * _NOISE_SCALES).astype(int)
    scales = state.noise * jnp.exp(stride * steps)
    log_chances = -noise.rows * jnp.log(scales) - chi2 / (2 * scales**2)
    log_chances = jnp.where((scales >= noise.least) | (steps == 0), log_chances, -jnp.inf)
    return state._replace(
        noise=scales[draw_index(jnp.exp(log_chances - log_chances.max()), uniforms[2])]
    )


def draw_index(chances: Numbers, uniform: Array) -> Array:
    """An index drawn in proportion to `chances`."""
    # Sums under a triangle, since XLA takes longer over its own running sum.
    running = jnp.sum(jnp.where(np.tri(len(chances), dtype=bool), chances[None], 0), axis=1)
    return jnp.sum(running < uniform * running[-1], dtype=jnp.int32)


def _draw(factor: Array, exponent: Array, uniforms: Array) -> tuple[Array, Array]:
    """A row and a column drawn in proportion to factor · exp(exponent)."""
    exponent = jnp.where(factor > 0, exponent, -jnp.inf)
    # Once the largest is taken off, float32 is ample, and twice as fast.
    chances = factor * jnp.exp((exponent - exponent.max()).astype(jnp.float32))
    row = draw_index(chances.sum(axis=1), uniforms[0])
    return row, draw_index(chances[row], uniforms[1])
