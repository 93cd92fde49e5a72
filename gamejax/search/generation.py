"""One generation of a steady-state genetic algorithm, as pure JAX functions.

The algorithm minimises χ² over candidates that are sums of genes. A generation picks parents by
tournament selection, crosses each pair at one point, redraws one field of one gene in a child,
and puts the children in the places of the losers of other tournaments. The best candidate is
never lost. It is the search of Peronaci, Martinelli and Nesseris (arXiv:2602.12870).

A candidate is a list of rows in a pool of genes, which holds each gene's values too. A child
points to its parents' rows and adds one of its own, so it costs one gene's evaluation. Every
`EPOCH` generations the pool is full, and is rebuilt from the genes still in use.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.likelihood.base import Fitness, Noise
from gamejax.search.genes import FIELD_MASKS, Form, Ranges, decode
from gamejax.support.arrays import Numbers, take
from gamejax.support.random_bits import below, happens, words

EPOCH = 50
TOURNAMENT = 4
_DRAWS_PER_CHILD = 12


class Sizes(NamedTuple):
    """The candidates in a run, the children in a generation, and the genes in a candidate."""

    population: int
    children: int
    genes: int

    @property
    def pool_rows(self) -> int:
        return self.population * self.genes + EPOCH * self.children


class Run(NamedTuple):
    """What differs from run to run. All of it is array data, so one compilation serves all.

    Attributes:
        key: the 64 bits that fix the run's random stream.
        grammar: indices into `Form.bases`, padded to the length of the longest grammar.
        grammar_size: how many of those indices count.
        crossover_rate: the chance that two parents swap genes.
        mutation_rate: the chance that a child has a field redrawn.
        noise: what is added to the data; zero unless the run fits a noisy copy.
    """

    key: Numbers
    grammar: Numbers
    grammar_size: Numbers
    crossover_rate: Numbers
    mutation_rate: Numbers
    noise: Noise


class Problem(eqx.Module):
    """What all runs share."""

    fitness: Fitness
    ranges: Ranges
    # The fitness's points less the origin, subtracted while still in float64.
    from_origin: Numbers
    form: Form = eqx.field(static=True)


class State(NamedTuple):
    """The population of one run.

    Attributes:
        pool_bits: each gene's 64 bits, shape `(pool_rows,)`.
        pool_values: each gene at the fitness's points, shape `(pool_rows, points)`.
        candidates: rows of the pool, shape `(population, genes)`.
        chi2: shape `(population,)`.
    """

    pool_bits: Array
    pool_values: Array
    candidates: Array
    chi2: Array


class Choices(NamedTuple):
    """Everything random in one generation. Each array has shape `(children,)`, but `rotation`.

    Attributes:
        parent_entrants: the candidates that compete to be a parent; an array for each seat.
        loser_entrants: the candidates of which the worst is replaced; an array for each seat.
        cut: a child has its parent's genes before this position, and the mate's from it on.
        mutated_gene: the position of the gene that may mutate.
        mutated_bits: the mask of the field that is redrawn; 0 for no mutation.
        fresh_bits: random bits for that field.
        rotation: the new order of each child's genes, shape `(children, genes)`.
    """

    parent_entrants: list[Array]
    loser_entrants: list[Array]
    cut: Array
    mutated_gene: Array
    mutated_bits: Array
    fresh_bits: Array
    rotation: Array


def draw_choices(run: Run, sizes: Sizes, generation: Array) -> Choices:
    """The random choices of a generation: a function of the run's key and that number alone."""
    population, children, genes = sizes
    child = np.arange(children)
    # The stream's first words made the first population.
    first_word = population * genes + generation.astype(jnp.int64) * _DRAWS_PER_CHILD * children
    draw_numbers = iter(range(_DRAWS_PER_CHILD))

    def draw_words(offsets: np.ndarray = child) -> Array:
        return words(run.key, first_word + next(draw_numbers) * children + offsets)

    parent_entrants = [below(draw_words(), population) for _ in range(TOURNAMENT)]
    # The two children of a pair of parents share one crossover.
    crosses = happens(draw_words(child // 2), run.crossover_rate)
    cut = below(draw_words(child // 2), genes - 1)
    mutates = happens(draw_words(), run.mutation_rate)
    field = below(draw_words(), len(FIELD_MASKS))
    mutated_gene = below(draw_words(), genes)
    rotation = below(draw_words(), genes)
    return Choices(
        parent_entrants=parent_entrants,
        loser_entrants=_deal_disjoint_tournaments(sizes, draw_words(np.arange(2))),
        cut=jnp.where(crosses, 1 + cut, genes),
        mutated_gene=mutated_gene,
        mutated_bits=jnp.where(mutates, take(jnp.asarray(FIELD_MASKS), field), 0),
        fresh_bits=draw_words(),
        rotation=(rotation[:, None] + np.arange(genes, dtype=np.int32)[None]) % genes,
    )


def _deal_disjoint_tournaments(sizes: Sizes, two_words: Array) -> list[Array]:
    """Shuffle the population and deal it out, so that the losers are distinct with no sort."""
    population = sizes.population
    children = sizes.children
    # seat → (stride · seat + shift) mod population is a permutation if the stride is coprime.
    strides = [s for s in range(1, min(population, 1000)) if math.gcd(s, population) == 1]
    stride = take(jnp.array(strides, jnp.int32), below(two_words[0], len(strides)))
    seats = np.arange(TOURNAMENT * children, dtype=np.int32).reshape(TOURNAMENT, children)
    # Where the population runs out, a tournament is smaller: its first entrant stands again.
    seats = np.where(seats < population, seats, seats[0])
    return [(stride * row + below(two_words[1], population)) % population for row in seats]


def step(problem: Problem, run: Run, state: State, choices: Choices, free_row: Array) -> State:
    """One generation. The children's new genes go into the pool from `free_row` on."""
    children, genes = choices.rotation.shape
    child = jnp.arange(children, dtype=jnp.int32)
    position = jnp.arange(genes, dtype=jnp.int32)

    # Selection and crossover. Neighbouring parents are mates.
    winners = _hold_tournaments(state.chi2, choices.parent_entrants, jnp.less)
    parents = take(state.candidates, winners)
    mates = parents.reshape(-1, 2, genes)[:, ::-1].reshape(children, genes)
    offspring = jnp.where(position[None] < choices.cut[:, None], parents, mates)

    # Mutation. A child with an empty mask stores a copy of the old gene.
    old_rows = take(offspring.ravel(), child * genes + choices.mutated_gene)
    old_bits = take(state.pool_bits, old_rows)
    new_bits = (old_bits & ~choices.mutated_bits) | (choices.fresh_bits & choices.mutated_bits)
    state = _store_genes(problem, run, state, new_bits, free_row)
    is_mutated = position[None] == choices.mutated_gene[:, None]
    offspring = jnp.where(is_mutated, free_row + child[:, None], offspring)
    chi2 = _score_candidates(problem, run, state.pool_values, offspring)

    # The order of genes means nothing to a sum. Turning it lets any two meet in a later cut.
    offspring = take(offspring.ravel(), child[:, None] * genes + choices.rotation)

    # Replacement.
    losers = _hold_tournaments(state.chi2, choices.loser_entrants, jnp.greater)
    if 2 * children > len(state.chi2):
        # Some tournaments have one entrant, who may be the best: it yields only to a better child.
        stays = (losers == jnp.argmin(state.chi2)) & (chi2 > state.chi2.min())
        offspring = jnp.where(stays[:, None], take(state.candidates, losers), offspring)
        chi2 = jnp.where(stays, state.chi2.min(), chi2)
    return state._replace(
        candidates=_replace_rows(state.candidates, losers, offspring),
        chi2=_replace_rows(state.chi2, losers, chi2),
    )


def draw_first_population(run: Run, sizes: Sizes) -> Array:
    """The bits of a random population, of shape `(population, genes)`."""
    return words(run.key, np.arange(sizes.population * sizes.genes).reshape(-1, sizes.genes))


def allocate_state(problem: Problem, sizes: Sizes) -> State:
    """A state of zeros, for `refill_pool` to fill."""
    points = problem.fitness.points
    return State(
        pool_bits=jnp.zeros(sizes.pool_rows, jnp.uint64),
        pool_values=jnp.zeros((sizes.pool_rows, len(points)), points.dtype),
        candidates=jnp.zeros((sizes.population, sizes.genes), jnp.int32),
        chi2=jnp.zeros(sizes.population, points.dtype),
    )


def refill_pool(problem: Problem, run: Run, state: State, bits: Array) -> State:
    """Start the pool afresh with the population whose genes are `bits`."""
    state = _store_genes(problem, run, state, bits.ravel(), 0)
    candidates = jnp.arange(bits.size, dtype=jnp.int32).reshape(bits.shape)
    chi2 = _score_candidates(problem, run, state.pool_values, candidates)
    return state._replace(candidates=candidates, chi2=chi2)


def score_candidate(problem: Problem, run: Run, bits: Array) -> Array:
    """The χ² of one candidate, as its run computes it."""
    alone = Sizes(population=1, children=0, genes=len(bits))
    state = refill_pool(problem, run, allocate_state(problem, alone), bits[None])
    return state.chi2[0]


def gather_population_bits(state: State) -> Array:
    """The bits of every candidate's genes, shape `(population, genes)`."""
    return take(state.pool_bits, state.candidates)


def _store_genes(problem: Problem, run: Run, state: State, bits: Array, row: int | Array) -> State:
    """Write genes and their values into the pool, from `row` on."""
    genes = decode(bits, problem.ranges, run.grammar, run.grammar_size)
    values = problem.form.evaluate_genes(genes, problem.from_origin)

    def write(pool: Array, rows: Array) -> Array:
        return jax.lax.dynamic_update_slice_in_dim(pool, rows, row, 0, allow_negative_indices=False)

    return state._replace(
        pool_bits=write(state.pool_bits, bits), pool_values=write(state.pool_values, values)
    )


def _score_candidates(problem: Problem, run: Run, pool_values: Array, candidates: Array) -> Array:
    """The χ² of candidates that are given as rows of the pool, shape `(n, genes)`."""
    genes = [take(pool_values, rows) for rows in candidates.T]
    values = problem.form.apply_ansatz(problem.fitness.points[None], sum(genes[1:], genes[0]))
    return jax.vmap(problem.fitness.chi2, (0, None))(values, run.noise)


def _hold_tournaments(
    chi2: Array, entrants: list[Array], beats: Callable[[Array, Array], Array]
) -> Array:
    """The entrant of each tournament whose χ² `beats` the others'; the earliest in a tie."""
    leader = entrants[0]
    leader_chi2 = take(chi2, leader)
    for entrant in entrants[1:]:
        entrant_chi2 = take(chi2, entrant)
        wins = beats(entrant_chi2, leader_chi2)
        leader = jnp.where(wins, entrant, leader)
        leader_chi2 = jnp.where(wins, entrant_chi2, leader_chi2)
    return leader


def _replace_rows(array: Array, rows: Array, values: Array) -> Array:
    return array.at[rows].set(
        values, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )
