"""A block of runs: the unit that is sent to a thread, a device or a worker."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gamejax.search.evolution import MOST_GENERATIONS_PER_CALL, compile_evolution, evolve
from gamejax.search.generation import EPOCH, Problem, Run, Sizes, score_candidate
from gamejax.support.devices import float64, local_devices, on_cpu
from gamejax.support.program_store import find_program

# Values computed in one call on a CPU: a fraction of a second, so that Ctrl-C is prompt.
_VALUES_PER_CALL = 4 * 10**7
_compiling = threading.Lock()


class Block(NamedTuple):
    """Runs of one shape. Every leaf of `runs` has a first axis that counts them."""

    problem: Problem
    runs: Run
    sizes: Sizes
    generations: int


class Winners(NamedTuple):
    """The outcome of a block.

    Attributes:
        genes: the bits of each run's best candidate, shape `(runs, genes)`.
        history: each run's best χ² after each generation, shape `(runs, generations)`.
    """

    genes: np.ndarray
    history: np.ndarray


def run_blocks(blocks: Sequence[Block], tick: Callable[[int], None] | None) -> list[Winners]:
    """Run blocks of one shape side by side, one to a device.

    Args:
        blocks: they share their problem, sizes and number of generations.
        tick: called now and then with the generations done since, summed over the blocks.

    Returns:
        The winners of each block.
    """
    problem = blocks[0].problem
    sizes = blocks[0].sizes
    generations = blocks[0].generations
    runs_by_block = [block.runs for block in blocks]
    runs = jax.tree.map(lambda *parts: np.concatenate(parts), *runs_by_block)
    population = np.zeros((len(runs.key), sizes.population, sizes.genes), np.uint64)

    mesh = None
    split = None
    replicated = None
    if len(blocks) > 1:
        mesh = Mesh(local_devices()[: len(blocks)], ("runs",))
        split = NamedSharding(mesh, PartitionSpec("runs"))
        replicated = NamedSharding(mesh, PartitionSpec())

    generations_per_call = _count_generations_per_call(blocks[0])
    histories = []
    # The setting is per thread, so each worker makes it for itself.
    with float64():
        runs, bits = jax.device_put((runs, population), split)
        problem = jax.device_put(problem, replicated)
        # Under a lock, so that threads share one compilation. JAX caches it.
        with _compiling:
            jitted = compile_evolution(sizes, mesh)
            arguments = (problem, runs, bits, np.int32(0), np.int32(0))
            stored = find_program((evolve, sizes), jitted, *arguments)
            run = stored or jitted.lower(*arguments).compile()
        for start in range(0, generations, generations_per_call):
            stop = min(start + generations_per_call, generations)
            bits, best, history = run(problem, runs, bits, np.int32(start), np.int32(stop))
            histories.append(np.asarray(history)[:, : stop - start])
            if tick:
                tick((stop - start) * len(blocks))

    genes_by_block = np.split(np.asarray(best), len(blocks))
    history_by_block = np.split(np.hstack(histories), len(blocks))
    return [
        Winners(genes, history)
        for genes, history in zip(genes_by_block, history_by_block, strict=True)
    ]


def still_score_as_recorded(block: Block, winners: Winners) -> bool:
    """Whether the block's likelihood gives each winner the χ² with which its run ended."""
    with float64():
        chi2 = np.asarray(_score_winners(block.problem, block.runs, winners.genes))
    rounding = np.finfo(chi2.dtype).eps ** (1 / 3)
    agree = np.isclose(chi2, winners.history[:, -1], rtol=rounding, atol=rounding)
    # One winner that lives on cancellation may differ in its rounding alone.
    return bool(agree.mean() > 0.5)


_score_winners = jax.jit(jax.vmap(score_candidate, (None, 0, 0)))


def _count_generations_per_call(block: Block) -> int:
    """How many generations to run between two looks at the progress."""
    if not on_cpu():
        return MOST_GENERATIONS_PER_CALL
    points = len(block.problem.fitness.points)
    runs = len(block.runs.key)
    values_per_epoch = runs * block.sizes.pool_rows * points * max(points // 64, 1)
    epochs = max(_VALUES_PER_CALL // values_per_epoch, 1)
    return min(epochs * EPOCH, MOST_GENERATIONS_PER_CALL)
