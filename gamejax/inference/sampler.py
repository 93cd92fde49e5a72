"""One chain of the sampler, as pure JAX functions.

The whitened data are y = Σ_k c_k a_k + ε, where a_k is gene k at the data, c_k ~ N(0, s_k²) and ε
is standard normal. With the c_k integrated out, y ~ N(0, Σ) with Σ = 1 + Σ_k s_k² a_k a_kᵀ. One more
gene a of scale s multiplies that evidence by

    exp(½ b² / (q + 1/s²)) / √(1 + s² q),    q = aᵀΣ⁻¹a,  b = aᵀΣ⁻¹y.

A step empties one slot, and refills it from a brood in proportion to prior × evidence, which is an
exact Gibbs step. Σ is held as an orthonormal basis of the columns (s_k a_k, e_k), so that q and b
come from residuals, and stay accurate for data of any precision.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.arrays import Numbers

# Similar genes, and genes from the prior, that compete for a slot in one step.
NEIGHBOURS, BROOD = 8, 24


class Prior(NamedTuple):
    """The prior of a chain's state, as tables.

    Slots are independent given the regime r. One holds gene g at level l with probability
    `genes[g] * levels[r, classes[g], l]`.

    Attributes:
        genes: shape `(pool,)`.
        tickets: genes, each listed in proportion to its probability.
        classes: each gene's class, shape `(pool,)`.
        levels: shape `(regimes, classes, levels)`.
        regimes: each regime's probability.
        scales: the s of each level. The first is 0, for an empty slot.
        constant_scale: the s of the constant, which every state holds.
    """

    genes: Numbers
    tickets: Numbers
    classes: Numbers
    levels: Numbers
    regimes: Numbers
    scales: Numbers
    constant_scale: Numbers


class Problem(eqx.Module):
    """What all chains share. `rows` is each gene at the data; it, `constant` and `y` are whitened."""

    rows: Numbers
    constant: Numbers
    y: Numbers
    prior: Prior
    strides: Numbers
    # Whether q as a difference of squares would be lost in rounding.
    precise: bool = eqx.field(static=True)


class State(NamedTuple):
    """Each slot's gene and level, and the regime."""

    genes: Numbers
    levels: Numbers
    regime: Numbers


class Choices(NamedTuple):
    """Everything random in one step."""

    brood: Array
    direction: Array
    place: Array
    uniforms: Array


def scales_of(prior: Prior, state: State) -> Array:
    """s for each slot, then for the constant."""
    return jnp.append(_take(prior.scales, state.levels), prior.constant_scale)


def columns_of(problem: Problem, state: State, weight: Array) -> Array:
    """The vectors (√β s_k a_k, e_k), one to a row. `weight` is √β, which tempers the likelihood."""
    genes = jnp.vstack([_take(problem.rows, state.genes), problem.constant])
    scaled = weight * scales_of(problem.prior, state)[:, None] * genes
    return jnp.hstack([scaled, jnp.eye(len(genes))])


def basis_of(problem: Problem, state: State, weight: Array) -> Array:
    """An orthonormal basis of `columns_of`, one vector to a row, by Gram–Schmidt done twice.

    LAPACK's QR is avoided: batches of it, run from several threads, can deadlock in jaxlib.
    """
    columns = columns_of(problem, state, weight)

    def add(k: Array, basis: Array) -> Array:
        new = columns[k] - (basis @ columns[k]) @ basis
        return jax.lax.dynamic_update_index_in_dim(basis, _unit_normal(basis, new), k, 0)

    return jax.lax.fori_loop(0, len(columns), add, jnp.zeros_like(columns))


def _unit_normal(basis: Array, vector: Array) -> Array:
    """`vector`, which is normal to `basis` but for rounding, without that and of length 1."""
    vector = vector - (basis @ vector) @ basis
    return vector / jnp.linalg.norm(vector)


def residuals(basis: Array, vectors: Array) -> Array:
    """What `basis` leaves of the vectors (v, 0). The product of two of them is vᵀΣ⁻¹v′."""
    padded = jnp.pad(vectors, ((0, 0), (0, len(basis))))
    return padded - (vectors @ basis[:, : vectors.shape[1]].T) @ basis


def step(
    problem: Problem, weight: Array, state: State, basis: Array, slot: Array, choices: Choices
) -> tuple[State, Array]:
    """Draw one slot's gene and level anew, given the others."""
    prior, rows = problem.prior, len(problem.y)
    # Only this slot's column has an entry in its own row e_k, which gives the direction to drop.
    dual = basis[:, rows + slot]
    dual = dual / jnp.linalg.norm(dual)
    others = basis - dual[:, None] * (dual @ basis)[None]

    gene = state.genes[slot]
    stride = _take(problem.strides, gene)[choices.direction]
    near = gene + stride * (jnp.arange(NEIGHBOURS, dtype=gene.dtype) - choices.place)
    inside = (near >= 0) & (near < len(prior.genes))
    near = jnp.where(inside, near, gene)
    # The step is reversible only among genes that would take the same stride.
    inside &= _take(problem.strides, near)[:, choices.direction] == stride
    candidates = jnp.concatenate([near, choices.brood])
    misfit = residuals(others, weight * problem.y[None])[0, :rows]
    q, b = _products(others, misfit, _take(problem.rows, candidates), problem.precise)
    q, b = weight**2 * q, weight * b

    variance = prior.scales[None] ** 2
    stretch = 1 + variance * q[:, None]
    gain = b[:, None] ** 2 * variance / (2 * stretch)
    chance = _take(prior.levels[state.regime], _take(prior.classes, candidates))
    chance = chance * jax.lax.rsqrt(stretch)

    # First among neighbours, by their prior; then the winner against the brood, which has its own.
    own_prior = jnp.where(inside, _take(prior.genes, near), 0)[:, None]
    first, _ = _draw(chance[:NEIGHBOURS] * own_prior, gain[:NEIGHBOURS], choices.uniforms[:2])
    entered = (jnp.arange(len(candidates)) == first) | (jnp.arange(len(candidates)) >= NEIGHBOURS)
    winner, level = _draw(chance * entered[:, None], gain, choices.uniforms[2:])

    left = residuals(others, weight * _take(problem.rows, candidates[winner])[None])[0]
    new = jnp.where(jnp.arange(len(left)) == rows + slot, 1, prior.scales[level] * left)
    basis = others + dual[:, None] * _unit_normal(others, new)[None]
    here = jnp.arange(len(state.genes)) == slot
    genes = jnp.where(here, candidates[winner], state.genes)
    return State(genes, jnp.where(here, level, state.levels), state.regime), basis


def _products(basis: Array, misfit: Array, genes: Array, precise: bool) -> tuple[Array, Array]:
    """q and b of each row of `genes`."""
    along = jnp.vstack([basis[:, : len(misfit)], misfit]) @ genes.T
    if precise:
        return jnp.sum(residuals(basis, genes) ** 2, axis=1), along[-1]
    return jnp.maximum(jnp.sum(genes**2, axis=1) - jnp.sum(along[:-1] ** 2, axis=0), 0), along[-1]


def redraw_regime(prior: Prior, state: State, uniform: Array) -> State:
    """The Gibbs step of the regime, which the data reach only through the genes."""
    each = jnp.asarray(prior.levels)[:, _take(prior.classes, state.genes), state.levels]
    log_chance = jnp.log(prior.regimes) + jnp.log(each).sum(axis=1)
    return state._replace(regime=pick(jnp.exp(log_chance - log_chance.max()), uniform))


def pick(chances: Numbers, uniform: Array) -> Array:
    """An index drawn in proportion to `chances`."""
    # Sums under a triangle, since XLA takes longer over its own running sum.
    running = jnp.sum(jnp.where(np.tri(len(chances), dtype=bool), chances[None], 0), axis=1)
    return jnp.sum(running < uniform * running[-1], dtype=jnp.int32)


def _draw(factor: Array, exponent: Array, uniforms: Array) -> tuple[Array, Array]:
    """A row and a column drawn in proportion to factor · exp(exponent)."""
    exponent = jnp.where(factor > 0, exponent, -jnp.inf)
    # Once the largest is taken off, float32 is ample, and twice as fast.
    chances = factor * jnp.exp((exponent - exponent.max()).astype(jnp.float32))
    row = pick(chances.sum(axis=1), uniforms[0])
    return row, pick(chances[row], uniforms[1])


def _take(array: Numbers, rows: Numbers) -> Array:
    """`array[rows]` without the checks, which cost as much as the access."""
    return jnp.asarray(array).at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)
