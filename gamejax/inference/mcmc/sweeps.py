"""The systematic scan of the Gibbs sampler, compiled for a block of chains.

A sweep redraws the Gaussian process term, each slot in turn, the factor on the errors, and the
roughness hyperparameter. Its random numbers are counter-based *words* of bits, so they depend only
on the block's key and the sweep's number.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from gamejax.inference.genes.pool import DIRECTIONS
from gamejax.inference.genes.state import State
from gamejax.inference.mcmc import evidence, gibbs_steps
from gamejax.inference.mcmc.evidence import Problem, Whitening
from gamejax.inference.mcmc.gibbs_steps import NEIGHBOURS, PRIOR_CANDIDATES, Choices
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import block_jit
from gamejax.support.random_bits import below, uniform, words

# Sweeps in one call. The host sees the chains only between calls.
SWEEPS_PER_CALL = 16

# What each of the random words of one slot is for.
_DIRECTION_WORD = 0
_PLACE_WORD = 1
_UNIFORM_WORDS = slice(2, 6)
_HYPERPARAMETER_WORD = 6
_LEAP_WORD = 7
_FIRST_CANDIDATE_WORD = 8

# The chains' states, and their orthonormal bases.
_Carry = tuple[State, Array]


class Sweeps(NamedTuple):
    """What some sweeps left, on axes `(sweeps, chains)`.

    Attributes:
        states: the state after each sweep.
        slope: d ln(evidence)/d ln β as the sweep began, where β tempers the likelihood.
    """

    states: State
    slope: Numbers


@block_jit
def run_sweeps(
    problem: Problem,
    key: Array,
    states: State,
    first: Array,
    weights: Array,
    others: Array | None,
    ys: Array,
) -> Sweeps:
    """Make a sweep of one block for each of `weights`.

    Args:
        problem: the posterior to sample.
        key: the block's random key.
        states: where the chains start, with the chains on the first axis.
        first: the number of the first sweep.
        weights: the √β that temper the likelihood, shape `(sweeps,)`.
        others: the scaled columns of other curves, shape `(chains, columns, rows)`.
        ys: each chain's data, shape `(chains, rows)`. Only in a batch do they differ.
    """

    def advance(states: State, inputs: tuple[Array, Array]) -> tuple[State, Sweeps]:
        number, weight = inputs
        states, slope = _run_sweep(problem, key, states, number, weight, others, ys)
        return states, Sweeps(states, slope)

    with jax.default_matmul_precision("highest"):
        numbers = first + jnp.arange(len(weights))
        _, sweeps = jax.lax.scan(advance, states, (numbers, weights))
    return sweeps


def _run_sweep(
    problem: Problem,
    key: Array,
    states: State,
    number: Array,
    weight: Array,
    others: Array | None,
    ys: Array,
) -> tuple[State, Array]:
    """The chains' states after one sweep, and the slope of each one's evidence as it began."""
    chains, slots = states.genes.shape
    slot_words = _draw_words(key, number, (slots, chains, _FIRST_CANDIDATE_WORD + PRIOR_CANDIDATES))
    choices = _make_choices(problem, slot_words)
    # Each of the first four slots lends a word: three to the process, one to the roughness.
    hyperparameter_uniforms = uniform(slot_words[:4, :, _HYPERPARAMETER_WORD]).T

    # This step forms each basis anew, so that rounding cannot build up.
    redraw_processes = jax.vmap(partial(gibbs_steps.redraw_process, problem, weight))
    states, bases = redraw_processes(ys, states, hyperparameter_uniforms[:, :3], others)
    whitenings = jax.vmap(evidence.whiten_by_process, (None, 0, None))(problem, states, weight)
    whitened_y = jax.vmap(lambda whiten, y: whiten(y[None])[0])(whitenings, ys)
    slope = jax.vmap(evidence.evidence_slope)(whitenings, bases, ys)

    def visit_slot(carry: _Carry, inputs: tuple[Array, Choices]) -> tuple[_Carry, None]:
        states, bases = carry
        slot, slot_choices = inputs
        redraw = jax.vmap(gibbs_steps.redraw_slot, (None, 0, 0, 0, 0, None, 0))
        return redraw(problem, whitenings, whitened_y, states, bases, slot, slot_choices), None

    (states, bases), _ = jax.lax.scan(visit_slot, (states, bases), (jnp.arange(slots), choices))

    # A stream of its own, so that its length does not shift the others.
    states = _redraw_noise_scales(problem, ~key, number, weight, states, whitenings, bases, ys)

    redraw_limits = jax.vmap(partial(gibbs_steps.redraw_roughness_limit, problem.prior))
    states = redraw_limits(states, hyperparameter_uniforms[:, 3])
    return states, slope


def _make_choices(problem: Problem, slot_words: Array) -> Choices:
    """What is random in the step of each slot, on axes `(slots, chains)`."""
    tickets = jnp.asarray(problem.prior.tickets)
    return Choices(
        prior_candidates=tickets[below(slot_words[..., _FIRST_CANDIDATE_WORD:], len(tickets))],
        direction=below(slot_words[..., _DIRECTION_WORD], DIRECTIONS),
        place=below(slot_words[..., _PLACE_WORD], NEIGHBOURS),
        leap=1 + 2 * below(slot_words[..., _LEAP_WORD], 2),
        uniforms=uniform(slot_words[..., _UNIFORM_WORDS]),
    )


def _redraw_noise_scales(
    problem: Problem,
    key: Array,
    number: Array,
    weight: Array,
    states: State,
    whitenings: Whitening,
    bases: Array,
    ys: Array,
) -> State:
    """Draw each chain's coefficients, and then the factor on the errors given their residuals."""
    chains = len(bases)
    coefficients = bases.shape[1] + whitenings.kept.shape[1]
    uniforms = uniform(_draw_words(key, number, (chains, 3 + coefficients)))
    normals = ndtri(uniforms[:, 3:])
    residuals = jax.vmap(evidence.draw_residuals)(whitenings, bases, ys, normals)

    # While the likelihood is tempered, a free noise scale would only undo the tempering.
    noise = problem.noise._replace(error=jnp.where(weight < 1, 0, problem.noise.error))
    return jax.vmap(partial(gibbs_steps.redraw_noise, noise))(states, residuals, uniforms[:, :3])


def _draw_words(key: Array, number: Array, shape: tuple[int, ...]) -> Array:
    """Random words of that shape, which no sweep of another `number` shares."""
    count = math.prod(shape)
    counters = number.astype(jnp.uint64) * count + jnp.arange(count, dtype=jnp.uint64)
    return words(key, counters).reshape(shape)
