"""Errors that are missing, too small or wild, and measured slopes."""

import itertools

import jax
import numpy as np
import pytest
from helpers import approx, random_covariance
from numpy.testing import assert_allclose
from scipy import integrate, stats

import gamejax as gj
from gamejax.inference.linear.readings import build_readings
from gamejax.inference.linear.transform import Transform
from gamejax.inference.noise import gibbs_steps
from gamejax.inference.noise.reweighting import build_error_model, marginalise_errors
from gamejax.inference.posterior.fitted_errors import outlier_run_warnings
from gamejax.likelihood.base import Residuals

X = np.linspace(0, 6, 40)
CLEAN = gj.mocks.from_function(np.sin, X, 0.1)
WILD = [0, 13, 30]


def line_and_errors(data, noise="given", outliers=False, count=20000):
    """Draws of a straight line with a flat prior, whose errors are marginalised."""
    generator, design = np.random.default_rng(0), np.vander(data.x, 2)

    def fit(datasets, _):
        (now,) = datasets
        cov = np.diag(now.sigma**2) if now.cov is None else now.cov
        own = np.linalg.inv(design.T @ np.linalg.solve(cov, design))
        lines = generator.multivariate_normal(
            own @ design.T @ np.linalg.solve(cov, now.y), own, 4096
        )
        return lines, {0: now.y - lines @ design.T}

    model = build_error_model(data, noise, outliers)
    lines, errors = marginalise_errors([model], fit, generator, trials=True)
    draws, states = errors.pairs(count, generator)
    return lines[draws], errors.states[0], states


def log_evidence_of_a_line(data, cov):
    design, inverse = np.vander(data.x, 2), np.linalg.inv(cov)
    normal, pull = design.T @ inverse @ design, design.T @ inverse @ data.y
    chi2 = data.y @ inverse @ data.y - pull @ np.linalg.solve(normal, pull)
    return -(chi2 + np.linalg.slogdet(cov)[1] + np.linalg.slogdet(normal)[1]) / 2


def test_an_unknown_noise_level_gives_students_distribution():
    data = gj.mocks.from_function(lambda x: 2 * x, np.linspace(0, 1, 12), 0.3)
    lines, state, _ = line_and_errors(gj.Dataset(data.x, data.y))
    line, levels = stats.linregress(data.x, data.y), [0.16, 0.5, 0.84]
    slopes = (np.quantile(lines[:, 0], levels) - line.slope) / line.stderr
    assert_allclose(slopes, stats.t(10).ppf(levels), atol=0.08)
    squares = np.sum((data.y - line.slope * data.x - line.intercept) ** 2)
    expected = np.sqrt(stats.invgamma(5, scale=squares / 2).ppf(levels))
    assert_allclose(np.quantile(state.level, levels), expected, rtol=0.06)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_scatter_has_the_posterior_that_quadrature_gives(correlated):
    cov = random_covariance(30) if correlated else np.diag(np.linspace(0.3, 3, 30))
    noisy = gj.mocks.from_function(np.negative, np.arange(30.0), cov=cov + 2 * np.eye(30))
    errors = {"cov": cov} if correlated else {"sigma": np.sqrt(np.diag(cov))}
    data, scatter = gj.Dataset(noisy.x, noisy.y, **errors), np.linspace(0, 5, 201)
    density = np.exp([log_evidence_of_a_line(data, cov + s**2 * np.eye(30)) for s in scatter])
    below = integrate.cumulative_trapezoid(density, initial=0)
    expected = np.interp([0.16, 0.5, 0.84], below / below[-1], scatter)
    found = np.quantile(line_and_errors(data, "scatter")[1].level, [0.16, 0.5, 0.84])
    assert_allclose(found, expected, atol=0.2 * np.ptp(expected) / 2)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_chance_of_an_outlier_is_that_of_an_enumeration(correlated, monkeypatch):
    monkeypatch.setattr(gibbs_steps, "RUNGS", np.array([0, 36.0]))
    monkeypatch.setattr(gibbs_steps, "LOG_CHANCE_OF_RUNG", np.zeros(1))
    cov = np.eye(9) + correlated * 0.5 * np.exp(-np.abs(np.subtract.outer(*[np.arange(9)] * 2)))
    y = [0.3, -0.5, 0.1, 0.6, 4.2, -0.2, 0.4, -3.3, 0]
    data = gj.Dataset(np.arange(9), y, **({"cov": cov} if correlated else {"sigma": 1}))
    wild = np.array(list(itertools.product([0, 1], repeat=9)))
    weights = stats.betabinom(9, 1, 19).pmf(wild.sum(1)) / [
        np.sum(wild.sum(1) == k) for k in wild.sum(1)
    ]
    weights *= np.exp(
        [log_evidence_of_a_line(data, cov + np.diag(36 * cov[0, 0] * w)) for w in wild]
    )
    expected = weights @ wild / weights.sum()
    assert np.any((expected > 0.2) & (expected < 0.9))
    assert_allclose(
        np.mean(line_and_errors(data, outliers=True)[1].extra_variance > 0, 0), expected, atol=0.08
    )


