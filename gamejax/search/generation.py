"""One run of the genetic algorithm, as pure JAX functions.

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
    population: int
    children: int
    genes: int

    @property
    def pool_rows(self) -> int:
        return self.population * self.genes + EPOCH * self.children


class Run(NamedTuple):
    """What differs from run to run. All of it is array data, so one compilation serves all."""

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
    pool_bits: Array
    pool_values: Array
    candidates: Array
    chi2: Array


class Choices(NamedTuple):
    """Everything random in one generation. The last axis counts children, or their genes."""

    parent_entrants: list[Array]
    loser_entrants: list[Array]
    cut: Array
    mutated_gene: Array
    mutated_bits: Array
    fresh_bits: Array
    rotation: Array


def choose(run: Run, sizes: Sizes, generation: Array) -> Choices:
    """The random choices of a generation: a function of the run's key and that number alone."""
    population, children, genes = sizes
    child = np.arange(children)
    first = population * genes + generation.astype(jnp.int64) * _DRAWS_PER_CHILD * children
    starts = iter(range(_DRAWS_PER_CHILD))

    def draw(who: np.ndarray = child) -> Array:
        return words(run.key, first + next(starts) * children + who)

    parent_entrants = [below(draw(), population) for _ in range(TOURNAMENT)]
    crosses, cut = happens(draw(child // 2), run.crossover_rate), below(draw(child // 2), genes - 1)
    mutates, field = happens(draw(), run.mutation_rate), below(draw(), len(FIELD_MASKS))
    mutated_gene, rotation = below(draw(), genes), below(draw(), genes)
    return Choices(
        parent_entrants=parent_entrants,
        loser_entrants=_disjoint_tournaments(sizes, draw(np.arange(2))),
        cut=jnp.where(crosses, 1 + cut, genes),
        mutated_gene=mutated_gene,
        mutated_bits=jnp.where(mutates, take(jnp.asarray(FIELD_MASKS), field), 0),
        fresh_bits=draw(),
        rotation=(rotation[:, None] + np.arange(genes, dtype=np.int32)[None]) % genes,
    )


def _disjoint_tournaments(sizes: Sizes, two_words: Array) -> list[Array]:
    """Shuffle the population and deal it out, so that the losers are distinct with no sort."""
    population, children, _ = sizes
    strides = [s for s in range(1, min(population, 1000)) if math.gcd(s, population) == 1]
    stride = take(jnp.array(strides, jnp.int32), below(two_words[0], len(strides)))
    seats = np.arange(TOURNAMENT * children, dtype=np.int32).reshape(TOURNAMENT, children)
    # Where the population runs out, a tournament is smaller: its first entrant stands again.
    seats = np.where(seats < population, seats, seats[0])
    return [(stride * row + below(two_words[1], population)) % population for row in seats]


def step(problem: Problem, run: Run, state: State, choices: Choices, free_row: Array) -> State:
    """One generation. The children's new genes go into the pool from `free_row` on."""
    children, genes = choices.rotation.shape
    child, position = jnp.arange(children, dtype=jnp.int32), jnp.arange(genes, dtype=jnp.int32)

    parents = take(state.candidates, _tournament(state.chi2, choices.parent_entrants, jnp.less))
    mates = parents.reshape(-1, 2, genes)[:, ::-1].reshape(children, genes)
    offspring = jnp.where(position[None] < choices.cut[:, None], parents, mates)

    old = take(state.pool_bits, take(offspring.ravel(), child * genes + choices.mutated_gene))
    new = (old & ~choices.mutated_bits) | (choices.fresh_bits & choices.mutated_bits)
    state = _store(problem, run, state, new, free_row)
    mutated = position[None] == choices.mutated_gene[:, None]
    offspring = jnp.where(mutated, free_row + child[:, None], offspring)
    chi2 = _score(problem, run, state.pool_values, offspring)

    # The order of genes means nothing to a sum. Turning it lets any two meet in a later cut.
    offspring = take(offspring.ravel(), child[:, None] * genes + choices.rotation)
    losers = _tournament(state.chi2, choices.loser_entrants, jnp.greater)
    if 2 * children > len(state.chi2):
        # Some tournaments have one entrant, who may be the best: it yields only to a better child.
        stays = (losers == jnp.argmin(state.chi2)) & (chi2 > state.chi2.min())
        offspring = jnp.where(stays[:, None], take(state.candidates, losers), offspring)
        chi2 = jnp.where(stays, state.chi2.min(), chi2)
    return state._replace(
        candidates=_put(state.candidates, losers, offspring), chi2=_put(state.chi2, losers, chi2)
    )


def first_genes(run: Run, sizes: Sizes) -> Array:
    """The bits of a random population, of shape `(population, genes)`."""
    return words(run.key, np.arange(sizes.population * sizes.genes).reshape(-1, sizes.genes))


def empty_state(problem: Problem, sizes: Sizes) -> State:
    points = problem.fitness.points
    return State(
        pool_bits=jnp.zeros(sizes.pool_rows, jnp.uint64),
        pool_values=jnp.zeros((sizes.pool_rows, len(points)), points.dtype),
        candidates=jnp.zeros((sizes.population, sizes.genes), jnp.int32),
        chi2=jnp.zeros(sizes.population, points.dtype),
    )


def refill(problem: Problem, run: Run, state: State, bits: Array) -> State:
    """Start the pool afresh with the population whose genes are `bits`."""
    state = _store(problem, run, state, bits.ravel(), 0)
    candidates = jnp.arange(bits.size, dtype=jnp.int32).reshape(bits.shape)
    chi2 = _score(problem, run, state.pool_values, candidates)
    return state._replace(candidates=candidates, chi2=chi2)


def chi2_of(problem: Problem, run: Run, bits: Array) -> Array:
    """The χ² of one candidate, as its run computes it."""
    alone = Sizes(population=1, children=0, genes=len(bits))
    return refill(problem, run, empty_state(problem, alone), bits[None]).chi2[0]


def population_bits(state: State) -> Array:
    return take(state.pool_bits, state.candidates)


def _store(problem: Problem, run: Run, state: State, bits: Array, row: int | Array) -> State:
    genes = decode(bits, problem.ranges, run.grammar, run.grammar_size)
    values = problem.form.gene_values(genes, problem.from_origin)

    def write(pool: Array, rows: Array) -> Array:
        return jax.lax.dynamic_update_slice_in_dim(pool, rows, row, 0, allow_negative_indices=False)

    return state._replace(
        pool_bits=write(state.pool_bits, bits), pool_values=write(state.pool_values, values)
    )


def _score(problem: Problem, run: Run, pool_values: Array, candidates: Array) -> Array:
    genes = [take(pool_values, rows) for rows in candidates.T]
    values = problem.form.candidate(problem.fitness.points[None], sum(genes[1:], genes[0]))
    return jax.vmap(problem.fitness.chi2, (0, None))(values, run.noise)


def _tournament(
    chi2: Array, entrants: list[Array], beats: Callable[[Array, Array], Array]
) -> Array:
    leader, score = entrants[0], take(chi2, entrants[0])
    for entrant in entrants[1:]:
        rival = take(chi2, entrant)
        wins = beats(rival, score)
        leader, score = jnp.where(wins, entrant, leader), jnp.where(wins, rival, score)
    return leader


def _put(array: Array, rows: Array, values: Array) -> Array:
    return array.at[rows].set(
        values, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )
