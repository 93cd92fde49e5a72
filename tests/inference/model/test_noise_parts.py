"""Correlated and varying noise, limits and errors in x, against closed forms and in whole fits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import random_covariance
from scipy import signal, stats

import gamejax as gj
from gamejax.inference.model.noise.densities import WithOutliers
from gamejax.inference.model.noise.limits import WithLimits
from gamejax.inference.model.noise.true_x import locate_true_x
from gamejax.inference.model.unknowns import Unknowns
from gamejax.inference.posterior.model.correlation import Process
from gamejax.noise import Custom, Gaussian, Poisson

X = np.array([3.0, 0.5, 2, 2, 7, 1, 6.5, 4])
Y = np.array([0.0, 3, 1, 2, 2, 0, 5, 4])
PREDICTED = np.array([0.5, 2, 2, 3, 2.5, 1, 4, 4.2])
SIGMA = np.linspace(0.5, 2, len(X))
LIMITS = np.array([0, 1, 0, -1, 0, 0, 1, 0])
KERNEL = np.exp(-np.abs(X[:, None] - X) / 1.5)
FACTORS = 1 + X / 4
M = {
    "noise": 0.7,
    "error_scale": 1.3,
    "scatter": 0.4,
    "outlier_share": 0.1,
    "correlation_length": 1.5,
    "white_share": 0.2,
    "noise_curve": lambda x: 1 + x / 4,
}


def evaluate(noise, data, /, predict=lambda m: PREDICTED, **unknowns):
    likelihood = noise.bind(data, "")

    @jax.jit
    def run():
        observed = likelihood.observe(predict, Unknowns(M | unknowns))
        features = observed.features
        return likelihood.log_likelihood(features), likelihood.information(features), observed

    return jax.device_get(run())


def mix(white, shared):
    return np.diag(white) + np.sqrt(np.outer(shared, shared)) * KERNEL


@pytest.mark.parametrize(
    ("noise", "errors", "cov"),
    [
        (Gaussian(correlated=True), {}, 0.49 * (0.2 * np.eye(len(X)) + 0.8 * KERNEL)),
        (
            Gaussian(correlated=True, scaled=True, scatter=True),
            {"sigma": SIGMA},
            mix(0.2 * 1.69 * SIGMA**2 + 0.16, 0.8 * 1.69 * SIGMA**2 + 0.49),
        ),
        (Gaussian(correlated=True, varying=True), {}, mix(0.2 * FACTORS**2, 0.8 * FACTORS**2)),
        (
            Gaussian(varying=True, scatter=True),
            {"sigma": SIGMA},
            np.diag((SIGMA * FACTORS) ** 2 + 0.16),
        ),
        (
            Gaussian(varying=True),
            {"cov": random_covariance(len(X))},
            random_covariance(len(X)) * np.outer(FACTORS, FACTORS),
        ),
    ],
)
def test_the_likelihood_is_that_of_the_dense_covariance(noise, errors, cov):
    value, _, _ = evaluate(noise, gj.Dataset(X, Y, **errors))
    assert value == pytest.approx(stats.multivariate_normal(PREDICTED, cov).logpdf(Y))


def test_limits_have_the_probability_of_their_side():
    value, information, _ = evaluate(Gaussian(), gj.Dataset(X, Y, SIGMA, limits=LIMITS))

    def log_rows(predicted):
        normal = stats.norm(predicted, SIGMA)
        sides = [normal.logcdf(Y), normal.logsf(Y)]
        return np.select([LIMITS > 0, LIMITS < 0], sides, normal.logpdf(Y))

    assert value == pytest.approx(log_rows(PREDICTED).sum())
    bend = log_rows(PREDICTED + 1e-3) - 2 * log_rows(PREDICTED) + log_rows(PREDICTED - 1e-3)
    np.testing.assert_allclose(information, -bend / 1e-6, rtol=1e-4)


def test_a_wild_limit_may_be_an_outlier():
    data = gj.Dataset(X, Y - 100 * (X == 0.5), SIGMA, limits=LIMITS)
    noise = Gaussian(outliers=True)
    value, _, observed = evaluate(noise, data)
    chances = noise.bind(data, "").find_outlier_chances(observed.features[None])
    assert value > -30
    assert list(np.flatnonzero(chances > 0.5)) == [1]


def test_correlated_noise_with_limits_is_close_to_the_exact_probability():
    cov = 4 * (0.2 * np.eye(len(X)) + 0.8 * KERNEL)
    data = gj.Dataset(X, Y, limits=LIMITS)
    value, _, observed = evaluate(Gaussian(correlated=True), data, noise=2.0)

    seen = LIMITS == 0
    residuals = Y - PREDICTED
    gain = cov[~seen][:, seen] @ np.linalg.inv(cov[seen][:, seen])
    left = cov[~seen][:, ~seen] - gain @ cov[seen][:, ~seen]
    signs = LIMITS[~seen]
    margins = signs * (residuals[~seen] - gain @ residuals[seen])
    exact = stats.multivariate_normal(cov=cov[seen][:, seen]).logpdf(residuals[seen])
    exact += stats.multivariate_normal(cov=left * np.outer(signs, signs)).logcdf(margins)
    assert value == pytest.approx(exact, abs=0.03)

    process = Process(X, observed.parts["sigma"], observed.parts["shared"], 1.5)
    forecasts, log_errors = np.split(observed.features, 2)
    pulls = process.compute_innovations(residuals, LIMITS, np.zeros(len(X), bool))
    np.testing.assert_allclose(pulls, (Y - forecasts) / np.exp(log_errors))


@pytest.mark.parametrize("limit", [0, 1, -1])
def test_the_filter_has_the_derivatives_of_a_row_that_may_be_an_outlier(limit):
    density = WithLimits(WithOutliers(""), np.array([limit]))
    own = density.features(Unknowns(M))
    find_slope = jax.grad(lambda pull: density.log_density(pull[None], own)[0])
    expected = jax.jit(lambda pull: jax.jvp(find_slope, (pull,), (1.0,)))(2.5)
    found = jax.jit(density.differentiate_row)(2.5, float(limit), own)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_errors_in_x_give_the_moments_of_a_parabola():
    data = gj.Dataset(X, Y, SIGMA, x_sigma=0.3)
    mean, sigma, _ = locate_true_x(X, data.x_sigma)
    value, _, _ = evaluate(Gaussian(), data, lambda m, x: x**2)
    errors = np.sqrt(SIGMA**2 + 4 * mean**2 * sigma**2 + 2 * sigma**4)
    assert value == pytest.approx(stats.norm(mean**2 + sigma**2, errors).logpdf(Y).sum())


def test_a_curve_at_the_data_is_moved_to_the_true_x_even_beyond_its_range():
    data = gj.Dataset(X, Y, SIGMA, x_sigma=0.3)
    line = gj.Smooth((0.5, 7), (0, 20)).read(2 * jnp.linspace(0.5, 7, 128))
    moved, _, _ = evaluate(Gaussian(), data, lambda m: m["f"](X) - m["f"](1.0), f=line)
    written, _, _ = evaluate(Gaussian(), data, lambda m, x: 2 * x - 2)
    assert moved == pytest.approx(written)
    with pytest.raises(gj.InputError, match=r"predict\(m, x\)"):
        evaluate(Gaussian(), data, lambda m: X * m["f"](X), f=line)


def test_the_true_x_undo_the_flattening_of_a_line():
    generator = np.random.default_rng(0)
    true = np.r_[generator.normal(-2, 0.5, 2000), generator.normal(2, 1, 2000)]
    measured = true + generator.normal(size=len(true))
    found = locate_true_x(measured, np.ones(len(true)))
    assert np.polyfit(measured, true, 1)[0] < 0.85
    assert np.polyfit(found.mean, true, 1)[0] == pytest.approx(1, abs=0.03)
    assert np.std((true - found.mean) / found.sigma) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("noise", "columns", "cause"),
    [
        (Poisson(), {"limits": LIMITS}, "only Gaussian"),
        (Custom(jnp.subtract), {"x_sigma": 0.1}, "only Gaussian"),
        (Gaussian(correlated=True), {"cov": np.eye(len(X))}, "correlated noise needs independent"),
        (Gaussian(), {"cov": np.eye(len(X)), "x_sigma": 0.1}, "errors in x needs independent"),
    ],
)
def test_what_cannot_be_allowed_for_is_refused(noise, columns, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.infer(gj.Dataset(X, Y, **columns), noise=noise)


@pytest.fixture(scope="module", params=[False, pytest.param(True, marks=pytest.mark.slow)])
def has_outlier(request):
    return request.param


@pytest.fixture(scope="module")
def post(has_outlier):
    """A fit with every part at once, in JAX's default precision."""
    generator = np.random.default_rng(0)
    x = np.linspace(0, 1, 200)
    red = signal.lfilter([0.8], [1, -0.6], generator.normal(size=300))[100:]
    y = np.sin(5 * x) + 0.05 * 6**x * red
    y[40] += 5 * has_outlier
    order = generator.permutation(len(x))
    measured = x + generator.normal(0, 0.001, len(x))
    data = gj.Dataset(measured, np.maximum(y, -0.8), x_sigma=0.001, limits=1 * (y < -0.8))
    with jax.enable_x64(False):
        return gj.infer(
            data[order], noise=Gaussian(correlated=True, varying=True, outliers=has_outlier)
        )


def test_all_parts_together_find_the_curve_and_the_noise(post, has_outlier):
    x = np.linspace(0.02, 0.98, 25)
    band = post.band(x)
    assert np.abs((band.value - np.sin(5 * x)) / band.sigma).max() < 3.5
    assert post.parameters["noise"].value == pytest.approx(0.05 * 6**0.5, rel=0.35)
    assert 0.005 < post.parameters["correlation_length"].value < 0.03
    assert post.noise_varies
    narrow, wide = post.predictive(np.array([0.1, 0.7])).sigma
    assert wide > 1.5 * narrow
    assert [row.x for row in post.outliers()] == pytest.approx([0.2] * has_outlier, abs=0.01)
    assert not [text for text in post.diagnostics().warnings if "'data'" in text]


def test_a_limit_that_is_kept_has_no_residual(post):
    fit = post.residuals()["data"]
    is_kept = (fit.data.limits > 0) & (post(fit.data.x) < -0.85)
    assert is_kept.any()
    assert not fit.residuals[is_kept].any()


def test_all_parts_are_saved(post, tmp_path):
    post.save(tmp_path / "post.npz")
    again = gj.load(tmp_path / "post.npz")
    assert again.diagnostics() == post.diagnostics()
    np.testing.assert_array_equal(again.predictive(0.5).upper, post.predictive(0.5).upper)
