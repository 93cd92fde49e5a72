import dataclasses

import jax
import numpy as np
import pytest
from helpers import approx
from scipy import special, stats

import gamejax as gj
from gamejax.cli.summaries.joint_posterior import _describe_null_test
from gamejax.cosmology import Prior, infer_jointly, lcdm_p_value, null_test
from gamejax.cosmology.analysis import significance
from gamejax.inference.extension import StoredRecord

H0 = Prior(70.0, 2.0)
CURVATURE = Prior(0.0, 0.1)


@pytest.fixture(scope="module")
def curved(chronometers):
    """A curve of ln H, whose model has no Ωm."""
    return infer_jointly(chronometers, h0=H0, omega_k=CURVATURE)


def test_desi_and_the_cmb(dark_energy, precision):
    """The references are a count of 20,000 linear mocks, and annealing beside a quadrature."""
    test = null_test(dark_energy)
    assert test.p_value == approx(0.035, rel=0.15)
    assert 0 < test.error < 0.1 * test.p_value
    assert test.sigma == approx(stats.norm.isf(test.p_value / 2))
    assert test.statistic == approx(-0.93, abs=0.05)
    assert test.log_bayes_factor == approx(-0.93, abs=0.1)


def test_the_bayes_factor_is_the_annealed_evidence_over_a_quadrature(curved):
    data = curved.joint.datasets[0]
    normals = np.linspace(-5, 5, 41)
    log_matter = np.linspace(-3, 2, 101)
    h0, omega_k, omega_m = np.meshgrid(70 + 2 * normals, 0.1 * normals, 0.3 * np.exp(log_matter))
    x = 1 + data.x
    squared = 1 + omega_m[..., None] * (x**3 - 1) + omega_k[..., None] * (x**2 - 1)
    hubble = h0[..., None] * np.sqrt(np.maximum(squared, 0))
    log_terms = stats.norm.logpdf(data.y, hubble, data.sigma).sum(axis=-1)
    for latent in ((h0 - 70) / 2, omega_k / 0.1, np.log(omega_m / 0.3)):
        log_terms += stats.norm.logpdf(latent)
    of_lcdm = special.logsumexp(log_terms) + np.log(0.25 * 0.25 * 0.05)

    test = null_test(curved)
    error = np.hypot(test.log_bayes_factor_error, curved.log_evidence.error)
    assert error < 0.1
    assert test.log_bayes_factor == approx(curved.log_evidence.value - of_lcdm, abs=3 * error)


def test_a_seed_fixes_the_test_of_a_saved_file(curved, tmp_path):
    curved.save(tmp_path / "fit.npz")
    test = null_test(curved, seed=1)
    loaded = null_test(gj.load(tmp_path / "fit.npz"), seed=1)
    assert dataclasses.astuple(loaded) == approx(dataclasses.astuple(test), rel=1e-6)
    other = null_test(curved, seed=2)
    assert other.statistic == test.statistic
    assert other.p_value != test.p_value


def test_a_posterior_with_no_evidence_is_fitted_again(curved):
    method = dataclasses.replace(curved.method, evidence=StoredRecord())
    again = null_test(dataclasses.replace(curved, method=method))
    test = null_test(curved)
    error = np.hypot(test.log_bayes_factor_error, again.log_bayes_factor_error)
    assert again.p_value == test.p_value
    assert again.log_bayes_factor == approx(test.log_bayes_factor, abs=3 * error)


@pytest.mark.slow
def test_lcdm_itself_has_p_of_1_and_a_wave_is_far_from_it(curved, chronometers):
    exact = 70 * np.sqrt(0.7 + 0.3 * (1 + chronometers.x) ** 3)

    def run(y):
        data = gj.Dataset(chronometers.x, y, sigma=chronometers.sigma / 10)
        return null_test(infer_jointly(data, h0=H0, omega_k=CURVATURE))

    plain = run(exact)
    assert plain.p_value == approx(1)
    assert plain.log_bayes_factor < -2
    wavy = run(exact * (1 + 0.08 * np.sin(6 * chronometers.x)))
    assert wavy.sigma > 8
    assert wavy.error < 0.1 * wavy.p_value
    assert wavy.log_bayes_factor > 20
    assert "p < 6e-07 (over 5σ)" in _describe_null_test(dataclasses.asdict(wavy))


@pytest.mark.slow
def test_a_signed_density_has_the_same_p_value_and_fitted_errors_are_held(dark_energy):
    """To first order, ρ/ρ₀ − 1 is ln(ρ/ρ₀)."""
    data = {"bao": gj.datasets.desi_bao(), "cmb": gj.datasets.cmb_prior()}
    signed = null_test(infer_jointly(**data, curve="signed-dark-energy"))
    assert signed.p_value == approx(null_test(dark_energy).p_value, rel=1e-3)

    scaled = infer_jointly(**data, noise="scaled")
    bao, _ = scaled.joint.datasets
    held = null_test(infer_jointly(**data | {"bao": bao}))
    assert null_test(scaled).p_value == approx(held.p_value, rel=1e-3)


def test_what_cannot_be_tested_is_refused(curved, chronometers):
    with pytest.raises(gj.InputError, match="infer_jointly"):
        null_test(chronometers)
    with pytest.raises(gj.InputError, match="no second curve 'duality'"):
        null_test(curved, "duality")
    with pytest.raises(gj.InputError, match="seed"):
        null_test(curved, seed=0.5)
    with pytest.raises(gj.InputError, match="jit"):
        jax.jit(null_test)(curved)


@pytest.mark.slow
def test_predicted_gains_give_the_p_value_of_fitting_every_mock(curved, monkeypatch):
    monkeypatch.setattr(significance, "_FEWEST_FITS", 8)
    fitted = lcdm_p_value(curved, mocks=8)
    monkeypatch.setattr(significance, "_FEWEST_FITS", 2)
    screened = lcdm_p_value(curved, mocks=8)
    assert screened.p_value == fitted.p_value
    assert screened.mock_gains == approx(fitted.mock_gains, abs=0.4)
    assert 2 <= np.sum(screened.mock_gains == fitted.mock_gains) < 8


@pytest.mark.parametrize(("error", "fewest", "most"), [(0.1, 16, 60), (30.0, 1000, 1000)])
def test_poor_predictions_are_replaced_by_fits(error, fewest, most):
    generator = np.random.default_rng(0)
    true = generator.chisquare(3, 1000)
    predicted = true + generator.uniform(-error, error, 1000)
    gains = significance.settle_close_gains(predicted, 8.0, lambda is_chosen: true[is_chosen])
    assert np.array_equal(gains >= 8, true >= 8)
    assert fewest <= np.sum(gains == true) <= most
