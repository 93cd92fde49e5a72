"""NUTS within Gibbs steps on the spike-and-slab prior of one curve, written from its tables alone.

A *point* is the parameters' latents and then g where the model reads it. Given the discrete state
(each slot's gene and level, and the length and level of the Gaussian process term), it is linear in
standard normal latents z. NUTS moves z, and each part of the state is then drawn given z, by trying
all its values in the exact likelihood. The roughness hyperparameter is summed out.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp
from numpyro.infer.hmc import hmc

_STEP_SIZE = 0.15


class Prior(NamedTuple):
    """Every choice of a term, as a vector or vectors that the latents multiply.

    Attributes:
        centre: the mean point, shape `(point,)`.
        fixed: the terms that are always present, shape `(terms, point)`.
        genes: each gene at each level, shape `(choices, point)`.
        processes: the waves of each length at each level, shape `(choices, waves, point)`.
        log_limits: the log probability of each roughness hyperparameter, shape `(limits,)`.
        log_genes: that of each choice of a gene given it, shape `(limits, choices)`.
        log_processes: likewise.
    """

    centre: Array
    fixed: Array
    genes: Array
    processes: Array
    log_limits: Array
    log_genes: Array
    log_processes: Array


class State(NamedTuple):
    """`z` has the latents of the slots, then of the waves, then of the fixed terms."""

    genes: Array
    process: Array
    z: Array


def _list_terms(prior: Prior, state: State) -> Array:
    return jnp.concatenate([prior.genes[state.genes], prior.processes[state.process], prior.fixed])


def locate(prior: Prior, state: State) -> Array:
    """The state's point."""
    return prior.centre + state.z @ _list_terms(prior, state)


def run_chain(
    prior: Prior,
    log_likelihood: Callable[[Array], Array],
    information: Array,
    slots: int,
    length: int,
    key: Array,
) -> tuple[State, Array]:
    """The states of a chain that starts with no genes, and whether each step of NUTS diverged.

    `information`, of shape `(point, point)`, is a guess at −∂²ln L. It sets only the mass matrix.
    """
    waves = prior.processes.shape[1]

    def move_latents(state: State, key: Array) -> tuple[State, Array]:
        terms = _list_terms(prior, state)
        identity = jnp.eye(len(terms))
        root = jnp.linalg.cholesky(identity + terms @ information @ terms.T)
        unwhiten = solve_triangular(root, identity, lower=True)

        def potential(white: Array) -> Array:
            z = white @ unwhiten
            return z @ z / 2 - log_likelihood(prior.centre + z @ terms)

        start, step = hmc(potential, algo="NUTS")
        fixed_tuning = {"adapt_step_size": False, "adapt_mass_matrix": False}
        nuts = step(start(state.z @ root, 0, step_size=_STEP_SIZE, rng_key=key, **fixed_tuning))
        return state._replace(z=nuts.z @ unwhiten), nuts.diverging

    def choose(
        key: Array, point: Array, options: Array, held: Array, table: Array, others: Array
    ) -> Array:
        """One of `options`, to take the place of the `held` one in the sum `point`."""
        log_priors = logsumexp((prior.log_limits + others)[:, None] + table, axis=0)
        log_likelihoods = jax.vmap(log_likelihood)(point - options[held] + options)
        log_chances = jnp.where(jnp.isnan(log_likelihoods), -jnp.inf, log_priors + log_likelihoods)
        return jax.random.categorical(key, log_chances)

    def redraw_gene(state: State, turn: tuple[Array, Array]) -> tuple[State, None]:
        slot, key = turn
        other_slots = prior.log_genes[:, state.genes].at[:, slot].set(0).sum(axis=1)
        others = other_slots + prior.log_processes[:, state.process]
        options = state.z[slot] * prior.genes
        held = state.genes[slot]
        gene = choose(key, locate(prior, state), options, held, prior.log_genes, others)
        return state._replace(genes=state.genes.at[slot].set(gene)), None

    def redraw_process(state: State, key: Array) -> State:
        others = prior.log_genes[:, state.genes].sum(axis=1)
        options = state.z[slots : slots + waves] @ prior.processes
        point = locate(prior, state)
        process = choose(key, point, options, state.process, prior.log_processes, others)
        return state._replace(process=process)

    def sweep(state: State, key: Array) -> tuple[State, tuple[State, Array]]:
        keys = jax.random.split(key, slots + 2)
        state, diverged = move_latents(state, keys[-1])
        state, _ = lax.scan(redraw_gene, state, (jnp.arange(slots), keys[:slots]))
        state = redraw_process(state, keys[-2])
        return state, (state, diverged)

    empty = State(jnp.zeros(slots, int), jnp.array(0), jnp.zeros(slots + waves + len(prior.fixed)))
    return lax.scan(sweep, empty, jax.random.split(key, length))[1]
