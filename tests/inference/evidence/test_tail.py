import numpy as np
import pytest
from helpers import approx
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from gamejax.inference.evidence.of_parameters import estimate_evidence_of_parameters
from gamejax.inference.evidence.prior_bank import PriorBank
from gamejax.inference.evidence.tail import estimate_tail


def estimate(bank, y, seed=0):
    (threshold,) = bank.compute_log_bayes_factors(np.atleast_2d(y) @ bank.directions.T)
    return estimate_tail(bank, threshold, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def columns():
    generator = np.random.default_rng(0)
    sizes = np.exp(generator.normal(size=(40, 3, 1)))
    return sizes * generator.normal(size=(40, 3, 6)) * np.geomspace(3, 0.1, 6)


def test_the_bank_is_a_mixture_of_gaussians(columns):
    bank = PriorBank(columns)
    y = 2 * np.random.default_rng(1).normal(size=(5, 6))
    covariances = np.eye(6) + columns.mT @ columns
    densities = np.array([stats.multivariate_normal(cov=each).pdf(y) for each in covariances])
    factors = densities.mean(axis=0) / stats.norm.pdf(y).prod(axis=1)
    assert_allclose(bank.compute_log_bayes_factors(y @ bank.directions.T), np.log(factors))

    weights = densities / densities.sum(axis=0)
    misfits = np.einsum("mn,mij,nj->ni", weights, np.linalg.inv(covariances), y)
    gains = np.sum(y**2 - misfits**2, axis=1)
    assert_allclose(bank.compute_chi2_gains(y @ bank.directions.T), gains)


@pytest.mark.parametrize("chi2", [0.5, 9.0, 40.0, 900.0])
def test_one_member_gives_the_tail_of_chi2(chi2):
    bank = PriorBank(5 * np.eye(3, 7)[None])
    y = np.r_[np.sqrt(chi2), 0, 0, 4, 4, 4, 4]
    tail = estimate(bank, y)
    assert bank.dimension == 3
    assert tail.log_p == approx(stats.chi2.logsf(chi2, 3), abs=1e-6)


@pytest.mark.parametrize("sigma", [1.0, 5.0, 100.0])
def test_one_direction_gives_its_sigma_even_where_p_underflows(sigma):
    assert estimate(PriorBank(np.full((1, 1, 1), 2.0)), [sigma]).sigma == approx(sigma, rel=1e-6)


@pytest.mark.parametrize("sigma", [2.0, 5.0, 12.0])
def test_the_far_tail_of_unequal_directions_and_its_error(sigma):
    """With gains a and b on two and on eight directions, yᵀGy is a χ²₂ + b χ²₈."""
    strong, weak = 100 / 101, 0.25 / 1.25
    bank = PriorBank(np.diag([10.0] * 2 + [0.5] * 8)[None])
    form = strong * sigma**2
    inner, _ = integrate.quad(
        lambda x: stats.chi2.pdf(x, 8) * np.exp(weak * x / strong / 2), 0, form / weak
    )
    exact = inner * np.exp(-(sigma**2) / 2) + stats.chi2.sf(form / weak, 8)
    tails = [estimate(bank, sigma * np.eye(10)[0], seed) for seed in range(40)]
    pulls = [(tail.log_p - np.log(exact)) / tail.relative_error for tail in tails]
    assert max(tail.relative_error for tail in tails) < 0.1
    assert np.mean(pulls) == approx(0, abs=0.5)
    assert np.std(pulls) == approx(1, abs=0.35)


def test_many_members_agree_with_counting(columns):
    bank = PriorBank(columns)
    generator = np.random.default_rng(2)
    factors = bank.compute_log_bayes_factors(generator.normal(size=(100_000, bank.dimension)))
    for p in (0.9, 0.3, 0.01):
        tail = estimate_tail(bank, np.quantile(factors, 1 - p), generator)
        error = np.hypot(tail.relative_error, (p * len(factors)) ** -0.5)
        assert tail.log_p == approx(np.log(p), abs=3 * error)


def test_data_that_see_no_curve_say_nothing():
    bank = PriorBank(np.zeros((4, 2, 3)))
    assert bank.compute_log_bayes_factors(np.zeros((1, 0))) == 0
    assert estimate(bank, np.ones(3)) == (0, 0)


def test_the_evidence_of_parameters_from_a_poor_start():
    """A likelihood that is cut off at x₀ = 0, and so is far from a Gaussian."""

    def log_likelihood(x):
        return np.where(x[:, 0] > 0, stats.norm.logpdf(1.0, x[:, 1], 0.1), -np.inf)

    found = estimate_evidence_of_parameters(
        log_likelihood, np.array([0.0, 0.5]), 0.2 * np.eye(2), np.random.default_rng(0)
    )
    exact = special.log_ndtr(0) + stats.norm.logpdf(1.0, 0, np.hypot(1, 0.1))
    assert found.error < 0.05
    assert found.value == approx(exact, abs=3 * found.error)
