import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import QUICK, random_covariance
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology import Expansion


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("which", ["fit", "draws", "expansion", "band"])
def test_results_pass_through_transformations(fit, draws, which, x64):
    tree, function = {
        "fit": (fit, lambda fit, z: fit.band(z).upper),
        "draws": (draws, lambda draws, z: draws.band(z).upper),
        "expansion": (
            Expansion.from_hubble(fit.curve),
            lambda universe, z: universe.w(z, 0.3).value,
        ),
        "band": (jax.device_get(fit.band(0.5)), lambda band, z: band.sigma * z**2),
    }[which]
    expected = np.asarray(function(tree, 0.5))

    @jax.jit
    def everything(tree, z):
        stacked = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), tree)
        mapped = jax.vmap(function, (0, None))(stacked, z)
        scanned = jax.lax.scan(lambda tree, z: (tree, function(tree, z)), tree, jnp.stack([z, z]))[
            1
        ]
        gradients = jax.grad(function, (0, 1))(tree, 0 * z)
        return mapped, scanned, gradients, jax.jacfwd(function, 1)(tree, 0 * z)

    with jax.enable_x64(x64):
        mapped, scanned, gradients, forward = everything(tree, 0.5)
    assert mapped.dtype == (np.float64 if x64 else np.float32)
    assert_allclose([mapped, scanned], np.full((2, 2), expected), rtol=1e-4)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))
    assert_allclose(forward, gradients[1], rtol=1e-3)


def test_a_fit_is_a_function(fit):
    z = np.array([0.0, 1.0])
    assert_allclose(jax.vmap(jax.grad(jax.jit(fit)))(z), fit(z, order=1))


def test_gradients_of_weights_and_constants(fit):
    gradient = jax.grad(lambda fit: fit(0.0, order=1))(fit)
    assert_allclose(gradient.weights, fit.members(0.0, order=1))

    def slope(constants):
        return eqx.tree_at(lambda f: f.constants, fit, constants)(np.array([0, 0.8]), 1)

    check_grads(slope, (fit.constants,), order=1, eps=1e-7)


def test_an_unused_basis_spoils_no_gradient():
    x = np.linspace(0, 2, 24)
    setup = gj.Setup([["poly", "log"]], 4, 20, 60)
    fit = gj.reconstruct(gj.Dataset(x, 1 + x, 0.1), setup)
    assert jax.grad(fit)(0.0) == pytest.approx(fit(0.0, order=1))


def test_a_second_fit_does_not_retrace_the_users_function(fit, draws, chronometers):
    traces = []

    @jax.jit
    def model(fit, draws):
        traces.append(1)
        return fit(0.5) + draws.band(0.5).sigma

    other = gj.reconstruct(chronometers, QUICK, seed=1)
    assert model(fit, draws) != model(other, other.resample(2))
    assert traces == [1]


@pytest.mark.parametrize("correlated", [False, True])
def test_data_gradients_match_finite_differences(fit, chronometers, correlated):
    data = chronometers
    if correlated:
        data = gj.Dataset(data.x, data.y, cov=100 * random_covariance(33))
        fit = gj.combine(fit.expressions[:8], data, "additive")

    @jax.jit
    def outputs(y, sigma):
        moved = fit.with_data(y, sigma)
        band = moved.band(np.array([0.0, 1.0]), order=1)
        parts = (
            band.value,
            band.sigma,
            moved.weights[:2],
            moved.uncertainty.path_integral.half_widths[:2],
        )
        return jnp.concatenate([*parts, moved.members(1.0)[:2]])

    assert_allclose(
        outputs(data.y, data.sigma)[2:4], fit.band(np.array([0.0, 1.0]), 1).sigma, rtol=1e-8
    )
    jacobians = jax.jacrev(outputs, (0, 1))(data.y, data.sigma)
    for step in 1e-3 * np.random.default_rng(0).normal(size=(2, 2, 33)):
        ahead, behind = (outputs(data.y + s * step[0], data.sigma + s * step[1]) for s in (1, -1))
        assert_allclose(
            jacobians[0] @ step[0] + jacobians[1] @ step[1], (ahead - behind) / 2, rtol=1e-5
        )


def test_other_data_give_what_combine_gives(fit, chronometers):
    y, sigma = chronometers.y * 1.1 + 2, chronometers.sigma * 0.8
    moved = fit.with_data(y, sigma)
    fresh = gj.combine(fit.expressions, gj.Dataset(chronometers.x, y, sigma), "multiplicative")
    assert_allclose([moved.chi2, moved.roughness], [fresh.chi2, fresh.roughness], rtol=1e-8)
    with pytest.raises(gj.InputError, match="shape"):
        fit.with_data(y[1:])


def test_refinement_never_makes_a_member_worse(fit):
    refined = fit.refine()
    before, after = (each.chi2 + fit.lambda_ * each.roughness for each in (fit, refined))
    assert (after <= before).all()
    assert np.mean(after < before - 1e-3) > 0.8
    assert_allclose(refined.members.shapes.genes.power, fit.members.shapes.genes.power)
    assert_allclose(gj.combine(refined.expressions, fit.data).chi2, refined.chi2, rtol=1e-8)


def test_refinement_finds_exact_constants():
    x = np.linspace(0, 2, 12)
    data = gj.Dataset(x, 2 * np.exp(0.7 * x) + 0.5 * x**2, 0.01)
    refined = gj.combine(["1.7*exp(0.6*x) + 0.8*x**2"], data).refine(200)
    assert_allclose(refined(x), data.y, atol=1e-4)
