"""`infer` of a model, from end to end."""

import concurrent.futures
import multiprocessing
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import gamejax as gj
from gamejax.inference.model import fitting
from gamejax.noise import Custom, Gaussian, Poisson

X = np.linspace(0, 4, 40)
NORMALS = np.random.default_rng(0).standard_normal((2, 40))
LINE = gj.Dataset(X, 1 + 0.5 * X + 0.3 * NORMALS[0], sigma=0.3)


def predict_line(m):
    return m["intercept"] + m["slope"] * X + m["offset"]


def build_line(data=LINE, predict=predict_line, noise=None):
    parameters = {"intercept": gj.Prior(0.2, 3.0), "slope": gj.Prior(0.1, 4.0), "offset": 0.25}
    return gj.Model({}, parameters, {"line": gj.Observation(data, predict, noise)})


def assert_covers(band, truth, widest):
    """The truth is within the band's reach, and the band has learnt from the data."""
    assert np.abs((band.value - truth) / band.sigma).max() < 4
    assert np.median(band.sigma) < widest


@pytest.fixture(scope="module")
def line():
    return gj.infer(build_line())


def test_a_line_has_its_closed_form(line):
    design = np.column_stack([np.ones(40), X]) / 0.3
    precision = np.diag([3.0**-2, 4.0**-2])
    cov = np.linalg.inv(design.T @ design + precision)
    mean = cov @ (design.T @ (LINE.y - 0.25) / 0.3 + precision @ [0.2, 0.1])
    for name, value, sigma in zip(("intercept", "slope"), mean, np.diag(cov) ** 0.5, strict=True):
        assert line.parameters[name].value == pytest.approx(value, abs=0.15 * sigma)
        assert line.parameters[name].sigma == pytest.approx(sigma, rel=0.12)
    assert line.derive(lambda m: m["offset"]).value == pytest.approx(0.25)
    assert line.diagnostics().warnings == ()


def test_the_summary_gives_each_parameter(line):
    found = re.search(r"slope = (\S+) \+/- (\S+), offset = 0.25>", repr(line))
    slope = line.parameters["slope"]
    assert float(found[1]) == pytest.approx(slope.value, abs=0.1 * slope.sigma)
    assert float(found[2]) == pytest.approx(slope.sigma, rel=0.05)


def test_a_global_that_changed_between_fits_is_seen(line, monkeypatch):
    monkeypatch.setitem(globals(), "X", 2 * X)
    slope = line.parameters["slope"]
    halved = gj.infer(build_line()).parameters["slope"]
    assert 2 * halved.value == pytest.approx(slope.value, abs=0.2 * slope.sigma)


def test_a_correction_that_fails_is_warned_of(monkeypatch):
    def sample_and_fail(*arguments):
        draws = sample_model(*arguments)
        return draws._replace(report=draws.report._replace(is_exact=False))

    sample_model = fitting.sample_model
    monkeypatch.setattr(fitting, "sample_model", sample_and_fail)
    with pytest.warns(gj.InputWarning, match="no linearisation came close"):
        post = gj.infer(build_line())
    assert "not the exact posterior" in repr(post)


def test_a_derivative_that_is_not_finite_stops_the_fit():
    with pytest.raises(gj.InputError, match="'line', the prediction has no finite derivative"):
        gj.infer(build_line(predict=lambda m: jnp.sqrt(X * predict_line(m))))


def drain(m):
    def step(left, time):
        return left * jnp.exp(-m["rate"](time) * X[1]), left

    return jax.lax.scan(step, m["amount"], np.minimum(X + X[1] / 2, 4))[1]


@pytest.fixture(scope="module")
def tank():
    """A loop, fitted in JAX's default precision. Its curve goes on past the data."""
    left = 10 * np.exp(-0.5 * X + 0.3 * (np.cos(X) - 1))
    data = gj.Dataset(X, left + 0.05 * NORMALS[0], sigma=0.05)
    model = gj.Model(
        curves={"rate": gj.Smooth((0, 8), (0.1, 2), shape="positive")},
        parameters={"amount": gj.Prior.positive(8, 3)},
        observations={"level": gj.Observation(data, drain)},
    )
    with jax.enable_x64(False):
        return gj.infer(model)


def test_a_rate_is_recovered_through_a_loop(tank, precision):
    assert_covers(tank.curves["rate"].band(X), 0.5 + 0.3 * np.sin(X), 0.05)
    assert_covers(tank.parameters["amount"], 10, 0.1)
    assert tank(X).dtype == precision


def test_the_band_opens_where_the_data_say_nothing(tank):
    band = tank.band(8.0, level=0.95)
    assert band.upper / band.lower > 10


