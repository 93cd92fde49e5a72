"""All the runs of a `Setup`, on as few nodes as give the exact χ²."""

import dataclasses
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
from gamejax.search.genes import Gene, Genomes, Ranges, decode, form_of
from gamejax.search.scaling import ranges_for
from gamejax.search.scheduling import run_all
from gamejax.search.setup import Setup
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError, InputWarning

# How far the χ² on nodes may lie from the exact one.
TOLERANCE = 0.01
# Enough winners to show what a copy allows; all of them would cost runs².
_MOST_RIVALS = 512


class SearchResult(NamedTuple):
    """Each run's winner, its χ² history, and its scores on the data and on its noisy copy.

    `rival_chi2` is the least χ² that any run's winner has on that copy; infinite without copies.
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
    """Run the ensemble, on the data or on `copies` of them. Call it with float64 enabled."""
    planning.check_memory(setup, likelihood.node_counts[0])
    checkpoint = _checkpoint(likelihood, setup, seed, resources)
    stream = np.random.SeedSequence(seed, spawn_key=(copies.seed,) if copies else ())
    # A stream's first words do not depend on how many are asked for.
    keys = stream.generate_state(setup.runs, np.uint64)
    ranges, exact_fitness = ranges_for(setup, likelihood), likelihood.fitness()
    bits = np.zeros((setup.runs, setup.genes), np.uint64)
    history = np.zeros((setup.runs, setup.generations))
    on_copies = Scores(*np.zeros((len(Scores._fields), setup.runs)))
    wanted, rival_chi2 = np.arange(setup.runs), np.full(setup.runs, np.inf)
    for nodes in likelihood.node_counts:
        planning.check_memory(setup, nodes)
        fitness = likelihood.fitness(nodes)
        silence = fitness.noise(np.zeros((setup.runs, fitness.noise_size)))
        noise = copies.noise(fitness) if copies else silence
        runs = planning.runs_of(setup, keys, noise)
        planned = planning.plan(setup, fitness, ranges, runs, wanted.tolist())
        results = run_all([block for _, block in planned], resources, checkpoint)
        for (numbers, _), winners in zip(planned, results, strict=True):
            bits[numbers], history[numbers] = winners
        genomes = _genomes(setup, ranges, runs, bits)
        exact = jax.device_get(score(genomes, exact_fitness))
        agree = np.ones(setup.runs, bool)
        if not likelihood.is_exact_on(nodes):
            on_nodes = np.asarray(score(genomes, fitness, silence).chi2)
            agree = np.isclose(on_nodes, exact.chi2, rtol=1e-10, atol=TOLERANCE)
        if copies:
            least = _least_chi2(genomes, agree & np.isfinite(exact.chi2), fitness, noise)
            rival_chi2[wanted] = np.asarray(least)[wanted]
            for field, new in zip(on_copies, score(genomes, fitness, noise), strict=True):
                field[wanted] = np.asarray(new)[wanted]
        # A winner that gained by misbehaving between nodes is run again, on more of them.
        wanted = wanted[~agree[wanted]]
        if not wanted.size:
            break
    else:
        warnings.warn(
            f"{wanted.size} runs won with curves that {nodes} nodes cannot follow; they are "
            "weighted by their exact χ², but a smoother grammar would search better",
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
    return SearchResult(genomes, history, exact, on_copies if copies else exact, noise, rival_chi2)


@quick_jit
def _least_chi2(genomes: Genomes, fair: Numbers, fitness: Fitness, noise: Noise) -> Array:
    """min_k χ²(winner k | copy j) for each row j of `noise`, over the winners that are `fair`."""
    rivals = jnp.arange(0, len(genomes), -(-len(genomes) // _MOST_RIVALS))
    values = genomes.take(rivals).evaluate(jnp.asarray(fitness.points), 0)

    def least(copy: Noise) -> Array:
        chi2 = jax.vmap(lambda row: fitness.chi2(row, copy))(values)
        return jnp.where(fair[rivals], chi2, jnp.inf).min()

    return jnp.asarray(jax.lax.map(least, noise))


def _genomes(setup: Setup, ranges: Ranges, runs: Run, bits: np.ndarray) -> Genomes:
    each = zip(bits, runs.grammar, runs.grammar_size, strict=True)
    genes = [decode(row, ranges, grammar, size) for row, grammar, size in each]
    stacked = Gene(*(np.array(field, float) for field in zip(*genes, strict=True)))
    return Genomes(stacked, np.full(len(bits), ranges.origin), form_of(setup))


def _checkpoint(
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
