"""The sampler is exact: against dense linear algebra, enumeration and its own prior."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gamejax as gj
from gamejax.inference.genes.pool import DIRECTIONS, pool_with_room_for_oscillations
from gamejax.inference.genes.priors import LEVELS, draw_prior_states
from gamejax.inference.genes.state import PriorTables, State
from gamejax.inference.linear.members import solve_members
from gamejax.inference.linear.target import SIZES, build_target, with_free_noise
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc import evidence
from gamejax.inference.mcmc.chains import CHAINS, Chains
from gamejax.inference.mcmc.convergence import measure_mixing
from gamejax.inference.mcmc.evidence import Problem, ProcessModes

X = np.linspace(0, 1, 16)


def in_turn(function, arguments):
    return list(map(function, arguments))


def target_for(data):
    pool = pool_with_room_for_oscillations(gj.presets.GENES)
    return build_target([data], Transform(), data.y, pool, SIZES[0])


def real_target():
    return target_for(gj.mocks.from_function(lambda x: np.sin(4 * x), X, 0.25))


def columns(problem, state):
    """Every column of a state, times its prior σ."""
    prior, (mixing, strengths, directions) = problem.prior, problem.process
    waves = (mixing[state.length] * strengths[state.length]) @ directions[state.length]
    return np.vstack(
        [
            prior.scales[state.levels][:, None] * problem.rows[state.genes],
            prior.fixed_scales[:, None] * problem.fixed,
            prior.scales[state.process_level] * waves,
        ]
    )


def log_evidence(problem, state, weight=1.0):
    design, y = weight * columns(problem, state), weight * problem.y
    cov = np.eye(len(y)) + design.T @ design
    return -(y @ np.linalg.solve(cov, y) + np.linalg.slogdet(cov)[1]) / 2


def from_the_prior(prior, slots, generator):
    roughness_limit = generator.choice(len(prior.roughness_limits), p=prior.roughness_limits)
    genes = generator.choice(len(prior.genes), slots, p=prior.genes / prior.genes.sum())
    levels = [
        generator.choice(len(p), p=p) for p in prior.levels[roughness_limit, prior.classes[genes]]
    ]
    processes = prior.processes[roughness_limit]
    process = np.unravel_index(
        generator.choice(processes.size, p=processes.ravel()), processes.shape
    )
    return State(genes, np.array(levels), roughness_limit, *process, 1.0)


def test_a_states_gaussian_and_evidence_match_dense_algebra():
    problem, generator = jax.device_get(real_target().problem), np.random.default_rng(0)
    for level, weight in ((0, 1.0), (2, 1.0), (6, 0.4)):
        state = from_the_prior(problem.prior, 8, generator)._replace(process_level=level)
        design = weight * columns(problem, state)
        cov = np.linalg.inv(np.eye(len(design)) + design @ design.T)
        found = evidence.solve_coefficients(problem, state, weight, problem.y)
        assert_allclose(found.root @ found.root.T, cov, atol=1e-9)
        assert_allclose(found.mean, cov @ design @ (weight * problem.y), atol=1e-9)
        assert_allclose(weight * found.fitted, found.mean @ design, atol=1e-9)
        whiten = evidence.whiten_by_process(problem, state, weight)
        basis = evidence.orthonormalise(whiten(evidence.scaled_columns(problem, state)))
        below, at, above = (
            log_evidence(problem, state, weight * np.exp(h)) for h in (-1e-4, 0, 1e-4)
        )
        # A drawn residual is linear in its normals, which gives its mean and its covariance.
        normals = np.eye(len(basis) + len(whiten.kept) + 1)[:, 1:]
        mean, *moved = (evidence.draw_residuals(whiten, basis, problem.y, each) for each in normals)
        moves = np.array(moved) - np.array(mean)
        assert_allclose(mean, weight * (problem.y - found.fitted), atol=1e-9)
        assert_allclose(moves.T @ moves, design.T @ cov @ design, atol=1e-9)
        assert_allclose(evidence.log_evidence(whiten, basis, problem.y), at)
        assert_allclose(
            evidence.evidence_slope(whiten, basis, problem.y), (above - below) / 4e-4, 1e-5
        )


@pytest.mark.parametrize("precise", [False, True])
def test_on_a_small_pool_it_matches_the_enumerated_posterior(precise):
    generator, genes, slots, rows = np.random.default_rng(0), 3, 4, 6

    def chances(*shape, axes=1):
        table = generator.uniform(0.2, 1, shape)
        return table / table.sum(axis=tuple(range(-axes, 0)), keepdims=True)

    prior = PriorTables(
        np.array([1, 2, 4]) / 7,
        # Genes are proposed out of proportion to their prior, as those of oscillations are.
        np.array([0, 0, 0, 1, 2, 2, 2], np.int32),
        np.array([1 / 3, 2, 4 / 3]),
        np.array([0, 1, 1], np.int32),
        chances(2, 2, 3),
        chances(2, 2, 3, axes=2),
        np.array([0.3, 0.7]),
        np.array([0, 2, 0.5]),
        np.ones(1),
    )
    process = ProcessModes(*np.linalg.svd(generator.normal(size=(2, 2, rows)), full_matrices=False))
    pool, y = generator.normal(size=(genes, rows)), 2 * generator.normal(size=rows)
    strides = generator.integers(1, 3, (genes, DIRECTIONS), np.int32)
    problem = Problem(pool, np.ones((1, rows)), process, y, prior, strides, precise)

    def features(state):
        """How many slots hold each gene at each level; the process; and the roughness limit."""
        held = np.eye(9)[3 * state.genes + state.levels].sum(axis=-2)
        others = np.eye(6)[3 * state.length + state.process_level], np.eye(2)[state.roughness_limit]
        return np.concatenate([held, *others], axis=-1)

    expected, total = 0, 0
    for held in itertools.combinations_with_replacement(range(9), slots):
        orders, (gene, level) = len(set(itertools.permutations(held))), np.divmod(held, 3)
        for roughness_limit, length, size in np.ndindex(prior.processes.shape):
            state = State(gene, level, roughness_limit, length, size, 1.0)
            chance = np.prod(
                prior.genes[gene] * prior.levels[roughness_limit, prior.classes[gene], level]
            )
            chance *= (
                orders
                * prior.roughness_limits[roughness_limit]
                * prior.processes[roughness_limit, length, size]
            )
            chance *= np.exp(log_evidence(problem, state))
            expected, total = expected + chance * features(state), total + chance

    chains = Chains(problem, slots, 0, in_turn)
    chains.run(np.ones(16))
    each_chain = features(chains.run(np.ones(2048)).states).mean(axis=0)
    error = each_chain.std(axis=0, ddof=1) / np.sqrt(CHAINS)
    assert error.max() < 0.01
    limit = stats.t.isf(1e-3 / (2 * len(error)), CHAINS - 1)
    assert (np.abs(each_chain.mean(axis=0) - expected / total) < limit * error).all()


def test_the_noise_scale_has_the_posterior_that_quadrature_gives():
    # With no genes and no Gaussian process term, only the constant is left to integrate out.
    target = real_target()
    problem = jax.device_get(with_free_noise(target._replace(floor=5.0), least=2.2).problem)
    nothing = {
        name: getattr(problem.prior, name) * (np.arange(LEVELS) == 0)
        for name in ("levels", "processes")
    }
    problem = dataclasses.replace(problem, prior=problem.prior._replace(**nothing))
    empty = State(np.zeros(8, int), np.zeros(8, int), 0, 0, 0, 1.0)
    scales = np.geomspace(2.2, 10, 1000)
    density = np.exp(
        [log_evidence(problem, empty, 1 / s) - 16 * np.log(s) - 2.5 / s**2 for s in scales]
    )
    shares = [0.1, 0.5, 0.9]
    expected = np.interp(shares, np.cumsum(density) / density.sum(), scales)

    chains = Chains(problem, 8, 0, in_turn, noise=30.0)
    chains.run(np.ones(32))
    found = np.quantile(chains.run(np.ones(256)).states.noise, shares)
    assert_allclose(found, expected, rtol=0.03)


def narrow_peak(x):
    return np.exp(-(((x - 0.4) / 0.02) ** 2) / 2)


def rough_process(x):
    kernel = np.exp(-((np.subtract.outer(x, x) / 0.1) ** 2) / 2) + 1e-9 * np.eye(len(x))
    return np.linalg.cholesky(kernel) @ np.random.default_rng(1).normal(size=len(x))


@pytest.mark.parametrize(
    ("truth", "sigma"), [(np.square, 0.2), (narrow_peak, 0.12), (rough_process, 0.3)]
)
def test_chains_that_start_smooth_and_rough_end_alike(truth, sigma):
    x = np.linspace(0, 1, 64)
    data = gj.mocks.from_function(truth, x, sigma)
    target = target_for(data)
    prior = jax.device_get(target.problem.prior)
    roughest = prior._replace(roughness_limits=np.eye(len(prior.roughness_limits))[-1])
    rough = draw_prior_states(roughest, CHAINS // 2, 8, np.random.default_rng(0))

    # The first block starts empty, in the lowest roughness limit, and nothing is tempered.
    chains = Chains(target.problem, 8, 0, in_turn)
    chains.states[1] = jax.tree.map(lambda a, b: a.astype(b.dtype), rough, chains.states[0])
    chains.run(np.ones(128))
    states = chains.run(np.ones(256)).states
    found = solve_members(target, states, 0)
    values = (found.u[:, None] @ found.columns_at(np.array([0.1, 0.4, 0.9])))[:, 0]
    by_chain = np.column_stack(
        [states.roughness_limit.mean(0), values.reshape(-1, CHAINS, 3).mean(0)]
    )
    assert (stats.ttest_ind(*np.split(by_chain, 2)).pvalue > 1e-3).all()
    assert np.sqrt(np.mean((found.mean_at(x) - truth(x)) ** 2)) < 0.6 * sigma


@pytest.mark.parametrize("rough", [False, True])
def test_simulation_based_calibration_on_its_own_prior(rough):
    target, generator = real_target(), np.random.default_rng(0)
    if rough:
        # The prior itself draws a high roughness limit too seldom to test one.
        roughness_limits = np.ones_like(target.problem.prior.roughness_limits)
        prior = target.problem.prior._replace(
            roughness_limits=roughness_limits / roughness_limits.sum()
        )
        target = target._replace(problem=dataclasses.replace(target.problem, prior=prior))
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
        found = solve_members(target._replace(problem=mock), chains.run(np.ones(32)).states, 0)
        states = [State(*(field[i] for field in found.states)) for i in range(0, 1024, 7)]
        members = np.array([columns(problem, state) @ measures.T for state in states])
        means = np.einsum("nk,nkm->nm", found.u[::7], members)
        sigmas = np.linalg.norm(found.root[::7].mT @ members, axis=1)
        drawn = found.states.roughness_limit + generator.uniform(size=1024)
        roughness_limit = np.mean(drawn < truth.roughness_limit + generator.uniform())
        ranks.append(
            [*stats.norm.cdf(measures @ curve, means, sigmas).mean(axis=0), roughness_limit]
        )
    for each in np.transpose(ranks):
        assert stats.kstest(each, "uniform").pvalue > 0.002


def test_mixing_tells_chains_that_agree_from_those_that_do_not():
    means = np.random.default_rng(0).normal(size=(64, 16, 1))
    agreed = measure_mixing(means, np.zeros_like(means))
    # Halves of 32 independent draws have B/W = 1/32, to a quarter.
    assert agreed.r_hat**2 - 1 == pytest.approx(1 / 32, rel=0.75)
    assert 600 < agreed.effective_size < 2000
    # Chains that lie 1σ to either side have B = W.
    apart = measure_mixing(means + np.resize([1, -1], 16)[:, None], np.zeros_like(means))
    assert apart.r_hat == pytest.approx(np.sqrt(2), abs=0.05)