def test_a_result_opens_without_its_model(tank, tmp_path):
    tank.save(tmp_path / "tank.npz")
    opened = gj.load(tmp_path / "tank.npz")
    assert repr(opened) == repr(tank)
    assert opened.diagnostics() == tank.diagnostics()
    np.testing.assert_array_equal(opened.draws(X, 1), tank.draws(X, 1))
    np.testing.assert_array_equal(opened.parameter_draws["amount"], tank.parameter_draws["amount"])

    # `predict` reads the nodes in a fit, and the formulas here.
    predicted = opened.derive(drain)
    fitted = opened.data.y - opened.residuals()["level"].residuals
    assert np.abs((predicted.value - fitted) / predicted.sigma).max() < 0.3


def test_the_same_equation_on_other_data_compiles_nothing(line):
    compiled = []

    def listen(event, _, **details):
        if event.endswith("backend_compile_duration"):
            compiled.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        other = gj.infer(build_line(gj.Dataset(X, 3 * X + NORMALS[1], sigma=1.1)))
    finally:
        jax.monitoring.clear_event_listeners()
    assert compiled == []
    assert_covers(other.parameters["slope"], 3, 0.2)


def test_a_checkpoint_serves_only_the_same_equation_and_constants(line, tmp_path):
    def build_with(power):
        return build_line(predict=lambda m: m["intercept"] + m["slope"] * X**power + m["offset"])

    for _ in range(2):
        post = gj.infer(build_with(1), checkpoint=tmp_path)
        np.testing.assert_array_equal(post.parameter_draws["slope"], line.parameter_draws["slope"])
    with pytest.raises(gj.InputError, match="its constants differ"):
        gj.infer(build_with(2), checkpoint=tmp_path)
    with pytest.raises(gj.InputError, match="its equations"):
        gj.infer(build_line(predict=lambda m: -predict_line(m)), checkpoint=tmp_path)


def test_an_executor_gives_the_same_draws(line):
    with concurrent.futures.ThreadPoolExecutor(1) as executor:
        post = gj.infer(build_line(), executor=executor)
    np.testing.assert_array_equal(post.parameter_draws["slope"], line.parameter_draws["slope"])


def test_a_lambda_cannot_go_to_another_process():
    context = multiprocessing.get_context("spawn")
    with (
        concurrent.futures.ProcessPoolExecutor(1, context) as executor,
        pytest.raises(gj.InputError, match="'line' cannot be sent to another process"),
    ):
        gj.infer(build_line(predict=lambda m: predict_line(m)), executor=executor)


@pytest.mark.slow
def test_another_process_fits_a_model():
    context = multiprocessing.get_context("spawn")
    counts = gj.Dataset(X, np.random.default_rng(0).poisson(20 + 10 * X))
    with concurrent.futures.ProcessPoolExecutor(1, context) as executor:
        post = gj.infer(counts, noise="poisson", executor=executor)
    np.testing.assert_array_equal(post.draws(X), gj.infer(counts, noise="poisson").draws(X))


@pytest.mark.parametrize("distribution", ["laplace", pytest.param("t", marks=pytest.mark.slow)])
def test_a_custom_likelihood_matches_quadrature(distribution):
    shape = (3,) if distribution == "t" else ()
    errors = getattr(stats, distribution)(*shape)
    log_density = getattr(jax.scipy.stats, distribution).logpdf
    data = gj.Dataset(X, 2 + errors.rvs(40, random_state=0))
    noise = Custom(lambda predicted, observed: log_density(observed - predicted, *shape))
    observation = gj.Observation(data, lambda m: jnp.full(40, m["level"]), noise)
    post = gj.infer(gj.Model({}, {"level": gj.Prior.between(-20, 10)}, {"rows": observation}))

    levels = np.linspace(0, 4, 2001)
    weights = np.exp(errors.logpdf(data.y - levels[:, None]).sum(axis=1))
    mean = np.average(levels, weights=weights)
    sigma = np.average((levels - mean) ** 2, weights=weights) ** 0.5
    draws = post.parameter_draws["level"]
    assert draws.mean() == pytest.approx(mean, abs=0.15 * sigma)
    assert draws.std() == pytest.approx(sigma, rel=0.12)


def test_a_gaussian_object_takes_the_linear_route(chronometers, posterior):
    bare = gj.Dataset(chronometers.x, chronometers.y, about=chronometers.about)
    post = gj.infer(bare, noise=Gaussian(chronometers.sigma))
    assert type(post) is gj.Posterior
    np.testing.assert_array_equal(post(chronometers.x), posterior(chronometers.x))


def test_counts_are_fitted_directly():
    rate = 8 * np.exp(np.sin(2 * X) - X / 2)
    post = gj.infer(gj.Dataset(X, np.random.default_rng(0).poisson(rate)), noise=Poisson())
    assert_covers(post.band(X), rate, 1.0)
    assert post.draws(X).min() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [({"outliers": True}, "part of Gaussian noise"), ({"ansatz": "x*g"}, "an ansatz needs")],
)
def test_counts_take_no_option_of_gaussian_noise(options, message):
    with pytest.raises(gj.InputError, match=message):
        gj.infer(gj.Dataset(X, np.arange(40)), noise="poisson", **options)


