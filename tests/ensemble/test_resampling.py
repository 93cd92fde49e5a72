import jax
import numpy as np
import pytest
from helpers import random_covariance
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.ensemble import resampling

Z = np.array([0.2, 1.0, 1.8])


@pytest.mark.parametrize("rows", [16, 100], ids=["exact", "on nodes"])
def test_a_linear_model_gets_its_exact_errors(rows):
    x, cov = np.linspace(0, 2, rows), 0.01 * random_covariance(rows)
    data = gj.mocks.from_function(lambda x: 1 + 0.5 * x, x, cov=cov)
    lines = gj.Setup([["poly"]], 600, 20, 150, offset="additive", power_range=(1, 1), genes=2)
    draws = gj.reconstruct(data, lines).resample()
    design = np.vander(x, 2, increasing=True)
    parameters = np.linalg.inv(design.T @ np.linalg.solve(cov, design))
    # f at three points, then the slope.
    to_quantities = np.array([*([1, z] for z in Z), [0, 1]])
    exact = to_quantities @ parameters @ to_quantities.T
    sigma, found = np.diag(exact) ** 0.5, draws.covariance(Z, (0, 1))[:4, :4]
    # 300 pairs of copies fix a standard deviation to 4%, and a quantile to 6%.
    assert_allclose(np.diag(found) ** 0.5, sigma, rtol=0.12)
    assert_allclose(draws.band(Z).sigma, sigma[:3], rtol=0.18)
    assert_allclose(found / np.outer(sigma, sigma), exact / np.outer(sigma, sigma), atol=0.25)


def test_bands_are_quantiles_of_the_draws_about_the_fit(fit, draws):
    values = draws.draws(Z, order=1)
    band = draws.band(Z, order=1, level=0.9)
    assert isinstance(values, jax.Array)
    assert values.shape == (len(draws), 3)
    assert_array_equal(band.value, fit(Z, order=1))
    assert_allclose([band.lower, band.upper], np.quantile(values, [0.05, 0.95], axis=0))
    assert_allclose(
        band.sigma, np.ptp(np.quantile(values, [0.158655, 0.841345], axis=0), axis=0) / 2, rtol=1e-4
    )
    assert (np.abs(values.mean(axis=0) - band.value) < 0.3 * band.sigma).all()
    assert_array_equal(draws.fit.band(Z).sigma, fit.band(Z).sigma)


def test_the_seed_fixes_the_draws(fit, draws, tmp_path):
    assert_array_equal(fit.resample(0, workers=1, checkpoint=tmp_path).draws(Z), draws.draws(Z))
    assert (fit.resample(1, checkpoint=tmp_path).band(Z).sigma != draws.band(Z).sigma).all()


def test_rough_winners_are_drawn_less_often():
    assert_allclose(
        resampling._chances(np.array([0, 2, np.inf])),
        np.array([1, np.exp(-0.5), 0]) / (1 + np.exp(-0.5)),
    )


def test_the_gap_between_fit_and_winners_widens_the_draws():
    count = 200
    deviations = resampling._deviations(
        np.ones(1), np.full(count, 1 / count), np.arange(count), np.random.default_rng(0)
    )
    values = 10 + deviations @ np.r_[10.0, np.full(count, 13.0)]
    assert (values.mean(), values.std()) == pytest.approx((10, 3), rel=0.01)


def test_latent_normals_reproduce_the_covariance(draws):
    slopes = jax.jacfwd(lambda latent: draws.realise(latent)(Z))(np.zeros(12))
    assert_allclose(draws.realise(np.zeros(3))(Z), draws(Z))
    assert_allclose(slopes @ slopes.T, draws.covariance(Z), rtol=1e-3)


def test_supernovae(modulus_fit):
    band = modulus_fit.resample().band(Z[:2])
    truth = gj.cosmology.W0WaCDM(70.0, 0.3).distance_modulus(Z[:2])
    assert (np.abs(band.value - truth) < 3 * band.sigma).all()
    assert (band.sigma < 0.05).all()


def test_combine_has_no_search_to_repeat(chronometers):
    with pytest.raises(gj.InputError, match="no search to repeat"):
        gj.combine(["70 + 50*z"], chronometers).resample()