def test_a_line_without_errors_has_the_noise_of_least_squares():
    data = gj.mocks.from_function(lambda x: 5 * x, np.linspace(0, 1, 40), 0.3)
    line = stats.linregress(data.x, data.y)
    post = gj.infer(gj.Dataset(data.x, data.y))
    noise = np.std(data.y - line.slope * data.x - line.intercept, ddof=2)
    assert post.parameters["noise"].value == approx(noise, rel=0.05)
    assert post.parameters["noise"].sigma == approx(noise / np.sqrt(2 * 38), rel=0.2)
    assert_allclose(post.data.sigma, post.parameters["noise"].value, rtol=0.02)
    known = gj.infer(gj.Dataset(data.x, data.y, noise))
    assert_allclose(post.band(data.x).sigma, known.band(data.x).sigma, rtol=0.15)
    assert not post.diagnostics().warnings


@pytest.fixture(scope="module")
def robust():
    y = CLEAN.y.copy()
    y[WILD] += [1, -1, 1e5]
    return gj.infer(gj.Dataset(X, y, 0.05), noise="scatter", outliers=True)


def test_wild_points_are_listed_and_leave_the_curve_alone(robust):
    without = gj.infer(CLEAN[np.delete(np.arange(40), WILD)]).band(X)
    assert [(each.row, each.x) for each in robust.outliers()] == list(
        zip(WILD, X[WILD], strict=True)
    )
    assert robust.outliers()[2].residual == approx(1e5, abs=1)
    assert np.max(np.abs(robust(X) - without.value) / without.sigma) < 0.5
    scatter = robust.parameters["scatter"]
    assert abs(scatter.value - np.sqrt(0.1**2 - 0.05**2)) < 2.5 * scatter.sigma


def test_only_outliers_in_a_run_are_said_to_be_a_possible_feature():
    residuals = {"data": Residuals(CLEAN, CLEAN.y, 0.0, 0.0)}

    def warnings(sides):
        outliers = [gj.Outlier("data", row, X[row], 0, side, 1) for row, side in sides.items()]
        return outlier_run_warnings(residuals, outliers)

    assert f"x = {X[11]:.6g}" in warnings({10: 1, 11: 2, 12: 1})[0]
    assert warnings({10: 1, 11: -2, 12: 1}) == warnings({10: 1, 12: 2, 14: 1}) == []


def test_fitted_errors_are_saved(robust, tmp_path):
    robust.save(tmp_path / "fit.npz")
    loaded = gj.load(tmp_path / "fit.npz")
    assert loaded.outliers() == robust.outliers()
    assert str(loaded.parameters) == str(robust.parameters)


def test_a_checkpoint_holds_the_errors_and_knows_its_options(tmp_path):
    small = gj.Dataset(X, CLEAN.y, 0.02)
    first, again = (gj.infer(small, noise="scaled", checkpoint=tmp_path) for _ in range(2))
    scale = again.parameters["error_scale"]
    assert str(scale) == str(first.parameters["error_scale"])
    assert abs(scale.value - np.std(CLEAN.y - np.sin(X)) / 0.02) < 2.5 * scale.sigma
    with pytest.raises(gj.InputError, match="errors differ"):
        gj.infer(small, noise="scatter", checkpoint=tmp_path)


