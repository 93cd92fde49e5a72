"""`log_evidence` against independent estimates, and its error against its scatter over seeds.

    python benchmarks/evidence.py [--seeds 8] [--cases NAME ...]

A model with parameters only is compared with dynesty's nested sampling. A small one with curves is
compared with the plain mean of its likelihood over draws of the prior. Larger fits have no such
reference, and show only whether the error is honest.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import dynesty
import jax
import jax.numpy as jnp
import numpy as np
from measuring import header, row
from scipy import interpolate, special, stats

import gamejax as gj
from gamejax.inference.genes.priors import draw_prior_states
from gamejax.inference.model.forward import build_forward
from gamejax.inference.nonlinear.expansion import ExactModel
from gamejax.inference.nonlinear.first_expansion import find_smooth_fits
from gamejax.inference.nonlinear.linearisation import settle_unknowns
from gamejax.inference.nonlinear.sampling import FULL

sys.path.append(str(Path(__file__).with_name("models")))
from problems import PROBLEMS

LIVE_POINTS = 2000
PRIOR_BATCHES = 40
PRIOR_BATCH_SIZE = 100_000
# Where the small models read their curves.
T = (np.arange(8) + 0.5) / 8


class Case(NamedTuple):
    """What is fitted, with which options, and how a reference and its error are found."""

    subject: gj.Model | gj.Dataset
    find_reference: Callable[[gj.Model], tuple[float, float]] | None = None
    options: dict[str, Any] = {}  # noqa: RUF012


def compute_log_likelihood(model: gj.Model, m: dict[str, Any]) -> np.ndarray:
    """By scipy, for a model with one observation. The last axis runs over its rows."""
    (observation,) = model.observations.values()
    data = observation.data
    predicted = np.asarray(observation.predict(m))
    if data.has_errors:
        return stats.norm.logpdf(data.y, predicted, data.sigma).sum(axis=-1)
    return stats.poisson.logpmf(data.y, predicted).sum(axis=-1)


def sample_by_nesting(model: gj.Model) -> tuple[float, float]:
    names = list(model.parameters)
    means, sigmas = np.transpose([(p.mean, p.sigma) for p in model.parameters.values()])
    sampler = dynesty.NestedSampler(
        lambda values: compute_log_likelihood(model, dict(zip(names, values, strict=True))),
        lambda cube: means + sigmas * special.ndtri(cube),
        len(names),
        nlive=LIVE_POINTS,
        rstate=np.random.default_rng(0),
    )
    sampler.run_nested(dlogz=0.1, print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1]


def average_over_prior(model: gj.Model) -> tuple[float, float]:
    """The prior is the one that `infer` settles on, once it knows how precise the data are."""
    priors = [curve.prior() for curve in model.curves.values()]
    exact = ExactModel(build_forward(model), [len(prior.nodes) for prior in priors])
    best_fit, _ = find_smooth_fits(exact, priors)
    unknowns = settle_unknowns(exact, priors, best_fit.expand(), FULL.size)
    generator = np.random.default_rng(0)
    count = PRIOR_BATCH_SIZE

    def draw_curve(curve: gj.Smooth, genes: Any, fixed: Any) -> Callable[[np.ndarray], np.ndarray]:
        tables = genes.tables
        states = draw_prior_states(tables, count, FULL.size.slots, generator)
        always = interpolate.CubicSpline(genes.curve.nodes, fixed.at_nodes, axis=1)(T)
        g = genes.curve.level + generator.standard_normal((count, len(always))) @ always
        shapes = np.asarray(genes.pool.values(T))[states.genes]
        g += np.einsum("ds,dst->dt", generator.normal(0, tables.scales[states.levels]), shapes)
        for length, waves in enumerate(genes.process.scales[..., None] * genes.process.waves(T)):
            has = states.length == length
            scales = tables.scales[states.process_level[has], None]
            g[has] += scales * generator.standard_normal((has.sum(), len(waves))) @ waves
        return lambda _: np.exp(g) if curve.shape == "positive" else g

    log_means = []
    for _ in range(PRIOR_BATCHES):
        curves = map(draw_curve, model.curves.values(), unknowns.genes, unknowns.fixed)
        m: dict[str, Any] = dict(zip(model.curves, curves, strict=True))
        for name, prior in model.parameters.items():
            m[name] = generator.normal(prior.mean, prior.sigma, (count, 1))
        log_means.append(special.logsumexp(compute_log_likelihood(model, m), b=1 / count))
    value = special.logsumexp(log_means, b=1 / PRIOR_BATCHES)
    return value, np.exp(log_means - value).std(ddof=1) / np.sqrt(PRIOR_BATCHES)


def pose_decay() -> Case:
    t = np.linspace(0, 6, 30)

    def predict(m: Any) -> Any:
        return m["height"] * jnp.exp(-jnp.exp(m["log_rate"]) * t) + m["floor"]

    y = np.random.default_rng(0).normal(predict({"height": 2, "log_rate": -1, "floor": 0.5}), 0.2)
    parameters = {"height": gj.Prior(1, 2), "log_rate": gj.Prior(0, 1), "floor": gj.Prior(0, 1)}
    observation = gj.Observation(gj.Dataset(t, y, 0.2), predict)
    return Case(gj.Model({}, parameters, {"decay": observation}), sample_by_nesting)


def pose_peak() -> Case:
    x = np.linspace(-3, 3, 25)

    def predict(m: Any) -> Any:
        pulls = (x - m["centre"]) / jnp.exp(m["log_width"])
        return jnp.exp(m["log_height"] - pulls**2 / 2) + jnp.exp(m["log_floor"])

    truth = {"centre": 0.4, "log_width": -0.6, "log_height": 2.3, "log_floor": 0.7}
    counts = np.random.default_rng(0).poisson(predict(truth))
    parameters = {
        "centre": gj.Prior(0, 1),
        "log_width": gj.Prior(-0.5, 0.5),
        "log_height": gj.Prior(2, 1),
        "log_floor": gj.Prior(0, 1),
    }
    observation = gj.Observation(gj.Dataset(x, counts), predict, gj.noise.Poisson())
    return Case(gj.Model({}, parameters, {"peak": observation}), sample_by_nesting)


def pose_failures() -> Case:
    def predict(m: Any) -> Any:
        hazard = m["rate"](T) / len(T)
        surviving = jnp.exp(m["log_number"] + hazard - jnp.cumsum(hazard, axis=-1))
        return 0.5 - surviving * jnp.expm1(-hazard)

    counts = np.random.default_rng(0).poisson(
        predict({"rate": lambda t: 1 + 6 * t, "log_number": 5})
    )
    rate = gj.Smooth((0, 1), (0.5, 8), shape="positive")
    observation = gj.Observation(gj.Dataset(T, counts), predict, gj.noise.Poisson())
    model = gj.Model({"rate": rate}, {"log_number": gj.Prior(5, 0.3)}, {"counts": observation})
    return Case(model, average_over_prior)


def pose_product() -> Case:
    def predict(m: Any) -> Any:
        return m["gain"](T) * jnp.cumsum(m["flow"](T), axis=-1) / len(T)

    truth = {"gain": lambda t: 1.5 - t / 2, "flow": lambda t: 2 * np.sin(4 * t)}
    y = np.random.default_rng(0).normal(predict(truth), 0.12)
    curves = {
        "gain": gj.Smooth((0, 1), (0.5, 2), shape="positive"),
        "flow": gj.Smooth((0, 1), (-2, 3)),
    }
    observation = gj.Observation(gj.Dataset(T, y, 0.12), predict)
    return Case(gj.Model(curves, {}, {"level": observation}), average_over_prior)


def draw_wave(sigma: float) -> gj.Dataset:
    x = np.linspace(0, 6, 60)
    return gj.mocks.from_function(lambda x: 3 + np.sin(2 * x) * np.exp(-x / 3), x, sigma=sigma)


def pose_outliers() -> Case:
    data = draw_wave(0.1)
    y = data.y + 1.0 * np.isin(np.arange(len(data)), (11, 37))
    return Case(gj.Dataset(data.x, y), options={"outliers": True})


CASES: dict[str, Callable[[], Case]] = {
    "decay": pose_decay,
    "peak": pose_peak,
    "failures": pose_failures,
    "product": pose_product,
    "chronometers": lambda: Case(gj.datasets.cosmic_chronometers()),
    "precise": lambda: Case(draw_wave(0.003)),
    "outliers": pose_outliers,
    "epidemic": lambda: Case(PROBLEMS["epidemic"].draw_mock(0).build_model()),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    header("case", "mean ln Z", "reference", "RMS of `.error`", "scatter over seeds")
    for name in arguments.cases:
        subject, find_reference, options = CASES[name]()
        seeds = range(arguments.seeds)
        found = [gj.infer(subject, seed=seed, **options).log_evidence for seed in seeds]
        values, errors = np.transpose([(each.value, each.error) for each in found])
        mean = f"{values.mean():.3f} ± {stats.sem(values):.3f}"
        reference = "{:.3f} ± {:.3f}".format(*find_reference(subject)) if find_reference else ""
        row(name, mean, reference, f"{np.mean(errors**2) ** 0.5:.3f}", f"{values.std(ddof=1):.3f}")


if __name__ == "__main__":
    main()
