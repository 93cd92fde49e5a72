import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from helpers import X, approx
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gamejax as gj
from gamejax.inference.posterior.mixture import sums_of

Z = np.array([0.0, 0.4, 1.1, 1.9])


def gaussians(post, z):
    """Each member's mean and σ at `z`, by plain algebra."""
    sums = sums_of(post.average)
    genes = np.asarray(sums.genes_at(jnp.asarray(z)))
    means = np.einsum("nk,nkm->nm", sums.coefficients, genes) + sums.level[:, None]
    return means, np.linalg.norm(np.einsum("nkl,nkm->nlm", post.uncertainty.factor, genes), axis=1)


@pytest.mark.parametrize("level", [0.6827, 0.99])
def test_a_band_is_the_quantiles_of_the_mixture(posterior, precision, level):
    band = posterior.band(Z, level=level)
    with jax.enable_x64(True):
        means, sigmas = gaussians(posterior, Z)

    def quantile(i, tail):
        below = lambda q: stats.norm.cdf(q, means[:, i], sigmas[:, i]).mean() - tail  # noqa: E731
        return optimize.brentq(below, -1e3, 1e3)

    assert_allclose(band.value, means.mean(axis=0), rtol=1e-6)
    assert_allclose(band.lower, [quantile(i, (1 - level) / 2) for i in range(4)], rtol=1e-5)
    assert_allclose(band.upper, [quantile(i, (1 + level) / 2) for i in range(4)], rtol=1e-5)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_draws_fill_the_band(posterior, order):
    band, draws = posterior.band(Z, order), np.asarray(posterior.draws(Z, order))
    assert draws.shape == (len(posterior), 4)
    # 4096 draws place a share to 0.006.
    assert_allclose((draws < np.asarray(band.lower)).mean(axis=0), 0.1587, atol=0.02)
    assert_allclose((draws > np.asarray(band.upper)).mean(axis=0), 0.1587, atol=0.02)


def test_the_covariance_is_that_of_the_draws_and_of_realise(posterior):
    z = Z[1:3]
    covariance = np.asarray(posterior.covariance(z, (0, 1)))
    sigma = np.sqrt(np.diag(covariance))
    drawn = np.cov(np.hstack([posterior.draws(z), posterior.draws(z, 1)]).T)
    assert_allclose(drawn / np.outer(sigma, sigma), covariance / np.outer(sigma, sigma), atol=0.15)
    moves = jax.jacfwd(lambda latent: posterior.realise(latent)(z))(jnp.zeros(12))
    assert_allclose(moves @ moves.T, drawn[:2, :2], atol=0.03 * sigma[0] * sigma[1])
    assert_allclose(posterior.realise(np.eye(12)[0])(z), posterior(z) + moves[:, 0], rtol=1e-9)


def test_members_are_sympy_and_derivatives_are_theirs(posterior):
    for index in (0, 777):
        member = posterior.members.expression(index)
        for order in range(4):
            expected = sympy.lambdify(X, member.diff(X, order))(Z + 0.01)
            assert_allclose(posterior.members(Z + 0.01, order)[index], expected, 1e-7, 1e-7)
    few = dataclasses.replace(
        posterior.curve, members=posterior.members.take(np.arange(20)), weights=np.full(20, 0.05)
    )
    assert float(few.expression.subs(X, 0.7)) == approx(few(0.7), rel=1e-10)


def test_it_is_a_pytree_under_jit_grad_and_vmap(posterior, precision):
    slope = posterior(Z, order=1)
    assert_allclose(jax.jit(lambda post, z: post(z, 1))(posterior, Z), slope, rtol=1e-4)
    assert_allclose(jax.vmap(jax.grad(posterior))(jnp.asarray(Z)), slope, rtol=1e-4)
    gradient = jax.grad(lambda post: post(0.5))(posterior)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert_allclose(gradient.weights, posterior.members(0.5), rtol=1e-4)


def test_the_edge_of_a_band_has_the_slope_of_its_differences(posterior):
    upper = lambda z: posterior.band(z).upper  # noqa: E731
    assert jax.grad(upper)(0.5) == approx((upper(0.501) - upper(0.499)) / 0.002, rel=1e-3)


def test_with_data_follows_the_data(posterior, chronometers):
    assert_allclose(posterior.with_data(chronometers.y).band(Z).upper, posterior.band(Z).upper)
    gradient = jax.grad(lambda y: posterior.with_data(y)(0.5))(jnp.asarray(chronometers.y))
    # For any prior, d(mean)/dy = Cov(f, model) C⁻¹.
    covariance = posterior.covariance(np.r_[0.5, chronometers.x])[0, 1:]
    assert_allclose(gradient, covariance / chronometers.sigma**2, atol=1e-6)
    halved = posterior.with_data(sigma=chronometers.sigma / 2)
    # The members' own widths halve, but not their scatter. Seeds give 0.648 to 0.658.
    assert 0.5 < halved.band(0.5).sigma / posterior.band(0.5).sigma < 0.67
    assert halved.diagnostics().chi2 < 4 * posterior.diagnostics().chi2


def test_bands_widen_in_a_gap_and_beyond_the_data():
    x = np.r_[np.linspace(0, 2, 20), np.linspace(5, 7, 20)]
    post = gj.infer(gj.mocks.from_function(lambda x: np.sin(2 * x) * np.exp(-x / 9), x, 0.1))
    within, gap, beyond = post.band(np.array([1.0, 3.5, 9.0])).sigma
    assert min(gap, beyond) > 1.5 * within


def test_diagnostics_warn_of_a_bad_fit_and_of_chains_that_disagree(posterior, chronometers):
    diagnostics = posterior.diagnostics()
    assert (diagnostics.warnings, diagnostics.points) == ((), 33)
    assert diagnostics.chi2 == approx(
        np.sum(((chronometers.y - posterior(chronometers.x)) / chronometers.sigma) ** 2)
    )
    assert 1 <= diagnostics.r_hat < 1.02
    clashing = gj.Dataset(np.repeat(np.arange(8.0), 2), np.tile([0.0, 1.0], 8), 0.1)
    assert "fit is bad" in gj.infer(clashing).diagnostics().warnings[0]
    method = dataclasses.replace(posterior.method, mixing=np.array([1.5, 40.0]))
    (warning,) = dataclasses.replace(posterior, method=method).diagnostics().warnings
    assert "R-hat is 1.50" in warning
