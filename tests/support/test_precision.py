"""A user who never enables float64 gets the same numbers from Python and numpy input."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import OMEGA_M, exact_hubble, exact_modulus, in_astropy
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology import DESI_DR1, PLANCK_2018, Expansion

Z = np.array([0.01, 0.5, 1.4])
SMALL = dataclasses.replace(gj.presets.TEST_FUNCTION, seeds=2, generations=300)
T = np.linspace(0, 2, 24)
SCALES = {"Julian dates": (2_460_000.0, 1.0), "erg/s": (0.0, 1e43), "W/m²/Hz": (0.0, 1e-26)}


def scaled_fit(origin, size):
    data = gj.Dataset(origin + T, size * (1 + T - 0.3 * T**2), size * 0.02)
    return gj.reconstruct(data, SMALL, weighting="steady")


@pytest.mark.parametrize("scale", SCALES)
def test_any_origin_and_size(precision, scale):
    origin, size = SCALES[scale]
    fit = scaled_fit(origin, size)
    data = fit.data
    assert np.abs((fit(data.x) - data.y) / data.sigma).max() < 1
    assert np.abs((fit(data.x.tolist(), 1) / size - (1 - 0.6 * T))[3:-3]).max() < 0.1
    assert 0.5 < fit.band(origin + 1.0).sigma / (0.02 * size) < 2
    assert 0 < fit.sigma_ens(origin + 1.0) / size < 0.02
    assert_allclose(fit.with_data(2 * data.y)(origin + 1.0) / size, 2 * 1.7, rtol=0.02)
    assert_allclose(fit.weights @ np.asarray(fit.members(data.x)), fit(data.x), rtol=1e-6)


def test_tiny_draws_have_a_covariance(precision):
    draws = scaled_fit(*SCALES["W/m²/Hz"]).resample()
    variance = np.var(np.asarray(draws.draws([1.0])), ddof=1)
    assert variance > 0
    assert_allclose(draws.covariance([1.0])[0, 0], variance, rtol=1e-6)
    assert_allclose(draws.realise([0.0])(1.0), draws(1.0), rtol=1e-9)


def test_float32_arrays_and_transformations_warn_where_they_would_be_wrong():
    fit = scaled_fit(*SCALES["Julian dates"])
    calls = [lambda: fit(jnp.array(2_460_001.0)), lambda: jax.grad(fit)(2_460_001.0)]
    for call in calls:
        call()
        with jax.enable_x64(False), pytest.warns(gj.InputWarning, match="jax_enable_x64"):
            call()


def test_ordinary_results_stay_jax_arrays_in_the_callers_precision(precision, fit, draws):
    results = fit(Z), fit.band(0.5).sigma, draws.draws(Z), Expansion.from_hubble(fit).om(Z).value
    assert all(isinstance(each, jax.Array) and each.dtype == precision for each in results)
    assert fit(Z.astype(np.float32)).dtype == np.float32


def test_numpy_points_inside_a_traced_function(precision, fit):
    assert_allclose(jax.jit(lambda a: a * fit(Z))(2.0), 2 * fit(Z), rtol=1e-6)


def test_cosmology_matches_astropy(precision):
    model = in_astropy()
    for universe in (
        Expansion.from_hubble(exact_hubble().curve),
        Expansion.from_distance_modulus(exact_modulus().curve),
    ):
        assert_allclose(universe.w(Z, OMEGA_M).value, model.w(Z), atol=2e-6)
        assert_allclose(universe.hubble(Z).value, model.H(Z).value, rtol=2e-6)
        assert_allclose(universe.lookback_time(Z).value, model.lookback_time(Z).value, rtol=2e-6)


def test_every_call_agrees_between_precisions(fit, draws, joint_draws, modulus_fit):
    def numbers():
        universe = Expansion.from_hubble(joint_draws)
        found = [
            fit.band(Z, 1),
            fit.reweight("steady").best(Z),
            fit.with_data(fit.data.y + 1).band(Z),
            fit.diagnostics().chi2,
            draws.band(Z, level=0.9),
            draws.covariance(Z),
            draws.realise([1.0, -1.0])(Z),
            universe.w(Z[:2], DESI_DR1),
            universe.comoving_distance(Z),
            gj.cosmology.calibration(joint_draws),
            gj.cosmology.best_fit(fit).chi2,
            gj.interop.short_formula(fit).error,
            gj.mocks.hubble().y,
            Expansion.from_distance_modulus(modulus_fit).w(Z[:1], PLANCK_2018).sigma,
        ]
        return [np.asarray(leaf) for leaf in jax.tree.leaves(found)]

    double = numbers()
    with jax.enable_x64(False):
        for single, expected in zip(numbers(), double, strict=True):
            assert_allclose(single, expected, rtol=2e-7)


def test_the_papers_error_of_w_near_today_holds_when_traced_in_float32(modulus_fit):
    universe = Expansion.from_distance_modulus(modulus_fit)
    double = universe.w(Z[:1], PLANCK_2018).sigma
    with jax.enable_x64(False):
        single = universe.w(jnp.asarray(Z[:1]), PLANCK_2018).sigma
    assert_allclose(single, double, rtol=0.05)
