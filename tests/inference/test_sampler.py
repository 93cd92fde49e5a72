"""The sampler is exact: against dense linear algebra, enumeration and its own prior."""

import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gamejax as gj
from gamejax.inference import model
from gamejax.inference.chains import CHAINS, Chains
from gamejax.inference.frame import Frame
from gamejax.inference.mixing import mixing_of
from gamejax.inference.model import Prior, Problem, RippleModes, State
from gamejax.inference.pool import DIRECTIONS, pool_of
from gamejax.inference.sampling import solved
from gamejax.inference.target import SIZES, target_of

X = np.linspace(0, 1, 16)


def in_turn(function, arguments):
    return list(map(function, arguments))


def real_target():
    data = gj.mocks.from_function(lambda x: np.sin(4 * x), X, 0.25)
    return target_of([data], Frame(), data.y, pool_of(gj.presets.GENES), SIZES[0])


def columns(problem, state):
    """Every column of a state, times its prior σ."""
    prior, (mixing, strengths, directions) = problem.prior, problem.ripple
    waves = (mixing[state.length] * strengths[state.length]) @ directions[state.length]
    return np.vstack(
        [
            prior.scales[state.levels][:, None] * problem.rows[state.genes],
            prior.fixed_scales[:, None] * problem.fixed,
            prior.scales[state.ripple_level] * waves,
        ]
    )


def log_evidence(problem, state, weight=1.0):
    design, y = weight * columns(problem, state), weight * problem.y
    cov = np.eye(len(y)) + design.T @ design
    return -(y @ np.linalg.solve(cov, y) + np.linalg.slogdet(cov)[1]) / 2


def from_the_prior(prior, slots, generator):
    regime = generator.choice(len(prior.regimes), p=prior.regimes)
    genes = generator.choice(prior.tickets, slots)
    levels = [generator.choice(len(p), p=p) for p in prior.levels[regime, prior.classes[genes]]]
    ripples = prior.ripples[regime]
    ripple = np.unravel_index(generator.choice(ripples.size, p=ripples.ravel()), ripples.shape)
    return State(genes, np.array(levels), regime, *ripple)


def test_a_states_gaussian_and_evidence_match_dense_algebra():
    problem, generator = jax.device_get(real_target().problem), np.random.default_rng(0)
    for level, weight in ((0, 1.0), (2, 1.0), (6, 0.4)):
        state = from_the_prior(problem.prior, 8, generator)._replace(ripple_level=level)
        design = weight * columns(problem, state)
        cov = np.linalg.inv(np.eye(len(design)) + design @ design.T)
        found = model.coefficients_of(problem, state, weight, problem.y)
        assert_allclose(found.root @ found.root.T, cov, atol=1e-9)
        assert_allclose(found.mean, cov @ design @ (weight * problem.y), atol=1e-9)
        assert_allclose(weight * found.fitted, found.mean @ design, atol=1e-9)
        whiten = model.whitening_of(problem, state, weight)
        basis = model.basis_of(whiten(model.columns_of(problem, state)))
        below, at, above = (
            log_evidence(problem, state, weight * np.exp(h)) for h in (-1e-4, 0, 1e-4)
        )
        assert_allclose(model.log_evidence(whiten, basis, problem.y), at)
        assert_allclose(
            model.evidence_slope(whiten, basis, problem.y), (above - below) / 4e-4, 1e-5
        )


