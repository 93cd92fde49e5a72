"""A model is never stale, and an equal one is not compiled again."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gamejax as gj
from gamejax.inference.model.forward import build_forward, find_centre

X = np.linspace(0, 1, 5)
DATA = gj.Dataset(X, X, sigma=1.0)
GAIN = 3.0
START = np.ones(2, np.float32)


def build(predict, data=DATA, x=(0, 1), y=(1, 3)):
    curves = {"f": gj.Smooth(x, y)}
    return gj.Model(curves, {"a": gj.Prior(0.3, 0.1)}, {"o": gj.Observation(data, predict)})


def predict_at_centre(model):
    return build_forward(model).evaluate(find_centre(model))[0].predicted


def structure(model):
    return jax.tree.structure(build_forward(model))


def read_global(m):
    return GAIN * m["f"](X)


def read_global_in_loop(m):
    return jax.lax.map(lambda x: GAIN * m["f"](x), X)


@pytest.mark.parametrize("predict", [read_global, read_global_in_loop])
def test_a_changed_global_is_seen(predict, monkeypatch):
    model = build(predict)
    np.testing.assert_allclose(predict_at_centre(model), 6)
    monkeypatch.setitem(globals(), "GAIN", 5.0)
    np.testing.assert_allclose(predict_at_centre(model), 10)


def test_an_array_changed_in_place_is_seen():
    weights = np.ones(5)
    model = build(lambda m: weights * m["f"](X))
    before = build_forward(model)
    weights *= 4
    np.testing.assert_allclose(predict_at_centre(model), 8)
    np.testing.assert_allclose(before.evaluate(find_centre(model))[0].predicted, 2)


def test_other_data_ranges_and_constants_compile_nothing():
    def build_for(seed):
        generator = np.random.default_rng(seed)
        x = np.sort(generator.uniform(3, 9, 5))
        total = float(generator.uniform(10, 20))

        def predict(m):
            return total * m["f"](x, 1) + m["a"] * jax.lax.map(m["f"], x)

        data = gj.Dataset(x, generator.normal(size=5))
        return build(predict, data, x=(x[0], x[-1]), y=(1, total))

    assert structure(build_for(0)) == structure(build_for(1))
    assert structure(build(lambda m: jnp.sin(m["f"](X)))) != structure(
        build(lambda m: jnp.cos(m["f"](X)))
    )


def test_a_changed_rule_for_a_derivative_is_seen():
    def build_with(slope):
        identity = jax.custom_vjp(lambda x: x)
        identity.defvjp(lambda x: (x, None), lambda _, change: (slope * change,))
        return build(lambda m: identity(m["f"](X)))

    assert build_forward(build_with(1.0)).needs_reverse_mode
    assert not build_forward(build(read_global)).needs_reverse_mode
    assert structure(build_with(1.0)) == structure(build_with(1.0))
    assert structure(build_with(1.0)) != structure(build_with(3.0))


def test_a_model_with_a_callback_shares_no_compilation_and_takes_no_checkpoint(tmp_path):
    def predict(m):
        gain = jax.pure_callback(lambda: np.float32(GAIN), jax.ShapeDtypeStruct((), np.float32))
        return gain * m["a"] * m["f"](X)

    model = build(predict)
    assert structure(model) != structure(model)
    with pytest.raises(gj.InputError, match="has a callback"):
        gj.infer(model, checkpoint=tmp_path)


def decay(m, start):
    def step(state, x):
        return state / m["f"](x), state[0]

    return jax.lax.scan(step, start, X)[1]


def test_loops_may_start_from_arrays_of_either_precision(precision):
    start = jnp.array([1.0, 1.0])
    settings = {"start": start}
    predicts = [
        lambda m: decay(m, jnp.array([1.0, 1.0])),
        lambda m: decay(m, start),
        lambda m: decay(m, **settings),
        lambda m: decay(m, START),
        functools.partial(decay, start=start),
    ]
    for predict in predicts:
        predicted = predict_at_centre(build(predict))
        assert predicted.dtype == np.float64
        np.testing.assert_allclose(predicted, 0.5 ** np.arange(5), rtol=1e-13)
    assert settings["start"] is start
    assert START.dtype == np.float32


def test_a_float32_start_that_cannot_be_widened_is_explained():
    with pytest.raises(gj.InputError, match="a model runs in float64"):
        build_forward(build(lambda m: decay(m, jnp.ones(2, jnp.float32))))


def test_a_random_key_may_be_captured():
    key = jax.random.key(0)
    predicted = predict_at_centre(build(lambda m: m["f"](jax.random.uniform(key, (5,)))))
    np.testing.assert_allclose(predicted, 2)
