"""The evidence of models, against closed forms and plain Monte Carlo over the whole prior."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import gamejax as gj
from gamejax.inference.genes.priors import draw_prior_states
from gamejax.inference.linear.surrogate import GenePrior
from gamejax.inference.linear.target import SIZES

X = np.linspace(0, 1, 6)
Y = np.array([0.6, 0.9, 1.8, 2.2, 1.9, 1.3])
DATA = gj.Dataset(X, Y, 0.2)
COUNTS = np.array([2, 1, 5, 9, 6, 4])
DRAWS = 60_000


class FixedInAdvance(gj.Smooth):
    """A curve whose prior owes nothing to the data, so that the tests can draw it themselves."""

    def prior(self):
        return super().prior()._replace(error=0.05, opens=False)


CURVE = FixedInAdvance((0, 1), (-1, 2))


def draw_prior_columns(generator):
    """In each of some states, `CURVE` at `X` is 0.5 + normals @ columns, `(DRAWS, terms, 6)`."""
    prior = GenePrior(CURVE.prior(), SIZES[0])
    states = draw_prior_states(prior.tables, DRAWS, SIZES[0].slots, generator)
    scales = prior.tables.scales
    genes = np.asarray(prior.pool.values(X))[states.genes] * scales[states.levels, None]
    waves = np.asarray(prior.process.scales[..., None] * prior.process.waves(X))[states.length]
    waves = waves * scales[states.process_level, None, None]
    return np.hstack([genes, waves, np.full((DRAWS, 1, 6), 1.5)])


@pytest.fixture(scope="module")
def covariances():
    columns = draw_prior_columns(np.random.default_rng(1))
    return columns.mT @ columns


def log_normal(residuals, covariances):
    solved = np.linalg.solve(covariances, residuals[:, None])[..., 0]
    return -(solved @ residuals + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2


def assert_agrees(found, log_terms):
    """With the mean of exp(`log_terms`), within four of their errors."""
    value = special.logsumexp(log_terms) - np.log(len(log_terms))
    error = np.exp(log_terms - value).std() / np.sqrt(len(log_terms))
    print(f"found {found}, expected {value:.2f} ± {error:.2f}")
    assert max(error, found.error) < 0.15
    assert found.value == pytest.approx(value, abs=4 * np.hypot(error, found.error))


def test_a_line_has_its_closed_form():
    parameters = {"a": gj.Prior(0.2, 3.0), "b": gj.Prior(0.1, 4.0)}
    line = gj.Observation(DATA, lambda m: m["a"] + m["b"] * X)
    found = gj.infer(gj.Model({}, parameters, {"line": line})).log_evidence
    cov = 0.2**2 * np.eye(6) + 3.0**2 + 4.0**2 * np.outer(X, X)
    assert found.value == pytest.approx(stats.multivariate_normal(0.2 + 0.1 * X, cov).logpdf(Y))
    assert found.error < 1e-6


def test_a_rate_has_the_integral_of_its_poisson_likelihood():
    counts = gj.Observation(
        gj.Dataset(X, COUNTS), lambda m: jnp.exp(m["log_rate"] + X), gj.noise.Poisson()
    )
    found = gj.infer(gj.Model({}, {"log_rate": gj.Prior(0, 2)}, {"counts": counts})).log_evidence

    def density(log_rate):
        return stats.poisson.pmf(COUNTS, np.exp(log_rate + X)).prod() * stats.norm.pdf(
            log_rate, 0, 2
        )

    expected = np.log(integrate.quad(density, -2, 3, epsabs=0)[0])
    assert abs(found.value - expected) < 4 * found.error < 0.05


@pytest.fixture(scope="module")
def tilted():
    observation = gj.Observation(DATA, lambda m: (1 + X) * m["f"](X) + m["tilt"] * X)
    return gj.infer(gj.Model({"f": CURVE}, {"tilt": gj.Prior(0.3, 0.5)}, {"y": observation}))


def test_a_linear_model_of_a_curve(tilted, covariances):
    rest = 0.5**2 * np.outer(X, X) + 0.2**2 * np.eye(6)
    total = np.outer(1 + X, 1 + X) * covariances + rest
    assert_agrees(tilted.log_evidence, log_normal(Y - 0.5 * (1 + X) - 0.3 * X, total))


@pytest.mark.slow
def test_two_curves_that_are_seen_only_together(covariances):
    observation = gj.Observation(DATA, lambda m: m["f"](X) + 2 * X * m["g"](X))
    post = gj.infer(gj.Model({"f": CURVE, "g": CURVE}, {}, {"y": observation}))
    total = covariances + 4 * np.outer(X, X) * np.roll(covariances, 1, axis=0) + 0.2**2 * np.eye(6)
    assert_agrees(post.log_evidence, log_normal(Y - 0.5 - X, total))
    assert post.curves["f"].log_evidence is post.curves["g"].log_evidence is post.log_evidence


@pytest.mark.slow
def test_two_curves_that_are_seen_apart(covariances):
    observations = {
        "first": gj.Observation(DATA, lambda m: m["f"](X)),
        "second": gj.Observation(DATA, lambda m: 2 * m["g"](X)),
    }
    post = gj.infer(gj.Model({"f": CURVE, "g": CURVE}, {}, observations))
    first = log_normal(Y - 0.5, covariances + 0.2**2 * np.eye(6))
    second = log_normal(Y - 1, 4 * covariances + 0.2**2 * np.eye(6))
    assert_agrees(post.log_evidence, first + special.logsumexp(second) - np.log(DRAWS))


def test_counts_of_a_curve():
    counts = gj.Observation(gj.Dataset(X, COUNTS), lambda m: jnp.exp(m["f"](X)), gj.noise.Poisson())
    post = gj.infer(gj.Model({"f": CURVE}, {}, {"counts": counts}))
    generator = np.random.default_rng(2)
    columns = draw_prior_columns(generator)
    curves = 0.5 + generator.standard_normal((DRAWS, 4, columns.shape[1])) @ columns
    log_terms = special.logsumexp(stats.poisson.logpmf(COUNTS, np.exp(curves)).sum(2), 1, b=1 / 4)
    assert_agrees(post.log_evidence, log_terms)


def test_it_survives_a_file_in_default_precision(tilted, tmp_path):
    tilted.save(tmp_path / "post.npz")
    with jax.enable_x64(False):
        assert gj.load(tmp_path / "post.npz").log_evidence == tilted.log_evidence


def test_it_is_refused_under_jit(tilted):
    with pytest.raises(gj.InputError, match="outside"):
        jax.jit(lambda post: post.log_evidence.value)(tilted)


def test_a_correction_that_is_not_trusted_gets_a_warning(tilted):
    method = dataclasses.replace(tilted.method, is_exact=np.zeros(()))
    with pytest.warns(gj.InputWarning, match="more than its error"):
        _ = dataclasses.replace(tilted, method=method).log_evidence


@pytest.mark.parametrize("name", ["log_offset", "surrogate.design.0", "surrogate.y.0"])
@pytest.mark.parametrize("is_missing", [True, False])
def test_a_corrupt_record_is_refused(tilted, tmp_path, name, is_missing):
    tilted.save(tmp_path / "post.npz")
    arrays = dict(np.load(tmp_path / "post.npz"))
    array = arrays.pop(f"evidence.{name}")
    if not is_missing:
        arrays[f"evidence.{name}"] = array[1:]
    np.savez(tmp_path / "corrupt.npz", **arrays)
    with pytest.raises(gj.InputError, match="corrupt"):
        _ = gj.load(tmp_path / "corrupt.npz").log_evidence
