"""The draws of a user's model, in the user's terms, as the record of its result."""

import jax
import numpy as np

from gamejax.inference.model.curves import Smooth
from gamejax.inference.model.direct import CURVE, Reading
from gamejax.inference.model.forward import ModelForward, Outcome, Point
from gamejax.inference.model.model import Model
from gamejax.inference.nonlinear.draws import CurveDraws, PosteriorDraws
from gamejax.inference.posterior.model.records import (
    CurveResult,
    ObservationResult,
    record_model,
)
from gamejax.support.record import Record

# How many draws give the mean and the spread of each row's prediction.
_PREDICTED_DRAWS = 256


def record_draws(model: Model, forward: ModelForward, draws: PosteriorDraws, seed: int) -> Record:
    """All that a result holds. It needs none of the model's functions."""
    rows = model.append_constants([drawn.at_nodes for drawn in draws.curves], draws.latents)
    curves = [
        _describe_curve(model, name, drawn, values)
        for name, drawn, values in zip(model.all_curves, draws.curves, rows, strict=True)
    ]
    outcomes = [forward.evaluate(point) for point in thin_draws(draws, _PREDICTED_DRAWS)]
    observations = [
        _describe_observation(model, name, [outcome[i] for outcome in outcomes])
        for i, name in enumerate(model.observations)
    ]
    values = model.read_parameters(draws.latents)
    parameters = {name: np.asarray(value) for name, value in values.items()}
    at_nodes = {
        name: drawn.at_nodes for name, drawn in zip(model.all_curves, draws.curves, strict=True)
    }
    for likelihood in model.likelihoods.values():
        parameters |= likelihood.derive_parameters(at_nodes)
    return record_model(curves, parameters, observations, draws.report, seed)


def thin_draws(draws: PosteriorDraws, count: int) -> list[Point]:
    """At most `count` of them, evenly spaced."""
    rows = np.unique(np.linspace(0, len(draws.latents) - 1, count).astype(int))
    return [
        Point(tuple(curve.at_nodes[row] for curve in draws.curves), draws.latents[row])
        for row in rows
    ]


def _describe_curve(model: Model, name: str, drawn: CurveDraws, values: jax.Array) -> CurveResult:
    curve = model.all_curves[name]
    assert isinstance(curve, Smooth)
    splines = jax.jit(jax.vmap(curve.build_spline))(values) if curve.signs.order else []
    return CurveResult(
        name=name,
        sums=drawn.sums,
        genes=drawn.genes,
        always_count=drawn.always_count,
        x=curve.x,
        y=curve.y,
        shape=curve.shape,
        is_noise=name not in model.curves,
        log_x=curve.log_x,
        splines=tuple(map(np.asarray, splines)),
    )


def _describe_observation(model: Model, name: str, outcomes: list[Outcome]) -> ObservationResult:
    observation = model.observations[name]
    predict = observation.predict
    predictions = np.array([outcome.predicted for outcome in outcomes])
    features = np.array([outcome.features for outcome in outcomes])
    parts = [{"sigma": outcome.errors} | outcome.parts for outcome in outcomes]
    typical = {key: np.median([part[key] for part in parts], axis=0) for key in parts[0]}
    return ObservationResult(
        name=name,
        data=observation.data,
        noise=model.likelihoods[name].kind,
        mean=predictions.mean(axis=0),
        spread=predictions.std(axis=0),
        curve=CURVE if isinstance(predict, Reading) and predict.order == 0 else "",
        outlier_chances=model.likelihoods[name].find_outlier_chances(features),
        **typical,
    )
