"""The weights of a bank, against closed forms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from gamejax.inference.batch import gaussians, quantiles, weighting
from gamejax.inference.posterior.quantiles import find_central_interval

estimate_interval = jax.jit(quantiles.estimate_central_interval)


def in_turn(block, blocks):
    return [block(index) for index in blocks]


@pytest.fixture(scope="module")
def columns():
    generator = np.random.default_rng(0)
    return generator.standard_normal((40, 3, 8)) * generator.uniform(0, 2, (40, 3, 1))


def build_form(columns, reference):
    members = gaussians.solve_gaussians(columns)
    directions = gaussians.find_directions(members.sum_hat_matrices() / len(columns))
    return weighting.LikelihoodForm(directions, members.expand_evidence(reference, directions))


@pytest.mark.parametrize("distance", [1.0, 1000.0])
def test_the_weights_are_those_of_the_gaussian_evidences(columns, distance):
    generator = np.random.default_rng(1)
    ys = generator.standard_normal((5, 8))
    reference = distance * generator.standard_normal(8)
    form = build_form(columns, reference).divide_by(np.zeros(40))
    weighing = weighting.weigh_members(form, ys - reference, 2000, in_turn)

    covariances = np.eye(8) + columns.mT @ columns
    logs = np.transpose([stats.multivariate_normal(cov=cov).logpdf(ys) for cov in covariances])
    weights = special.softmax(logs, axis=1)
    shares = [np.bincount(kept, minlength=40) / 2000 for kept in weighing.kept]
    residuals = np.einsum("sm,mrq,sq->sr", weights, np.linalg.inv(covariances), ys)
    assert_allclose(shares, weights, atol=1e-3)
    assert_allclose(weighing.effective_size, 1 / np.sum(weights**2, axis=1), rtol=1e-4)
    assert_allclose(weighing.residuals, residuals, atol=1e-4)


def test_the_coefficients_are_those_of_ridge_regression(columns):
    y = np.arange(8.0)
    members = gaussians.solve_gaussians(columns)
    covariances = np.linalg.inv(np.eye(3) + columns @ columns.mT)
    assert_allclose(members.root @ members.root.mT, covariances, atol=1e-12)
    assert_allclose(members.solve(y), (covariances @ columns) @ y, atol=1e-12)


def test_mbar_finds_the_density_of_a_mixture_of_unnormalised_gaussians():
    centres, widths = np.array([[0.0], [1.5], [3.0]]), np.array([[1.0], [0.5], [2.0]])
    counts = np.array([4000, 2000, 6000])
    pilots = stats.norm(centres, widths)
    pilot = np.repeat(range(3), counts)
    members = np.random.default_rng(0).normal(centres[pilot, 0], widths[pilot, 0])
    unnormalised = pilots.logpdf(members) + np.array([[0], [500], [-30]])
    found = weighting.estimate_log_density(unnormalised, counts)
    assert np.ptp(found - np.log(counts @ pilots.pdf(members))) < 0.06


def test_mbar_stays_finite_where_it_converges_slowly():
    members = np.random.default_rng(0).normal(np.repeat([0.0, 7.0], 400))
    logs = stats.norm(np.array([[0.0], [7.0]])).logpdf(members)
    found = weighting.estimate_log_density(logs, np.array([1, 1]))
    assert np.ptp(found[:400] - logs[0, :400]) < 1


def test_the_weighing_lowers_for_cuda(columns):
    form = build_form(columns, np.zeros(8))

    def weigh(*arrays):
        return weighting._weigh_chunk(*arrays, kept_count=4)

    exported = jax.export.export(jax.jit(weigh), platforms=["cuda"])(np.zeros((2, 8)), *form)
    assert "stablehlo.dot_general" in exported.mlir_module()
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize("level", [0.1, 0.68, 0.99])
def test_the_quick_interval_is_that_of_the_mixture(level):
    generator = np.random.default_rng(0)
    means = generator.standard_normal((256, 4)) * [0, 1, 1, 0.3]
    sigmas = np.exp(generator.standard_normal((256, 4)) * [0, 0.3, 0.1, 2])
    # A step whose place is in doubt gives two modes, with a gap between them.
    means[:40, 2] += 100
    arguments = (np.float32(array) for array in (means, sigmas, level))
    ends = estimate_interval(*arguments)
    shares = stats.norm.cdf(np.asarray(ends)[:, None], means, sigmas).mean(axis=1)
    tails = [shares[0], 1 - shares[1]]
    assert_allclose(tails, (1 - level) / 2, rtol=0.01)


def test_a_wild_member_does_not_end_a_posterior_s_search_early():
    means = np.r_[np.zeros(99), 1e19][:, None]
    ends = find_central_interval(means, 1 + means / 10, np.full(100, 0.01), 0.68)
    assert_allclose(ends[:, 0], stats.norm.ppf([0.16 / 0.99, 0.84 / 0.99]), atol=1e-4)


def test_wild_members_do_not_end_the_quick_search_early():
    generator = np.random.default_rng(0)
    sizes = np.exp(4 * generator.standard_normal((256, 2000)) ** 2 / 3)
    means = sizes * generator.standard_normal(sizes.shape) + 30 * (
        generator.random(sizes.shape) < 0.3
    )
    sigmas = sizes * generator.uniform(0.01, 1, sizes.shape)
    ends = estimate_interval(*(np.float32(array) for array in (means, sigmas, 0.68)))
    shares = stats.norm.cdf(np.asarray(ends)[:, None], means, sigmas).mean(axis=1)
    assert_allclose([shares[0], 1 - shares[1]], 0.16, rtol=0.01)
