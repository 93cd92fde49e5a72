"""An `Expansion` of a posterior, against the same formulas on its draws in numpy."""

import numpy as np
import pytest
from helpers import H0, OMEGA_M, approx
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson, solve_ivp
from scipy.interpolate import CubicSpline

import gamejax as gj
from gamejax.cosmology import Expansion, W0WaCDM

C, GYR = 299792.458, 977.7922
GRID = np.linspace(0, 0.4, 41)
ROWS = [10, 40]
Z = GRID[ROWS]


def by_hand(h, slope):
    """Each quantity at `Z`, from H and H′ on `GRID`, with a row for each curve."""
    a3, e2 = (1 + GRID[None]) ** 3, (h / h[:, :1]) ** 2
    z1, density = 1 + GRID[None], e2 - OMEGA_M * a3
    distance = C * cumulative_simpson(1 / h, x=GRID, initial=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            "hubble": h,
            "w": (2 / 3 * z1 * slope / h - 1) * e2 / density,
            "dark_energy_density": density / (1 - OMEGA_M),
            "comoving_distance": distance,
            "transverse_distance": distance,
            "angular_diameter_distance": distance / z1,
            "luminosity_distance": distance * z1,
            "distance_modulus": 5 * np.log10(distance * z1) + 25,
            "lookback_time": GYR * cumulative_simpson(1 / (h * z1), x=GRID, initial=0),
            "deceleration": z1 * slope / h - 1,
            "om": (e2 - 1) / (a3 - 1),
        }
    return {name: values[:, ROWS] for name, values in found.items()}


@pytest.fixture(scope="module")
def universe(posterior):
    return Expansion.from_hubble(posterior)


@pytest.mark.slow
def test_each_quantity_is_that_of_the_mean_with_the_interval_of_the_draws(posterior, universe):
    means = by_hand(*(np.asarray(posterior(GRID, order))[None] for order in (0, 1)))
    draws = by_hand(*(np.asarray(posterior.draws(GRID, order)) for order in (0, 1)))
    for name, values in draws.items():
        matter = [OMEGA_M] * (name in ("w", "dark_energy_density"))
        band = getattr(universe, name)(Z, *matter, level=0.9)
        assert_allclose(band.value, means[name][0], rtol=1e-5, err_msg=name)
        inside = (np.asarray(band.lower) < values) & (values < np.asarray(band.upper))
        assert_allclose(inside.mean(axis=0), 0.9, atol=0.005, err_msg=name)


def test_where_acceleration_began_and_the_density_ends(posterior, universe):
    band = universe.acceleration_redshift()
    assert band.lower < band.value < band.upper
    assert (1 + band.value) * posterior(band.value, 1) == approx(posterior(band.value), rel=1e-5)
    zero = universe.density_zeros(0.6)[0]
    assert (posterior(zero) / posterior(0.0)) ** 2 == approx(0.6 * (1 + zero) ** 3, rel=1e-4)


@pytest.mark.slow
def test_growth(posterior, universe):
    log_a = np.linspace(np.log(1e-3), 0, 4001)
    hubble = universe.continued(OMEGA_M).central.hubble(np.expm1(-log_a)).value
    e = CubicSpline(log_a, hubble / float(posterior(0.0)))

    def change(t, state):
        """Of D and a² E dD/d ln a, which needs no slope of H."""
        return state[1] / (np.exp(2 * t) * e(t)), 1.5 * OMEGA_M * state[0] / (np.exp(t) * e(t))

    times = np.r_[-np.log1p(Z[::-1]), 0]
    start = 1e-3, 1e-9 * e(log_a[0])
    d, flux = solve_ivp(change, (log_a[0], 0), start, t_eval=times, rtol=1e-9, atol=0).y
    factor, rate = (d / d[-1])[1::-1], (flux / (np.exp(2 * times) * e(times) * d))[1::-1]
    for band, expected in (
        (universe.growth_factor(Z, OMEGA_M), factor),
        (universe.growth_rate(Z, OMEGA_M), rate),
        (universe.f_sigma8(Z, OMEGA_M, 0.8), 0.8 * factor * rate),
    ):
        assert_allclose(band.value, expected, rtol=1e-3)
        assert np.all((band.lower < band.value) & (band.value < band.upper))


@pytest.mark.slow
def test_supernovae_give_the_rate_and_the_flatness_of_their_mock(modulus_posterior, universe):
    distances = Expansion.from_distance_modulus(modulus_posterior)
    rate = distances.hubble(Z)
    assert np.all(np.abs(rate.value - W0WaCDM(H0, OMEGA_M).hubble(Z)) < 3 * rate.sigma)
    assert np.all(rate.sigma < 0.1 * rate.value)
    curvature = universe.curvature_test(Z, distances)
    assert np.all(np.abs(curvature.value) < 3 * curvature.sigma)
    assert np.isfinite(curvature.sigma).all()


def test_the_best_lcdm_is_that_of_its_data(posterior, chronometers):
    assert gj.cosmology.best_fit(posterior).chi2 == approx(11.67, abs=0.005)
    assert gj.cosmology.best_fit(posterior, True) == gj.cosmology.best_fit(chronometers, True)
