"""What a posterior says of its own limits: priors, the response, far probes and supernovae."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import approx
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import gamejax as gj
from gamejax import plots
from gamejax.cli.summaries.joint_posterior import JointPosteriorResults
from gamejax.cosmology import (
    PLANCK_2018,
    Expansion,
    Prior,
    W0WaCDM,
    best_fit,
    infer_jointly,
    lcdm_p_value,
)
from gamejax.cosmology.analysis import significance
from gamejax.cosmology.analysis.findings import Findings
from gamejax.cosmology.background.history import FromHubble
from gamejax.cosmology.expansion.cautions import last_free_redshift
from gamejax.cosmology.expansion.expansion import cautions_in
from gamejax.cosmology.expansion.supernova_errors import _w0_error, zero_point_error
from gamejax.cosmology.fits.anchors import jump_warnings, missed_prior_warnings
from gamejax.cosmology.fits.search import joint_likelihood
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.datasets import cmb_prior, desi_bao, supernovae

BAO = desi_bao()
CMB = cmb_prior()
Z = np.array([0.0, 0.5, 1.0, 2.0])
RELEASED = Path(__file__).parents[2] / "storage/version2"


@pytest.fixture(scope="module")
def with_local_h0():
    return infer_jointly(bao=BAO, cmb=CMB, h0=Prior(73.04, 1.04))


def test_a_prior_counts_under_every_model(with_local_h0):
    def of_prior(h0):
        return ((h0 - 73.04) / 1.04) ** 2

    def of_data(residuals):
        return sum(part.chi2 for part in residuals.values())

    for evolving, total in ((False, 33.87), (True, 22.16)):
        best = best_fit(with_local_h0, evolving)
        assert best.chi2 == approx(of_data(best.residuals) + of_prior(best.model.h0))
        assert best.chi2 == approx(total, abs=0.02)
    found = with_local_h0.diagnostics()
    assert found.chi2 == approx(of_data(with_local_h0.residuals()) + of_prior(with_local_h0(0.0)))
    assert found.points == 13 + 3 + 1
    assert "by a jump below z = 0.29" in " ".join(found.warnings)


def test_a_prior_counts_in_the_gains_of_data_and_mocks_alike(with_local_h0, monkeypatch):
    repeat = significance._infer_like
    mocks = []

    def keep_mock(*job):
        mocks.append(repeat(*job))
        return mocks[-1]

    monkeypatch.setattr(significance, "_infer_like", keep_mock)
    found = lcdm_p_value(with_local_h0, mocks=1)
    (mock,) = mocks
    assert found.gain == approx(33.87 - with_local_h0.diagnostics().chi2, abs=0.02)
    assert found.mock_gains[0] == approx(best_fit(mock).chi2 - mock.diagnostics().chi2)
    # The mock's prior is a measurement of the mock's own H₀.
    assert mock.joint.priors["h0"].mean == approx(best_fit(with_local_h0).model.h0, abs=3.5)


@pytest.mark.slow
def test_the_summary_counts_the_prior_and_says_where_w_is_the_priors(with_local_h0):
    results = JointPosteriorResults(with_local_h0)
    summary = results.summarise()
    text = results.format_summary(summary)
    for words in ("worth 3.0σ", "prior on h0", "w is mostly the prior's above z = 1."):
        assert words in text
    assert summary["lcdm"]["chi2_by_prior"] == pytest.approx({"h0": 17.29}, abs=0.02)
    evolving = best_fit(with_local_h0, evolving=True)
    lcdm = best_fit(with_local_h0)
    p_value = stats.chi2.sf(lcdm.chi2 - evolving.chi2, 2)
    assert evolving.sigma_over(lcdm) == approx(stats.norm.isf(p_value / 2))
    assert_allclose(results.list_extra_columns()["response"][0], with_local_h0.response(0.0))


def supernova_likelihood(first, h0):
    data = gj.mocks.distance_modulus(W0WaCDM(), np.geomspace(first, 1.5, 20), sigma=0.05)
    probes = joint_likelihood(supernovae=data).probes
    return JointLikelihood(probes, {"omega_k": 0.0, "h0": h0})


@pytest.mark.parametrize("first", [0.01, 0.05])
@pytest.mark.parametrize("h0", [Prior(70.0, 1.0), 70.0])
def test_a_jump_is_told_from_an_evolving_w(first, h0):
    likelihood = supernova_likelihood(first, h0)
    for w0, wa in ((-1.0, 0.0), (-0.45, -1.6), (-1.4, 0.5)):
        assert jump_warnings(likelihood, W0WaCDM(70.0, 0.3, w0, wa).hubble) == []
    for h0_above in (66.0, 74.0):

        def hubble(z, h0_above=h0_above):
            return W0WaCDM(h0_above, 0.3).hubble(z) + (70 - h0_above) * np.exp(-5 * z / first)

        (warning,) = jump_warnings(likelihood, hubble)
        assert f"H(0) is 70.0, but the curve above leads to {h0_above}" in warning


def test_a_prior_that_is_missed_is_named():
    likelihood = supernova_likelihood(0.05, Prior(70.0, 1.0))
    assert missed_prior_warnings(likelihood, {"h0": 68.0}, 20.0, 20) == []
    assert "3.0σ" in missed_prior_warnings(likelihood, {"h0": 67.0}, 20.0, 20)[0]
    assert "49.0 for 21 points" in missed_prior_warnings(likelihood, {"h0": 68.0}, 45.0, 20)[0]


def noiseless(window, change):
    """DESI and the CMB, where w is −1 + `change` within a `window` of ln(1 + z), and else −1."""
    x = np.geomspace(1, 1091.0833, 20001)
    neutrino = ((6.449e-4 * x**3) ** 1.83 + (5.69868e-6 * x**4) ** 1.83) ** (1 / 1.83)
    known = 0.14208 * x**3 + 3.612711e-5 * x**4 + neutrino
    density = np.exp(3 * change * (np.clip(np.log(x), *window) - window[0]))
    radial = 2997.92458 / np.sqrt(known + (0.674**2 - known[0]) * density)
    across = cumulative_trapezoid(radial, x, initial=0)
    lengths = {"D_H": radial, "D_M": across, "D_V": np.cbrt((x - 1) * across**2 * radial)}
    rows = zip(BAO.x, BAO.about.quantities, strict=True)
    ratios = [np.interp(1 + z, x, lengths[name]) / 147.29821 for z, name in rows]
    early = [144.5876 / across[-1], 0.02223, 0.14208]
    return {
        "bao": gj.Dataset(BAO.x, ratios, cov=BAO.cov, about=BAO.about),
        "cmb": gj.Dataset(CMB.x, early, cov=CMB.cov, about=CMB.about),
    }


@pytest.mark.parametrize("z", [0.45, 2.0])
def test_the_response_is_what_a_refit_shows(z):
    window = np.log1p(z) + np.array([-0.125, 0.125])
    fits = [infer_jointly(**noiseless(window, change)) for change in (-0.2, 0.2)]
    means = [np.mean(np.diff(post._histories.rise(np.expm1(window)))) / 0.75 for post in fits]
    response = np.mean([post.response(z) for post in fits])
    assert response == approx((means[1] - means[0]) / 0.4, abs=0.06)


def test_the_response_falls_above_the_data_and_survives_a_file_and_jit(
    dark_energy, precision, tmp_path
):
    response = dark_energy.response(np.array([[0.5, 1.0], [2.33, 1e5]]))
    assert response[0, 0] > response[0, 1] > 0.3 > 0.2 > response[1, 0] > response[1, 1] == 0
    dark_energy.save(tmp_path / "post.npz")
    assert gj.load(tmp_path / "post.npz").response(0.5) == approx(response[0, 0])
    assert jax.device_put(dark_energy).response(0.5) == approx(response[0, 0], abs=0.01)
    with pytest.raises(gj.InputError, match="negative"):
        dark_energy.response(-0.1)


def test_a_released_file_has_a_response():
    near, far = gj.load(RELEASED / "dark-energy.npz").response(np.array([0.5, 10.0]))
    assert near > 0.2 > 0.02 > far


def test_the_density_warns_where_it_is_the_priors(dark_energy):
    universe = Expansion.from_hubble(dark_energy)
    assert universe.dark_energy_density(Z / 2).value[0] == approx(1)
    with pytest.warns(gj.InputWarning, match="density is mostly the prior's between z = 2.1 and 3"):
        universe.dark_energy_density(np.array([0.5, 1.0, 2.1, 3.0]))


@pytest.mark.slow
def test_the_figure_shows_the_response_and_does_not_warn(dark_energy):
    panel = plots.dark_energy(dark_energy).axes[0]
    (hatched,) = (each for each in panel.collections if each.get_hatch())
    start = hatched.get_paths()[0].vertices[:, 0].min()
    assert dark_energy.response(start) == approx(0.2, abs=0.01)
    heights = panel.child_axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == approx(dark_energy.response(np.linspace(0, 2.33, 201)).max())


def test_a_fitted_parameter_is_replaced_with_a_warning(dark_energy):
    universe = Expansion.from_hubble(dark_energy)
    for other in (PLANCK_2018, 0.3):
        with pytest.warns(gj.InputWarning, match="own omega_m"):
            universe.continued(other)
    with pytest.warns(gj.InputWarning, match="own omega_m"):
        universe.central.w(Z, 0.3)
    own = float(dark_energy.parameters["omega_m"].value)
    assert_allclose(universe.central.w(Z, own).value, universe.central.w(Z).value)


def test_one_posterior_is_paired_with_itself_and_not_with_another(dark_energy, with_local_h0):
    universe = Expansion.from_hubble(dark_energy)
    copy = Expansion.from_hubble(jax.tree.map(np.copy, dark_energy))
    assert universe.curvature_test(1.0, copy).sigma < 1e-9
    assert universe.curvature_test(1.0, Expansion.from_hubble(with_local_h0)).sigma > 0.05


class Distances(gj.cosmology.Probe):
    def predict(self, background):
        return background.transverse_distance


def with_distances_at(post, z):
    """`post`, as if it had also been fitted to distances that say nothing."""
    probes = (*post.joint.probes, Distances(gj.Dataset(z, np.ones(len(z)), 1e3)))
    return dataclasses.replace(
        post,
        likelihood=JointLikelihood(probes, post.joint.parameters),
        quantity=dataclasses.replace(post.quantity, x_range=np.array([0, max(2.33, *z)])),
    )


@pytest.mark.parametrize(
    ("z", "last"),
    [([0.5, 1, 1090], 2.33), ([20, 21, 22], 2.33), ([3, 4, 5], 5), (np.geomspace(1, 1e3, 99), 10)],
)
def test_a_far_probe_does_not_extend_the_free_range(dark_energy, z, last):
    assert last_free_redshift(with_distances_at(dark_energy, z)) == approx(last)


def test_a_far_probe_leaves_the_crossing_where_it_is(dark_energy):
    near = dark_energy.crossing()
    far = with_distances_at(dark_energy, [0.5, 1.0, 1090.0]).crossing()
    assert far.probability == near.probability
    assert far.redshift.value == approx(near.redshift.value)


@pytest.mark.parametrize("last", [1.0, 10.0, 1090.0])
def test_the_onset_of_lcdm_is_found_on_any_range(last):
    end = jax.numpy.asarray(last)
    history = FromHubble(W0WaCDM(70.0, 0.3).hubble, 0.0, end)
    assert history.acceleration_redshift(end) == approx((2 * 0.7 / 0.3) ** (1 / 3) - 1, rel=1e-5)


def test_the_error_of_w0wacdm_is_that_of_finite_differences(modulus_posterior):
    data = modulus_posterior.data

    def modulus(w0, wa):
        return np.asarray(W0WaCDM(70.0, 0.3, w0, wa).distance_modulus(data.x))

    changes = [modulus(-1 + 1e-5, 0.0), modulus(-1.0, 1e-5)] - modulus(-1.0, 0.0)
    design = np.vstack([changes / 1e-5, np.ones(len(data))])
    covariance = np.linalg.inv(design @ np.linalg.solve(data.cov, design.T))
    assert _w0_error(data) == approx(covariance[0, 0] ** 0.5, rel=1e-3)


def test_a_w_that_is_surer_than_in_w0wacdm_sends_the_user_on(modulus_posterior):
    universe = Expansion.from_distance_modulus(modulus_posterior)
    with pytest.warns(gj.InputWarning, match="too narrow.*infer_jointly"):
        w = universe.w(0.0, 0.3)
    ratio = w.sigma / _w0_error(modulus_posterior.data)
    assert cautions_in(universe).width_over_w0wacdm == approx(ratio, rel=0.05)
    assert "--curve hubble" in " ".join(Findings(modulus_posterior).list_value_warnings())


def test_h0_on_the_sh0es_calibration_has_its_error(modulus_posterior):
    likelihood = modulus_posterior.likelihood
    data = likelihood.datasets[0]
    about = dataclasses.replace(data.about, name="Pantheon+")
    named = likelihood.with_datasets([gj.Dataset(data.x, data.y, cov=data.cov, about=about)])
    calibrated = dataclasses.replace(modulus_posterior, likelihood=named)
    plain = Expansion.from_distance_modulus(modulus_posterior).hubble(0.0)
    wider = Expansion.from_distance_modulus(calibrated).hubble(0.0)
    assert wider.value == approx(plain.value)
    shared = plain.value * np.log(10) / 5 * 0.03
    assert wider.sigma == approx(np.hypot(plain.sigma, shared), rel=0.05)


def test_the_zero_point_error_is_that_of_the_cepheid_hosts(published):
    table = supernovae.locate(supernovae.FILES["pantheon table"])
    hosts = np.genfromtxt(table, names=True, usecols="IS_CALIBRATOR")["IS_CALIBRATOR"] == 1
    cov = supernovae._read_sized_matrix(supernovae.locate(supernovae.FILES["pantheon covariance"]))
    expected = np.linalg.inv(cov[np.ix_(hosts, hosts)]).sum() ** -0.5
    assert zero_point_error(supernovae.pantheon_plus()) == approx(expected, rel=0.01)
    assert zero_point_error(supernovae.union3()) == 0


def test_w_today_from_precise_hubble_data_points_to_the_joint_fit(chronometers, posterior):
    truth = gj.cosmology.W0WaCDM().hubble
    precise = gj.infer(gj.mocks.hubble(truth, chronometers.x, 0.3))
    universe = gj.cosmology.Expansion.from_hubble(precise)
    with pytest.warns(gj.InputWarning, match="Quote that of infer_jointly"):
        universe.w(0.0, 0.315)
    assert np.isfinite(universe.w(0.5, 0.315).sigma)
    assert np.isfinite(gj.cosmology.Expansion.from_hubble(posterior).w(0.0, 0.315).sigma)
