"""A batch of mocks of a joint fit, against the fit itself."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamejax as gj

Z = np.array([0.3, 0.6, 1.0])


@pytest.fixture(scope="module")
def batch(dark_energy):
    """The real data, and then mocks whose noise is half as large as theirs."""
    generator = np.random.default_rng(0)
    parts = dark_energy.residuals().values()
    mocks = [
        generator.multivariate_normal(part.data.y - part.residuals, part.data.cov / 4, 30)
        for part in parts
    ]
    real = np.concatenate([part.data.y for part in parts])
    return gj.infer_batch(dark_energy, np.vstack([real, np.hstack(mocks)]))


def assert_agree(found, expected):
    assert_allclose((found.value[0] - expected.value) / expected.sigma, 0, atol=0.2)
    assert_allclose(found.sigma[0] / expected.sigma, 1, atol=0.15)


def test_the_real_data_among_mocks_get_their_own_posterior(batch, dark_energy):
    assert not batch.has_own_chains.any()
    assert_agree(batch.band(Z), dark_energy.band(Z))
    assert_agree(batch.w(Z), gj.cosmology.Expansion.from_hubble(dark_energy).w(Z))
    assert_agree(batch.parameters["omega_m"], dark_energy.parameters["omega_m"])
    assert batch.chi2[0] == pytest.approx(dark_energy.diagnostics().chi2, abs=0.5)


def test_each_set_is_a_joint_posterior(batch, tmp_path):
    batch[4].save(tmp_path / "fit.npz")
    post = gj.load(tmp_path / "fit.npz")
    assert_allclose(post.band(Z).upper, batch.band(Z).upper[4])
    assert post.diagnostics().chi2 == pytest.approx(batch.chi2[4], abs=0.3)
    h0 = batch.derive(lambda m: m["h0"])
    assert_allclose(h0.upper[4], post.parameters["h0"].upper)
    assert_allclose(batch.derive(lambda m: m["w"](Z)).upper, batch.w(Z).upper)


@pytest.mark.slow
def test_w_is_unbounded_near_a_pole(chronometers):
    post = gj.cosmology.infer_jointly(chronometers)
    noise = chronometers.sigma * np.random.default_rng(0).standard_normal((30, len(chronometers)))
    batch = gj.infer_batch(
        post, np.vstack([chronometers.y, np.asarray(post(chronometers.x)) + noise])
    )
    z = np.array([0.3, 1.0, 1.9])
    found = batch.w(z, 0.3)
    with warnings.catch_warnings(action="ignore"):
        expected = gj.cosmology.Expansion.from_hubble(batch[0]).w(z, 0.3)
    assert found.upper[0, 2] == np.inf
    assert_allclose([found.lower[0], found.upper[0]], [expected.lower, expected.upper])
    assert_allclose(found.value[0, 0], expected.value[0], atol=0.01)
