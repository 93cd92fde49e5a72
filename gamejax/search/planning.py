"""From a `Setup` and a seed to blocks of runs."""

import itertools
import math
import operator
from collections.abc import Sequence

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.likelihood.base import Fitness, Noise
from gamejax.search.blocks import Block
from gamejax.search.generation import Problem, Run, Sizes
from gamejax.search.genes import Ranges, build_form, list_basis_names
from gamejax.search.setup import Setup, list_configurations
from gamejax.support import limits
from gamejax.support.devices import local_devices, on_cpu

# On a CPU a block should stay in cache, and there should be blocks for every core.
_CPU_BLOCK = {"runs": 16, "bytes": 2**24}
_ACCELERATOR_BLOCK = {"runs": 1024, "bytes": 2**30}


def compute_sizes(setup: Setup, selection_rate: float) -> Sizes:
    """The shape of a run. Children come in pairs, and are no more than the population."""
    pairs = min(round(selection_rate * setup.population / 2), setup.population // 2)
    return Sizes(setup.population, 2 * pairs, setup.genes)


def check_memory(setup: Setup, points: int) -> None:
    """Refuse a search that no ordinary machine could hold, before anything is allocated."""
    limits.check("the population", setup.population, limits.POPULATION)
    limits.check("the number of genes", setup.genes, limits.GENES)
    largest_sizes = compute_sizes(setup, float(np.max(setup.selection_rate)))
    result_bytes = setup.runs * (8 * setup.generations + 4096)
    total_bytes = _count_bytes_per_run(largest_sizes, points) + result_bytes
    advice = "lower population, genes, generations or seeds"
    limits.check("the search's memory, in bytes,", total_bytes, limits.SEARCH_BYTES, advice)


def _count_bytes_per_run(sizes: Sizes, points: int) -> int:
    # Each row of the pool has its values, its bits, and the choices drawn for it.
    return sizes.pool_rows * (8 * points + 96)


def stack_runs(setup: Setup, keys: np.ndarray, noise: Noise) -> Run:
    """Every run as one `Run`. Its leaves, like `keys` and `noise`, have a first axis of runs."""
    basis_names = list_basis_names(setup)
    longest = max(len(grammar) for grammar in setup.grammars)
    configurations = list_configurations(setup)
    padded_grammars = []
    for configuration in configurations:
        indices = [basis_names.index(basis) for basis in configuration.grammar]
        padded_grammars.append(np.resize(indices, longest))
    return Run(
        key=keys,
        grammar=np.array(padded_grammars, np.int32),
        grammar_size=np.array([len(run.grammar) for run in configurations], np.int32),
        crossover_rate=np.array([run.crossover_rate for run in configurations]),
        mutation_rate=np.array([run.mutation_rate for run in configurations]),
        noise=jax.tree.map(lambda leaf: leaf.astype(setup.precision), noise),
    )


def plan_blocks(
    setup: Setup, fitness: Fitness, ranges: Ranges, runs: Run, wanted: Sequence[int]
) -> list[tuple[np.ndarray, Block]]:
    """Blocks that cover the `wanted` runs, each with the numbers of its runs.

    They depend on neither workers nor executor, which is why no result does.
    """

    def cast_floats(leaf: ArrayLike) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype(setup.precision) if leaf.dtype.kind == "f" else leaf

    problem = Problem(fitness, ranges, fitness.points - ranges.origin, build_form(setup))
    problem = jax.tree.map(cast_floats, problem)
    sizes_by_run = [compute_sizes(setup, run.selection_rate) for run in list_configurations(setup)]
    blocks = []
    for sizes, group in itertools.groupby(wanted, key=lambda number: sizes_by_run[number]):
        run_numbers = np.array(list(group))
        bytes_per_run = _count_bytes_per_run(sizes, len(fitness.points))
        width = _choose_block_width(sizes_by_run.count(sizes), bytes_per_run)
        # The last block repeats a run: another shape would be another compilation.
        padding = -len(run_numbers) % width
        padded_numbers = np.pad(run_numbers, (0, padding), mode="edge")
        for block_numbers in padded_numbers.reshape(-1, width):
            block_runs = jax.tree.map(operator.itemgetter(block_numbers), runs)
            blocks.append((block_numbers, Block(problem, block_runs, sizes, setup.generations)))
    return blocks


def _choose_block_width(runs: int, bytes_per_run: int) -> int:
    """How many runs go in a block, so that the blocks are even and fill the devices."""
    if on_cpu():
        capacity = _CPU_BLOCK
        # An even count keeps two cores busy to the end.
        blocks_per_round = 2
    else:
        capacity = _ACCELERATOR_BLOCK
        blocks_per_round = len(local_devices())
    runs_in_memory = capacity["bytes"] // bytes_per_run
    widest = max(min(capacity["runs"], runs_in_memory), 1)
    rounds = math.ceil(runs / (widest * blocks_per_round))
    return math.ceil(runs / (rounds * blocks_per_round))
