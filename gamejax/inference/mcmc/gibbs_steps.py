"""The collapsed Gibbs steps of one chain (Liu 1994), as pure JAX functions. Each is exact.

With Σ as in `evidence`, one more gene a of scale s multiplies the evidence by

    exp(½ b² / (q + 1/s²)) / √(1 + s² q),    q = aᵀΣ⁻¹a,  b = aᵀΣ⁻¹y.

These are the sparsity and quality factors of Tipping and Faul (2003). A step empties one slot, and
refills it in proportion to prior × evidence. The pool is too large to try whole, so the step
chooses among the gene's neighbours and some candidates from the prior.

Neighbours are taken as a *window*: evenly spaced values, among which the present one has a random
place. Each of them would have led to that window with the same probability, which keeps the step
reversible.

The roughness hyperparameter is summed out of the steps of the genes and of the Gaussian process
term, and drawn again after them. Conditioning on it would trap every chain alike: a low value
allows only tiny rough genes, and tiny rough genes keep the value low.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.state import PriorTables, State
from gamejax.inference.mcmc import evidence
from gamejax.inference.mcmc.evidence import NoiseScale, Problem, Whitening
from gamejax.support.arrays import Numbers, take

# How many values compete in one step.
NEIGHBOURS = 8
PRIOR_CANDIDATES = 24
_NOISE_CANDIDATES = 16
_PROCESS_CANDIDATES = 4
# The changes of (length, level) that may lead from one candidate process to the next.
_PROCESS_STRIDES = np.array([(0, 1), (0, 2), (0, 4), (1, 0), (1, 0), (3, 0), (1, -1), (1, 1)])


class Choices(NamedTuple):
    """Everything random in the step of one slot.

    Attributes:
        prior_candidates: genes drawn from the tickets, shape `(PRIOR_CANDIDATES,)`.
        direction: which of the gene's strides leads to its neighbours.
        place: the gene's place in the window of neighbours.
        leap: how many strides lie between neighbours.
        uniforms: two to choose among the neighbours, and two for the final choice.
    """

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
    """Draw one slot's gene and level anew, given the others.

    Args:
        problem: the posterior to sample.
        whiten: takes out the state's Gaussian process term.
        y: the data after `whiten`, shape `(rows,)`.
        state: one chain's.
        basis: the state's orthonormal basis, shape `(columns, rows + columns)`.
        slot: the index of the slot.
        choices: what is random.

    Returns:
        The new state and its basis.
    """
    prior = problem.prior
    rows = len(problem.y)

    # Only this slot's column has an entry in its own e_k, which gives the direction to drop.
    dual = basis[:, rows + slot]
    dual = dual / jnp.linalg.norm(dual)
    reduced_basis = basis - dual[:, None] * (dual @ basis)[None]

    neighbours, is_reachable = _find_neighbours(problem, state.genes[slot], choices)
    candidates = jnp.concatenate([neighbours, choices.prior_candidates])
    misfit = evidence.project_out(reduced_basis, y[None])[0, :rows]
    columns = whiten(take(problem.rows, candidates))
    q, b = _compute_q_and_b(reduced_basis, misfit, columns, problem.precise)

    # On axes (candidates, levels), P(level | gene) × evidence is factor · exp(exponent).
    variance = prior.scales[None] ** 2
    determinant_ratio = 1 + variance * q[:, None]
    exponent = b[:, None] ** 2 * variance / (2 * determinant_ratio)
    is_this_slot = jnp.arange(len(state.genes)) == slot
    limit_chances = _weigh_roughness_limits(prior, state, slots=~is_this_slot, process=True)
    levels_by_class = jnp.tensordot(limit_chances, prior.levels, 1)
    level_chances = take(levels_by_class, take(prior.classes, candidates))
    factor = level_chances * jax.lax.rsqrt(determinant_ratio)

    # First among the neighbours, by their prior.
    neighbour_prior = jnp.where(is_reachable, take(prior.genes, neighbours), 0)[:, None]
    chosen_neighbour, _ = _draw_cell(
        factor[:NEIGHBOURS] * neighbour_prior, exponent[:NEIGHBOURS], choices.uniforms[:2]
    )
    # Then that one against the candidates from the prior, by importance weight.
    positions = jnp.arange(len(candidates))
    competes = (positions == chosen_neighbour) | (positions >= NEIGHBOURS)
    importance = jnp.where(competes, take(prior.importance, candidates), 0)
    winner, level = _draw_cell(factor * importance[:, None], exponent, choices.uniforms[2:])

    # The winner's vector (s a, e_k) takes the place of the direction that was dropped.
    remainder = evidence.project_out(reduced_basis, take(columns, winner)[None])[0]
    is_slot_entry = jnp.arange(len(remainder)) == rows + slot
    new_vector = jnp.where(is_slot_entry, 1, prior.scales[level] * remainder)
    basis = reduced_basis + dual[:, None] * evidence.unit_normal(reduced_basis, new_vector)[None]

    genes = jnp.where(is_this_slot, candidates[winner], state.genes)
    levels = jnp.where(is_this_slot, level, state.levels)
    return state._replace(genes=genes, levels=levels), basis


def _find_neighbours(problem: Problem, gene: Array, choices: Choices) -> tuple[Array, Array]:
    """The window about `gene` on its lattice, and which of its genes may be moved to."""
    stride = take(problem.strides, gene)[choices.direction]
    offsets = jnp.arange(NEIGHBOURS, dtype=gene.dtype) - choices.place
    neighbours = gene + stride * offsets * choices.leap
    in_pool = (neighbours >= 0) & (neighbours < len(problem.prior.genes))
    neighbours = jnp.where(in_pool, neighbours, gene)
    # The step is reversible only among genes that would take the same stride.
    has_same_stride = take(problem.strides, neighbours)[:, choices.direction] == stride
    return neighbours, in_pool & has_same_stride


def _compute_q_and_b(
    basis: Array, misfit: Array, genes: Array, precise: bool
) -> tuple[Array, Array]:
    """q = aᵀΣ⁻¹a and b = aᵀΣ⁻¹y for each row a of `genes`, where `misfit` is Σ⁻¹y."""
    # One product gives the projections on the basis and, in its last row, b.
    products = jnp.vstack([basis[:, : len(misfit)], misfit]) @ genes.T
    if precise:
        q = jnp.sum(evidence.project_out(basis, genes) ** 2, axis=1)
    else:
        squared_lengths = jnp.sum(genes**2, axis=1)
        squared_projections = jnp.sum(products[:-1] ** 2, axis=0)
        q = jnp.maximum(squared_lengths - squared_projections, 0)
    return q, products[-1]


def redraw_process(
    problem: Problem,
    weight: Array,
    y: Numbers,
    state: State,
    uniforms: Array,
    others: Array | None = None,
) -> tuple[State, Array]:
    """Draw the length and level of the Gaussian process term anew, within a window.

    The window wraps around, so the strongest process is a neighbour of none at all.

    Args:
        problem: the posterior to sample.
        weight: the √β that tempers the likelihood.
        y: the data, shape `(rows,)`.
        state: one chain's.
        uniforms: for the window's stride, its place, and the choice within it.
        others: the scaled columns of other curves, shape `(columns, rows)`.

    Returns:
        The new state and its orthonormal basis, of shape `(columns, rows + columns)`.
    """
    limit_chances = _weigh_roughness_limits(problem.prior, state, slots=True, process=False)
    prior_chances = jnp.tensordot(limit_chances, problem.prior.processes, 1)
    columns = evidence.scaled_columns(problem, state)
    if others is not None:
        columns = jnp.vstack([columns, others])

    # Lengths with no prior come last.
    length_count = jnp.count_nonzero(prior_chances[:, 0])
    level_count = prior_chances.shape[1]
    stride = take(_PROCESS_STRIDES, (uniforms[0] * len(_PROCESS_STRIDES)).astype(int))
    offsets = _place_window(_PROCESS_CANDIDATES, uniforms[1])
    lengths = ((state.length + stride[0] * offsets) % length_count).astype(jnp.int32)
    levels = ((state.process_level + stride[1] * offsets) % level_count).astype(jnp.int32)

    def score_candidate(length: Array, level: Array) -> tuple[Array, Array]:
        candidate = state._replace(length=length, process_level=level)
        whiten = evidence.whiten_by_process(problem, candidate, weight)
        basis = evidence.orthonormalise(whiten(columns))
        log_prior = jnp.log(prior_chances[length, level])
        return log_prior + evidence.log_evidence(whiten, basis, y), basis

    log_chances, bases = jax.vmap(score_candidate)(lengths, levels)
    winner = _draw_index(jnp.exp(log_chances - log_chances.max()), uniforms[2])
    state = state._replace(length=lengths[winner], process_level=levels[winner])
    return state, take(bases, winner)


def redraw_roughness_limit(prior: PriorTables, state: State, uniform: Array) -> State:
    """Draw the roughness hyperparameter anew. The data reach it only through `state`."""
    chances = _weigh_roughness_limits(prior, state, slots=True, process=True)
    return state._replace(roughness_limit=_draw_index(chances, uniform))


def _weigh_roughness_limits(
    prior: PriorTables, state: State, slots: Array | bool, process: bool
) -> Array:
    """The probability of each value of the roughness hyperparameter, given part of `state`.

    `slots` flags the slots to condition on, and `process` the Gaussian process term.
    """
    slot_chances = jnp.asarray(prior.levels)[:, take(prior.classes, state.genes), state.levels]
    flagged_chances = jnp.where(jnp.atleast_2d(slots), slot_chances, 1)
    chances = prior.roughness_limits * jnp.prod(flagged_chances, axis=1)
    if process:
        chances *= jnp.asarray(prior.processes)[:, state.length, state.process_level]
    return jnp.asarray(chances / chances.sum())


def redraw_noise(noise: NoiseScale, state: State, residuals: Array, uniforms: Array) -> State:
    """Draw the factor s on the errors anew, within a window.

    Given a draw of the coefficients, ln s has the density s^−rows · exp(−χ²/2s²).

    Args:
        noise: the prior of s, and the size of a step.
        state: one chain's.
        residuals: what that draw leaves, in units of the state's own errors, shape `(rows,)`.
        uniforms: for the window's stride, its place, and the choice within it.
    """
    chi2 = jnp.sum((state.noise * residuals) ** 2) + noise.floor
    # A few windows are wide, so that s can travel far from a poor start.
    stride = noise.error * 0.5 * 30 ** (uniforms[0] ** 4)
    offsets = _place_window(_NOISE_CANDIDATES, uniforms[1])
    scales = state.noise * jnp.exp(stride * offsets)
    log_chances = -noise.rows * jnp.log(scales) - chi2 / (2 * scales**2)
    is_allowed = (scales >= noise.least) | (offsets == 0)
    log_chances = jnp.where(is_allowed, log_chances, -jnp.inf)
    winner = _draw_index(jnp.exp(log_chances - log_chances.max()), uniforms[2])
    return state._replace(noise=scales[winner])


def _place_window(size: int, uniform: Array) -> Array:
    """`size` consecutive integers, with 0 at a random place among them."""
    return jnp.arange(size) - (uniform * size).astype(int)


def _draw_index(chances: Numbers, uniform: Array) -> Array:
    """An index drawn in proportion to `chances`."""
    # Sums under a triangle, since XLA takes longer over its own running sum.
    triangle = np.tri(len(chances), dtype=bool)
    cumulative = jnp.sum(jnp.where(triangle, chances[None], 0), axis=1)
    return jnp.sum(cumulative < uniform * cumulative[-1], dtype=jnp.int32)


def _draw_cell(factor: Array, exponent: Array, uniforms: Array) -> tuple[Array, Array]:
    """A row and a column drawn in proportion to factor · exp(exponent)."""
    exponent = jnp.where(factor > 0, exponent, -jnp.inf)
    # Once the largest is taken off, float32 is ample, and twice as fast.
    chances = factor * jnp.exp((exponent - exponent.max()).astype(jnp.float32))
    row = _draw_index(chances.sum(axis=1), uniforms[0])
    column = _draw_index(chances[row], uniforms[1])
    return row, column
