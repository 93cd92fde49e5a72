"""All the runs of a `Setup`, on as few nodes as give the exact χ².

A likelihood with many rows may read a candidate at a few nodes in place of every row. Each winner
is then scored exactly too, and a run whose two χ² disagree is repeated on more nodes.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.execution.checkpoint import Checkpoint, fingerprint
from gamejax.execution.resources import Resources
from gamejax.likelihood.base import Fitness, Likelihood, Noise
from gamejax.likelihood.scoring import Scores, score
from gamejax.search import planning
from gamejax.search.generation import Run
from gamejax.search.genes import Genomes, Ranges, build_form, decode
from gamejax.search.scaling import scale_ranges
from gamejax.search.scheduling import run_all
from gamejax.search.setup import Setup
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError, InputWarning

# How far the χ² on nodes may lie from the exact one.
_CHI2_TOLERANCE = 0.01
# Enough winners to show what a copy allows; all of them would cost runs².
_MOST_RIVALS = 512


class SearchResult(NamedTuple):
    """The winner of each run, with its scores.

    Attributes:
        genomes: the winners.
        history: each run's best χ² after each generation, shape `(runs, generations)`.
        on_data: the winners' exact scores on the data.
        on_copies: their scores, each on its own noisy copy; `on_data` without copies.
        noise: the noise of each run's copy; zero without copies.
        rival_chi2: the least χ² that any winner has on each run's copy, shape `(runs,)`;
            infinite without copies.
    """

    genomes: Genomes
    history: np.ndarray
    on_data: Scores
    on_copies: Scores
    noise: Noise
    rival_chi2: np.ndarray


class Copies(NamedTuple):
    """Noisy copies of the data, one to a run. `noise` gives each run its row."""

    seed: int
    noise: Callable[[Fitness], Noise]


def search(
    likelihood: Likelihood,
    setup: Setup,
    seed: int,
    resources: Resources,
    copies: Copies | None = None,
) -> SearchResult:
    """Run the ensemble of genetic searches. Call it with float64 enabled.

    Args:
        likelihood: the data and their χ².
        setup: the search's hyperparameters.
        seed: it fixes every run's random stream.
        resources: where to run, and where to keep checkpoints.
        copies: if given, each run fits its own noisy copy of the data.

    Returns:
        The winner of each run, with its scores.
    """
    planning.check_memory(setup, likelihood.node_counts[0])
    checkpoint = _open_checkpoint(likelihood, setup, seed, resources)
    spawn_key = (copies.seed,) if copies else ()
    stream = np.random.SeedSequence(seed, spawn_key=spawn_key)
    # A stream's first words do not depend on how many are asked for.
    keys = stream.generate_state(setup.runs, np.uint64)
    ranges = scale_ranges(setup, likelihood)
    exact_fitness = likelihood.fitness()
    bits = np.zeros((setup.runs, setup.genes), np.uint64)
    history = np.zeros((setup.runs, setup.generations))
    on_copies = Scores._make(np.zeros(setup.runs) for _ in Scores._fields)
    rival_chi2 = np.full(setup.runs, np.inf)
    unsettled_runs = np.arange(setup.runs)
    for nodes in likelihood.node_counts:
        planning.check_memory(setup, nodes)
        fitness = likelihood.fitness(nodes)
        no_noise = fitness.noise(np.zeros((setup.runs, fitness.noise_size)))
        noise = copies.noise(fitness) if copies else no_noise
        runs = planning.stack_runs(setup, keys, noise)
        planned = planning.plan_blocks(setup, fitness, ranges, runs, unsettled_runs.tolist())
        results = run_all([block for _, block in planned], resources, checkpoint)
        for (run_numbers, _), winners in zip(planned, results, strict=True):
            bits[run_numbers] = winners.genes
            history[run_numbers] = winners.history
        genomes = _decode_winners(setup, ranges, runs, bits)
        exact = jax.device_get(score(genomes, exact_fitness))
        agree = np.ones(setup.runs, bool)
        if not likelihood.is_exact_on(nodes):
            on_nodes = np.asarray(score(genomes, fitness, no_noise).chi2)
            agree = np.isclose(on_nodes, exact.chi2, rtol=1e-10, atol=_CHI2_TOLERANCE)
        if copies:
            is_fair = agree & np.isfinite(exact.chi2)
            least_chi2 = _find_least_rival_chi2(genomes, is_fair, fitness, noise)
            rival_chi2[unsettled_runs] = np.asarray(least_chi2)[unsettled_runs]
            new_scores = score(genomes, fitness, noise)
            for field, new_field in zip(on_copies, new_scores, strict=True):
                field[unsettled_runs] = np.asarray(new_field)[unsettled_runs]
        # A winner that gained by misbehaving between nodes is run again, on more of them.
        unsettled_runs = unsettled_runs[~agree[unsettled_runs]]
        if not unsettled_runs.size:
            break
    else:
        warnings.warn(
            f"{unsettled_runs.size} runs won with curves that {nodes} nodes cannot follow; they "
            "are weighted by their exact χ², but a smoother grammar would search better",
            InputWarning,
            stacklevel=4,
        )
    if not np.isfinite(exact.chi2).any():
        raise InputError(
            "no candidate is finite at every point; check that the bases and the ansatz are "
            "defined at each x (log is not at 0)"
        )
    # Rebuilding the pool can move a χ² in its last digit.
    history = np.minimum.accumulate(history, axis=1)
    if not copies:
        on_copies = exact
    return SearchResult(genomes, history, exact, on_copies, noise, rival_chi2)


@quick_jit
def _find_least_rival_chi2(
    genomes: Genomes, is_fair: Numbers, fitness: Fitness, noise: Noise
) -> Array:
    """min_k χ²(winner k | copy j) for each row j of `noise`, over the winners k with `is_fair`."""
    stride = math.ceil(len(genomes) / _MOST_RIVALS)
    rivals = jnp.arange(0, len(genomes), stride)
    values = genomes.take(rivals).evaluate(jnp.asarray(fitness.points), 0)

    def find_least_chi2(copy: Noise) -> Array:
        chi2 = jax.vmap(lambda row: fitness.chi2(row, copy))(values)
        return jnp.where(is_fair[rivals], chi2, jnp.inf).min()

    return jnp.asarray(jax.lax.map(find_least_chi2, noise))


def _decode_winners(setup: Setup, ranges: Ranges, runs: Run, bits: np.ndarray) -> Genomes:
    """The candidates whose genes are `bits`, of shape `(runs, genes)`."""
    genes_by_run = [
        decode(run_bits, ranges, grammar, size)
        for run_bits, grammar, size in zip(bits, runs.grammar, runs.grammar_size, strict=True)
    ]
    genes = jax.tree.map(lambda *rows: np.array(rows, float), *genes_by_run)
    return Genomes(genes, np.full(len(bits), ranges.origin), build_form(setup))


def _open_checkpoint(
    likelihood: Likelihood, setup: Setup, seed: int, resources: Resources
) -> Checkpoint | None:
    if resources.checkpoint is None:
        return None
    identity = {
        "data": fingerprint(likelihood.identity),
        "Setup": dataclasses.asdict(setup),
        "seed": seed,
    }
    return Checkpoint(resources.checkpoint, identity)
