"""Each kind of noise, against scipy's densities."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import random_covariance
from scipy import integrate, stats

import gamejax as gj
from gamejax.inference.model.noise.densities import WithOutliers
from gamejax.inference.model.unknowns import Unknowns
from gamejax.noise import Custom, Gaussian, Poisson

ROWS = 8
X = np.arange(ROWS)
Y = np.array([0.0, 3, 1, 7, 2, 0, 12, 4])
PREDICTED = np.array([0.5, 2, 2, 5, 2.5, 1, 9, 4.2])
SIGMA = np.linspace(0.5, 2, ROWS)
COV = random_covariance(ROWS)
BARE = gj.Dataset(X, Y)
INDEPENDENT = gj.Dataset(X, Y, SIGMA)
CORRELATED = gj.Dataset(X, Y, cov=COV)
M = {"noise": 0.7, "error_scale": 1.3, "scatter": 0.4, "outlier_share": 0.1}


def evaluate(noise, data, predicted=PREDICTED):
    likelihood = noise.bind(data, "")

    @jax.jit
    def run(predicted):
        features = likelihood.features(predicted, Unknowns(M))
        value, score = jax.value_and_grad(likelihood.log_likelihood)(features)
        return value, score, likelihood.information(features), likelihood.row_errors(features)

    return jax.device_get(run(predicted))


@pytest.mark.parametrize(
    ("noise", "data", "cov", "names"),
    [
        (Gaussian(), INDEPENDENT, np.diag(SIGMA**2), []),
        (Gaussian(), CORRELATED, COV, []),
        (Gaussian(), BARE, 0.7**2 * np.eye(ROWS), ["noise"]),
        (Gaussian(2.0), BARE, 4 * np.eye(ROWS), []),
        (Gaussian(scaled=True), CORRELATED, 1.3**2 * COV, ["error_scale"]),
        (Gaussian(scatter=True), CORRELATED, COV + 0.4**2 * np.eye(ROWS), ["scatter"]),
        (
            Gaussian(scaled=True, scatter=True),
            INDEPENDENT,
            np.diag(1.3**2 * SIGMA**2 + 0.4**2),
            ["error_scale", "scatter"],
        ),
        (Gaussian(lambda m: m["noise"] * (1 + X)), INDEPENDENT, np.diag(0.7 * (1 + X)) ** 2, []),
        (Gaussian(lambda m: m["noise"]), BARE, 0.7**2 * np.eye(ROWS), []),
    ],
)
def test_gaussian_noise_has_its_covariance(noise, data, cov, names):
    value, _, information, errors = evaluate(noise, data)
    assert value == pytest.approx(stats.multivariate_normal(PREDICTED, cov).logpdf(Y))
    assert list(noise.bind(data, "").parameters) == names
    np.testing.assert_allclose(errors, np.sqrt(np.diag(cov)))
    np.testing.assert_allclose(np.sort(1 / information[:ROWS]), np.linalg.eigvalsh(cov))
    assert information[ROWS:].sum() in (0, 2 * ROWS)


def test_the_density_with_outliers_is_normalised_and_mutes_a_wild_row():
    density = WithOutliers("")
    log_pulls = np.linspace(-12, 22, 4001)
    pulls = np.exp(log_pulls)
    heights = np.exp(density.log_density(pulls, density.features(Unknowns(M))))
    assert 2 * integrate.trapezoid(heights * pulls, log_pulls) == pytest.approx(1, abs=1e-4)

    share = density.parameters["outlier_share"].value_at(1.0)
    assert share == pytest.approx(stats.beta(1, 19).ppf(stats.norm.cdf(1)))

    _, _, information, _ = evaluate(Gaussian(outliers=True), INDEPENDENT, Y + 100 * (X == 3))
    weights = information[:ROWS] * SIGMA**2
    assert weights[3] < 1e-3
    assert np.delete(weights, 3).min() > 0.95


def test_poisson_noise_allows_a_zero_rate_only_for_a_zero_count():
    predicted = np.where(X == 0, 0, PREDICTED)
    value, score, information, _ = evaluate(Poisson(), BARE, predicted)
    assert value == pytest.approx(stats.poisson(predicted).logpmf(Y).sum())
    assert np.isfinite(score).all()
    assert (information > 0).all()
    assert evaluate(Poisson(), BARE, np.where(X == 1, 0, PREDICTED))[0] == -np.inf
    assert np.isnan(evaluate(Poisson(), BARE, np.where(X == 0, -0.1, PREDICTED))[0])


@pytest.mark.parametrize(
    ("log_density", "distribution", "fisher"),
    [
        (lambda r: jax.scipy.stats.norm.logpdf(r, scale=0.01), stats.norm(scale=0.01), 1e4),
        (lambda r: jax.scipy.stats.laplace.logpdf(r, scale=30), stats.laplace(scale=30), 1 / 900),
        (lambda r: jax.scipy.stats.t.logpdf(r, 3, scale=2), stats.t(3, scale=2), 4 / 6 / 4),
    ],
    ids=["normal", "Laplace", "Student"],
)
def test_custom_information_is_positive_and_near_fishers(log_density, distribution, fisher):
    # The middle row has a residual of exactly 0, at Laplace's kink.
    residuals = distribution.ppf(np.arange(1, 400) / 400)
    data = gj.Dataset(np.arange(399), residuals)
    noise = Custom(lambda predicted, observed: log_density(observed - predicted))
    value, _, information, _ = evaluate(noise, data, np.zeros(399))
    assert value == pytest.approx(distribution.logpdf(residuals).sum())
    assert (information > 0).all()
    assert 0.6 < information.mean() / fisher < 1.5


def test_custom_information_of_log_odds_is_the_curvature():
    noise = Custom(lambda odds, observed: observed * odds - jnp.logaddexp(0, odds))
    log_odds = np.array([-3.0, 3, 3, -3])
    _, _, information, _ = evaluate(noise, gj.Dataset(X[:4], [0, 1, 1, 0]), log_odds)
    np.testing.assert_allclose(information, np.exp(3) / (1 + np.exp(3)) ** 2)


def test_the_chance_of_an_outlier_is_what_the_ordinary_density_leaves():
    likelihood = Gaussian(outliers=True).bind(INDEPENDENT, "")
    features = np.append(PREDICTED, np.log(0.1 / 0.9))
    pulls = (Y - PREDICTED) / SIGMA
    mixture = np.exp(WithOutliers("").log_density(pulls, features[-1:]))
    chances = likelihood.find_outlier_chances(np.tile(features, (2, 1)))
    np.testing.assert_allclose(chances, 1 - 0.9 * stats.norm.pdf(pulls) / mixture, rtol=1e-4)
