"""The loop over generations, compiled for a block of runs on one device or several."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from gamejax.search import generation
from gamejax.search.generation import EPOCH, Problem, Run, Sizes, State
from gamejax.support.compiling import choose_search_options

# The most generations in one call. The host sees a run only between calls.
MOST_GENERATIONS_PER_CALL = 30 * EPOCH


def evolve(
    sizes: Sizes, problem: Problem, run: Run, bits: Array, start: Array, stop: Array
) -> tuple[Array, Array, Array]:
    """Take one run from generation `start` to generation `stop`.

    Args:
        sizes: the shape of the run.
        problem: what all runs share.
        run: this run's key, grammar, rates and noise.
        bits: the population at `start`, shape `(population, genes)`; ignored if `start` is 0.
        start: a multiple of `EPOCH`.
        stop: at most `MOST_GENERATIONS_PER_CALL` later.

    Returns:
        The population at `stop`; its best candidate, shape `(genes,)`; and the best χ² after
        each generation, padded to `MOST_GENERATIONS_PER_CALL`.
    """

    def run_epoch(epoch: Array, carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        bits, state, history = carry
        first_generation = start + epoch * EPOCH

        def draw_choices(i: Array) -> generation.Choices:
            return generation.draw_choices(run, sizes, first_generation + i)

        # Drawn ahead, the choices are computed once and in wide vectors.
        epoch_choices = jax.vmap(draw_choices)(jnp.arange(EPOCH))

        def run_generation(i: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            state, history = carry
            free_row = sizes.population * sizes.genes + i * sizes.children
            choices = jax.tree.map(lambda leaf: leaf[i], epoch_choices)
            if sizes.children:
                state = generation.step(problem, run, state, choices, free_row)
            best_chi2 = state.chi2.min()
            history = jax.lax.dynamic_update_index_in_dim(history, best_chi2, epoch * EPOCH + i, 0)
            return state, history

        state = generation.refill_pool(problem, run, state, bits)
        steps = jnp.minimum(EPOCH, stop - first_generation)
        state, history = jax.lax.fori_loop(np.int32(0), steps, run_generation, (state, history))
        return generation.gather_population_bits(state), state, history

    state = generation.allocate_state(problem, sizes)
    bits = jnp.where(start == 0, generation.draw_first_population(run, sizes), bits)
    history = jnp.zeros(MOST_GENERATIONS_PER_CALL, state.chi2.dtype)
    epochs = (stop - start + EPOCH - 1) // EPOCH
    # Accelerators would otherwise multiply in less than float32.
    with jax.default_matmul_precision("highest"):
        carry = (bits, state, history)
        bits, state, history = jax.lax.fori_loop(np.int32(0), epochs, run_epoch, carry)
    best_candidate = bits[jnp.argmin(state.chi2)]
    return bits, best_candidate, history


def vectorise_over_runs(sizes: Sizes) -> Callable[..., tuple[Array, Array, Array]]:
    """`evolve` for a block: `run`, `bits` and the results gain a first axis of runs."""
    return jax.vmap(functools.partial(evolve, sizes), (None, 0, 0, None, None))


@functools.cache
def compile_evolution(sizes: Sizes, mesh: Mesh | None) -> jax.stages.Wrapped:
    """`evolve` for a block, jitted, with the runs shared out among the devices of `mesh`."""
    block = vectorise_over_runs(sizes)
    if mesh is not None:
        shared = PartitionSpec()
        split = PartitionSpec(*mesh.axis_names)
        specs = (shared, split, split, shared, shared)
        block = jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return jax.jit(block, compiler_options=choose_search_options())
