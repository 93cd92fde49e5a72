"""The sampler of any model, against closed forms, quadrature and weighted draws of the prior."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr
from numpy.testing import assert_allclose
from scipy import special, stats

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.genes.priors import draw_prior_states
from gamejax.inference.linear.surrogate import GenePrior
from gamejax.inference.nonlinear.forward import Forward
from gamejax.inference.nonlinear.sampling import FULL, draw_exact_posterior

NODES = np.linspace(0, 1, 16)
PRIOR = CurvePrior(NODES, spread=0.4, constant_sigma=0.5, error=0.05)


class Gaussian(Forward):
    y: np.ndarray
    sigma: np.ndarray
    predict: Callable = eqx.field(static=True)
    count: int = eqx.field(static=True)

    @property
    def parameter_count(self):
        return self.count

    def features(self, curves, latents):
        return self.predict(*curves, latents)

    def log_likelihood(self, features):
        pulls = (self.y - features) / self.sigma
        return -jnp.sum(pulls**2 / 2 + jnp.log(self.sigma * np.sqrt(2 * np.pi)))

    def information(self, features):
        return self.sigma**-2


def sample(forward, priors):
    return draw_exact_posterior(forward, priors, FULL, 0, lambda f, blocks: [*map(f, blocks)])


def draw_prior_values(count, generator):
    """Draws of `PRIOR` at the nodes, straight from its tables."""
    prior = GenePrior(PRIOR, FULL.size)
    states = draw_prior_states(prior.tables, count, FULL.size.slots, generator)
    genes = np.asarray(prior.pool.values(NODES))
    values = generator.normal(0, PRIOR.constant_sigma, (count, 1)) * np.ones(len(NODES))
    for gene, level in zip(states.genes.T, states.levels.T, strict=True):
        values += generator.normal(0, prior.tables.scales[level])[:, None] * genes[gene]
    for length, waves in enumerate(prior.waves):
        has = states.length == length
        scales = prior.tables.scales[states.process_level[has], None]
        values[has] += scales * generator.standard_normal((has.sum(), len(waves))) @ waves
    return values


def assert_same_quantiles(draws, reference, weights, tolerance):
    """The reference's probability below the draws' 16%, 50% and 84% points."""
    levels = np.array([0.16, 0.5, 0.84])
    for quantiles, level in zip(np.quantile(draws, levels, axis=0), levels, strict=True):
        assert_allclose(weights @ (np.asarray(reference) < quantiles), level, atol=tolerance)


def test_a_linear_model_has_its_closed_form():
    design = np.random.default_rng(0).normal(size=(6, 3))
    y = np.arange(6.0)
    draws = sample(Gaussian(y, np.full(6, 0.5), lambda latents: design @ latents, 3), [])

    covariance = np.linalg.inv(np.eye(3) + 4 * design.T @ design)
    assert_allclose(draws.latents.mean(axis=0), 4 * covariance @ design.T @ y, atol=0.02)
    assert_allclose(np.cov(draws.latents.T), covariance, atol=0.1 * covariance.max())
    evidence = stats.multivariate_normal(cov=np.eye(6) / 4 + design @ design.T).logpdf(y)
    assert_allclose(draws.report.evidence.arrays["log_offset"], [evidence, 0], atol=1e-6)
    assert draws.report.is_exact
    assert draws.report.linearisations == 1


def test_a_thin_curved_sheet_is_followed():
    """The data hold b to a², a thousand times better than the prior knows either."""
    sigma = 1e-3
    forward = Gaussian(np.zeros(1), np.array([sigma]), lambda v: (v[1] - v[0] ** 2)[None], 2)
    draws = sample(forward, [])

    a = np.linspace(-4, 4, 4001)
    density = stats.norm.pdf(a) * stats.norm.pdf(a**2)
    assert_same_quantiles(draws.latents[:, :1], a[:, None], density / density.sum(), 0.03)
    assert_allclose(np.std(draws.latents[:, 1] - draws.latents[:, 0] ** 2), sigma, rtol=0.1)
    log_evidence, error = draws.report.evidence.arrays["log_offset"]
    assert abs(log_evidence - np.log(np.trapezoid(density, a))) < 4 * error < 0.2


@pytest.mark.parametrize("bend", [0.4, 0.7, 1.0])
def test_a_mild_bend_keeps_its_tails(bend):
    """Most draws of the linear model fit the data, but none of those with a large |a| does."""
    sigma = 1e-3

    def predict(v):
        return (v[1] - bend * sigma * v[0] ** 2)[None]

    draws = sample(Gaussian(np.zeros(1), np.array([sigma]), predict, 2), [])
    # b is too small for its prior to matter, so a keeps its own, a standard normal.
    assert_allclose(np.mean(np.abs(draws.latents[:, 0]) > 2.5), 2 * stats.norm.sf(2.5), rtol=0.45)
    assert_allclose(draws.latents[:, 0].std(), 1, rtol=0.035)


def predict_product(first, second, latents):
    return jnp.exp(first[..., ::3] + 0.3 * latents[..., :1]) + second[..., ::3]


def predict_apart(first, second, latents):
    return jnp.concatenate([jnp.exp(first[..., ::7]), second[..., ::7] + latents[..., :1]], -1)


@pytest.mark.parametrize(
    ("predict", "groups"),
    [(predict_product, 1), pytest.param(predict_apart, 2, marks=pytest.mark.slow)],
)
def test_two_curves_agree_with_weighted_draws_of_the_prior(predict, groups):
    y = np.array([0.6, 0.9, 1.8, 2.2, 1.9, 1.3])
    sigma = np.full(6, 0.35)
    draws = sample(Gaussian(y, sigma, predict, 1), [PRIOR, PRIOR])
    assert len(draws.report.evidence.header["surrogate"]["groups"]) == groups

    generator = np.random.default_rng(1)
    count = 600_000
    prior = [draw_prior_values(count, generator) for _ in range(2)]
    prior.append(generator.standard_normal((count, 1)))
    with np.errstate(over="ignore"):
        log_weights = stats.norm.logpdf(y, predict(*prior), sigma).sum(axis=1)
    weights = special.softmax(log_weights)
    assert 1 / (weights @ weights) > 400

    ours = [draws.curves[0].at_nodes, draws.curves[1].at_nodes, draws.latents]
    for mine, reference in zip(ours, prior, strict=True):
        assert_same_quantiles(mine[:, ::3], reference[:, ::3], weights, 0.08)
    assert_same_quantiles(np.asarray(predict(*ours)), predict(*prior), weights, 0.08)


def test_the_band_opens_only_where_there_are_no_data():
    forward = Gaussian(NODES[:6], np.full(6, 0.002), lambda curve, _: curve[:6], 0)
    closed, opened = (sample(forward, [PRIOR._replace(opens=opens)]) for opens in (False, True))

    def measure_half_width(draws):
        return np.ptp(np.quantile(draws.curves[0].at_nodes, [0.16, 0.84], axis=0), axis=0) / 2

    assert measure_half_width(closed)[-1] < 0.3 * PRIOR.spread
    assert measure_half_width(opened)[-1] > 0.7 * PRIOR.spread
    assert (measure_half_width(opened)[:6] < 0.002).all()

    curve = opened.curves[0]
    assert_allclose(curve.sums.g_at(jnp.asarray(NODES)), curve.at_nodes, atol=1e-9)


def test_a_curve_with_much_detail_is_given_more_room():
    nodes = np.linspace(0, 1, 128)
    generator = np.random.default_rng(0)
    kernel = np.exp(-(((nodes[:, None] - nodes) / 0.025) ** 2) / 2)
    truth = generator.multivariate_normal(np.zeros(128), 0.4**2 * kernel, method="eigh")
    sigma = np.full(128, 0.02)
    forward = Gaussian(generator.normal(truth, sigma), sigma, lambda curve, _: curve, 0)
    values = sample(forward, [PRIOR._replace(nodes=nodes, error=None)]).curves[0].at_nodes

    # The posterior under the kernel that made the curve.
    gain = np.linalg.solve(0.4**2 * kernel + np.diag(sigma**2), 0.4**2 * kernel)
    best_error = np.std(forward.y @ gain - truth)
    assert np.std(values.mean(axis=0) - truth) < 1.2 * best_error
    assert 0.7 < np.std((values.mean(axis=0) - truth) / values.std(axis=0)) < 1.3


def test_a_second_solution_is_not_passed_over_in_silence():
    def square(latents):
        return latents**2

    assert not sample(Gaussian(np.ones(1), np.array([0.01]), square, 1), []).report.is_exact
    # Here the two signs join, and the draws hold both.
    joined = sample(Gaussian(np.zeros(1), np.array([0.5]), square, 1), [])
    assert joined.report.is_exact
    assert_allclose(np.mean(joined.latents > 0), 0.5, atol=0.05)


def predict_saturation(latents):
    """Michaelis and Menten's law, far below saturation, where the data fix little but a ratio."""
    top, half = jnp.split(20 * ndtr(latents), 2, axis=-1)
    return jnp.concatenate([top * x / (half + x) for x in NODES[2::2]], axis=-1)


def predict_faint_line(latents):
    height, place = jnp.exp(latents[..., :1] - 1), 0.5 + 0.2 * latents[..., 1:]
    return height * jnp.exp(-(((NODES - place) / 0.05) ** 2))


@pytest.mark.parametrize(
    ("predict", "y", "sigma"),
    [
        (predict_saturation, 5 * NODES[2::2] / (3 + NODES[2::2]), 0.05),
        (predict_faint_line, 1.0 * (NODES[6] == NODES), 0.4),
    ],
)
def test_tails_beyond_the_linearisation_are_filled(predict, y, sigma):
    draws = sample(Gaussian(y, np.full(len(y), sigma), predict, 2), [])

    axis = np.linspace(-4.5, 4.5, 601)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    log_masses = stats.norm.logpdf(y, predict(grid), sigma).sum(axis=1)
    log_masses += stats.norm.logpdf(grid).sum(axis=1) + 2 * np.log(axis[1] - axis[0])
    assert_same_quantiles(draws.latents, grid, special.softmax(log_masses), 0.05)
    assert_allclose(
        draws.report.evidence.arrays["log_offset"][0], special.logsumexp(log_masses), atol=0.2
    )
