"""The evidence of direct data, against plain Monte Carlo over the whole prior in numpy."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

import gamejax as gj
from gamejax.inference import fitting
from gamejax.inference.genes.pool import pool_with_room_for_oscillations
from gamejax.inference.genes.priors import draw_prior_states
from gamejax.inference.linear.target import SIZES, build_target
from gamejax.inference.linear.transform import Transform

ROWS = 16
X = np.linspace(1, 3, ROWS)
SIGMA = np.linspace(0.2, 0.4, ROWS)
COV = np.outer(SIGMA, SIGMA) * 0.5 ** np.abs(np.subtract.outer(range(ROWS), range(ROWS)))
Y = np.sin(X) * 2 + SIGMA * np.random.default_rng(0).standard_normal(ROWS)
WILD_Y = Y + 3 * (np.arange(ROWS) == 4)
OLD_FILES = Path(__file__).parents[2] / "storage" / "version2"
DRAWS = 40_000


def draw_prior_covariances(post, count, generator):
    """The mean of g, and its covariance in `count` states of the prior, at the data."""
    datasets = post.likelihood.datasets
    transform = post.members.shapes.transform
    pool = pool_with_room_for_oscillations(gj.presets.GENES)
    target = build_target(datasets, transform, np.asarray(post(X)), pool, SIZES[0])
    prior = jax.device_get(target.problem.prior)
    states = draw_prior_states(prior, count, SIZES[0].slots, generator)

    def evaluate_columns(x):
        t = (transform.warp(x) - target.axis[0]) / target.axis[1]
        genes = target.pool.evaluate_genes(states.genes, t) * prior.scales[states.levels, None]
        waves = (target.process.scales[..., None] * target.waves(t))[states.length]
        waves = waves * prior.scales[states.process_level, None, None]
        return np.hstack([genes, np.full((count, 1, len(t)), prior.fixed_scales[0]), waves])

    columns = evaluate_columns(X)
    mean = np.full(len(X), target.level)
    for slopes in datasets[1:]:
        change = (evaluate_columns(slopes.x + 1e-5) - evaluate_columns(slopes.x - 1e-5)) / 2e-5
        columns = np.concatenate([columns, change], axis=2)
        mean = np.append(mean, np.zeros(len(slopes)))
    return mean, columns.mT @ columns


def log_normal(residuals, covariances):
    residuals = np.broadcast_to(residuals, covariances.shape[:2])
    solved = np.linalg.solve(covariances, residuals[..., None])[..., 0]
    return -(np.sum(residuals * solved, 1) + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2


def assert_agrees(post, log_terms):
    """With the mean of exp(`log_terms`), within four of their errors."""
    value = logsumexp(log_terms) - np.log(len(log_terms))
    error = np.exp(log_terms - value).std() / np.sqrt(len(log_terms))
    found = post.log_evidence
    print(f"found {found}, expected {value:.2f} ± {error:.2f}")
    assert max(error, found.error) < 0.15
    assert found.value == pytest.approx(value, abs=4 * np.hypot(error, found.error))


@pytest.fixture(scope="module")
def post():
    return gj.infer(gj.Dataset(X, Y, cov=COV))


def test_correlated_errors(post):
    mean, covariances = draw_prior_covariances(post, DRAWS, np.random.default_rng(1))
    assert_agrees(post, log_normal(Y - mean, covariances + COV))


@pytest.mark.slow
def test_slopes():
    slopes = gj.Dataset([1.2, 2.0, 2.7], [0.9, -0.6, -1.7], 0.5)
    post = gj.infer(gj.Dataset(X, Y, SIGMA), slopes=slopes)
    mean, covariances = draw_prior_covariances(post, DRAWS, np.random.default_rng(1))
    noise = np.diag(np.append(SIGMA, slopes.sigma) ** 2)
    assert_agrees(post, log_normal(np.append(Y, slopes.y) - mean, covariances + noise))


@pytest.mark.slow
def test_logarithms_have_the_exact_likelihood_of_y(monkeypatch):
    transform = Transform(log_x=True, log_y=True)
    monkeypatch.setattr(fitting, "candidate_transforms", lambda *_: [transform])
    y = 50 * X**2 * (1 + 0.1 * np.random.default_rng(2).standard_normal(ROWS))
    sigma = 5 * X**2
    post = gj.infer(gj.Dataset(X, y, sigma))
    generator = np.random.default_rng(1)
    mean, covariances = draw_prior_covariances(post, DRAWS, generator)

    # Each state's g is drawn given ln y with somewhat wide errors, and weighed back.
    wide = np.diag((1.1 * sigma / y) ** 2)
    gain = np.linalg.solve(covariances + wide, covariances).mT
    variances, axes = np.linalg.eigh(covariances - gain @ covariances)
    normals = np.sqrt(variances.clip(0)) * generator.standard_normal((DRAWS, ROWS))
    g = mean + gain @ (np.log(y) - mean) + (axes @ normals[..., None])[..., 0]
    stack = np.ones((DRAWS, 1, 1))
    exact = log_normal(y - np.exp(g), stack * np.diag(sigma**2))
    proposed = log_normal(np.log(y) - g, stack * wide)
    assert_agrees(post, log_normal(np.log(y) - mean, covariances + wide) + exact - proposed)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("errors", "noise", "outliers"),
    [
        ({}, "given", False),
        slow({"cov": COV}, "scaled", True),
        slow({"sigma": SIGMA / 3}, "scaled", False),
        slow({"sigma": SIGMA / 2}, "scatter", False),
        slow({"cov": COV}, "scatter", False),
        slow({"sigma": SIGMA}, "given", True),
        slow({"sigma": SIGMA}, "scatter", True),
    ],
)
def test_fitted_errors(errors, noise, outliers, tmp_path):
    y = WILD_Y if outliers else Y
    data = gj.Dataset(X, y, **errors)
    gj.infer(data, noise=noise, outliers=outliers).save(tmp_path / "post.npz")
    post = gj.load(tmp_path / "post.npz")
    generator = np.random.default_rng(1)
    mean, covariances = draw_prior_covariances(post, DRAWS, generator)

    sigma = data.sigma if errors else np.ones(ROWS)
    given = errors.get("cov", np.diag(sigma**2))
    log_weights = np.zeros(DRAWS)
    ordinary = sigma**2
    if noise == "scatter":
        # Small scatters are drawn more often, and weighed back.
        roots = generator.uniform(size=DRAWS)
        log_weights += np.log(2 * roots)
        scatters = np.ptp(y) * roots[:, None, None] ** 2
        given = given + scatters**2 * np.eye(ROWS)
        ordinary = ordinary + post.parameters["scatter"].value ** 2
    elif noise == "scaled" or not errors:
        # Of the prior's nine decades, only the highest three hold any of the posterior.
        most = np.ptp(y) / sigma.min()
        least = 1e-9 * np.ptp(y) / np.median(sigma)
        log_weights += np.log(np.log(1e3) / np.log(most / least))
        given = given * (most * 1e-3 ** generator.uniform(size=(DRAWS, 1, 1))) ** 2
        ordinary = ordinary * post.parameters["error_scale" if errors else "noise"].value ** 2
    if outliers:
        chances = np.tile(generator.beta(1, 19, (DRAWS, 1)), ROWS)
        # The true outlier is drawn as one half of the time, and weighed back.
        proposed = np.where(np.arange(ROWS) == 4, 0.5, chances)
        is_wild = generator.uniform(size=(DRAWS, ROWS)) < proposed
        ratios = np.where(is_wild, chances / proposed, (1 - chances) / (1 - proposed))
        log_weights += np.log(ratios).sum(axis=1)
        widths = is_wild * 6.0 ** generator.geometric(2 / 3, (DRAWS, ROWS))
        given = given + (widths**2 * ordinary)[..., None] * np.eye(ROWS)
    assert_agrees(post, log_weights + log_normal(y - mean, covariances + given))


def test_it_is_remembered_and_survives_a_file_in_default_precision(post, tmp_path):
    assert post.log_evidence is post.log_evidence
    post.save(tmp_path / "post.npz")
    with jax.enable_x64(False):
        assert gj.load(tmp_path / "post.npz").log_evidence == post.log_evidence


def test_it_compiles_nothing_beyond_the_fit(post, compilations):
    assert np.isfinite(dataclasses.replace(post).log_evidence.value)
    assert compilations == []


def test_it_is_refused_under_jit(post):
    with pytest.raises(gj.InputError, match="outside"):
        jax.jit(lambda post: post.log_evidence.value)(post)


def test_errors_fitted_to_other_data_are_refused(tmp_path):
    gj.infer(gj.Dataset(X, Y)).with_data(y=Y + 0.1).save(tmp_path / "post.npz")
    with pytest.raises(gj.InputError, match="infer again"):
        _ = gj.load(tmp_path / "post.npz").log_evidence


@pytest.mark.slow
def test_noise_that_may_vanish_gets_a_warning():
    x = np.linspace(1, 3, 9)
    noise = np.linspace(0.2, 0.4, 9) * np.random.default_rng(0).standard_normal(9)
    post = gj.infer(gj.Dataset(x, 2 * np.sin(x) + noise))
    with pytest.warns(gj.InputWarning, match="hardly tell"):
        _ = post.log_evidence


@pytest.mark.slow
def test_an_old_file_has_the_evidence_of_a_new_fit():
    old = gj.load(OLD_FILES / "posterior.npz")
    new = gj.infer(old.data, genes=old.method.genes, seed=1).log_evidence
    error = np.hypot(new.error, old.log_evidence.error)
    assert old.log_evidence.value == pytest.approx(new.value, abs=4 * error)


def test_an_old_joint_posterior_says_what_it_lacks():
    with pytest.raises(gj.InputError, match="infer"):
        _ = gj.load(OLD_FILES / "dark-energy.npz").log_evidence
