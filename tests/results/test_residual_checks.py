"""Each check names its own cause, and stays quiet on white noise."""

import re

import numpy as np
import pytest
from helpers import random_covariance
from scipy.signal import lfilter

import gamejax as gj
from gamejax.likelihood.base import Residuals
from gamejax.results.diagnostics import fit_warnings
from gamejax.results.residual_checks import rounding_step

X = np.linspace(0, 1, 200)


def noise(seed, size=200):
    return np.random.default_rng(seed).normal(size=size)


def red_noise(seed, size=200):
    return lfilter([0.6], [1, -0.8], noise(seed, size + 100))[100:]


def warnings_of(residuals, x=X, **errors):
    data = gj.Dataset(x, residuals, **errors or {"sigma": 1.0})
    pulls = residuals * data.whitener if data.cov is None else data.whitener @ residuals
    return fit_warnings({"data": Residuals(data, residuals, pulls @ pulls, 0.0)}, "Bad fit.", 1.0)


@pytest.mark.parametrize("rows", [16, 40, 200, 3000])
def test_white_noise_seldom_gets_a_warning(rows):
    x = np.linspace(0, 1, rows)
    assert sum(bool(warnings_of(noise(seed, rows), x)) for seed in range(200)) <= 6


def test_noise_that_has_the_covariance_given_seldom_gets_a_warning():
    cov = random_covariance(60)
    mocks = (np.linalg.cholesky(cov) @ noise(seed, 60) for seed in range(100))
    assert sum(bool(warnings_of(each, X[:60], cov=cov)) for each in mocks) <= 4


def test_replicates_that_a_file_sorts_by_value_are_not_correlated():
    residuals = np.sort(noise(0).reshape(10, 20), axis=1).ravel()
    assert warnings_of(residuals, np.repeat(np.arange(10), 20)) == []


CAUSES = {
    "correlated along x": red_noise,
    "cycle with a period near 0.04": lambda seed: np.sin(50 * np.pi * X) + 0.7 * noise(seed),
    "spread of the residuals changes": lambda seed: 0.3 * 6**X * noise(seed),
    "step near x = 0.3": lambda seed: (
        noise(seed) + 5 * (np.sign(X - 0.37) - np.tanh((X - 0.37) / 0.02))
    ),
    "row at x = 0.502513": lambda seed: noise(seed) + 9 * (np.arange(200) == 100),
    "far too low": lambda seed: 0.5 * noise(seed),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_each_cause_is_named_and_the_others_are_not(cause):
    texts = [" ".join(warnings_of(CAUSES[cause](seed))) for seed in range(20)]
    assert sum(cause in text for text in texts) >= 18
    others = [other for other in CAUSES if other != cause]
    assert sum(other in text for text in texts for other in others) <= 4


def test_a_weak_cycle_in_many_rows_is_found():
    x = np.sort(np.random.default_rng(1).uniform(0, 100, 1200))
    (warning,) = warnings_of(0.3 * np.sin(2 * np.pi * x) + noise(0, 1200), x)
    period = float(re.search(r"period near (\S+) in x", warning)[1])
    assert period == pytest.approx(1, rel=0.005)


def test_the_order_of_the_rows_does_not_matter():
    order = np.random.default_rng(0).permutation(200)
    assert warnings_of(red_noise(0)[order], X[order]) == warnings_of(red_noise(0))


def test_a_place_is_a_date_where_the_data_had_dates():
    days = np.datetime64("2023-01-01") + np.arange(200)
    (warning,) = warnings_of(noise(0) + 7 * (np.arange(200) == 31), days)
    assert "2023-02-01" in warning


def test_only_values_that_tie_on_a_lattice_count_as_rounded():
    assert rounding_step(X, np.round(X, 1)) == pytest.approx(0.1)
    assert rounding_step(X, np.round(X + noise(0), 1)) == 0
    assert rounding_step(X, np.exp(np.round(X, 1))) == 0


def test_infer_says_when_its_curve_has_followed_correlated_noise():
    x = X[::2]
    (*_, warning) = gj.infer(gj.Dataset(x, 2 * x + 0.3 * red_noise(0, 100))).diagnostics().warnings
    assert "correlated along x" in warning


def test_rounded_readings_have_the_noise_of_their_rounding():
    minutes = np.arange(120.0)
    post = gj.infer(gj.Dataset(minutes, np.round(21 + 6 * np.exp(-minutes / 40))))
    assert post.parameters["noise"].value == pytest.approx(12**-0.5, rel=0.1)
    assert "rounded to steps of 1," in post.diagnostics().warnings[-1]
