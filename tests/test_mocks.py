import numpy as np
import pytest
from helpers import H0, OMEGA_M, W0, WA, in_astropy, random_covariance
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

import gamejax as gj

MODEL = gj.cosmology.W0WaCDM(H0, OMEGA_M, W0, WA)


def test_noise_has_the_covariance_asked_for():
    cov = random_covariance(4)
    design = gj.Dataset(np.arange(4), np.zeros(4), cov=cov)
    rows = np.array([gj.mocks.like(design, np.square, seed).y for seed in range(3000)])
    assert_allclose(rows.mean(axis=0), np.arange(4) ** 2, atol=0.1)
    assert_allclose(np.cov(rows.T), cov, atol=0.15)


def test_the_papers_mock():
    data = gj.mocks.hubble(MODEL, seed=1)
    assert_allclose(data.sigma, 0.02 * (1 + data.x) * in_astropy().H(np.linspace(0, 2, 15)).value)
    assert_array_equal(data.y, gj.mocks.hubble(MODEL, seed=1).y)
    assert (data.y != gj.mocks.hubble(MODEL, seed=2).y).all()


def test_distance_moduli_follow_astropy():
    data = gj.mocks.distance_modulus(MODEL, sigma=1e-9)
    assert_allclose(data.y, in_astropy().distmod(data.x).value, atol=1e-7)


def test_threshold_matches_scipy():
    data = gj.mocks.paper_function_data(sigma=0.005)

    def model(x, a, b, c):
        return a + (x - b) * np.exp(-c * x**2)

    best = curve_fit(model, data.x, data.y, (0.75, 0.25, 0.1), data.sigma)[0]
    expected = np.sum(((model(data.x, *best) - data.y) / data.sigma) ** 2)
    found = gj.mocks.chi2_threshold(data, gj.mocks.paper_function, (0.75, 0.25, 0.1))
    assert found == pytest.approx(expected, rel=1e-5)


def test_cumulative_chi2():
    band = gj.Band(np.array([1.0, 2.0]), None, None, np.array([0.5, 2.0]))
    assert_allclose(gj.mocks.cumulative_chi2(band, np.array([2.0, 0.0])), [4, 5])
