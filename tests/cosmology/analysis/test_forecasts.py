"""Forecasts, against astropy and against the null test of each mock."""

import numpy as np
import pytest
from astropy.cosmology import Flatw0waCDM
from numpy.testing import assert_allclose
from scipy import stats

import gamejax as gj
from gamejax.cosmology.analysis.truth import Truth, predict_survey
from gamejax.inference.evidence.prior_bank import PriorBank
from gamejax.inference.evidence.tail import draw_significances

TRUTH = gj.cosmology.W0WaCDM(66.7, 0.32, -0.7, -1.0)
SURVEY = {"bao": gj.datasets.desi_bao(), "cmb": gj.datasets.cmb_prior()}


@pytest.mark.parametrize(
    "truth",
    [Truth(TRUTH), Truth(gj.cosmology.W0WaCDM(66.7, 0.32), lambda z: -0.7 - z / (1 + z))],
)
def test_the_noiseless_survey_is_astropy_s(truth, chronometers):
    bao = gj.datasets.desi_bao()
    survey = predict_survey(truth, {"chronometers": chronometers, "bao": bao, "r_d": 140.0})
    expected = Flatw0waCDM(66.7, 0.32, w0=-0.7, wa=-1.0)
    is_transverse = np.array(bao.about.quantities) == "D_M"
    distances = expected.comoving_transverse_distance(bao.x[is_transverse]).value
    assert_allclose(survey["chronometers"].y, expected.H(chronometers.x).value, rtol=1e-6)
    assert_allclose(survey["bao"].y[is_transverse], distances / 140, rtol=1e-6)


@pytest.mark.parametrize("signal", [0.0, 2.5])
def test_the_power_of_one_parameter_is_that_of_a_shifted_normal(signal):
    bank = PriorBank(np.full((1, 1, 1), 3.0))
    sigmas = draw_significances(bank, np.array([signal]), 20_000, np.random.default_rng(0))
    thresholds = np.array([1, 2, 3])
    expected = stats.norm.sf(thresholds - signal) + stats.norm.sf(thresholds + signal)
    assert_allclose(np.mean(sigmas[:, None] >= thresholds, axis=0), expected, atol=0.015)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"error_scale": 0}, "positive number"),
        ({"error_scale": {"growth": 2}}, "some of bao, cmb"),
        ({"curve": "lcdm"}, "no w to forecast"),
        ({"noise": "scaled"}, "errors as given"),
        ({"w": lambda z: np.where(z > 5, np.nan, -1)}, "finite number"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.cosmology.forecast(TRUTH, **SURVEY, **arguments)


def test_an_impossible_truth_and_a_false_fixed_value_are_named():
    with pytest.raises(gj.InputError, match="omega_m must be"):
        gj.cosmology.forecast(gj.cosmology.W0WaCDM(omega_m=1.3), **SURVEY)
    # The tests turn the warning into an error, before any fit.
    with pytest.raises(gj.InputWarning, match="hold omega_k at 0, but it is truly"):
        gj.cosmology.forecast(gj.cosmology.W0WaCDM(omega_k=0.02), **SURVEY)


def test_the_truth_has_radiation_where_the_fit_has(chronometers):
    plain, with_radiation = (
        predict_survey(Truth(TRUTH), {"chronometers": chronometers, "curve": curve})["chronometers"]
        for curve in ("hubble", "w0wa")
    )
    omega_r = 2.47e-5 * (1 + 0.227 * 2.03) / 0.667**2
    excess = (with_radiation.y**2 - plain.y**2) / 66.7**2
    last = np.argmax(chronometers.x)
    assert excess[last] == pytest.approx(omega_r * (1 + chronometers.x[last]) ** 4, rel=0.1)


@pytest.mark.slow
def test_a_forecast_agrees_with_the_null_tests_of_its_mocks():
    result = gj.cosmology.forecast(TRUTH, 60, error_scale=0.4, **SURVEY)
    sigmas = [gj.cosmology.null_test(result.batch[index]).sigma for index in range(25)]
    assert stats.ks_2samp(sigmas, result.sigmas).pvalue > 0.01
    assert result.noiseless.diagnostics().chi2 < 1
    assert 0.55 < result.coverage[result.response > 0.2].mean() < 0.9
