"""`derive` of a joint posterior, against astropy and closed forms."""

import dataclasses

import jax
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

import gamejax as gj
from gamejax.cosmology.analysis.quintessence import Energies, integrate_field
from gamejax.cosmology.expansion.one_draw import prepare_derivation
from gamejax.cosmology.fits.batch_result import take_draws
from gamejax.inference.extension import derive_draws

Z = np.array([0.0, 0.3, 1.0, 2.0])


@pytest.fixture(scope="module")
def post(dark_energy):
    return take_draws(dark_energy, slice(None, None, 16))


def read_draws(post, function):
    return np.asarray(derive_draws(*prepare_derivation(post, function)))


def test_lambda_has_the_distances_of_astropy(post, precision):
    histories = post.members.shapes
    sums = dataclasses.replace(histories.sums, coefficients=0 * histories.sums.coefficients)
    values = {"h0": 70.0, "omega_m": 0.3}
    fixed = {name: np.full(len(post), value) for name, value in values.items()}
    histories = dataclasses.replace(histories, sums=sums, parameters=histories.parameters | fixed)
    lcdm = dataclasses.replace(post, members=dataclasses.replace(post.members, shapes=histories))
    neutrino = 6.449e-4 / 0.7**2
    truth = FlatLambdaCDM(70, 0.3 - neutrino, Tcmb0=2.7255, Neff=3.044, m_nu=[0, 0, 0.06])
    z = np.array([0.01, 0.3, 2.0, 1090.0])
    expected = {
        "expansion": truth.efunc(z),
        "luminosity_distance": truth.luminosity_distance(z).value,
        "angular_diameter_distance": truth.angular_diameter_distance(z).value,
        "distance_modulus": truth.distmod(z).value,
        "lookback_time": truth.lookback_time(z).value,
        "w": -np.ones(4),
    }
    band = lcdm.derive(lambda m: [m[name](z) for name in expected])
    np.testing.assert_allclose(band.value, list(expected.values()), rtol=2e-4)
    # Radiation adds 2 Ω_r(z), which is under 1e-3 here.
    np.testing.assert_allclose(lcdm.derive(lambda m: m["jerk"](Z)).value, 1, atol=2e-3)


@pytest.mark.slow
def test_each_draw_goes_through_whole(post):
    def read(m):
        slope = jax.vmap(jax.grad(m["deceleration"]))(Z)
        return [m["jerk"](Z), m["comoving_distance"](Z), slope]

    jerk, distance, slope = np.moveaxis(read_draws(post, read), 1, 0)
    nodes, weights = np.polynomial.legendre.leggauss(64)
    by_quadrature = 299792.458 / np.asarray(post.draws(nodes + 1)) @ weights
    # A history integrates on 32 nodes, which leave 2e-6 in the roughest draw.
    np.testing.assert_allclose(distance[:, -1], by_quadrature, rtol=1e-5)

    # j = q + 2q² + (1 + z) dq/dz, by differences.
    def compute_q(z):
        return (1 + z) * np.asarray(post.draws(z, 1) / post.draws(z)) - 1

    q = compute_q(Z)
    q_slope = (compute_q(Z + 1e-5) - compute_q(Z - 1e-5)) / 2e-5
    np.testing.assert_allclose(jerk, q + 2 * q**2 + (1 + Z) * q_slope, atol=1e-4, rtol=1e-4)
    np.testing.assert_allclose(slope, q_slope, atol=1e-3, rtol=1e-3)


def test_the_field_ends_where_w_is_below_minus_one(post):
    field = gj.cosmology.quintessence(post, Z)
    w = read_draws(post, lambda m: m["w"](Z))
    np.testing.assert_array_equal(field.phantom_probability, np.mean(w < -1, axis=0))
    today = 1 - post.parameter_draws["omega_m"]
    expected = np.where(w[:, 0] >= -1, (1 - w[:, 0]) * today / 2, np.nan)
    np.testing.assert_allclose(field.potential_draws[:, 0], expected, rtol=1e-3)
    assert np.isnan(field.field_draws[w < -1]).all()
    assert np.all(field.probability <= 1 - field.phantom_probability)
    assert field.probability[0] > 0.5 > field.probability[-1]
    assert np.isfinite(field.potential.value[0])
    assert np.isnan(field.potential.value[-1])


def test_the_field_of_a_constant_w_has_its_closed_form():
    z = np.expm1(np.linspace(0, np.log(3), 200))
    w = np.array([np.full(200, -0.8), np.where(np.abs(z - 1) < 0.2, -1.1, -0.8)])
    density = np.tile(0.7 * (1 + z) ** 0.6, (2, 1))
    energies = Energies(density, (1 + w) * density / 2, density + 0.3 * (1 + z) ** 3)
    field, potential = integrate_field(z, energies)
    # φ = 2/√(3w²/(1 + w)) arsinh √(ρ_de/ρ_m), up to a constant.
    exact = -2 * np.sqrt(0.2 / 3) / 0.8 * np.arcsinh(np.sqrt(0.7 / 0.3 * (1 + z) ** -2.4))
    np.testing.assert_allclose(field[0], exact - exact[0], atol=1e-5)
    np.testing.assert_allclose(potential[0], 0.9 * density[0])
    # It does not come back after a phantom spell.
    np.testing.assert_array_equal(np.isnan(field[1]), z > 0.8)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda m: m["luminosity_distnace"](1.0), "did you mean 'luminosity_distance'"),
        (lambda m: m["w"](1.0, 1), "takes no order"),
        (lambda m: m["om"](-0.5), "not negative"),
        (lambda m: m["w"](1.0, omega_m=gj.Prior(0.3, 0.01)), "give it to infer_jointly"),
        ("jerk", "takes a function"),
    ],
)
def test_mistakes_are_named(post, function, message):
    with pytest.raises(gj.InputError, match=message):
        post.derive(function)