@pytest.mark.parametrize(
    "transform", [Transform(), Transform(log_x=True), Transform("log(x) + x**2*g")]
)
def test_slopes_read_the_derivative_of_the_frames_curve(transform):
    data = gj.Dataset(X + 1, X, 1.0)
    axis = transform.axis([data])
    _, slopes = build_readings([data, data], transform, axis, data.y)

    def curve(x):
        return transform.curve(x, jax.numpy.sin(9 * (transform.warp(x) - axis[0]) / axis[1]))

    expected = jax.vmap(jax.grad(curve))(data.x)
    assert_allclose(slopes.model(np.sin(9 * slopes.grid.points)), expected, rtol=1e-8, atol=1e-8)


def test_slopes_narrow_the_band_and_reach_beyond_the_values(tmp_path):
    x = np.linspace(0, 8, 30)
    slopes = gj.mocks.from_function(np.cos, x, 0.01, seed=1)
    post = gj.infer(CLEAN, slopes=slopes)
    band = post.band(X)
    # Precise slopes leave only the constant open, which the mean of the values fixes.
    assert_allclose(band.sigma, 0.1 / np.sqrt(40), rtol=0.15)
    assert abs(post(8.0) - np.sin(8)) < 0.06
    assert_allclose(post.residuals()["slopes"].residuals, slopes.y - post(x, 1), atol=1e-7)
    moved = post.with_data(np.r_[CLEAN.y + 0.002 * X, slopes.y + 0.002])
    assert_allclose(moved(X) - post(X), 0.002 * X, atol=0.002)
    post.save(tmp_path / "fit.npz")
    assert gj.load(tmp_path / "fit.npz").diagnostics() == post.diagnostics()


def test_a_bad_fit_suggests_fitting_the_errors():
    (warning,) = gj.combine(["x"], CLEAN).diagnostics().warnings
    assert "noise='scatter'" in warning


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda bare: gj.reconstruct(bare, gj.presets.TEST_FUNCTION), "use infer"),
        (lambda bare: gj.combine(["x"], bare), "use infer"),
        (lambda bare: gj.cosmology.reconstruct_jointly(bare), "use infer"),
        (lambda bare: gj.cosmology.best_fit(bare, kind="hubble"), "are missing"),
        (lambda bare: gj.mocks.like(bare, np.sin), "are missing"),
        (lambda bare: gj.infer(bare[:4]), "4 points cannot tell"),
        (lambda bare: gj.infer(CLEAN, slopes=bare), "with their errors"),
        (lambda bare: gj.infer(CLEAN, noise="large"), "given, scaled, scatter"),
        (lambda bare: gj.infer(CLEAN, outliers=0.05), "True or False"),
        (lambda bare: gj.cosmology.infer_jointly(bare, noise={"bao": "scaled"}), "not 'bao'"),
    ],
)
def test_what_cannot_be_done_is_refused(call, cause):
    with pytest.raises(gj.InputError, match=cause):
        call(gj.Dataset(X, CLEAN.y))


def test_a_joint_fit_takes_the_same_options():
    truth, z = gj.cosmology.W0WaCDM(70.0, 0.3), np.linspace(0.05, 2, 40)
    clean = gj.mocks.hubble(truth, z, sigma=3.0)
    y = clean.y + 40 * (np.arange(40) == 7)
    slopes = gj.mocks.from_function(lambda z: truth.hubble(z, 1), z[::5], 2.0, seed=1)
    post = gj.cosmology.infer_jointly(gj.Dataset(z, y), slopes=slopes, outliers=["chronometers"])
    assert [each[:2] for each in post.outliers()] == [("chronometers", 7)]
    for name, value in {"chronometers_noise": 3, "h0": 70}.items():
        assert abs(post.parameters[name].value - value) < 3 * post.parameters[name].sigma
        assert post.parameter_draws[name].shape == (len(post),)
    assert_allclose(post.residuals()["slopes"].residuals, slopes.y - post(slopes.x, 1), atol=0.02)
