import numpy as np
import pytest
from helpers import correlated_supernovae, random_covariance
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power
from scipy.optimize import minimize_scalar

import gamejax as gj
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.nodes import Nodes
from gamejax.likelihood.offsets import Offset
from gamejax.likelihood.whitening import inverse_root, symmetric_whitener


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("offset", [offset.value for offset in Offset])
def test_marginalised_chi2_matches_a_numerical_minimum(offset, correlated):
    x, cov = np.linspace(0, 1, 9), random_covariance(9)
    cov = cov if correlated else np.diag(np.diag(cov))
    y, model = 3 + np.sin(4 * x), 1 + x
    data = gj.Dataset(x, y, cov=cov) if correlated else gj.Dataset(x, y, np.diag(cov) ** 0.5)

    def chi2(constant):
        moved = {"multiplicative": constant * model, "additive": constant + model, None: model}
        return (y - moved[offset]) @ np.linalg.solve(cov, y - moved[offset])

    expected = minimize_scalar(chi2).fun if offset else chi2(0)
    likelihood = Gaussian(data, offset)
    padded = likelihood.fitness(len(data))
    assert likelihood.fitness().chi2(model) == pytest.approx(expected, rel=1e-9)
    assert padded.chi2(1 + padded.points) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("offset", ["multiplicative", "additive"])
def test_no_cancellation_when_y_dwarfs_sigma(offset):
    x = np.arange(4.0)
    data = gj.Dataset(x, 1e9 + np.array([1, -1, 1, -1]), 1.0)
    assert Gaussian(data, offset).fitness().chi2(np.ones(4)) == pytest.approx(4, rel=1e-5)


def test_a_candidate_that_is_not_finite_is_unfit(chronometers):
    values = np.where(np.arange(33) == 5, np.nan, 1.0)
    assert Gaussian(chronometers, "multiplicative").fitness().chi2(values) == np.inf


def test_padding_takes_no_noise(chronometers):
    likelihood, noise = Gaussian(chronometers, None), np.ones(40)
    padded = likelihood.fitness(33)
    expected = likelihood.fitness().chi2(70 + chronometers.x, noise[:33])
    assert padded.chi2(70 + padded.points, noise) == pytest.approx(float(expected))


@pytest.mark.parametrize("offset", [offset.value for offset in Offset])
@pytest.mark.parametrize("independent", [False, True])
def test_compression_keeps_the_chi2_of_a_smooth_curve(offset, independent):
    many = gj.mocks.distance_modulus(z=np.geomspace(0.02, 2, 40_000))
    data = many if independent else correlated_supernovae()

    def curve(z):
        return 43.2 + 5 * np.log10(z * (1 + z)) - 0.5 * z / (1 + z)

    likelihood = Gaussian(data, offset)
    small = likelihood.fitness(32)
    assert small.design.shape == (32, 32)
    expected = float(likelihood.fitness().chi2(curve(data.x)))
    assert small.chi2(curve(small.points)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("log_shift", [None, 1.0])
def test_nodes_interpolate_and_integrate(log_shift):
    nodes, x = Nodes(0.0, 2.0, 24, log_shift), np.array([0.0, 0.3, 2.0])
    assert_allclose(nodes.interpolation(x) @ np.cos(nodes.points), np.cos(x), atol=1e-12)
    assert_allclose(nodes.integration(x) @ np.cos(nodes.points), np.sin(x), atol=1e-12)


def test_symmetric_root_matches_scipy():
    cov = random_covariance(5)
    expected = fractional_matrix_power(cov, -0.5)
    assert_allclose(symmetric_whitener(gj.Dataset(np.arange(5), np.ones(5), cov=cov)), expected)
    assert_allclose(inverse_root(cov), expected)
