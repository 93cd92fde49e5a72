import csv
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import approx
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import gamejax as gj
from gamejax import cli
from gamejax.cosmology import Expansion, W0WaCDM, best_fit, infer_jointly, null_test
from gamejax.cosmology.analysis.best_fits import fit_forward_model
from gamejax.cosmology.analysis.null_tests import linearise_about_null
from gamejax.cosmology.background.tabulated import Tabulated, name_departure, node_redshifts
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.probes.growth import Growth
from gamejax.inference.extension import estimate_tail
from gamejax.interop.common import prepare_background

TRUTH = W0WaCDM(70.0, 0.3)
Z = np.array([0.2, 0.6, 1.0, 1.4])


def eta(z):
    return 1 + 0.1 * np.tanh(z)


def gravity(z):
    return 1 - 0.4 / (1 + z) ** 2


def rates():
    z = np.linspace(0.05, 1.8, 15)
    return gj.Dataset(z, np.asarray(TRUTH.hubble(z)), sigma=0.5)


def candles(duality=eta):
    z = np.linspace(0.05, 1.5, 20)
    return gj.Dataset(z, np.asarray(TRUTH.distance_modulus(z)) + 5 * np.log10(duality(z)), 0.02)


def solve_f_sigma8(z):
    def differentiate(log_a, state):
        matter = 0.3 / (0.3 + 0.7 * np.exp(3 * log_a))
        force = 1.5 * matter * gravity(np.expm1(-log_a)) * state[0]
        return [state[1], force - (2 - 1.5 * matter) * state[1]]

    grown = solve_ivp(differentiate, (-9, 0), [1, 1], dense_output=True, rtol=1e-10).sol
    return 0.8 * grown(-np.log1p(z))[1] / grown(0)[0]


def growth_data(sigma=0.004):
    z = np.linspace(0.05, 1.6, 12)
    return gj.Dataset(z, solve_f_sigma8(z), sigma)


def compute_p(post, curve):
    _, bank, y = linearise_about_null(post, curve)
    (statistic,) = bank.compute_log_bayes_factors(y[None])
    return np.exp(estimate_tail(bank, statistic, np.random.default_rng(0)).log_p)


@pytest.fixture(scope="module")
def post():
    """Data without noise, from ΛCDM and a broken duality."""
    return infer_jointly(rates(), candles(), omega_m=gj.Prior(0.3, 0.02), free="duality")


def test_a_planted_duality_is_recovered(post, precision):
    curve = post.curves["duality"]
    band = curve.band(Z)
    assert np.all(np.abs(band.value - eta(Z)) < band.sigma)
    assert np.all(band.sigma < 0.015)
    differences = np.asarray(curve.draws(Z + 0.005) - curve.draws(Z - 0.005)) / 0.01
    assert np.abs(curve.draws(Z, order=1) - differences).max() < 2e-3
    assert np.asarray(curve.draws(0.0)) == approx(np.ones(len(post)), abs=1e-6)
    assert curve.x_range == approx([0, 1.5])


@pytest.mark.slow
def test_the_expansion_stays_lcdm_and_fits_well(post):
    w = post.derive(lambda m: m["w"](0.3))
    assert abs(w.value + 1) < w.sigma
    assert post.diagnostics().chi2 < 3
    assert not any("hardly measure" in text for text in post.diagnostics().warnings)


@pytest.mark.slow
def test_each_draw_keeps_its_correlations(post):
    """The supernovae fix μ far better than either of its terms."""

    def compute_terms(m):
        z = np.array(1.0)
        distance = 5 * jnp.log10(2 * m["transverse_distance"](z) * m["h0"] / 299792.458)
        dimming = 5 * jnp.log10(m["duality"](z))
        ratio = m["luminosity_distance"](z) / (2 * m["transverse_distance"](z) * m["duality"](z))
        return jnp.array([dimming, dimming + distance + m["supernova_zero_point"], ratio])

    band = post.curves["duality"].derive(compute_terms)
    assert band.sigma[1] < 0.6 * band.sigma[0]
    assert band.value[1] == approx(TRUTH.distance_modulus(1.0) + 5 * np.log10(eta(1)), abs=0.005)
    assert (band.lower[2], band.upper[2]) == approx((1, 1), abs=1e-9)


