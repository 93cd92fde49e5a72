"""Noise whose size varies along x."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import gamejax as gj
from gamejax.inference.noise.reweighting import build_error_model
from gamejax.inference.noise.varying import calls_for_profile
from gamejax.inference.noise_profile import ProfilePrior, build_row_likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.results.residual_checks import check_skew

X = np.linspace(0, 1, 100)
TRUTH = np.sin(5 * X)
SIGMA = 0.02 * 25**X
DATA = gj.Dataset(X, np.random.default_rng(0).normal(TRUTH, SIGMA))


@pytest.fixture(scope="module")
def post():
    with jax.enable_x64(False):
        return gj.infer(DATA)


def test_the_profile_and_its_evidence_are_those_of_weighted_draws_of_the_prior():
    generator = np.random.default_rng(0)
    x = np.linspace(0, 1, 12)
    residuals = generator.normal(0, 5**x)
    prior = ProfilePrior(x, 3 + x, 3 + np.sin(4 * x), level=2.0)

    counts = generator.multinomial(300_000, prior.chances)
    normals = [generator.standard_normal((count, prior.prior_roots.shape[2])) for count in counts]
    offsets = [each @ root.T for each, root in zip(normals, prior.prior_roots, strict=True)]
    reference = (prior.centre + np.vstack(offsets)) @ prior.basis
    log_weights = stats.norm.logpdf(residuals, 0, np.exp(reference)).sum(axis=1)
    weights = special.softmax(log_weights)

    likelihood = build_row_likelihood(residuals**2)
    values = np.tile(prior.find_mode(likelihood), (3000, 1))
    estimates = prior.estimate_log_evidence(values, likelihood, generator)
    assert_allclose(
        special.logsumexp(estimates, b=1 / 3000),
        special.logsumexp(log_weights, b=1 / 300_000),
        atol=0.1,
    )
    for _ in range(30):
        values = prior.step(values, likelihood, generator)
    for level in (0.16, 0.5, 0.84):
        quantiles = np.quantile(values @ prior.basis, level, axis=0)
        assert_allclose(weights @ (reference < quantiles), level, atol=0.04)


def test_the_data_choose_a_profile_only_where_the_noise_varies():
    generator = np.random.default_rng(1)

    def count_choices(sigma):
        choices = 0
        for residuals in generator.normal(0, sigma, (40, 100)):
            model = build_error_model(gj.Dataset(X, TRUTH + residuals), "given", outliers=False)
            choices += calls_for_profile(model, residuals[None])
        return choices

    assert count_choices(0.1) <= 2
    assert count_choices(np.where(X[40] == X, 2, 0.1)) <= 6
    assert count_choices(0.1 * 5**X) >= 38
    assert count_choices(0.05 * (1.3 + TRUTH)) >= 38


def test_the_band_and_the_errors_follow_the_noise(post):
    assert "noise: varying" in repr(post)
    assert np.abs(np.log(post.data.sigma / SIGMA)).max() < 0.5
    assert_allclose(post.parameters["noise"].value, stats.gmean(SIGMA), rtol=0.2)
    band = post.band(X, level=0.95)
    assert band.sigma[75:].mean() > 3 * band.sigma[:25].mean()
    assert np.mean((band.lower < TRUTH) & (band.upper > TRUTH)) > 0.8


def test_new_measurements_fall_in_the_predictive_band_at_both_ends(post):
    band = post.predictive(X)
    assert_allclose(band.value, post(X), atol=1e-6)
    held = stats.norm.cdf(band.upper, TRUTH, SIGMA) - stats.norm.cdf(band.lower, TRUTH, SIGMA)
    assert 0.55 < held[:30].mean() < 0.8
    assert 0.55 < held[70:].mean() < 0.8


def test_a_profile_is_saved(post, tmp_path):
    post.save(tmp_path / "fit.npz")
    opened = gj.load(tmp_path / "fit.npz")
    assert_allclose(opened.predictive(X).upper, post.predictive(X).upper)


def test_new_data_keep_the_varying_errors(post):
    assert_allclose(post.with_data(DATA.y + 1)(X), post(X) + 1, atol=0.01)


@pytest.mark.slow
def test_the_evidence_prefers_varying_noise_by_what_the_residuals_say(post):
    constant = gj.infer(DATA, noise="constant")
    assert "noise: constant" in repr(constant)
    residuals = DATA.y - TRUTH
    best_gain = np.sum(
        stats.norm.logpdf(residuals, 0, SIGMA) - stats.norm.logpdf(residuals, 0, residuals.std())
    )
    # It pays for the profile, and for a curve that is known better.
    assert 0 < best_gain - (post.log_evidence.value - constant.log_evidence.value) < 15


def test_noise_that_is_a_share_of_the_curve_is_followed_over_decades():
    truth = np.exp(3 * TRUTH)
    y = truth * np.random.default_rng(0).gamma(25, 1 / 25, len(X))
    post = gj.infer(gj.Dataset(X, y))
    assert post.noise_varies
    assert np.sqrt(np.mean(np.log(post(X) / truth) ** 2)) < 0.1
    assert np.abs(np.log(post.data.sigma / (0.2 * truth))).max() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0, 40])
def test_a_signal_is_not_taken_for_noise_that_follows_it(shared, offset):
    """The lynx. Less 40, a count is negative, so no logarithm can be taken."""
    data = gj.read_table(shared / "series/lynx.csv", x="time", y="value")
    y = data.y - offset
    post = gj.infer(gj.Dataset(data.x, y))
    assert np.std(y - post(data.x)) < 0.75 * np.std(y)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_curve_that_skewed_noise_has_led_off_the_mean_gets_a_warning(sign):
    y = sign * np.random.default_rng(0).lognormal(0, 1, len(X))
    data = gj.Dataset(X, y, y.std())

    def check(level):
        fit = Gaussian(data, None).residuals(lambda x: np.full(len(x), level))
        return check_skew(*fit.values(), lambda: y.std() / np.sqrt(len(y)))

    (warning,) = check(np.median(y))
    assert ("below" if sign > 0 else "above") in warning
    assert not check(y.mean())


@pytest.mark.parametrize("law", [stats.lognorm(1.2), stats.t(2), stats.bernoulli(0.3)])
def test_constant_noise_of_any_shape_is_not_taken_to_vary(law):
    choices = 0
    for y in law.rvs((40, 100), random_state=0).astype(float):
        model = build_error_model(gj.Dataset(X, y), "given", outliers=False)
        choices += calls_for_profile(model, (y - y.mean())[None])
    assert choices <= 2
