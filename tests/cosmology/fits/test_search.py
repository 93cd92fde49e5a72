import dataclasses

import jax
import numpy as np
import pytest
from helpers import H0, QUICK, approx, correlated_supernovae, in_astropy
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.cosmology import Expansion, best_fit, calibration, reconstruct_jointly
from gamejax.cosmology.analysis.best_fits import fit_with_free_scale
from gamejax.cosmology.analysis.calibration import calibration_errors
from gamejax.cosmology.fits.search import joint_likelihood

LIGHT, R_D = 299792.458, 147.0


def noise_free(omega_k):
    model, bao = in_astropy(omega_k), gj.datasets.desi_bao()
    radial, transverse = (
        LIGHT / model.H(bao.x).value,
        model.comoving_transverse_distance(bao.x).value,
    )
    each = {"D_H": radial, "D_M": transverse, "D_V": np.cbrt(bao.x * transverse**2 * radial)}
    values = [each[name][i] / R_D for i, name in enumerate(bao.about.quantities)]
    z = np.geomspace(0.02, 2, 80)
    return (
        gj.Dataset(z[::5], model.H(z[::5]).value, 1.0),
        gj.Dataset(z, model.distmod(z).value - 19, 0.01),
        gj.Dataset(bao.x, values, cov=bao.cov, about=bao.about),
    )


@pytest.mark.parametrize("omega_k", [0.0, 0.1, -0.1])
def test_astropys_universe_fits_exactly_at_any_scale(omega_k):
    likelihood, model = joint_likelihood(*noise_free(omega_k), omega_k=omega_k), in_astropy(omega_k)
    for fitness in (likelihood.fitness(), likelihood.fitness(24)):
        values = -3 * model.efunc(fitness.points)
        assert fitness.chi2(values) < 1e-9
        assert fitness.fit_offset(values).scale * values[0] == approx(H0)
    parts = likelihood.residuals(model.efunc)
    assert list(parts) == ["chronometers", "supernovae", "DESI DR2"]
    offsets = [H0, 25 + 5 * np.log10(LIGHT / H0) - 19, LIGHT / (H0 * R_D)]
    assert_allclose([part.offset for part in parts.values()], offsets, rtol=1e-9)


@pytest.mark.parametrize(("scale", "expected"), [({}, 1), ({"h0": 68}, 68), ({"r_d": R_D}, H0)])
def test_what_fixes_the_scale_without_chronometers(scale, expected):
    fitness = joint_likelihood(None, *noise_free(0)[1:], **scale).fitness()
    assert fitness.fit_offset(in_astropy().efunc(fitness.points)).scale == approx(expected)


def test_h_must_be_positive(chronometers):
    fitness = joint_likelihood(chronometers).fitness()
    assert fitness.chi2(1.9 - fitness.points) == np.inf


@pytest.mark.parametrize(
    ("release", "omega_m", "chi2"), [("DR1", 0.294, 12.74), ("DR2", 0.2975, 10.27)]
)
def test_desi_in_lcdm(release, omega_m, chi2):
    found = fit_with_free_scale(joint_likelihood(bao=gj.datasets.desi_bao(release)), False)
    assert found.model.omega_m == approx(omega_m, abs=1e-3)
    assert found.chi2 == approx(chi2, abs=0.01)


def test_the_published_combination(published, chronometers):
    fit = reconstruct_jointly(chronometers, gj.datasets.pantheon_plus(), gj.datasets.desi_bao())
    assert best_fit(fit).chi2 == approx(1234.02, abs=0.01)
    assert best_fit(fit, evolving=True).chi2 == approx(1230.47, abs=0.01)
    assert fit.chi2.min() <= 1231


def test_a_joint_fit_reports_each_probe(joint_fit, chronometers):
    parts, found = joint_fit.residuals(), calibration(joint_fit)
    assert [len(part.residuals) for part in parts.values()] == [33, 120, 13]
    assert_allclose(
        parts["cosmic chronometers"].residuals,
        chronometers.y - joint_fit(chronometers.x),
        atol=0.01,
    )
    assert joint_fit.diagnostics().chi2 < best_fit(joint_fit).chi2 + 3
    assert (found.h0, found.r_d) == approx((69, 146), rel=0.04)
    assert_allclose(joint_fit.history[:, -1], joint_fit.chi2, atol=0.01)
    with pytest.raises(gj.InputError, match=r"use fit\.resample"):
        joint_fit.band(0.5)


def test_draws_keep_the_curvature_that_they_were_fitted_with(joint_draws):
    hubble, slope, omega_k = (
        joint_draws.draws(0.0),
        joint_draws.draws(0.0, 1),
        0.05 * joint_draws.uncertainty.prior_draws["omega_k"],
    )
    w = (2 * slope / hubble - 0.9 - 2 * omega_k) / (3 * (0.7 - omega_k)) - 1
    band = Expansion.from_hubble(joint_draws).w(0.0, 0.3, level=0.8)
    assert_allclose([band.lower, band.upper], np.quantile(w, [0.1, 0.9]))
    # More open space stretches D_M, so the same distances need a faster expansion.
    assert np.corrcoef(omega_k, joint_draws.draws(1.5) / hubble)[0, 1] > 0.2


