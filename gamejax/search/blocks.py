"""A block of runs: the unit that is sent to a thread, a device or a worker."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gamejax.search.evolution import STRETCH, compile_evolution
from gamejax.search.generation import EPOCH, Problem, Run, Sizes, chi2_of
from gamejax.support.devices import float64, local_devices, on_cpu

# Values computed in one call on a CPU: a fraction of a second, so that Ctrl-C is prompt.
_VALUES_PER_CALL = 4 * 10**7
_compiling = threading.Lock()


class Block(NamedTuple):
    problem: Problem
    runs: Run
    sizes: Sizes
    generations: int


class Winners(NamedTuple):
    """The bits of each run's best candidate, and its best χ² after each generation."""

    genes: np.ndarray
    history: np.ndarray


def run_blocks(blocks: Sequence[Block], tick: Callable[[int], None] | None) -> list[Winners]:
    """Run blocks of one shape side by side, one to a device, reporting generations to `tick`."""
    problem, _, sizes, generations = blocks[0]
    runs = jax.tree.map(lambda *parts: np.concatenate(parts), *(block.runs for block in blocks))
    population = np.zeros((len(runs.key), sizes.population, sizes.genes), np.uint64)
    mesh = Mesh(local_devices()[: len(blocks)], ("runs",)) if len(blocks) > 1 else None
    split = NamedSharding(mesh, PartitionSpec("runs")) if mesh else None
    stretch, histories = _stretch(blocks[0]), []
    # The setting is per thread, so each worker makes it for itself.
    with float64():
        runs, bits = jax.device_put((runs, population), split)
        problem = jax.device_put(problem, NamedSharding(mesh, PartitionSpec()) if mesh else None)
        # Under a lock, so that threads share one compilation. JAX caches it.
        with _compiling:
            lowered = compile_evolution(sizes, mesh).lower(
                problem, runs, bits, np.int32(0), np.int32(0)
            )
            evolve = lowered.compile()
        for start in range(0, generations, stretch):
            stop = min(start + stretch, generations)
            bits, best, history = evolve(problem, runs, bits, np.int32(start), np.int32(stop))
            histories.append(np.asarray(history)[:, : stop - start])
            if tick:
                tick((stop - start) * len(blocks))
    parts = (np.split(array, len(blocks)) for array in (np.asarray(best), np.hstack(histories)))
    return [Winners(*winners) for winners in zip(*parts, strict=True)]


def still_score_as_recorded(block: Block, winners: Winners) -> bool:
    """Whether the block's likelihood gives each winner the χ² with which its run ended."""
    with float64():
        chi2 = np.asarray(_chi2_of_winners(block.problem, block.runs, winners.genes))
    rounding = np.finfo(chi2.dtype).eps ** (1 / 3)
    agree = np.isclose(chi2, winners.history[:, -1], rtol=rounding, atol=rounding)
    # One winner that lives on cancellation may differ in its rounding alone.
    return bool(agree.mean() > 0.5)


_chi2_of_winners = jax.jit(jax.vmap(chi2_of, (None, 0, 0)))


def _stretch(block: Block) -> int:
    """How many generations to run between two looks at the progress."""
    if not on_cpu():
        return STRETCH
    points = len(block.problem.fitness.points)
    per_epoch = len(block.runs.key) * block.sizes.pool_rows * points * max(points // 64, 1)
    return min(max(_VALUES_PER_CALL // per_epoch, 1) * EPOCH, STRETCH)
