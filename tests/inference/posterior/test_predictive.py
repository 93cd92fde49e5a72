"""The band of a new measurement."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import gamejax as gj
from gamejax.inference.posterior.kriging import learn_correlation
from gamejax.inference.posterior.predictive import NoiseDraws, draw_counts, draw_measurements

X = np.linspace(0, 6, 40)


@pytest.fixture(scope="module")
def post():
    return gj.infer(gj.mocks.from_function(np.sin, X, 0.1))


@pytest.mark.parametrize("sigma", [None, 0.02])
def test_it_is_the_mixture_of_the_draws_and_the_errors(post, sigma):
    draws = np.asarray(post.draws(2.0))

    def find_quantile(level):
        def excess(y):
            return stats.norm.cdf(y, draws, sigma or 0.1).mean() - level

        return optimize.brentq(excess, -5, 5)

    band = post.predictive(2.0, 0.9, sigma)
    expected = [find_quantile(0.05), find_quantile(0.95)]
    assert_allclose([band.lower, band.upper], expected, atol=0.05 * band.sigma)


def test_it_has_the_shape_of_x_and_works_under_jit(post):
    x = X.reshape(5, 8)
    band = post.predictive(x)
    assert band.upper.shape == x.shape
    assert_allclose(jax.jit(post.predictive)(x).upper, band.upper, atol=1e-6)


def test_a_bad_sigma_is_refused(post):
    with pytest.raises(gj.InputError, match="sigma"):
        post.predictive(X, sigma=-1.0)


def test_a_factor_and_a_scatter_apply_to_the_errors_as_given():
    parameters = {"error_scale": np.full(1000, 3.0), "scatter": np.full(1000, 4.0)}
    noise = NoiseDraws(gj.Dataset(X, X, 5.0), np.zeros(40), parameters)
    flat = np.zeros((1000, 1))
    assert_allclose(draw_measurements(noise, X[:1], flat, None).std(), 5, rtol=0.01)
    doubled = draw_measurements(noise, X[:1], flat, np.array([2.0]))
    assert_allclose(doubled.std(), np.hypot(6, 4), rtol=0.01)


def test_fitted_noise_takes_the_shape_of_many_residuals():
    law = stats.gamma(4, loc=-2, scale=0.5)
    x = np.arange(4000.0)
    residuals = law.rvs(4000, random_state=0)
    noise = NoiseDraws(gj.Dataset(x, x, 1.0), residuals, {"noise": np.ones(1000)})
    new = draw_measurements(noise, x[:1], np.zeros((1000, 1)), None)
    levels = [0.025, 0.16, 0.84, 0.975]
    assert_allclose(np.quantile(new, levels), law.ppf(levels), atol=0.1)


def test_counts_about_an_uncertain_rate_are_negative_binomial():
    rates = stats.gamma(5).ppf((np.arange(4096) + 0.5) / 4096)[:, None]
    counts = draw_counts(X[:1], rates, None)
    assert_allclose(np.mean(counts <= [2, 5, 9], axis=0), stats.nbinom(5, 0.5).cdf([2, 5, 9]), 0.05)


def test_correlated_residuals_tell_what_lies_between_them():
    """An AR(1) series, of which every second row is seen."""
    rho = 0.9
    series = signal.lfilter(
        [np.sqrt(1 - rho**2)], [1, -rho], stats.norm.rvs(size=1601, random_state=0)
    )
    x = np.arange(1601.0)
    noise = NoiseDraws(gj.Dataset(x[::2], series[::2], 1.0), series[::2], {"noise": np.ones(512)})
    new = noise.prepare()(x[1::2], np.zeros((512, 800)), None)

    between = rho / (1 + rho**2) * (series[:-1:2] + series[2::2])
    sigma = np.sqrt((1 - rho**2) / (1 + rho**2))
    assert np.std(new.mean(axis=0) - between) < 0.3 * sigma
    assert_allclose(new.std(axis=0).mean(), sigma, rtol=0.25)


def test_white_residuals_tell_nothing():
    x = np.arange(200.0)
    for residuals in np.random.default_rng(0).normal(size=(10, 200)):
        kriging = learn_correlation(x, residuals)
        assert kriging is None or kriging.predict(x + 0.5)[0].mean(axis=0).std() < 0.15
