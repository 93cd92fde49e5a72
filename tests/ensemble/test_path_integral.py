import numpy as np
import pytest
from helpers import random_covariance
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.linalg import fractional_matrix_power

import gamejax as gj
from gamejax.ensemble.path_integral import solve_half_widths

ONE_SIGMA = stats.norm.cdf(1) - stats.norm.cdf(-1)
X = np.linspace(0, 2, 12)
Y = 20 + 9 * X + np.random.default_rng(0).normal(size=12)
COV = random_covariance(12)


def confidence(residual, width):
    return stats.norm.cdf(residual + width) - stats.norm.cdf(residual - width)


def test_bisection_matches_brent():
    residuals = np.array([0, 0.3, -2.0, 50.0])
    expected = [
        optimize.brentq(lambda w, r=r: confidence(r, w) - ONE_SIGMA, 0, 99) for r in residuals
    ]
    assert_allclose(solve_half_widths(residuals), expected, rtol=1e-10)


@pytest.mark.parametrize("offset", ["multiplicative", "additive", None])
def test_the_smooth_band_matches_scipy(offset):
    fit = gj.combine(["20 + 9*x"], gj.Dataset(X, Y, cov=COV), offset)
    root, model = fractional_matrix_power(COV, -0.5), np.asarray(fit(X))

    def objective(coefficients):
        width = np.polyval(coefficients, X)
        moved = root @ (model + width)
        free = {"multiplicative": moved, "additive": root.sum(axis=1), None: 0 * X}[offset]
        residual = root @ Y - moved
        residual -= free * np.linalg.lstsq(free[:, None], residual)[0]
        misses = confidence(root @ (model - Y), root @ width) - ONE_SIGMA
        return misses @ misses + residual @ residual

    best = optimize.minimize(objective, [0, 0, 1], tol=1e-10, jac="3-point").x
    assert_allclose(fit.band(X).sigma, np.abs(np.polyval(best, X)), atol=1e-5)
    assert_allclose(fit.band(X, order=1).sigma, np.abs(np.polyval(np.polyder(best), X)), atol=1e-5)


def test_a_diagonal_covariance_gives_the_plain_band_and_order_does_not_matter():
    def band(data):
        return gj.combine(["20 + 9*x"], data, "additive").band(X).sigma

    sigma, shuffled = np.diag(COV) ** 0.5, np.random.default_rng(1).permutation(12)
    assert_allclose(band(gj.Dataset(X, Y, cov=np.diag(sigma**2))), band(gj.Dataset(X, Y, sigma)))
    assert_allclose(band(gj.Dataset(X, Y, cov=COV)[shuffled]), band(gj.Dataset(X, Y, cov=COV)))


def test_other_levels_scale_as_a_gaussian(fit):
    band = fit.band(1.0, level=0.95)
    assert band.upper - band.value == pytest.approx(stats.norm.ppf(0.975) * fit.band(1.0).sigma)
    with pytest.raises(gj.InputError, match="level"):
        fit.band(1.0, level=95)
