import dataclasses

import jax
import numpy as np
import pytest
from helpers import QUICK, correlated_supernovae, random_covariance
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.ensemble import copies, resampling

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
    # The noise is matched, so what is left is the search's own scatter and that of a quantile.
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
        resampling._compute_probabilities(np.array([0, 2, np.inf])),
        np.array([1, np.exp(-0.5), 0]) / (1 + np.exp(-0.5)),
    )


def test_the_gap_between_fit_and_winners_widens_the_draws():
    count = 200
    deviations = resampling._draw_deviations(
        np.ones(1), np.full(count, 1 / count), np.eye(count), np.random.default_rng(0)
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


def test_copies_are_many_where_runs_are_cheap():
    def count(setup, **changes):
        return copies.build_setup_for_copies(dataclasses.replace(setup, **changes)).runs

    assert count(gj.presets.HUBBLE) == 150
    assert count(gj.presets.HUBBLE, seeds=40) == 600
    assert count(gj.presets.DISTANCE_MODULUS) == 480
    assert count(gj.presets.DISTANCE_MODULUS, seeds=1) == 32


def test_the_noise_is_matched_and_a_parameter_keeps_it_on_any_nodes(joint_fit):
    few, many = (
        copies.draw_matched_noise(joint_fit.likelihood.fitness(n), 100, 3) for n in (24, 96)
    )
    assert_array_equal(few.parameters["omega_k"], many.parameters["omega_k"])
    normals = np.column_stack([few.data, few.parameters["omega_k"]])
    assert_allclose(normals.T @ normals / 100, np.eye(normals.shape[1]), atol=1e-12)
    assert many.data.shape[1] > 100
    assert_allclose(many.data.mean(axis=0), 0, atol=1e-12)
    assert np.mean(many.data**2) == pytest.approx(1)


def test_a_joint_resample_scatters_as_that_of_its_one_probe(chronometers, fit):
    single = fit.reweight("steady").resample()
    joint = gj.cosmology.reconstruct_jointly(chronometers, setup=QUICK, weighting="steady")
    assert_allclose(joint.resample().band(Z).sigma, single.band(Z).sigma, rtol=0.2)


def test_draws_take_rough_winners_less_often(fit, draws):
    x = np.linspace(*fit.likelihood.x_range, 2001)
    first = len(fit.members)
    roughness = np.trapezoid(np.asarray(draws.uncertainty.pool(x, 2))[first:] ** 2, x)
    use = np.abs(draws.uncertainty.deviations[:, first:]).sum(axis=0)
    relative = roughness / np.median(roughness)
    smooth, rough = use[relative < 1], use[(relative > 2) & (relative < 6)]
    assert 0.05 < rough.mean() / smooth.mean() < 0.5


def test_the_band_holds_a_curved_truth_as_often_as_it_says():
    x, truth = np.linspace(0, 2, 33), gj.cosmology.W0WaCDM(70.0, 0.3).hubble
    setup, at = dataclasses.replace(QUICK, seeds=1), x[2::4]
    pulls = []
    for seed in range(12):
        mock = gj.mocks.hubble(truth, x, seed=seed)
        draws = gj.reconstruct(mock, setup, seed, weighting="steady").resample(seed)
        exact = truth(at), jax.vmap(jax.grad(truth))(at)
        bands = [draws.band(at, order) for order in (0, 1)]
        pulls.append([(b.value - t) / b.sigma for b, t in zip(bands, exact, strict=True)])
    # 12 mocks of about 3 independent points fix a share to 8%.
    assert_allclose(np.mean(np.abs(pulls) < 1, axis=(0, 2)), 0.68, atol=0.16)


def test_unconverged_copies_do_not_widen_the_band():
    x = np.linspace(0, 2, 16)
    data = gj.mocks.from_function(lambda x: 1 + 0.5 * x, x, 0.02)
    # A run with the second grammar cannot reach a line.
    grammars = [["poly"], ["sin(3*u)**2"]]
    setup = gj.Setup(grammars, 40, 20, 150, offset="additive", power_range=(1, 1), genes=2)
    design, at = np.vander(x, 2), np.vander(Z, 2)
    exact = 0.02 * np.diag(at @ np.linalg.inv(design.T @ design) @ at.T) ** 0.5
    assert_allclose(gj.reconstruct(data, setup).resample().band(Z).sigma, exact, rtol=0.2)


def test_enough_winners_stay_when_none_converges():
    chi2 = np.r_[100.0 * np.arange(99), np.inf]
    assert_array_equal(resampling._select_converged(chi2, np.zeros(100), 4), np.arange(100) < 25)
    assert resampling._select_converged(chi2[-20:], np.zeros(20), 4).sum() == 16
    with pytest.raises(gj.InputError, match="pole or a gap"):
        resampling._select_converged(np.array([1, np.inf, np.inf]), np.zeros(3), 4)


def test_quoted_errors_are_steady_between_seeds():
    setup, sigmas = dataclasses.replace(gj.presets.DISTANCE_MODULUS, generations=100), []
    fit = gj.reconstruct(correlated_supernovae(), setup, weighting="steady")
    for seed in range(6):
        universe = gj.cosmology.Expansion.from_distance_modulus(fit.resample(seed))
        sigmas.append([universe.w(0.02, 0.3).sigma, universe.hubble(0.0).sigma])
    assert (np.std(sigmas, axis=0, ddof=1) / np.mean(sigmas, axis=0) < 0.1).all()
