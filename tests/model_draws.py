"""Posteriors of models that are made without the sampler, of draws whose formulas are known."""

import numpy as np

import gamejax as gj
from gamejax.inference.genes.families import parse_family
from gamejax.inference.genes.gaussian_process import get_process
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.convergence import Mixing
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.model.records import (
    CurveResult,
    ObservationResult,
    SamplerReport,
    load_model_posterior,
    record_model,
)
from gamejax.support.record import Arrays, Record

COUNT = 200
LINES = ("t", "sin(k*t); k ~ uniform(1, 9)")
DAYS = np.linspace(0, 10, 30)
REPORT = SamplerReport(
    mixing=Mixing(1.01, 900.0),
    sweeps=50,
    effective_members=150.0,
    stages=2,
    linearisations=3,
    is_exact=True,
    degrees_used=4.0,
    evidence=Record({"kind": "plain"}, {"numbers": np.arange(3.0)}),
)

_generator = np.random.default_rng(0)
# Of g = a + b t + c sin(k t), with t = x/10.
A, B, C, K = _generator.normal([1, -1, 0.4, 5], [0.05, 0.1, 0.03, 0.1], (COUNT, 4)).T
# The data fix only its product with the rate, at x = 0.
SCALE = 20 * np.exp(1 - A) * _generator.normal(1, 0.01, COUNT)


def compute_g(x, order=0):
    """Each draw's g, or its slope, of shape `(COUNT, len(x))`."""
    t = np.asarray(x, float)[None] / 10
    if order:
        return (B[:, None] + (C * K)[:, None] * np.cos(K[:, None] * t)) / 10
    return A[:, None] + B[:, None] * t + C[:, None] * np.sin(K[:, None] * t)


def build_sums():
    process = get_process(2)
    parameters = np.zeros((COUNT, 3, 4))
    parameters[:, 1, 0] = K
    coefficients = np.zeros((COUNT, 4 + process.size))
    coefficients[:, [0, 1, 3]] = np.column_stack([B, C, A - 0.5])
    return GeneSums(
        family=np.tile([0.0, 1.0, 2.0], (COUNT, 1)),
        parameters=parameters,
        centre=np.zeros((COUNT, 3)),
        size=np.ones((COUNT, 3)),
        coefficients=coefficients,
        length=np.zeros(COUNT),
        level=np.full(COUNT, 0.5),
        axis=np.tile([0.0, 1.0], (COUNT, 1)),
        families=tuple(map(parse_family, LINES)),
        process=process,
        transform=Transform(),
    )


def observe(name, predictions, y, noise, sigma=None, errors=None):
    data = gj.Dataset(DAYS, y, errors)
    return ObservationResult(name, data, noise, predictions.mean(0), predictions.std(0), sigma)


RATE = CurveResult("rate", build_sums(), LINES, 1, (0, 10), (0.5, 4), "positive")
DRIFT = CurveResult("drift", build_sums(), LINES, 1, (0, 10), (-1, 2))
_EXPECTED = SCALE[:, None] * np.exp(compute_g(DAYS))
CASES = observe("cases", _EXPECTED, _generator.poisson(_EXPECTED[0]), "poisson")
_READINGS = _generator.normal(compute_g(DAYS)[0], 0.2)
GAUGE = observe("gauge", compute_g(DAYS), _READINGS, "given", errors=0.2)


def build_posterior(curves=(RATE, DRIFT), observations=(CASES, GAUGE), **report):
    """The rate is exp(g), and is counted with a scale. The drift is g, and is read directly."""
    record = record_model(curves, {"scale": SCALE}, observations, REPORT._replace(**report), 7)
    arrays = {name: np.asarray(array, float) for name, array in record.arrays.items()}
    return load_model_posterior(dict(record.header), Arrays(arrays))
