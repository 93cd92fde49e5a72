"""Union3.1, the Lyα full shape, SDSS and the ladder, against independent fits by scipy."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gamejax as gj
from gamejax.cosmology import best_fit
from gamejax.cosmology.analysis.best_fits import fit_forward_model, fit_with_free_scale
from gamejax.cosmology.fits.search import joint_likelihood
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import JointLikelihood

LIGHT = 299792.458


@pytest.fixture
def expected(shared):
    return json.loads((shared / "reference/more_fits.json").read_text())


def fit_like_a_posterior(evolving=False, radiation=False, **data):
    """What `best_fit` does with the result of `infer_jointly`, without sampling it."""
    likelihood = JointLikelihood(gather_probes(data.items(), (), ()), {"omega_k": np.float64(0)})
    return fit_forward_model(likelihood, evolving, radiation)


def assert_agrees(best, expected, **values):
    assert sum(len(part.data) for part in best.residuals.values()) == expected["rows"]
    assert best.chi2 == pytest.approx(expected["chi2"], abs=0.1)
    for name, value in (values | {"omega_m": best.model.omega_m}).items():
        mean, sigma = expected[name]
        assert value == pytest.approx(mean, abs=0.05 * sigma), name


def test_the_bundled_bao_equal_their_files(shared):
    files = {
        "desi_bao/desi_dr2_lya_fs": gj.datasets.desi_bao("DR2-lya-fs"),
        "sdss_bao/sdss_dr16_bao_gaussian": gj.datasets.sdss_bao(),
    }
    for stem, data in files.items():
        read = gj.read_table(shared / f"data/{stem}_mean.csv", cov=shared / f"data/{stem}_cov.txt")
        assert_array_equal(np.c_[data.x, data.y], np.c_[read.x, read.y])
        assert data.about.quantities == read.about.quantities
        assert data.cov == pytest.approx(read.cov, rel=1e-14)


def test_union3p1(published, expected):
    assert_agrees(best_fit(gj.datasets.union3(release="3.1")), expected["union3.1, LCDM"])
    with pytest.raises(gj.InputError, match=r"'3' or '3\.1'"):
        gj.datasets.union3("4")


@pytest.mark.parametrize("name", ["desi-dr2-lya-fs", "sdss-dr16"])
def test_bao_in_the_likelihood_of_the_search(expected, name):
    data = gj.datasets.sdss_bao() if name == "sdss-dr16" else gj.datasets.desi_bao("DR2-lya-fs")
    best = fit_with_free_scale(joint_likelihood(bao=data), evolving=False)
    (part,) = best.residuals.values()
    assert_agrees(best, expected[f"{name}, LCDM"], h_r_d=LIGHT / part.offset / 100)
    assert part.residuals @ np.linalg.solve(data.cov, part.residuals) == pytest.approx(best.chi2)


@pytest.mark.parametrize("model", ["LCDM", "w0waCDM"])
def test_the_lya_full_shape_in_the_likelihood_of_the_posterior(expected, model):
    data = {"bao": gj.datasets.desi_bao("DR2-lya-fs"), "cmb": gj.datasets.cmb_prior()}
    best = fit_like_a_posterior(model == "w0waCDM", radiation=True, **data)
    assert_agrees(best, expected[f"desi-dr2-lya-fs + cmb, {model}"], h=best.model.h0 / 100)


def test_the_ladder_alone(published, expected):
    best = best_fit(gj.datasets.pantheon_shoes())
    magnitude = best.parameters["absolute_magnitude"]
    assert_agrees(best, expected["pantheon+shoes, LCDM"], h=best.model.h0 / 100, M=magnitude)


@pytest.mark.slow
def test_the_ladder_measures_the_ruler_of_the_bao(published, expected):
    best = fit_like_a_posterior(supernovae=gj.datasets.pantheon_shoes(), bao=gj.datasets.desi_bao())
    values = {"r_d": best.parameters["r_d"], "M": best.parameters["absolute_magnitude"]}
    assert_agrees(best, expected["desi-dr2 + pantheon+shoes, LCDM"], **values)
