"""The whole posterior of a small nonlinear model, against a long run of NUTS on the same prior.

    python benchmarks/models/exactness.py [--runs 8] [--sweeps 6000] [--mock 0]

A few hundred things fail at an unknown rate h(t), and are counted above a background. The counts
fade, so that the late rate is hardly seen. The pool has twelve genes, few enough for the reference
to try them all. Both sides make several independent runs, whose scatter gives each difference an
error: if `infer` is exact, the differences have an RMS of about one error.
"""

import argparse
import functools
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import reference_sampler
from jax import Array
from problems import Curve, Measurement, Mock, Problem, Unknowns
from scipy import interpolate, linalg, stats

import gamejax as gj
from gamejax.inference.model.forward import build_forward
from gamejax.inference.nonlinear.expansion import ExactModel
from gamejax.inference.nonlinear.first_expansion import find_smooth_fits
from gamejax.inference.nonlinear.linearisation import settle_unknowns
from gamejax.inference.nonlinear.sampling import FULL

sys.path.append(str(Path(__file__).parents[1]))
from measuring import header, row

GENES = (
    "t**n; n ~ choice(1, 2, 4)",
    "tanh((t - m)/w); m ~ choice(0.25, 0.5, 0.75); w ~ choice(0.1, 0.3)",
    "exp(-((t - m)/0.15)**2/2); m ~ choice(0.2, 0.4, 0.7)",
)
QUANTILES = (0.025, 0.16, 0.5, 0.84, 0.975)
TIMES = (np.arange(16) + 0.5) / 16
COMPARED = np.linspace(0, 1, 9)
# The columns of a table of draws.
COLUMNS = {"parameters": slice(0, 2), "curve": slice(2, 11), "slope": slice(11, 20)}
_THINNING = 4


def predict_failures(m: Unknowns) -> Array:
    hazard = m["rate"](TIMES) / len(TIMES)
    surviving = jnp.exp(m["log_number"] + hazard - jnp.cumsum(hazard))
    return -surviving * jnp.expm1(-hazard) + jnp.exp(m["log_background"])


FAILURES = Problem(
    "failures",
    {"rate": Curve((0, 1), (1, 12), True, (lambda t: 2 + 7 * t**2 / (0.1 + t**2),))},
    {"log_number": (5.3, 0.3), "log_background": (0.5, 0.4)},
    {"counts": Measurement(TIMES, predict_failures, None)},
)


def build_model(mock: Mock) -> gj.Model:
    usual = mock.build_model()
    curve = FAILURES.curves["rate"]
    rate = gj.Smooth(curve.x, curve.y, shape="positive", genes=GENES)
    return gj.Model({"rate": rate}, usual.parameters, usual.observations)


def draw_ours(model: gj.Model, seed: int) -> np.ndarray:
    post = gj.infer(model, seed=seed)
    parameters = [post.parameter_draws[name] for name in FAILURES.parameters]
    rate = post.curves["rate"]
    return np.column_stack([*parameters, rate.draws(COMPARED), rate.draws(COMPARED, 1)])


def tabulate_prior(model: gj.Model, t: np.ndarray, order: int = 0) -> reference_sampler.Prior:
    """The prior that `infer` settles on, for points that hold that derivative of g at `t`."""
    curve = model.curves["rate"].prior()
    exact = ExactModel(build_forward(model), [len(curve.nodes)])
    best_fit, _ = find_smooth_fits(exact, [curve])
    unknowns = settle_unknowns(exact, [curve], best_fit.expand(), FULL.size)
    genes = unknowns.genes[0]
    tables = genes.tables

    from_nodes = interpolate.CubicSpline(curve.nodes, np.eye(len(curve.nodes)))(t, order).T
    to_point = np.pad(from_nodes, ((0, 0), (len(FAILURES.parameters), 0)))
    shapes = genes.pool.evaluate_genes(np.arange(len(tables.genes)), curve.nodes) @ to_point
    waves = genes.process.scales[..., None] * genes.process.waves(curve.nodes) @ to_point
    fixed = unknowns.fixed[0].at_nodes @ from_nodes
    gene_chances = (tables.genes / tables.genes.sum())[:, None] * tables.levels[:, tables.classes]
    limits = len(tables.roughness_limits)
    return reference_sampler.Prior(
        centre=jnp.asarray(curve.level * to_point.sum(axis=0)),
        fixed=jnp.asarray(linalg.block_diag(np.eye(len(FAILURES.parameters)), fixed)),
        genes=jnp.concatenate(np.einsum("l,gp->glp", tables.scales, shapes)),
        processes=jnp.concatenate(np.einsum("l,swp->slwp", tables.scales, waves)),
        log_limits=jnp.log(tables.roughness_limits),
        log_genes=jnp.log(gene_chances.reshape(limits, -1)),
        log_processes=jnp.log(tables.processes.reshape(limits, -1)),
    )


def expect_counts(point: Array) -> Array:
    m = {"rate": lambda _: jnp.exp(point[COLUMNS["parameters"].stop :])}
    for index, (name, (mean, sigma)) in enumerate(FAILURES.parameters.items()):
        m[name] = mean + sigma * point[index]
    return predict_failures(m)


def draw_reference(mock: Mock, model: gj.Model, runs: int, sweeps: int) -> list[np.ndarray]:
    """One table of draws for each chain, without its first tenth."""

    def log_likelihood(point: Array) -> Array:
        expected = expect_counts(point)
        return jnp.sum(mock.observed["counts"] * jnp.log(expected) - expected)

    true_point = np.r_[0, 0, np.log(mock.truth["rate"](TIMES))]
    design = jax.jacobian(lambda point: 2 * jnp.sqrt(expect_counts(point)))(true_point)
    arguments = (tabulate_prior(model, TIMES), log_likelihood, design.T @ design, FULL.size.slots)
    run_chain = jax.jit(functools.partial(reference_sampler.run_chain, *arguments, sweeps))
    locate = jax.jit(jax.vmap(reference_sampler.locate, (None, 0)))
    readings = [tabulate_prior(model, COMPARED, order) for order in (0, 1)]
    means, sigmas = np.transpose(list(FAILURES.parameters.values()))

    tables = []
    divergences = 0
    for seed in range(runs):
        states, diverged = run_chain(jax.random.PRNGKey(seed))
        kept = jax.tree.map(lambda field: field[sweeps // 10 :: _THINNING], states)
        divergences += int(diverged[sweeps // 10 :].sum())
        values, slopes = (np.asarray(locate(reading, kept)) for reading in readings)
        latents, g = np.split(values, [len(means)], axis=1)
        rate = np.exp(g)
        tables.append(np.hstack([means + sigmas * latents, rate, rate * slopes[:, len(means) :]]))
    print(f"{runs} chains of {sweeps} sweeps, with {divergences} divergences.")
    return tables


def report_row(name: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    """Each array has the same statistics for each of its runs, which are on the first axis."""
    difference = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    in_errors = difference / error
    cells = [difference.max(), np.median(error), np.sqrt(np.mean(in_errors**2)), in_errors.max()]
    row(name, difference.size, *(f"{cell:.3f}" for cell in cells))


def report(ours: list[np.ndarray], theirs: list[np.ndarray]) -> None:
    """Compare the shares of draws below the reference's quantiles, and the rank correlations."""
    quantiles = np.quantile(np.concatenate(theirs), QUANTILES, axis=0)
    sides = (ours, theirs)
    shares = [np.array([np.mean(run[:, None] < quantiles, axis=0) for run in s]) for s in sides]
    pairs = np.triu_indices(quantiles.shape[1], 1)
    correlations = [np.array([stats.spearmanr(run).statistic[pairs] for run in s]) for s in sides]

    header("", "numbers", "largest difference", "typical error", "RMS, in errors", "largest")
    for name, columns in COLUMNS.items():
        report_row(f"{name}: shares below quantiles", *(side[..., columns] for side in shares))
    report_row("rank correlations of them all", *correlations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--sweeps", type=int, default=6000)
    parser.add_argument("--mock", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    mock = FAILURES.draw_mock(options.mock)
    model = build_model(mock)
    ours = [draw_ours(model, seed) for seed in range(options.runs)]
    report(ours, draw_reference(mock, model, options.runs, options.sweeps))


if __name__ == "__main__":
    main()
