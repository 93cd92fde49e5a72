"""From a `Setup` and a seed to blocks of runs."""

import itertools
import operator
from collections.abc import Sequence

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.likelihood.base import Fitness, Noise
from gamejax.search.blocks import Block
from gamejax.search.generation import Problem, Run, Sizes
from gamejax.search.genes import Ranges, basis_names, form_of
from gamejax.search.setup import Setup, configurations
from gamejax.support import limits
from gamejax.support.devices import local_devices, on_cpu

# On a CPU a block should stay in cache, and there should be blocks for every core.
_CPU_BLOCK = {"runs": 16, "bytes": 2**24}
_ACCELERATOR_BLOCK = {"runs": 1024, "bytes": 2**30}


def sizes_of(setup: Setup, selection_rate: float) -> Sizes:
    pairs = min(round(selection_rate * setup.population / 2), setup.population // 2)
    return Sizes(setup.population, 2 * pairs, setup.genes)


def check_memory(setup: Setup, points: int) -> None:
    """Refuse a search that no ordinary machine could hold, before anything is allocated."""
    limits.check("the population", setup.population, limits.POPULATION)
    limits.check("the number of genes", setup.genes, limits.GENES)
    one_run = _bytes_per_run(sizes_of(setup, float(np.max(setup.selection_rate))), points)
    results = setup.runs * (8 * setup.generations + 4096)
    mend = "lower population, genes, generations or seeds"
    limits.check("the search's memory, in bytes,", one_run + results, limits.SEARCH_BYTES, mend)


def _bytes_per_run(sizes: Sizes, points: int) -> int:
    # Each row of the pool has its values, its bits, and the choices drawn for it.
    return sizes.pool_rows * (8 * points + 96)


def runs_of(setup: Setup, keys: np.ndarray, noise: Noise) -> Run:
    """Every run, stacked."""
    names, longest = basis_names(setup), max(map(len, setup.grammars))
    each = configurations(setup)
    grammars = [np.resize([names.index(basis) for basis in c.grammar], longest) for c in each]
    return Run(
        key=keys,
        grammar=np.array(grammars, np.int32),
        grammar_size=np.array([len(c.grammar) for c in each], np.int32),
        crossover_rate=np.array([c.crossover_rate for c in each]),
        mutation_rate=np.array([c.mutation_rate for c in each]),
        noise=jax.tree.map(lambda part: part.astype(setup.precision), noise),
    )


def plan(
    setup: Setup, fitness: Fitness, ranges: Ranges, runs: Run, wanted: Sequence[int]
) -> list[tuple[np.ndarray, Block]]:
    """Blocks that cover the `wanted` runs, each with the numbers of its runs.

    They depend on neither workers nor executor, which is why no result does.
    """

    def in_precision(leaf: ArrayLike) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype(setup.precision) if leaf.dtype.kind == "f" else leaf

    problem = Problem(fitness, ranges, fitness.points - ranges.origin, form_of(setup))
    problem = jax.tree.map(in_precision, problem)
    sizes = [sizes_of(setup, each.selection_rate) for each in configurations(setup)]
    blocks = []
    for shape, group in itertools.groupby(wanted, key=sizes.__getitem__):
        numbers = np.array(list(group))
        width = _block_width(sizes.count(shape), _bytes_per_run(shape, len(fitness.points)))
        # The last block repeats a run: another shape would be another compilation.
        for chosen in np.pad(numbers, (0, -len(numbers) % width), mode="edge").reshape(-1, width):
            block_runs = jax.tree.map(operator.itemgetter(chosen), runs)
            blocks.append((chosen, Block(problem, block_runs, shape, setup.generations)))
    return blocks


def _block_width(runs: int, bytes_per_run: int) -> int:
    most = _CPU_BLOCK if on_cpu() else _ACCELERATOR_BLOCK
    widest = max(min(most["runs"], most["bytes"] // bytes_per_run), 1)
    # An even count keeps two cores busy to the end.
    multiple = 2 if on_cpu() else len(local_devices())
    count = -(-runs // (widest * multiple)) * multiple
    return -(-runs // count)