@pytest.mark.parametrize("precise", [False, True])
def test_on_a_small_pool_it_matches_the_enumerated_posterior(precise):
    generator, genes, slots, rows = np.random.default_rng(0), 3, 4, 6

    def chances(*shape, axes=1):
        table = generator.uniform(0.2, 1, shape)
        return table / table.sum(axis=tuple(range(-axes, 0)), keepdims=True)

    prior = Prior(
        np.array([1, 2, 4]) / 7,
        np.array([0, 1, 1, 2, 2, 2, 2], np.int32),
        np.array([0, 1, 1], np.int32),
        chances(2, 2, 3),
        chances(2, 2, 3, axes=2),
        np.array([0.3, 0.7]),
        np.array([0, 2, 0.5]),
        np.ones(1),
    )
    ripple = RippleModes(*np.linalg.svd(generator.normal(size=(2, 2, rows)), full_matrices=False))
    pool, y = generator.normal(size=(genes, rows)), 2 * generator.normal(size=rows)
    strides = generator.integers(1, 3, (genes, DIRECTIONS), np.int32)
    problem = Problem(pool, np.ones((1, rows)), ripple, y, prior, strides, precise)

    def features(state):
        """How many slots hold each gene at each level; the ripple; and the regime."""
        held = np.eye(9)[3 * state.genes + state.levels].sum(axis=-2)
        others = np.eye(6)[3 * state.length + state.ripple_level], np.eye(2)[state.regime]
        return np.concatenate([held, *others], axis=-1)

    expected, total = 0, 0
    for held in itertools.combinations_with_replacement(range(9), slots):
        orders, (gene, level) = len(set(itertools.permutations(held))), np.divmod(held, 3)
        for regime, length, size in np.ndindex(prior.ripples.shape):
            state = State(gene, level, regime, length, size)
            chance = np.prod(prior.genes[gene] * prior.levels[regime, prior.classes[gene], level])
            chance *= orders * prior.regimes[regime] * prior.ripples[regime, length, size]
            chance *= np.exp(log_evidence(problem, state))
            expected, total = expected + chance * features(state), total + chance

    chains = Chains(problem, slots, 0, in_turn)
    chains.run(np.ones(16))
    each_chain = features(chains.run(np.ones(2048)).states).mean(axis=0)
    error = each_chain.std(axis=0, ddof=1) / np.sqrt(CHAINS)
    assert error.max() < 0.01
    limit = stats.t.isf(1e-3 / (2 * len(error)), CHAINS - 1)
    assert (np.abs(each_chain.mean(axis=0) - expected / total) < limit * error).all()


def test_simulation_based_calibration_on_its_own_prior():
    target, generator = real_target(), np.random.default_rng(0)
    problem, ranks = jax.device_get(target.problem), []
    # At two points, a difference near the edge, and the most wavy combination of all.
    measures = np.array(
        [np.eye(16)[0], np.eye(16)[7], np.r_[np.zeros(14), -0.99, 1], np.cos(20 * X)]
    )
    for seed in range(100):
        truth = from_the_prior(problem.prior, 8, generator)
        design = columns(problem, truth)
        curve = generator.normal(size=len(design)) @ design
        mock = Problem(**vars(target.problem) | {"y": curve + generator.normal(size=16)})
        chains = Chains(mock, 8, seed, in_turn)
        chains.warm(32)
        found = solved(target._replace(problem=mock), chains.run(np.ones(32)).states, 0)
        states = [State(*(field[i] for field in found.states)) for i in range(0, 1024, 7)]
        members = np.array([columns(problem, state) @ measures.T for state in states])
        means = np.einsum("nk,nkm->nm", found.u[::7], members)
        sigmas = np.linalg.norm(found.root[::7].mT @ members, axis=1)
        drawn = found.states.regime + generator.uniform(size=1024)
        regime = np.mean(drawn < truth.regime + generator.uniform())
        ranks.append([*stats.norm.cdf(measures @ curve, means, sigmas).mean(axis=0), regime])
    for each in np.transpose(ranks):
        assert stats.kstest(each, "uniform").pvalue > 0.002


def test_mixing_tells_chains_that_agree_from_those_that_do_not():
    means = np.random.default_rng(0).normal(size=(64, 16, 1))
    agreed = mixing_of(means, np.zeros_like(means))
    # Halves of 32 independent draws have B/W = 1/32, to a quarter.
    assert agreed.r_hat**2 - 1 == pytest.approx(1 / 32, rel=0.75)
    assert 600 < agreed.effective_size < 2000
    # Chains that lie 1σ to either side have B = W.
    apart = mixing_of(means + np.resize([1, -1], 16)[:, None], np.zeros_like(means))
    assert apart.r_hat == pytest.approx(np.sqrt(2), abs=0.05)
