"""Reading a curve from its nodes, and the priors of parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from scipy import stats

import gamejax as gj

X = sympy.Symbol("x")
G = 3 + sympy.sin(2 * X) + X / 5
POINTS = np.r_[-1, np.random.default_rng(0).uniform(-1, 2, 40), 2].reshape(6, 7)


def realise(shape=None, kind=gj.Smooth):
    curve = kind((-1, 2), (1, 5), shape=shape)
    return curve.read(jnp.asarray(sympy.lambdify(X, G)(-1 + 3 * curve.prior().nodes)))


def relative_error(found, formula, order):
    expected = sympy.lambdify(X, formula.diff(X, order))(POINTS)
    return np.abs(found - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(
    ("order", "tolerance"),
    [(0, 1e-13), (1, 1e-11), (2, 1e-9), (3, 1e-7), (4, 1e-5), (5, 1e-4), (6, 1e-3), (7, 2e-2)],
)
def test_derivatives_match_the_formula(order, tolerance):
    assert relative_error(realise()(POINTS, order), G, order) < tolerance


def test_the_highest_derivative_is_not_lost_to_rounding():
    inside = np.linspace(-0.5, 1.5, 50)
    expected = 2**8 * np.sin(2 * inside)
    np.testing.assert_allclose(realise()(inside, 8), expected, atol=0.01 * 2**8)
    assert relative_error(realise()(POINTS, 8), G, 8) < 0.1


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_positive_curve_is_the_exponential(order):
    assert relative_error(realise("positive")(POINTS, order), sympy.exp(G), order) < 1e-7


def test_traced_points_give_the_same_and_have_a_derivative_even_at_the_ends():
    f = realise()
    values, slopes = jax.jit(lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),)))(POINTS)
    assert relative_error(values, G, 0) < 1e-13
    assert relative_error(slopes, G, 1) < 1e-11
    assert f(0.5).shape == ()
    assert np.isnan(jax.jit(f)(np.nan))


def test_a_subclass_may_have_more_nodes():
    class Fine(gj.Smooth):
        node_count = 512

    assert len(Fine((0, 1), (0, 1)).prior().nodes) == 512
    assert relative_error(realise(kind=Fine)(POINTS, 6), G, 6) < 1e-3


def test_the_prior_follows_the_plausible_range():
    prior = gj.Smooth((0, 1), (2, 10)).prior()
    assert (prior.level, prior.spread, prior.constant_sigma) == (6, 2, 4)
    assert np.exp(gj.Smooth((0, 1), (1, 100), shape="positive").prior().level) == pytest.approx(10)
    assert np.exp(gj.Smooth((0, 1), (0, 100), shape="positive").prior().level) == pytest.approx(10)


def test_priors_of_parameters_have_their_distributions():
    latents = np.linspace(-3, 3, 7)
    uniform = gj.Prior.between(2, 5).value_at(latents)
    np.testing.assert_allclose(uniform, stats.uniform(2, 3).ppf(stats.norm.cdf(latents)))

    positive = gj.Prior.positive(2.0, 1.5)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    values = np.asarray(positive.value_at(nodes))
    assert np.average(values, weights=weights) == pytest.approx(2)
    assert np.average((values - 2) ** 2, weights=weights) == pytest.approx(1.5**2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gj.Smooth((1, 0), (0, 1)), "x of a Smooth must be two finite numbers"),
        (lambda: gj.Smooth((0, 1), (2, 2)), "both its ends are 2"),
        (lambda: gj.Smooth(np.arange(5), (0, 1)), "has 5 numbers"),
        (lambda: gj.Smooth((0, 1), (-2, 0), shape="positive"), "positive curve cannot"),
        (lambda: gj.Smooth((0, 1), (0, 1), shape="round"), "shape must be"),
        (lambda: gj.Prior.positive(0, 1), "above 0"),
        (lambda: gj.Prior.between(1, 1), "give the number itself"),
        (lambda: realise()(0.0, 9), "up to order 8"),
        (lambda: realise()([0.0, np.nan]), "NaN"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(gj.InputError, match=message):
        build()
