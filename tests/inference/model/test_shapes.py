"""Curves that have a shape, and curves of ln x."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from scipy.interpolate import BSpline

import gamejax as gj
from gamejax.data.quantity import Quantity
from gamejax.inference.model.direct import DirectModel
from gamejax.inference.posterior.model.contradictions import check_shape
from gamejax.inference.posterior.model.observations import NoiseKind, Prediction
from gamejax.inference.shape import Shape, parse_shape
from gamejax.inference.splines import DEGREE, Knots

X = np.linspace(0, 1, 100)
DOSES = np.geomspace(0.01, 100, 100)


def draw_noise(seed):
    return np.random.default_rng(seed).standard_normal(len(X))


def decay(x):
    return np.exp(-4 * x)


def respond(dose):
    return dose / (1 + dose)


@pytest.fixture(scope="module")
def decayed():
    data = gj.Dataset(X, decay(X) + 0.05 * draw_noise(0), 0.05)
    return gj.infer(data, shape=["positive", "decreasing", "convex"])


@pytest.fixture(scope="module")
def dosed():
    return gj.infer(gj.Dataset(DOSES, respond(DOSES) + 0.05 * draw_noise(1)), shape="increasing")


@pytest.mark.parametrize("log_x", [False, True])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_splines_match_scipy(log_x, order):
    knots = Knots(20, np.float64(1), np.float64(3), log_x)
    unwarp = np.exp if log_x else np.asarray
    coefficients = np.random.default_rng(0).standard_normal(20 + DEGREE)
    spline = BSpline(unwarp(1 + 3 * np.arange(-DEGREE, 21 + DEGREE) / 20), coefficients, DEGREE)
    for lower in range(order):
        coefficients = np.diff(coefficients) / knots.measure_gaps(lower)
    indices, weights = knots.evaluate_basis(X, order)
    found = np.sum(coefficients[indices] * weights, axis=-1)
    np.testing.assert_allclose(found, spline(unwarp(1 + 3 * X), order), atol=1e-10)


@pytest.mark.parametrize("log_x", [False, True])
def test_any_unknowns_give_a_curve_of_the_shape(log_x):
    generator = np.random.default_rng(0)
    x = np.linspace(0.1, 20, 400)
    for signs in np.ndindex(2, 3, 3):
        shape = Shape(signs[0], signs[1] - 1, signs[2] - 1)
        curve = gj.Smooth((0.1, 20), (-1, 3), shape=shape.names, log_x=log_x)
        for _ in range(3 * bool(shape.order)):
            g = generator.standard_normal(curve.node_count).cumsum()
            # Constants far down their tails leave no margin.
            f = curve.read(jnp.asarray(np.r_[g, generator.normal(-3, 3, shape.order)]))
            for order in np.flatnonzero(shape).tolist():
                values = shape[order] * np.asarray(f(x, order))
                assert values.min() > -1e-12 * values.max(), (shape, order)


@pytest.mark.parametrize("shape", [None, "positive"])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_curve_of_ln_x_has_its_derivatives_in_x(shape, order):
    x = sympy.Symbol("x")
    g = sympy.sin(sympy.log(x))
    curve = gj.Smooth((0.01, 100), (1, 2), shape=shape, log_x=True)
    f = curve.read(jnp.asarray(sympy.lambdify(x, g)(np.geomspace(0.01, 100, curve.node_count))))
    expected = sympy.lambdify(x, (sympy.exp(g) if shape else g).diff(x, order))(DOSES)
    for found in (f(DOSES, order), jax.jit(f, static_argnums=1)(DOSES, order)):
        np.testing.assert_allclose(found * DOSES**order, expected * DOSES**order, atol=1e-6)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (DOSES, True),
        (0.01 + X, False),
        (np.r_[0, DOSES[1:]], False),
        (np.geomspace(1, 5, 100), False),
    ],
)
def test_ln_x_is_taken_where_the_x_are_even_in_it(x, expected):
    data = gj.Dataset(x, np.ones(100))
    model = DirectModel(data, gj.noise.Poisson(), None, gj.presets.GENES, None)
    assert model.curves["f"].log_x is expected


@pytest.mark.parametrize("x64", [False, True])
def test_every_draw_has_the_shape_even_beyond_the_data(decayed, x64):
    x = np.linspace(-0.4, 1.4, 91)
    with jax.enable_x64(x64):
        for order, sign in enumerate([1, -1, 1]):
            assert (sign * np.asarray(decayed.draws(x, order))).min() >= 0


def test_the_fit_holds_the_truth_and_hides_its_constants(decayed):
    for order in (0, 1):
        band = decayed.band(X, order, level=0.99)
        truth = (-4) ** order * decay(X)
        assert np.mean((band.lower < truth) & (truth < band.upper)) > 0.9
    assert decayed.diagnostics().warnings == ()
    assert list(decayed.parameters) == ["genes"]
    assert decayed.shape_names == ("positive", "decreasing", "convex")


@pytest.mark.parametrize("order", [0, 1, 2, 4])
def test_each_derivative_is_the_slope_of_the_last(decayed, dosed, order):
    for post, x in ((decayed, np.array([-0.2, 0.13, 0.7, 1.2])), (dosed, np.array([0.03, 2, 300]))):
        step = 1e-6 * x
        slopes = (post(x + step, order) - post(x - step, order)) / (2 * step)
        np.testing.assert_allclose(post(x, order + 1), slopes, rtol=1e-4, atol=1e-12)


def test_it_is_read_under_jit_and_grad_and_by_derive(decayed):
    np.testing.assert_allclose(jax.jit(jax.grad(decayed))(0.3), decayed(0.3, 1), rtol=1e-9)
    ratios = decayed.draws(0.3, 1) / decayed.draws(0.3)
    rate = decayed.derive(lambda m: m["f"](0.3, 1) / m["f"](0.3))
    assert rate.value == pytest.approx(np.mean(ratios))


def test_a_dose_response_is_fitted_in_ln_x(dosed):
    assert dosed.quantity.positive_x
    assert np.sqrt(np.mean((dosed(DOSES) - respond(DOSES)) ** 2)) < 0.02
    assert np.diff(dosed.draws(DOSES)).min() > -1e-12
    assert dosed.predictive(1.0).sigma == pytest.approx(0.05, rel=0.25)
    assert dosed.diagnostics().warnings == ()


def test_it_is_saved_and_opened(dosed, tmp_path):
    dosed.save(tmp_path / "dosed.npz")
    opened = gj.load(tmp_path / "dosed.npz")
    assert opened.shape_names == ("increasing",)
    for order in (0, 1, 2):
        np.testing.assert_allclose(opened(DOSES, order), dosed(DOSES, order), rtol=1e-8)


def test_a_spline_is_not_written_out_and_has_a_highest_order(decayed):
    with pytest.raises(gj.InputError, match=r"formula\(\) gives"):
        _ = decayed.expression
    with pytest.raises(gj.InputError, match="up to order 9"):
        decayed(0.5, 10)


@pytest.mark.slow
def test_a_fit_warns_of_data_that_contradict_its_shape():
    y = respond(DOSES) - 0.6 * respond(DOSES / 20) + 0.05 * draw_noise(2)
    warnings = gj.infer(gj.Dataset(DOSES, y), shape="increasing").diagnostics().warnings
    assert any("contradict the shape 'increasing' of 'f': they fall" in line for line in warnings)


def warn_of(name, y, noise, **more):
    zeros = np.zeros(len(X))
    prediction = Prediction(gj.Dataset(X, y, 0.1), zeros, zeros, "y", noise, "f", **more)
    return check_shape(parse_shape(name), prediction, Quantity(np.array([0.0, 1.0])))


@pytest.mark.parametrize("noise", [NoiseKind.GIVEN, NoiseKind.FITTED])
@pytest.mark.parametrize("name", ["positive", "increasing", "decreasing", "convex", "concave"])
def test_a_dip_contradicts_each_shape_and_a_flat_truth_does_not(name, noise):
    dip = -np.exp(-(((X - 0.5) / 0.1) ** 2))
    (warning,) = warn_of(name, dip + 0.1 * draw_noise(0), noise)
    assert repr(name) in warning
    assert sum(len(warn_of(name, 0.1 * draw_noise(seed), noise)) for seed in range(20)) <= 1


def test_correlated_noise_is_not_taken_for_a_contradiction():
    root = np.linalg.cholesky(np.exp(-np.abs(X[:, None] - X) / 0.1))
    ys = [0.1 * root @ draw_noise(seed) for seed in range(10)]
    known = {"shared": np.full(len(X), 0.1), "length": np.array(0.1)}
    assert sum(len(warn_of("increasing", y, NoiseKind.FITTED)) for y in ys) > 5
    assert not any(warn_of("increasing", y, NoiseKind.FITTED, **known) for y in ys)


@pytest.mark.slow
def test_a_shape_works_inside_a_model_of_counts():
    exposure = 100 * (1 + X)
    counts = gj.Dataset(X, np.random.default_rng(0).poisson(exposure * decay(X)))
    rate = gj.Smooth((0, 1), (0, 1), shape=("positive", "decreasing"))
    seen = gj.Observation(counts, lambda m: exposure * m["rate"](X), "poisson")
    post = gj.infer(gj.Model({"rate": rate}, {}, {"counts": seen}))
    assert np.abs(post(X) / decay(X) - 1).mean() < 0.1
    assert post.draws(X, 1).max() <= 0
    assert np.isfinite(post.log_evidence.value)
    assert post.formula().deviation <= 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": ["increasing", "decreasing"]}, "both increasing and decreasing"),
        ({"shape": ("concave", "positive", "convex")}, "both concave and convex"),
        ({"shape": "monotone"}, "shape must be one of"),
        ({"shape": "convex", "ansatz": "x*g"}, "does not go with an ansatz"),
    ],
)
def test_bad_shapes_are_refused(options, message):
    with pytest.raises(gj.InputError, match=message):
        gj.infer(gj.Dataset(X, X, 0.1), **options)


def test_ln_x_needs_a_positive_range():
    with pytest.raises(gj.InputError, match="x above 0"):
        gj.Smooth((0, 1), (0, 1), log_x=True)
