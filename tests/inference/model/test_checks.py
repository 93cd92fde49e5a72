"""Each mistake in a model is named before any sampling."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gamejax as gj
from gamejax.inference.model.checks import check_derivatives, check_model
from gamejax.inference.model.forward import build_forward
from gamejax.noise import Custom, Gaussian, Poisson

X = np.linspace(0, 10, 6)
DATA = gj.Dataset(X, [1, 3, 2, 5, 4, 6], sigma=1.0)
CURVES = {"contact": gj.Smooth((0, 10), (1, 5))}


def predict(m):
    return m["rate"] * m["contact"](X)


def build(predict=predict, noise=None, data=DATA, **parameters):
    observations = {"cases": gj.Observation(data, predict, noise)}
    return gj.Model(CURVES, {"rate": gj.Prior(1.0, 0.1), **parameters}, observations)


def check(model):
    check_model(model, build_forward(model))


def accumulate(m, times):
    def step(total, time):
        total += m["rate"] * m["contact"](time)
        return total, total

    return jax.lax.scan(step, 0.0, times)[1]


def fill_array(m):
    values = np.zeros(6)
    values[0] = m["rate"]
    return values


@pytest.mark.parametrize(
    ("predict", "message"),
    [
        (lambda m: predict(m)[1:], r"predict returns the shape \(5,\), .* \(6,\)"),
        (lambda m: predict(m)[:, None], r"predict returns the shape \(6, 1\)"),
        (lambda m: None, "must return an array of numbers, not NoneType"),
        (lambda m: 1j * predict(m), "complex"),
        (lambda m: jnp.log(predict(m) - X), r"nan at row 2 .* contact\(x\) = 3, rate = 1;"),
        (lambda m: np.exp(predict(m)), "hands an unknown to numpy"),
        (lambda m: X if m["rate"] > 0 else -X, "Python if"),
        (lambda m: math.exp(m["rate"]) * X, "as a Python number"),
        (fill_array, "cannot trace"),
        (lambda m: m["contcat"](X), "no curve or parameter 'contcat'; did you mean 'contact'"),
        (lambda m: m["z"], "it has 'contact', 'rate'"),
        (lambda m: 2 * m["contact"], "curve is used as if it were a number"),
        (lambda m: m["rate"](X), "parameter is called as if it were a curve"),
        (lambda m: m["contact"](X + 0.01), "'contact' is read at x = 10.01, outside .* 0 to 10"),
        (lambda m: accumulate(m, 1.5 * X), "'contact' is read at x = 15, outside"),
        (lambda m: m["contact"](X - 2 * m["rate"]), "'contact' is read at x = -2, outside"),
    ],
)
def test_a_faulty_predict_is_named(predict, message):
    with pytest.raises(gj.InputError, match=f"in the observation 'cases', .*{message}"):
        gj.infer(build(predict))


@pytest.mark.parametrize(
    "predict",
    [
        lambda m: m["rate"] * m["contact"](np.float32(X) + np.float32(1e-6)),
        lambda m: accumulate(m, 1.01 * X),
        lambda m: jnp.where(X > 3, m["contact"](X - 3 * m["rate"]), 0),
    ],
    ids=["rounding", "overshoot", "not used"],
)
def test_harmless_readings_outside_the_range_pass(predict):
    assert check(build(predict)) is None


def test_unknowns_that_nothing_responds_to_are_warned_of():
    with pytest.warns(gj.InputWarning) as caught:
        check(build(lambda m: m["rate"] * X + 0 * m["contact"](X), spare=gj.Prior(0, 1), fixed=2))
    assert [str(warning.message).split(",")[0] for warning in caught] == [
        "no observation responds to the curve 'contact'",
        "no observation responds to the parameter 'spare'",
    ]


def test_a_factor_of_zero_at_the_centre_hides_no_curve():
    assert check(build(lambda m: (m["rate"] - 1) * m["contact"](X, 2))) is None


def test_a_derivative_that_is_not_finite_is_named():
    model = build(lambda m: jnp.sqrt(X * predict(m)))
    with pytest.raises(gj.InputError, match="'cases', the prediction has no finite derivative"):
        check_derivatives(model, build_forward(model))


def test_a_fault_of_the_users_own_keeps_its_type():
    with pytest.raises(ZeroDivisionError) as caught:
        gj.infer(build(lambda m: 1 / 0))
    assert "observation 'cases'" in "".join(caught.value.__notes__)


def through_numpy(m):
    return jax.pure_callback(np.exp, jax.ShapeDtypeStruct((6,), float), predict(m))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: build(noise=Poisson(), data=gj.Dataset(X, X - 2)), "y is -2 at row 0"),
        (lambda: build(noise="poisson", data=gj.Dataset(X, X / 4)), "y is 0.5 at row 1"),
        (lambda: build(lambda m: -predict(m), Poisson()), "expected count cannot be negative"),
        (lambda: build(noise=Gaussian(lambda m: -m["rate"])), "sigma above 0"),
        (lambda: build(noise=Gaussian(lambda m: X[:2])), r"sigma returns the shape \(2,\)"),
        (lambda: build(noise=Custom(lambda p, y: jnp.sum(p - y))), "log_likelihood returns the"),
        (lambda: build(noise=Poisson), r"write Poisson\(...\)"),
        (lambda: build(noise="loud"), "noise must be one of"),
        (lambda: build(through_numpy), "cannot differentiate"),
        (lambda: build(contact=1.0), "'contact' names both a curve and a parameter"),
        (lambda: build(noise="scatter", scatter=1.0), "adds 'scatter' to the model"),
        (lambda: build(width=(0, 1)), r"parameters\['width'\] must be one finite number"),
        (lambda: build(width=gj.Prior(np.zeros(2), 1.0)), "must be one finite number"),
        (lambda: build(data=X), "data must be a Dataset"),
        (lambda: build(predict=X), "predict must be a function"),
        (lambda: gj.Model(CURVES), "at least one observation"),
        (lambda: gj.Model([CURVES["contact"]]), "curves must be a dict"),
        (lambda: gj.Model({"f": (0, 1)}), r"curves\['f'\] must be a Smooth"),
        (lambda: gj.Model({}, {"a": 1}, build().observations), "nothing in the model is unknown"),
        (
            lambda: build(noise=Gaussian(outliers=True), data=gj.Dataset(X, X, cov=np.eye(6) + 1)),
            "need independent errors",
        ),
        (
            lambda: build(noise=Gaussian(1.0), data=gj.Dataset(X, X, cov=np.eye(6) + 1)),
            "would replace the covariance",
        ),
    ],
)
def test_a_faulty_model_is_refused(make, message):
    with pytest.raises(gj.InputError, match=message):
        gj.infer(make())


@pytest.mark.parametrize(
    "option",
    [
        {"noise": "scaled"},
        {"outliers": True},
        {"slopes": DATA},
        {"genes": gj.presets.GENES[:2]},
        {"ansatz": "x*g"},
    ],
    ids=str,
)
def test_a_model_takes_no_option_of_a_data_set(option):
    with pytest.raises(gj.InputError, match=f"takes no {next(iter(option))}"):
        gj.infer(build(), **option)


def test_the_noise_of_several_observations_is_named_after_each():
    bare = gj.Observation(gj.Dataset(X, DATA.y), predict)
    scaled = gj.Observation(DATA, predict, Gaussian(scaled=True, outliers=True))
    model = gj.Model(CURVES, {"rate": 1.0}, {"a": bare, "b": scaled})
    assert list(model.free_parameters) == ["a_noise", "b_error_scale", "b_outlier_share"]