@pytest.mark.slow
def test_two_curves_and_a_derivative_in_two_observations():
    speed = np.cos(X)
    drift = 0.3 * X
    fixes = gj.Dataset(X, np.sin(X) + 0.05 * NORMALS[0])
    readings = gj.Dataset(X, speed + drift + 0.05 * NORMALS[1] + 3 * (X[20] == X), sigma=0.05)
    model = gj.Model(
        curves={"position": gj.Smooth((0, 4), (-2, 2)), "drift": gj.Smooth((0, 4), (-2, 2))},
        observations={
            "fixes": gj.Observation(fixes, lambda m: m["position"](X)),
            "readings": gj.Observation(
                readings, lambda m: m["position"](X, 1) + m["drift"](X), Gaussian(outliers=True)
            ),
        },
    )
    post = gj.infer(model)
    assert_covers(post.curves["position"].band(X, 1), speed, 0.1)
    assert_covers(post.curves["drift"].band(X), drift, 0.1)
    assert_covers(post.parameters["fixes_noise"], 0.05, 0.01)
    assert [outlier.row for outlier in post.outliers()] == [20]
    total = post.derive(lambda m: m["position"](X, 1) + m["drift"](X))
    assert_covers(total, speed + drift, np.median(post.curves["drift"].band(X).sigma))


@pytest.mark.slow
def test_errors_may_depend_on_the_model():
    truth = np.exp(X)
    noise = Gaussian(lambda m: m["share"] * m["f"](X))
    observation = gj.Observation(
        gj.Dataset(X, truth * (1 + 0.1 * NORMALS[0])), lambda m: m["f"](X), noise
    )
    curves = {"f": gj.Smooth((0, 4), (1, 100), shape="positive")}
    post = gj.infer(gj.Model(curves, {"share": gj.Prior.positive(0.3, 0.3)}, {"y": observation}))
    assert_covers(post.band(X), truth, 0.3)
    assert_covers(post.parameters["share"], 0.1, 0.02)


@pytest.mark.slow
def test_draws_that_leave_the_range_are_warned_of():
    shifted = gj.Dataset(X, X + 1, sigma=0.05)
    model = gj.Model(
        {"f": gj.Smooth((0, 4), (0, 5))},
        {"shift": gj.Prior(0.0, 1.0)},
        {
            "plain": gj.Observation(gj.Dataset(X, X, sigma=0.05), lambda m: m["f"](X)),
            "shifted": gj.Observation(shifted, lambda m: m["f"](X + m["shift"])),
        },
    )
    with pytest.warns(gj.InputWarning, match="in draws of the posterior, .*'shifted'.*outside"):
        gj.infer(model)


@pytest.mark.slow
def test_a_rate_is_recovered_through_diffrax():
    diffrax = pytest.importorskip("diffrax")

    def true_rate(t):
        return 0.5 + 0.3 * np.sin(t)

    truth = np.exp(-integrate.cumulative_simpson(true_rate(X), x=X, initial=0))
    with jax.enable_x64(False):
        start = jnp.array([1.0])
        times = jnp.asarray(X)

        def predict(m):
            solution = diffrax.diffeqsolve(
                diffrax.ODETerm(lambda t, y, _: -m["rate"](t) * y),
                diffrax.Tsit5(),
                t0=0,
                t1=4,
                dt0=None,
                y0=start,
                saveat=diffrax.SaveAt(ts=times),
                stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-8),
                throw=False,
            )
            return solution.ys[:, 0]

        data = gj.Dataset(X, truth + 0.005 * NORMALS[0], sigma=0.005)
        curves = {"rate": gj.Smooth((0, 4), (0.1, 2), shape="positive")}
        post = gj.infer(gj.Model(curves, {}, {"amount": gj.Observation(data, predict)}))
    assert_covers(post.curves["rate"].band(X), true_rate(X), 0.03)


@pytest.mark.slow
def test_a_solver_that_raises_is_explained():
    diffrax = pytest.importorskip("diffrax")

    def predict(m):
        term = diffrax.ODETerm(lambda t, y, _: -m["rate"] * y)
        solution = diffrax.diffeqsolve(term, diffrax.Euler(), 0, 4, 0.1, 1.0, max_steps=4)
        return solution.ys[0] * X

    model = gj.Model({}, {"rate": gj.Prior(1, 1)}, {"line": gj.Observation(LINE, predict)})
    with pytest.raises(gj.InputError, match="pass throw=False"):
        gj.infer(model)