def test_a_file_keeps_the_curve_and_which_one_was_saved(post, tmp_path):
    curve = post.curves["duality"]
    post.save(tmp_path / "whole.npz")
    curve.save(tmp_path / "curve.npz")
    whole = gj.load(tmp_path / "whole.npz")
    assert whole.joint.free == ("duality",)
    assert np.array_equal(whole.curves["duality"].draws(Z), curve.draws(Z))
    assert np.array_equal(gj.load(tmp_path / "curve.npz").draws(Z), curve.draws(Z))


def test_each_test_blames_the_right_curve(post):
    assert compute_p(post, "duality") < 1e-4
    assert compute_p(post, None) > 0.5
    with pytest.raises(gj.InputError, match="no second curve 'gravity'; give 'duality'"):
        null_test(post, "gravity")


@pytest.mark.slow
def test_the_figure_shows_the_band_and_the_null(post):
    from matplotlib import pyplot

    figure = gj.plots.second_curves(post)
    lines = {line.get_label(): line for line in figure.axes[0].lines}
    z, values = lines["posterior"].get_data()
    assert values == approx(eta(z), abs=0.01)
    assert lines["null"].get_ydata() == [1, 1]
    pyplot.close(figure)
    with pytest.raises(gj.InputError, match="draw it by second_curves"):
        gj.plots.reconstruction(post.curves["duality"])


@pytest.mark.slow
def test_an_adapter_says_that_it_drops_the_curve(post):
    with pytest.warns(gj.InputWarning, match="left duality free"):
        prepare_background(Expansion.from_hubble(post), None)


def test_gravity_enters_the_growth_equation_as_scipy_has_it():
    nodes = node_redshifts(1.6, early=True)
    parameters = {"omega_m": 0.3, "sigma8": 0.8, name_departure("gravity"): np.log(gravity(nodes))}
    expansion = jnp.sqrt(0.7 + 0.3 * (1 + nodes) ** 3)
    data = growth_data()

    @jax.jit
    def predict(z):
        return Growth(data).observe(Tabulated(nodes, expansion, parameters), z)

    assert np.asarray(predict(data.x)) == approx(data.y, abs=2e-4)


@pytest.mark.parametrize(
    ("roles", "options", "cause"),
    [
        ("chronometers supernovae", {"free": ("duality", "magnitude")}, "tell duality from magn"),
        ("supernovae", {"free": "duality"}, "cannot tell duality from the expansion"),
        ("supernovae cmb", {"free": "magnitude"}, "cannot tell magnitude from the expansion"),
        ("chronometers", {"free": "duality"}, "acts only on supernovae"),
        ("chronometers supernovae", {"free": "gravity"}, "add growth data"),
        ("growth", {"free": "gravity"}, "growth alone"),
        ("chronometers growth", {"free": "gravity", "gamma": 0.55}, "give gamma or free gravity"),
        ("chronometers supernovae", {"free": "eta"}, "one of duality, magnitude, gravity"),
        ("chronometers supernovae", {"free": True}, "one of duality, magnitude, gravity"),
    ],
)
def test_what_the_data_cannot_fix_is_refused(roles, options, cause):
    makers = {
        "chronometers": rates,
        "supernovae": candles,
        "growth": growth_data,
        "cmb": gj.datasets.cmb_prior,
    }
    with pytest.raises(gj.InputError, match=cause):
        infer_jointly(**{role: makers[role]() for role in roles.split()}, **options)


@pytest.mark.usefixtures("published")
@pytest.mark.parametrize("name", ["duality", pytest.param("magnitude", marks=pytest.mark.slow)])
def test_the_best_fits_are_the_independent_ones(shared, name):
    references = json.loads((shared / "reference/more_fits.json").read_text())
    sets = gj.datasets.union3(), gj.datasets.desi_bao(), gj.datasets.cmb_prior()
    probes = gather_probes(zip(("supernovae", "bao", "cmb"), sets, strict=True), (), ())
    likelihood = JointLikelihood(probes, {"omega_k": np.float64(0)}, (name,))
    for model in ("LCDM", "w0waCDM"):
        reference = references[f"desi-dr2 + cmb + union3, {model} with duality"]
        best = fit_forward_model(likelihood, evolving=model != "LCDM", radiation=True)
        found = {**best.parameters, "h": best.parameters["h0"] / 100}
        assert best.chi2 == approx(reference["chi2"], abs=0.1)
        for key in reference.keys() - {"rows", "chi2", "zero"}:
            mean, sigma = reference[key]
            assert found[key] == approx(mean, abs=0.2 * sigma)
        assert "epsilon" in best.errors
        for key, error in best.errors.items():
            assert error == approx(reference[key][1], rel=0.1)


@pytest.mark.slow
def test_the_magnitude_is_the_same_fit_and_its_bayes_factor_is_the_linear_one():
    """With ΛCDM the model is all but linear, so two independent ways give the Bayes factor."""
    data = rates(), candles(lambda z: (1 + z) ** 0.04)
    duality = infer_jointly(*data, curve="lcdm", free="duality")
    magnitude = infer_jointly(*data, curve="lcdm", free="magnitude")
    expected = duality.derive(lambda m: 5 * jnp.log10(m["duality"](Z)))
    found = magnitude.curves["magnitude"].band(Z)
    assert np.all(np.abs(found.value - expected.value) < 0.15 * expected.sigma)
    assert np.asarray(found.sigma) == approx(expected.sigma, rel=0.1)
    test = null_test(magnitude, "magnitude")
    assert test.log_bayes_factor == approx(test.statistic, abs=0.3)
    assert best_fit(magnitude).parameters["epsilon"] == approx(0.04, abs=1e-3)


@pytest.mark.slow
def test_gravity_and_duality_are_recovered_together():
    post = infer_jointly(
        rates(),
        candles(),
        growth=growth_data(),
        omega_m=gj.Prior(0.3, 0.003),
        sigma8=gj.Prior(0.8, 0.005),
        curve=gj.cosmology.BinnedW([0, 0.6, 1.8]),
        free=("gravity", "duality"),
    )
    for name, truth in (("gravity", gravity), ("duality", eta)):
        band = post.curves[name].band(Z)
        assert np.all(np.abs(band.value - truth(Z)) < 1.5 * band.sigma)
        assert compute_p(post, name) < 1e-3
    assert compute_p(post, None) > 0.3
    assert np.asarray(post.curves["gravity"].draws(0.0)).std() < 0.1
    f_sigma8 = Expansion.from_hubble(post).f_sigma8(Z)
    assert np.asarray(f_sigma8.value) == approx(solve_f_sigma8(Z), abs=0.003)


@pytest.mark.slow
def test_a_curve_that_the_data_do_not_measure_is_said_to_be_the_priors():
    post = infer_jointly(rates(), growth=growth_data(sigma=0.3), curve="lcdm", free="gravity")
    assert any("hardly measure gravity" in text for text in post.diagnostics().warnings)


@pytest.mark.slow
def test_a_batch_new_data_and_fitted_errors_carry_the_curve(post):
    ys = [np.r_[rates().y, candles(truth).y] for truth in (eta, lambda z: eta(z) + 0.005 * z)]
    batch = gj.infer_batch(post, ys)
    band = batch.derive(lambda m: m["duality"](Z))
    curve = post.curves["duality"]
    single = curve.band(Z)
    assert np.all(np.abs(band.value[0] - single.value) < 0.3 * single.sigma)
    assert np.asarray(batch[1].curves["duality"](Z)) == approx(band.value[1])
    moved = curve.with_data(ys[1])(Z)
    assert np.all(np.abs(moved - band.value[1]) < 0.3 * single.sigma)

    noisy = candles().y + 0.04 * np.random.default_rng(0).standard_normal(20)
    fitted = infer_jointly(
        rates(),
        gj.Dataset(candles().x, noisy, 0.02),
        omega_m=gj.Prior(0.3, 0.02),
        noise={"supernovae": "scaled"},
        free="duality",
    )
    scale = fitted.parameters["supernovae_error_scale"]
    assert abs(scale.value - 2) < 2 * scale.sigma
    assert np.all(fitted.curves["duality"].band(Z).sigma > single.sigma)


@pytest.mark.slow
@pytest.mark.usefixtures("published")
def test_the_command_says_how_much_evidence_is_left(tmp_path):
    arguments = ["infer", "desi+cmb+union3", "--free", "duality", "--out", str(tmp_path)]
    result = CliRunner().invoke(cli.app, arguments, catch_exceptions=False)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    held = summary["without_second_curves"]
    # From the gains in χ² of independent fits, 13.79 and 9.67.
    assert (held["w0wacdm_sigma"], held["w0wacdm_sigma_if_free"]) == approx((3.29, 2.65), abs=0.02)
    assert summary["null_test"]["sigma"] < held["null_test"]["sigma"] - 0.5
    assert summary["second_curves"]["duality"]["null_test"]["p_value"] > 0.3
    assert "η trades against w" in " ".join(result.output.split())
    with (tmp_path / "reconstruction.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["posterior_duality"], rows[-1]["posterior_duality"]) == ("1.0", "nan")
    assert (tmp_path / "second_curves.png").exists()
