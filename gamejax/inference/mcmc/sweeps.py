"""The loop over sweeps, compiled for a block of chains."""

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
from gamejax.inference.mcmc.evidence import Problem
from gamejax.inference.mcmc.gibbs_steps import NEIGHBOURS, PRIOR_CANDIDATES, Choices
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.random_bits import below, uniform, words

# Sweeps in one call. The host sees the chains only between calls.
STRETCH = 16
_OTHER_WORDS = 8

_Carry = tuple[State, Array]


class Sweeps(NamedTuple):
    """What each of some sweeps left, on axes `(sweeps, chains)`.

    `slope` is d ln(evidence)/d ln β as the sweep began, where β tempers the likelihood.
    """

    states: State
    slope: Numbers


def sweep(
    problem: Problem, key: Array, states: State, number: Array, weight: Array
) -> tuple[State, Array]:
    """Visit every slot of every chain once. What is random depends on `key` and `number` alone."""
    chains, slots = states.genes.shape
    own = _words_of_sweep(key, number, (slots, chains, PRIOR_CANDIDATES + _OTHER_WORDS))
    tickets = jnp.asarray(problem.prior.tickets)
    choices = Choices(
        prior_candidates=tickets[below(own[..., _OTHER_WORDS:], len(tickets))],
        direction=below(own[..., 0], DIRECTIONS),
        place=below(own[..., 1], NEIGHBOURS),
        leap=1 + 2 * below(own[..., 7], 2),
        uniforms=uniform(own[..., 2:6]),
    )

    # The ripple's step forms each basis anew, so that rounding cannot build up.
    others = uniform(own[:4, :, 6]).T
    processes = jax.vmap(partial(gibbs_steps.redraw_process, problem, weight, problem.y))
    states, bases = processes(states, others[:, :3])
    whitenings = jax.vmap(evidence.whiten_by_process, (None, 0, None))(problem, states, weight)
    y = jax.vmap(lambda whiten: whiten(problem.y[None])[0])(whitenings)
    slope = jax.vmap(evidence.evidence_slope, (0, 0, None))(whitenings, bases, problem.y)

    def step(carry: _Carry, now: tuple[Array, Choices]) -> tuple[_Carry, None]:
        each = jax.vmap(gibbs_steps.redraw_slot, (None, 0, 0, 0, 0, None, 0))
        return each(problem, whitenings, y, *carry, *now), None

    (states, bases), _ = jax.lax.scan(step, (states, bases), (jnp.arange(slots), choices))

    # A stream of its own, so that its length does not shift the others.
    width = bases.shape[1] + whitenings.kept.shape[1]
    spare = uniform(_words_of_sweep(~key, number, (chains, width + 3)))
    residuals = jax.vmap(evidence.draw_residuals, (0, 0, None, 0))(
        whitenings, bases, problem.y, ndtri(spare[:, 3:])
    )
    # While the likelihood is tempered, a free noise scale would only undo the tempering.
    noise = problem.noise._replace(error=jnp.where(weight < 1, 0, problem.noise.error))
    states = jax.vmap(partial(gibbs_steps.redraw_noise, noise))(states, residuals, spare[:, :3])
    return jax.vmap(partial(gibbs_steps.redraw_roughness_limit, problem.prior))(
        states, others[:, 3]
    ), slope


def _words_of_sweep(key: Array, number: Array, shape: tuple[int, ...]) -> Array:
    count = math.prod(shape)
    counters = number.astype(jnp.uint64) * count + jnp.arange(count, dtype=jnp.uint64)
    return words(key, counters).reshape(shape)


@quick_jit
def run_sweeps(problem: Problem, key: Array, states: State, first: Array, weights: Array) -> Sweeps:
    """A sweep for each of `weights`, numbered from `first`."""

    def one(states: State, now: tuple[Array, Array]) -> tuple[State, Sweeps]:
        states, slope = sweep(problem, key, states, *now)
        return states, Sweeps(states, slope)

    with jax.default_matmul_precision("highest"):
        return jax.lax.scan(one, states, (first + jnp.arange(len(weights)), weights))[1]
