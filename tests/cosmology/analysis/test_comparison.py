import numpy as np
import pytest
from helpers import approx
from matplotlib import pyplot
from numpy.testing import assert_allclose
from parametric_reference import compute_distance, fit_best, sample_posterior

import gamejax as gj
from gamejax.cosmology import BinnedW, Expansion, best_fit, compare_models, infer_jointly, null_test
from gamejax.cosmology.analysis.findings import Findings
from gamejax.cosmology.expansion.expansion import without_cautions
from gamejax.support.precision import in_float64

EDGES = [0, 0.3, 0.6, 1, 1.5, 2.33]
BINS = "bins=0,0.3,0.6,1,1.5,2.33"
BAO = {"bao": gj.datasets.desi_bao()}


@pytest.fixture(scope="module")
def of_bao():
    return compare_models(infer_jointly(**BAO, curve="w0wa"))


def test_evidences_match_importance_sampling(of_bao):
    assert list(of_bao.models) == ["lcdm", "w0wa"]
    for curve, model in of_bao.models.items():
        expected = sample_posterior(curve, 100_000, **BAO)
        assert model.posterior.log_evidence.value == approx(expected.log_evidence, abs=0.06)
        for name, mean in expected.means.items():
            found = model.posterior.parameter_draws[name].mean()
            assert found == approx(mean, abs=0.1 * expected.sigmas[name])


def test_the_table_and_the_figure(of_bao):
    text = repr(of_bao)
    assert f"{of_bao.models['w0wa'].log_bayes_factor.value:+.2f} ± " in text
    assert "nothing here fixes Ωm apart from dark energy: w in 5 bins, default prior" in text
    assert "Linder 2003" in text
    figure = gj.plots.models_of_dark_energy(of_bao)
    z, w = figure.axes[0].lines[0].get_data()
    draws = of_bao.models["w0wa"].posterior.parameter_draws
    each_w = draws["w0"] + np.outer(z / (1 + z), draws["wa"])
    assert_allclose(w, np.median(each_w, axis=1), atol=1e-6)
    pyplot.close(figure)


def test_the_central_w_is_that_of_the_mean_parameters(of_bao):
    post = of_bao.models["w0wa"].posterior
    w0, wa = (post.parameter_draws[name].mean() for name in ("w0", "wa"))
    universe = Expansion.from_hubble(post)
    z = np.array([0, 1, 2.0])
    assert_allclose(universe.central.w(z).value, w0 + wa * z / (1 + z), atol=1e-5)
    assert_allclose(without_cautions(universe).w(z).value, w0 + wa * z / (1 + z), atol=1e-5)
    assert_allclose(gj.interop.project_w0wa(universe)[:2], [w0, wa], atol=1e-5)


def test_lcdm_has_no_w_to_extrapolate(of_bao):
    with in_float64():
        assert Findings(of_bao.models["lcdm"].posterior).list_value_warnings() == []


@pytest.mark.slow
def test_a_rival_is_sought_beyond_the_draws_that_are_kept(monkeypatch):
    judged = []

    def has_rival_at_first(model, best, others, draws):
        judged.append(draws)
        return len(judged) == 1

    monkeypatch.setattr("gamejax.inference.nonlinear.sampling.has_rival", has_rival_at_first)
    post = infer_jointly(**BAO, curve="w0wa")
    assert post.method.is_exact
    # wa rises with its latent.
    rises = np.diff(judged[-1][np.argsort(post.parameter_draws["wa"])], axis=0) >= 0
    assert rises.all(axis=0).any()


def test_saved_fits_are_compared_without_fitting(of_bao, tmp_path, monkeypatch):
    for curve, model in of_bao.models.items():
        model.posterior.save(tmp_path / f"{curve}.npz")
    lcdm, w0wa = (gj.load(tmp_path / f"{curve}.npz") for curve in of_bao.models)
    monkeypatch.delattr("gamejax.cosmology.analysis.comparison.infer_likelihood")
    assert compare_models(lcdm, [w0wa]).format_table() == of_bao.format_table()
    with pytest.raises(gj.InputError, match="other data"):
        compare_models(lcdm, [w0wa.with_data(sigma=1.01 * BAO["bao"].sigma)])


