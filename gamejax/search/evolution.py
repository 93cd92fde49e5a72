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
from gamejax.support.compiling import WIDE_VECTORS
from gamejax.support.devices import on_cpu

# The most generations in one call. The host sees a run only between calls.
STRETCH = 30 * EPOCH


def evolve(
    sizes: Sizes, problem: Problem, run: Run, bits: Array, start: Array, stop: Array
) -> tuple[Array, Array, Array]:
    """Take one run from generation `start`, a multiple of `EPOCH`, to `stop`.

    `bits` is the population at `start`, and is ignored at 0. Returns the population at `stop`,
    its best candidate, and the best χ² after each generation, padded to `STRETCH`.
    """

    def epoch(number: Array, carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        bits, state, history = carry
        first = start + number * EPOCH
        # Drawn ahead, the choices are computed once and in wide vectors.
        choices = jax.vmap(lambda i: generation.choose(run, sizes, first + i))(jnp.arange(EPOCH))

        def step(i: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            state, history = carry
            free_row = sizes.population * sizes.genes + i * sizes.children
            now = jax.tree.map(lambda leaf: leaf[i], choices)
            if sizes.children:
                state = generation.step(problem, run, state, now, free_row)
            best = state.chi2.min()
            return state, jax.lax.dynamic_update_index_in_dim(history, best, number * EPOCH + i, 0)

        state = generation.refill(problem, run, state, bits)
        steps = jnp.minimum(EPOCH, stop - first)
        state, history = jax.lax.fori_loop(np.int32(0), steps, step, (state, history))
        return generation.population_bits(state), state, history

    state = generation.empty_state(problem, sizes)
    bits = jnp.where(start == 0, generation.first_genes(run, sizes), bits)
    carry = bits, state, jnp.zeros(STRETCH, state.chi2.dtype)
    epochs = (stop - start + EPOCH - 1) // EPOCH
    # Accelerators would otherwise multiply in less than float32.
    with jax.default_matmul_precision("highest"):
        bits, state, history = jax.lax.fori_loop(np.int32(0), epochs, epoch, carry)
    return bits, bits[jnp.argmin(state.chi2)], history


def over_runs(sizes: Sizes) -> Callable[..., tuple[Array, Array, Array]]:
    """`evolve` for a block: `run`, `bits` and the results gain a first axis of runs."""
    return jax.vmap(functools.partial(evolve, sizes), (None, 0, 0, None, None))


@functools.cache
def compile_evolution(sizes: Sizes, mesh: Mesh | None) -> jax.stages.Wrapped:
    """`over_runs`, jitted, with the runs shared out among the devices of `mesh`."""
    block = over_runs(sizes)
    if mesh is not None:
        shared, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
        specs = (shared, split, split, shared, shared)
        block = jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    options = WIDE_VECTORS if on_cpu() else None
    return jax.jit(block, compiler_options=options)
