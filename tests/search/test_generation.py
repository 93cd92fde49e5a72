from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gamejax as gj
from gamejax.likelihood.gaussian import Gaussian
from gamejax.search import generation, planning
from gamejax.search.generation import Run, Sizes
from gamejax.search.genes import FIELD_MASKS, Gene, build_form, decode
from gamejax.search.grammar import BASES
from gamejax.search.scaling import scale_ranges
from gamejax.support.random_bits import words


def one_run(data, **changes):
    setup = gj.Setup(grammars=[["poly", "cpl"]], seeds=1, population=20, **changes)
    likelihood = Gaussian(data, setup.offset)
    fitness = likelihood.fitness(len(data))
    runs = planning.stack_runs(
        setup, np.array([7], np.uint64), fitness.noise(np.zeros((1, fitness.noise_size)))
    )
    ((_, block),) = planning.plan_blocks(setup, fitness, scale_ranges(setup, likelihood), runs, [0])
    return jax.device_put((block.problem, jax.tree.map(lambda leaf: leaf[0], runs))), block.sizes


@partial(jax.jit, static_argnums=2)
def first_step(problem, run, sizes):
    empty = generation.allocate_state(problem, sizes)
    before = generation.refill_pool(
        problem, run, empty, generation.draw_first_population(run, sizes)
    )
    choices = generation.draw_choices(run, sizes, jax.numpy.array(0))
    after = generation.step(problem, run, before, choices, sizes.population * sizes.genes)
    rescored = generation.refill_pool(problem, run, empty, generation.gather_population_bits(after))
    return before, after, rescored


def children_of(data, **changes):
    (problem, run), sizes = one_run(data, **changes)
    before, after, rescored = first_step(problem, run, sizes)
    assert_allclose(after.chi2, rescored.chi2, rtol=1e-10)
    replaced = np.asarray((after.candidates != before.candidates).any(axis=1))
    assert replaced.sum() == sizes.children
    assert not replaced[np.argmin(before.chi2)]
    old, new = (np.asarray(generation.gather_population_bits(state)) for state in (before, after))
    return old, new[replaced], np.asarray(before.chi2), replaced


def test_without_variation_children_copy_fit_parents_over_unfit_losers(chronometers):
    old, children, chi2, replaced = children_of(chronometers, crossover_rate=0, mutation_rate=0)
    parents = [[set(row) for row in old].index(set(child)) for child in children]
    ranks = stats.rankdata(chi2)
    assert ranks[parents].mean() < ranks.mean() < ranks[replaced].mean()


def test_crossover_joins_whole_genes_of_two_parents(chronometers):
    old, children, *_ = children_of(chronometers, crossover_rate=1, mutation_rate=0)
    owners = [{int(np.argwhere(old == gene)[0, 0]) for gene in child} for child in children]
    assert max(map(len, owners)) == 2


def test_mutation_redraws_one_field_of_one_gene(chronometers):
    old, children, *_ = children_of(chronometers, crossover_rate=0, mutation_rate=1)
    for child in children:
        (new,) = set(child) - set(old.ravel())
        assert ((old ^ new)[..., None] & FIELD_MASKS != 0).sum(axis=-1).min() == 1


@pytest.mark.parametrize(
    ("population", "children"), [(100, 30), (40, 16), (7, 6), (100, 4), (2, 2)]
)
def test_loser_tournaments_share_no_entrant(population, children):
    run = Run(np.uint64(1), None, None, jax.numpy.array(0.5), jax.numpy.array(0.5), None)
    draw_choices = jax.jit(
        jax.vmap(lambda i: generation.draw_choices(run, Sizes(population, children, 4), i))
    )
    entrants = np.array(draw_choices(np.arange(200)).loser_entrants)
    for tournaments in entrants.transpose(1, 2, 0):
        assert sum(len(set(each)) for each in tournaments) == len(set(tournaments.ravel()))
    assert set(entrants.ravel()) == set(range(population))


def test_the_generator_is_splitmix64():
    assert words(np.uint64(0), np.arange(1, 3)).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_random_genes_fill_their_ranges(chronometers):
    ranges = scale_ranges(gj.Setup(), Gaussian(chronometers, "multiplicative"))
    genes = decode(np.asarray(words(np.uint64(3), np.arange(20_000))), ranges, np.array([4, 2]), 2)
    assert stats.kstest(genes.coefficient, "uniform", (-1, 2)).statistic < 0.015
    assert stats.kstest(genes.argument, "uniform", (0, 2)).statistic < 0.015
    assert_allclose(np.bincount(genes.power), np.full(10, 2000), rtol=0.1)
    assert_allclose(np.bincount(genes.basis), [0, 0, 10_000, 0, 10_000], rtol=0.05)


def test_every_basis_and_negative_powers():
    u, chebyshev = np.array([0.3, 1.4]), np.polynomial.Chebyshev.basis
    expected = {
        "poly": u,
        "cpl": u / (1 + u),
        "exp": np.exp(u),
        "log": np.log(u),
        "log10": np.log10(u),
        "trig1": np.cos(u),
        "tanh": np.tanh(u),
        "cpl2": u / (1 + u**2),
        "cpla": 1 - u,
        "inv_poly1": 1 / (1 + u),
        "cplexp": stats.logistic.cdf(u),
        "polyxtox": u**u,
        **{f"cheb{n}": chebyshev(n)(u) for n in range(2, 6)},
    }
    form, ones = (
        build_form(gj.Setup(grammars=[list(BASES)], power_range=(-3, 9))),
        np.ones(len(BASES)),
    )
    for power in (-3, 0, 9):
        values = form.evaluate_genes(
            Gene(0.5 * ones, np.arange(len(BASES)), 2 * ones, power * ones), u / 2
        )
        assert_allclose(values, [0.5 * expected[name] ** power for name in sorted(expected)])