def test_refusals(of_bao):
    lcdm, w0wa = (model.posterior for model in of_bao.models.values())
    with pytest.raises(gj.InputError, match="ΛCDM itself"):
        null_test(lcdm)
    with pytest.raises(gj.InputError, match="use null_test"):
        gj.cosmology.lcdm_p_value(w0wa, mocks=20)
    with pytest.raises(gj.InputError, match="fixes Ωm"):
        compare_models(lcdm, ["dark-energy"])
    with pytest.raises(gj.InputError, match="result of infer_jointly"):
        compare_models(BAO["bao"])


@pytest.fixture(scope="module")
def fits_of_three():
    return {}


@pytest.fixture
def three(published, fits_of_three):
    """DESI, the CMB and Union3, and their comparison."""
    data = BAO | {"cmb": gj.datasets.cmb_prior(), "supernovae": gj.datasets.union3()}
    if not fits_of_three:
        fits_of_three["all"] = compare_models(infer_jointly(**data, curve=BinnedW(EDGES)))
    return data, fits_of_three["all"].models


@pytest.mark.slow
def test_bayes_factors_and_bins_match_importance_sampling(three):
    data, models = three
    of_lcdm = sample_posterior("lcdm", **data).log_evidence
    for text, curve in (("w0wa", "w0wa"), (BINS, EDGES)):
        expected = sample_posterior(curve, **data)
        model = models[text]
        assert model.log_bayes_factor.value == approx(expected.log_evidence - of_lcdm, abs=0.06)
        assert null_test(model.posterior).log_bayes_factor == approx(
            model.log_bayes_factor.value, abs=0.1
        )
        for name, sigma in expected.half_widths.items():
            band = model.posterior.parameters[name]
            assert band.value == approx(expected.means[name], abs=0.1 * sigma)
            assert band.sigma == approx(sigma, rel=0.1)
    # With two parameters that the data fix, the p-value is Wilks's.
    post = models["w0wa"].posterior
    wilks = best_fit(post, evolving=True).sigma_over(best_fit(post))
    assert null_test(post).sigma == approx(wilks, abs=0.1)


@pytest.mark.slow
def test_a_posterior_of_bins_is_read_like_any(three):
    data, models = three
    post = models[BINS].posterior
    draws = post.parameter_draws
    z = np.array([0.3, 0.45, 0.8, 2.0])
    w = models[BINS].w(np.r_[0, z, 3]).value
    assert_allclose(w[:-1], [np.median(draws[f"w_{n}"]) for n in (1, 1, 2, 3, 5)], atol=1e-6)
    assert w[-1] == -1
    central_w = Expansion.from_hubble(post).central.w(z).value
    assert_allclose(central_w, [draws[f"w_{n}"].mean() for n in (1, 2, 3, 5)], atol=1e-5)

    columns = {name: values[:, None] for name, values in draws.items()}
    distances = compute_distance(z, columns, EDGES) * 299792.458 / columns["h0"]
    band = Expansion.from_hubble(post).comoving_distance(z)
    assert_allclose(band.lower, np.quantile(distances, 0.158655, axis=0), rtol=1e-5)
    assert post.formula().deviation <= 0.5
    assert post.crossing().redshift.value == 0.6

    y = np.concatenate([each.y for each in post.likelihood.datasets])
    batch = gj.infer_batch(post, np.array([y, y]))
    names, _, covariance = fit_best(EDGES, **data)
    sigma = np.sqrt(covariance.diagonal())[names.index("w_1")]
    assert_allclose(batch.parameters["w_1"].value, draws["w_1"].mean(), atol=0.2 * sigma)


@pytest.mark.slow
def test_the_flexible_prior_responds_more(three):
    _, models = three
    z = [0.44, 0.79, 1.24]
    default, flexible = (models[curve] for curve in ("dark-energy", "flexible-dark-energy"))
    # From an independent linear calculation, in bins about these redshifts.
    assert flexible.posterior.response(z) == approx([0.72, 0.64, 0.49], abs=0.07)
    assert np.all(flexible.posterior.response(z) > default.posterior.response(z) + 0.15)
    assert flexible.w(0.6).sigma == approx(0.10, abs=0.015)
