"""The loop over sweeps, compiled for a block of chains."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.arrays import Numbers
from gamejax.inference import sampler
from gamejax.inference.pool import DIRECTIONS
from gamejax.inference.sampler import BROOD, NEIGHBOURS, Choices, Problem, State
from gamejax.random_bits import below, uniform, words

# Sweeps in one call. The host sees the chains only between calls.
STRETCH = 16
_OTHER_WORDS = 7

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
    count = slots * chains * (BROOD + _OTHER_WORDS)
    drawn = words(key, number.astype(jnp.uint64) * count + jnp.arange(count, dtype=jnp.uint64))
    own, tickets = drawn.reshape(slots, chains, -1), jnp.asarray(problem.prior.tickets)
    choices = Choices(
        brood=tickets[below(own[..., _OTHER_WORDS:], len(tickets))],
        direction=below(own[..., 0], DIRECTIONS),
        place=below(own[..., 1], NEIGHBOURS),
        uniforms=uniform(own[..., 2:6]),
    )

    def step(carry: _Carry, now: tuple[Array, Choices]) -> tuple[_Carry, None]:
        return jax.vmap(partial(sampler.step, problem, weight), (0, 0, None, 0))(*carry, *now), None

    # Formed anew, so that rounding cannot build up.
    bases = jax.vmap(sampler.basis_of, (None, 0, None))(problem, states, weight)
    slope = jax.vmap(partial(_evidence_slope, weight * problem.y))(bases)
    (states, _), _ = jax.lax.scan(step, (states, bases), (jnp.arange(slots), choices))
    redraw = jax.vmap(partial(sampler.redraw_regime, problem.prior))
    return redraw(states, uniform(own[0, :, 6])), slope


def _evidence_slope(y: Array, basis: Array) -> Array:
    """−(β χ² + effective parameters)/2, which is the posterior mean of −β χ²/2."""
    misfit = sampler.residuals(basis, y[None])[0, : len(y)]
    return -(misfit @ misfit + jnp.sum(basis[:, : len(y)] ** 2)) / 2


@partial(jax.jit, compiler_options={"xla_cpu_prefer_vector_width": 512})
def advance(problem: Problem, key: Array, states: State, first: Array, weights: Array) -> Sweeps:
    """A sweep for each of `weights`, numbered from `first`."""

    def one(states: State, now: tuple[Array, Array]) -> tuple[State, Sweeps]:
        states, slope = sweep(problem, key, states, *now)
        return states, Sweeps(states, slope)

    with jax.default_matmul_precision("highest"):
        return jax.lax.scan(one, states, (first + jnp.arange(len(weights)), weights))[1]
