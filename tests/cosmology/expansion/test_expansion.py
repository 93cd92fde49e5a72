import jax
import numpy as np
import pytest
from helpers import H0, OMEGA_M, W0, WA, approx, exact_hubble, exact_modulus, in_astropy
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import gamejax as gj
from gamejax.cosmology import DESI_DR1, Expansion, Prior

Z = np.array([0.0, 0.01, 0.5, 1.9])


@pytest.fixture(scope="module")
def universe():
    return Expansion.from_hubble(exact_hubble().curve)


@pytest.mark.parametrize("omega_k", [0.0, 0.1, -0.1])
def test_quantities_match_astropy(omega_k):
    # One more term than the flat case would be another program to compile.
    universe = Expansion.from_hubble(exact_hubble(omega_k or 1e-30).curve, omega_k)
    model = in_astropy(omega_k)
    pairs = [
        (universe.hubble(Z), model.H(Z).value),
        (universe.w(Z, OMEGA_M), model.w(Z)),
        (universe.dark_energy_density(Z, OMEGA_M), model.de_density_scale(Z)),
        (universe.comoving_distance(Z), model.comoving_distance(Z).value),
        (universe.transverse_distance(Z), model.comoving_transverse_distance(Z).value),
        (universe.angular_diameter_distance(Z), model.angular_diameter_distance(Z).value),
        (universe.luminosity_distance(Z), model.luminosity_distance(Z).value),
        (universe.distance_modulus(Z[1:]), model.distmod(Z[1:]).value),
        (universe.lookback_time(Z), model.lookback_time(Z).value),
        (universe.deceleration(Z), (model.Om(Z) + (1 + 3 * model.w(Z)) * model.Ode(Z)) / 2),
    ]
    for band, expected in pairs:
        assert_allclose(band.value, expected, rtol=1e-9)
        assert not band.sigma.any()


@pytest.mark.parametrize("omega_k", [0.0, 0.1])
def test_the_chain_from_the_distance_modulus(omega_k):
    universe, model = (
        Expansion.from_distance_modulus(exact_modulus(omega_k).curve, omega_k),
        in_astropy(omega_k),
    )
    assert_allclose(universe.hubble(Z).value, model.H(Z).value, rtol=1e-6)
    assert_allclose(universe.w(Z, OMEGA_M).value, model.w(Z), atol=1e-6)
    assert_allclose(
        universe.luminosity_distance(Z).value, model.luminosity_distance(Z).value, rtol=1e-6
    )
    assert_allclose(
        universe.comoving_distance(Z).value, model.comoving_distance(Z).value, rtol=1e-6
    )
    with jax.enable_x64(False):
        assert_allclose(universe.w(Z[:3], OMEGA_M).value, model.w(Z[:3]), atol=3e-3)


def test_the_curvature_test_finds_the_curvature_whatever_the_scales():
    rates = Expansion.from_hubble(exact_hubble(0.1), h0=55.0)
    band = rates.curvature_test(Z[2:], Expansion.from_distance_modulus(exact_modulus(0.1)))
    assert_allclose(band.value, 0.1, atol=1e-5)
    assert (band.sigma > 0).all()
    with pytest.raises(gj.InputError, match="z > 0"):
        rates.curvature_test(Z, rates)


def test_om_is_omega_m_in_lcdm(chronometers):
    lcdm = gj.combine(["70*sqrt(0.3*(1 + z)**3 + 0.1*(1 + z)**2 + 0.6)"], chronometers)
    assert_allclose(Expansion.from_hubble(lcdm.curve, 0.1).om(np.r_[1e-7, Z]).value, 0.3, rtol=1e-9)


def test_where_acceleration_began(universe):
    model = in_astropy()
    expected = brentq(lambda z: model.Om(z) + (1 + 3 * model.w(z)) * model.Ode(z), 0, 2)
    assert universe.acceleration_redshift().value == approx(expected, rel=1e-9)


def test_the_papers_errors_are_independent_but_h_is_h0_today(fit):
    def w(z, hubble, slope, today, omega_m):
        matter = omega_m * (1 + z) ** 3 * today**2
        return (2 * (1 + z) * hubble * slope / 3 - hubble**2) / (hubble**2 - matter)

    for z in (0.5, 0.0):
        bands = [fit.band(z), fit.band(z, order=1), fit.band(0.0)]
        values, sigmas = [*(b.value for b in bands), 0.295], [*(b.sigma for b in bands), 0.015]
        shifts = np.array(jax.grad(w, (1, 2, 3, 4))(z, *values)) * np.array(sigmas)
        shifts = shifts if z else [shifts[0] + shifts[2], shifts[1], shifts[3]]
        band = Expansion.from_hubble(fit).w(z, DESI_DR1)
        assert (band.value, band.sigma) == approx((w(z, *values), np.linalg.norm(shifts)))


