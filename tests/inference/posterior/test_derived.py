import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_draws import SCALE, A, B, C, K, build_posterior, compute_g

import gamejax as gj


@pytest.fixture(scope="module")
def post():
    return build_posterior()


def assert_band_of(band, draws, tolerance=1e-9):
    """`band` is the mean of `draws`, and their interval at 90%."""
    expected = [draws.mean(0), *np.quantile(draws, [0.05, 0.95], axis=0)]
    np.testing.assert_allclose([band.value, band.lower, band.upper], expected, rtol=tolerance)


def test_correlations_are_kept(post, precision):
    x = np.array([[0.0, 4.0]])
    band = post.derive(lambda m: m["scale"] * m["rate"](x), level=0.9)
    assert_band_of(band, (SCALE[:, None] * np.exp(compute_g(x[0])))[:, None])
    assert band.sigma[0, 0] / band.value[0, 0] < 0.3 * SCALE.std() / SCALE.mean()
    assert post.derive(lambda m: jnp.log(m["rate"](3)) - m["drift"](3)).sigma < 1e-12


def test_points_may_depend_on_a_parameter(post):
    t = SCALE / 40
    band = post.derive(lambda m: [m["drift"](m["scale"] / 4, order) for order in (0, 1)], 0.9)
    values = A + B * t + C * np.sin(K * t)
    slopes = (B + C * K * np.cos(K * t)) / 10
    assert_band_of(band, np.column_stack([values, slopes]), 1e-8)


def test_a_scan(post):
    def integrate(m):
        def step(total, x):
            return total + 0.01 * m["drift"](x), None

        return jax.lax.scan(step, 0.0, 0.005 + 0.01 * jnp.arange(1000))[0]

    integrals = 10 * (A + B / 2 + C * (1 - np.cos(K)) / K)
    assert_band_of(post.derive(integrate, 0.9), integrals, 1e-6)


def test_under_jit_and_grad(post, precision):
    def compute_mean(x, post):
        return post.derive(lambda m: m["scale"] * m["drift"](x)).value

    expected = np.mean(SCALE * compute_g([3.0], 1)[:, 0])
    assert jax.grad(compute_mean)(3.0, post) == pytest.approx(expected, rel=2e-3)
    assert jax.jit(compute_mean)(3.0, post) == pytest.approx(compute_mean(3.0, post), rel=1e-5)


def test_a_direct_posterior_has_one_curve(posterior):
    assert posterior.curves == {"f": posterior}
    band = posterior.derive(lambda m: m["f"](1.0, 1) / m["f"](0.5), 0.9)
    assert_band_of(band, np.asarray(posterior.draws(1.0, 1) / posterior.draws(0.5)))


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (3.0, "takes a function"),
        (lambda m: m["scales"], "did you mean 'scale'"),
        (lambda m: m["rate"], "a curve that was not called"),
        (lambda m: {"a": 1.0}, "not dict"),
        (lambda m: None, "not NoneType"),
        (lambda m: m["scale"] > 20, "true or false"),
        (lambda m: np.log(m["scale"]), "jax.numpy and not numpy"),
        (lambda m: 1 if m["scale"] > 20 else 0, "jnp.where and not if"),
        (lambda m: m["rate"](1.0, order=-1), "order must be"),
        (lambda m: jnp.log(-m["scale"]), "NaN or infinite in every draw"),
        (lambda m: m["drift"](5 * m["scale"]), "'drift' is known from -5 to 15"),
    ],
)
def test_mistakes_are_named(post, function, text):
    with pytest.raises(gj.InputError, match=text):
        post.derive(function)


def test_a_few_undefined_draws_are_reported(post):
    edge = np.sort(SCALE)[3]
    with pytest.warns(gj.InputWarning, match="in 3 of 200 draws"):
        band = post.derive(lambda m: jnp.sqrt(m["scale"] - edge))
    assert band.value == pytest.approx(np.median(np.sqrt(SCALE[edge <= SCALE] - edge)))