def test_joint_fits_resume_and_are_differentiable(joint_fit, chronometers, tmp_path):
    data = chronometers, correlated_supernovae(), gj.datasets.desi_bao()
    options = {"setup": QUICK, "checkpoint": tmp_path, "workers": 1}
    again = reconstruct_jointly(*data, omega_k=gj.cosmology.Prior(0.0, 0.05), **options)
    assert_array_equal(again.weights, joint_fit.weights)
    with pytest.raises(gj.InputError, match="another job"):
        reconstruct_jointly(*data, omega_k=0.01, **options)
    y = np.concatenate([each.y for each in data])
    slopes = jax.grad(lambda y: joint_fit.with_data(y)(0.0))(y)
    assert slopes[:33] @ y[:33] == approx(joint_fit(0.0), rel=0.02)


class Ratio(gj.cosmology.Probe):
    def predict(self, background):
        return background.transverse_distance * background.expansion


def test_a_users_probe_gives_h_over_h0(tmp_path):
    z, model = np.linspace(0.2, 2, 10), in_astropy()
    truth = (model.comoving_distance(z) / model.hubble_distance).value * model.efunc(z)
    setup = dataclasses.replace(QUICK, seeds=1)
    fit = reconstruct_jointly(probes=[Ratio(gj.Dataset(z, truth, 0.02 * truth))], setup=setup)
    universe = Expansion.from_hubble(fit.curve)
    assert_allclose(fit(np.r_[0, z]), model.efunc(np.r_[0, z]), rtol=0.06)
    assert not universe.calibrated
    assert "H/H0" in repr(fit)
    assert universe.comoving_distance(1.0).value == approx(
        model.comoving_distance(1).value * H0 / LIGHT, rel=0.05
    )
    fit.save(tmp_path / "fit.npz")
    assert (
        gj.load(tmp_path / "fit.npz", [Ratio]).residuals()["Ratio"].chi2 == fit.diagnostics().chi2
    )
    detached = gj.load(tmp_path / "fit.npz")
    assert detached(1.0) == fit(1.0)
    assert repr(detached) == repr(fit)
    with pytest.raises(gj.InputError, match="probes="):
        detached.resample()


def test_bad_joint_input(chronometers):
    supernovae, bao = correlated_supernovae(), gj.datasets.desi_bao()
    cases = {
        "needs chronometers": {},
        "share objects": {"supernovae": [supernovae, supernovae]},
        "cannot serve as chronometers": {"chronometers": supernovae},
        "which of D_M": {"bao": chronometers},
        "only one": {"chronometers": chronometers, "h0": 70},
        "through BAO": {"supernovae": supernovae, "r_d": 147},
        "omega_k": {"bao": bao, "omega_k": 3},
    }
    for cause, arguments in cases.items():
        with pytest.raises(gj.InputError, match=cause):
            reconstruct_jointly(**arguments)
    with pytest.raises(gj.InputError, match="different quantities"):
        gj.reconstruct(bao, QUICK)


def test_the_p_value_tells_lcdm_from_what_is_not(fit, chronometers):
    usual = gj.cosmology.lcdm_p_value(fit, mocks=9)
    assert usual.gain == approx(11.67 - fit.diagnostics().chi2, abs=0.01)
    assert usual.p_value == (1 + np.sum(usual.mock_gains >= usual.gain)) / 10 > 0.2
    assert usual.error == approx(np.sqrt(usual.p_value * (1 - usual.p_value) / 9))
    bent = gj.mocks.hubble(lambda z: 70 + 180 * z - 50 * z**2, chronometers.x, 5.0)
    assert gj.cosmology.lcdm_p_value(gj.reconstruct(bent, QUICK), mocks=9).p_value == 0.1


def test_the_p_value_of_a_joint_fit(joint_fit):
    gains = gj.cosmology.lcdm_p_value(joint_fit, mocks=2).mock_gains
    assert gains[0] != gains[1]
    assert (np.abs(gains) < 15).all()


@pytest.mark.parametrize(
    "treat", [lambda fit: fit.best, lambda fit: fit.refine(5).reweight("steady")]
)
def test_mocks_get_the_treatment_that_the_data_got(fit, chronometers, treat, tmp_path):
    treat(fit).save(tmp_path / "fit.npz")
    found = gj.cosmology.lcdm_p_value(gj.load(tmp_path / "fit.npz"), mocks=1, seed=3)
    mock = gj.mocks.like(chronometers, best_fit(fit).model.hubble, seed=3)
    expected = best_fit(mock).chi2 - treat(gj.reconstruct(mock, QUICK)).diagnostics().chi2
    assert found.mock_gains == approx([expected], abs=1e-6)


def test_unlike_is_not_compared_with_like(fit, chronometers):
    cases = {
        "treated alike": lambda: gj.cosmology.lcdm_p_value(fit.with_data(chronometers.y + 1)),
        "neither H nor μ": lambda: best_fit(gj.datasets.desi_bao(), kind="hubble"),
        "of kind hubble": lambda: best_fit(chronometers, kind="distance-modulus"),
    }
    for cause, call in cases.items():
        with pytest.raises(gj.InputError, match=cause):
            call()


def test_the_errors_of_the_calibration_are_near_those_of_lcdm(joint_draws, chronometers):
    """r_d is as uncertain as the chronometers' scale, and H₀ r_d is no surer than BAO make it."""
    found, errors = calibration(joint_draws), calibration_errors(joint_draws)
    of_scale = np.sum((joint_draws(chronometers.x) / chronometers.sigma) ** 2) ** -0.5
    assert errors.r_d / found.r_d == approx(of_scale, rel=0.2)
    bao = gj.datasets.desi_bao()
    assert errors.h0_r_d / found.h0_r_d > 1 / np.linalg.norm(bao.whitener @ bao.y)