def test_an_integral_shifts_the_whole_curve(fit):
    z = np.linspace(0, 1, 2001)
    band = fit.band(z)
    expected = 299792.458 * np.trapezoid(band.sigma / band.value**2, z)
    assert Expansion.from_hubble(fit).comoving_distance(1.0).sigma == approx(expected, rel=1e-5)


def test_each_draw_goes_through_the_formula(draws):
    hubble, slope, today = draws.draws(0.5), draws.draws(0.5, 1), draws.draws(0.0)
    density = hubble**2 - 0.3 * 1.5**3 * today**2
    w = (hubble * slope - hubble**2) / density
    # A draw whose density is negative has left through one infinity and come back from the other.
    w = np.where(density > 0, w, np.where(w > np.median(w), -1e300, 1e300))
    band = Expansion.from_hubble(draws).w(0.5, 0.3, level=0.9)
    assert_allclose([band.lower, band.upper], np.quantile(w, [0.05, 0.95]))


def test_a_prior_is_drawn_from(draws):
    band = Expansion.from_hubble(draws, h0=Prior(70.0, 2.0)).hubble(0.0)
    assert (band.value, band.sigma) == approx((70, 2), rel=0.05)


def test_where_the_density_crosses_zero(chronometers):
    universe = Expansion.from_hubble(gj.combine(["70*sqrt(0.2*(1 + z)**3 + 0.8)"], chronometers))
    assert_allclose(universe.density_zeros(0.3), [1.0], atol=1e-4)
    assert universe.density_zeros(0.1).size == 0


def test_the_continuation(universe):
    continued, z = universe.continued(OMEGA_M), np.array([1.0, 2.0, 2.0 + 1e-9, 50.0])
    density = in_astropy().de_density_scale(np.minimum(z, 2))
    assert_allclose(continued.hubble(z).value, H0 * np.sqrt(0.3 * (1 + z) ** 3 + 0.7 * density))
    assert continued.w(1e4, OMEGA_M).value == -1
    assert jax.grad(lambda z: continued.comoving_distance(z).value)(50.0) == approx(
        299792.458 / continued.hubble(50.0).value
    )
    assert jax.grad(lambda z: continued.hubble(z).value)(3.0) == approx(
        continued.hubble(3.0, 1).value
    )


def test_growth_matches_scipy(universe):
    model = in_astropy()

    def rates(s, state):
        z = np.expm1(-s)
        matter, dark = 0.3 * (1 + z) ** 3, 0.7 * model.de_density_scale(min(z, 2))
        w, share = (model.w(z) if z < 2 else -1), matter / (matter + dark)
        return [state[1], 1.5 * share * state[0] - (0.5 - 1.5 * w * (1 - share)) * state[1]]

    z = np.array([20, 2.5, 0.77, 0])
    factor, slope = solve_ivp(rates, (-9, 0), [1, 1], t_eval=-np.log1p(z), rtol=1e-10).y
    assert_allclose(universe.growth_factor(z, 0.3).value, factor / factor[-1], rtol=1e-6)
    assert_allclose(universe.growth_rate(z, 0.3).value, slope / factor, rtol=1e-6)
    assert_allclose(universe.f_sigma8(z, 0.3, 0.8).value, 0.8 * slope / factor[-1], rtol=1e-6)


def test_the_slope_of_w_today_is_wa():
    universe = Expansion.from_hubble(exact_hubble())
    assert universe.w(0.0, OMEGA_M).value == approx(W0, abs=1e-12)
    assert jax.grad(lambda z: universe.w(z, OMEGA_M).value)(0.0) == approx(WA, abs=1e-9)


@pytest.mark.parametrize("quantity", ["w", "luminosity_distance", "f_sigma8", "om"])
def test_gradients(fit, quantity):
    def function(z, omega_m, omega_k):
        extra = {"w": [omega_m], "f_sigma8": [omega_m, 0.8]}.get(quantity, [])
        return getattr(Expansion.from_hubble(fit.curve, omega_k), quantity)(z, *extra).value

    check_grads(jax.jit(function), (np.array([0.0, 0.6]), 0.3, 0.0), order=1)


def test_an_arbitrary_zero_point_is_flagged():
    about = gj.About(kind="distance-modulus", arbitrary_zero=True)
    fit = gj.combine(
        ["5*log10(z) + 43"], gj.Dataset([0.1, 0.2, 0.3], [38, 39.5, 40.4], 1, about=about)
    )
    assert not Expansion.from_distance_modulus(fit).calibrated
    assert Expansion.from_distance_modulus(fit, h0=70).calibrated
    with pytest.raises(gj.InputError, match="use from_distance_modulus"):
        Expansion.from_hubble(fit)


@pytest.mark.parametrize("omega_m", [31.5, -0.1, float("nan"), "planck", [0.3, 0.4]])
def test_a_senseless_omega_m_is_refused(universe, omega_m):
    with pytest.raises(gj.InputError, match="omega_m"):
        universe.w(0.0, omega_m)
