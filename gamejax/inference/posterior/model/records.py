"""The posterior of a model as plain data.

`record_model` makes a `Record` of what the sampler drew. `load_model_posterior` is the one way from
that, a checkpoint or a file to a `ModelPosterior`.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset, with_errors
from gamejax.data.quantity import Quantity, is_too_fine_for_float32
from gamejax.inference.genes.families import GENES, check_genes, parse_family
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.convergence import Mixing
from gamejax.inference.posterior.fitted_errors import FittedErrors
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.model.curves import (
    CurveSettings,
    DrawnCurve,
    NoCurve,
    choose_focus,
    record_draws,
)
from gamejax.inference.posterior.model.observations import (
    ModelLikelihood,
    NoiseKind,
    Prediction,
    load_model_likelihood,
)
from gamejax.inference.posterior.model.posterior import ModelMethod, ModelPosterior
from gamejax.inference.posterior.model.shaped import build_shaped_curves, load_shaped_curves
from gamejax.inference.posterior.records import load_sums_of_families, load_trace, nest_evidence
from gamejax.inference.posterior.stored_record import (
    load_stored_record,
    select_arrays,
)
from gamejax.inference.shape import Shape, parse_shape
from gamejax.likelihood.gaussian import Gaussian
from gamejax.results.member_draws import MemberDraws, fingerprint_draws
from gamejax.results.members import as_members
from gamejax.support.arguments import check_count, check_interval, check_seed
from gamejax.support.errors import InputError
from gamejax.support.precision import in_float64
from gamejax.support.record import Arrays, Header, Record
from gamejax.symbolic.family import evaluate_family

# How many rows are compared with a curve, to tell whether they measure it directly.
_ROWS_COMPARED = 32
# How far their mean and spread may then be from the curve's, in its spread. Those of a few hundred
# draws are off by about a sixteenth.
_DIRECT_TOLERANCE = 0.25
# A curve is taken to be known to this share of its plausible range, to judge float32.
_FINEST_SHARE = 0.01
# An error must be positive, even where no count is expected.
_LEAST_VARIANCE_OF_COUNTS = 0.01


class CurveResult(NamedTuple):
    """The draws of one curve, and what the model said of it.

    Attributes:
        name: its name in the model.
        sums: the draws of g, with t for their variable.
        genes: the lines of the families of `sums`.
        always_count: how many of the first slots hold terms that are always present.
        x: the range over which t runs from 0 to 1.
        y: the plausible range of f.
        shape: `None` for f = g, `"positive"` for f = exp(g), or the names of a spline's shape.
        is_noise: whether it belongs to the noise of an observation.
        log_x: whether t is even in ln x.
        splines: where f′ or f″ has a sign, the coefficients of f and of each derivative up to
            that one, each of shape `(draws, coefficients)`.
    """

    name: str
    sums: GeneSums
    genes: tuple[str, ...]
    always_count: int
    x: tuple[float, float]
    y: tuple[float, float]
    shape: str | tuple[str, ...] | None = None
    is_noise: bool = False
    log_x: bool = False
    splines: tuple[np.ndarray, ...] = ()


class ObservationResult(NamedTuple):
    """One observation, and what the draws predict for it. Each array has the shape `(rows,)`.

    Attributes:
        name: its name in the model.
        data: the measurements, which may have no errors.
        noise: `"given"` for a Gaussian with the data's own errors, `"fitted"` for any other
            Gaussian, `"poisson"` or `"custom"`.
        mean: the posterior mean of each row's prediction.
        spread: its standard deviation.
        sigma: each row's typical error, for `"fitted"` and `"custom"`. A covariance follows it.
        curve: the name of the curve whose own values the rows measure. Without one, it is sought.
        outlier_chances: each row's probability to be an outlier, if the noise has any.
        x_spread: what errors in x add to each row's error, in quadrature.
        shared: the part of `sigma` that is correlated along x.
        length: the length of that correlation, one number.
    """

    name: str
    data: Dataset
    noise: str
    mean: np.ndarray
    spread: np.ndarray
    sigma: np.ndarray | None = None
    curve: str = ""
    outlier_chances: np.ndarray | None = None
    x_spread: np.ndarray | None = None
    shared: np.ndarray | None = None
    length: np.ndarray | None = None


class SamplerReport(NamedTuple):
    """How the sampling fared.

    Attributes:
        mixing: how well the chains agreed.
        sweeps: how long they ran.
        effective_members: how many independent draws there are.
        stages: how many steps the tempering took.
        linearisations: how often the model was linearised.
        is_exact: whether the correction can be trusted, and no separate solution was seen.
        degrees_used: the effective number of parameters.
        evidence: plain data, from which the evidence can be computed later.
    """

    mixing: Mixing
    sweeps: int
    effective_members: float
    stages: int
    linearisations: int
    is_exact: bool
    degrees_used: float
    evidence: Record


def record_model(
    curves: Sequence[CurveResult],
    parameters: Mapping[str, np.ndarray],
    observations: Sequence[ObservationResult],
    report: SamplerReport,
    seed: int,
) -> Record:
    """All of the posterior of a model, with its data.

    Args:
        curves: the draws of each curve.
        parameters: those of each parameter, of shape `(draws,)`, by name.
        observations: the data, and what the draws predict for them.
        report: how the sampling fared.
        seed: the one that made the draws.
    """
    drawn_curves = {curve.name: _place_on_axis(curve) for curve in curves}
    settings = tuple(map(_describe_curve, curves))
    predictions = [_build_prediction(observation, drawn_curves) for observation in observations]
    record = _build_method(report, seed).record() | nest_evidence(report.evidence)
    record |= ModelLikelihood(predictions).record()
    return record | record_draws(drawn_curves, settings, parameters, choose_focus(settings))


def _place_on_axis(curve: CurveResult) -> DrawnCurve:
    """The draws of f, with x for their variable."""
    shape = parse_shape(curve.shape)
    low, high = np.log(curve.x) if curve.log_x else curve.x
    axis = np.tile([low, high - low], (len(curve.sums), 1)).astype(float)
    sums = dataclasses.replace(curve.sums, axis=axis, transform=_find_transform(shape, curve.log_x))
    members = build_shaped_curves(sums, shape, curve.splines) if shape.order else sums
    return DrawnCurve(as_members(members), Quantity(np.array(curve.x, float)))


def _find_transform(shape: Shape, log_x: bool) -> Transform:
    """That of the curve's `GeneSums`."""
    return Transform(log_x=log_x, log_y=shape == Shape(value=1))


def _describe_curve(curve: CurveResult) -> CurveSettings:
    sums = curve.sums
    always_families = np.unique(sums.family[:, : curve.always_count]).astype(int)
    always_lines = [sums.families[i].text for i in always_families if i < len(sums.families)]
    genes = tuple(line for line in curve.genes if line in GENES or line not in always_lines)
    y_range = (float(curve.y[0]), float(curve.y[1]))
    always_count = int(curve.always_count)
    return CurveSettings(
        curve.name, genes or GENES, always_count, y_range, curve.shape, bool(curve.is_noise)
    )


def _build_method(report: SamplerReport, seed: int) -> ModelMethod:
    return ModelMethod(
        seed=np.array(seed),
        genes=GENES,
        ansatz="g",
        sweeps=np.array(report.sweeps),
        mixing=report.mixing.numbers,
        trace=report.mixing.trace,
        errors=FittedErrors(),
        effective_members=np.array(report.effective_members),
        stages=np.array(report.stages),
        linearisations=np.array(report.linearisations),
        is_exact=np.array(report.is_exact, float),
        degrees_used=np.array(report.degrees_used),
    )


def _build_prediction(
    observation: ObservationResult, curves: Mapping[str, DrawnCurve]
) -> Prediction:
    noise = NoiseKind.named("noise", observation.noise)
    mean = np.asarray(observation.mean, float)
    spread = np.asarray(observation.spread, float)
    data = observation.data
    if noise is NoiseKind.POISSON:
        sigma = np.sqrt(np.maximum(mean, _LEAST_VARIANCE_OF_COUNTS))
        data = with_errors(data, sigma)
    elif noise is not NoiseKind.GIVEN:
        data = _with_typical_errors(data, np.asarray(observation.sigma, float))
    measured = observation.curve or _find_measured_curve(data.x, mean, spread, curves)
    return Prediction(
        data,
        mean,
        spread,
        observation.name,
        noise,
        measured,
        observation.outlier_chances,
        observation.x_spread,
        observation.shared,
        observation.length,
        observation.data.has_errors,
    )


def _with_typical_errors(data: Dataset, sigma: np.ndarray) -> Dataset:
    if data.cov is None:
        return with_errors(data, sigma)
    stretch = sigma / data.sigma
    return with_errors(data, cov=data.cov * np.outer(stretch, stretch))


def _find_measured_curve(
    x: np.ndarray, mean: np.ndarray, spread: np.ndarray, curves: Mapping[str, DrawnCurve]
) -> str | None:
    """The name of the curve that has this `mean` and `spread` at `x`, if one has."""
    rows = np.linspace(0, len(x) - 1, _ROWS_COMPARED).astype(int)
    for name, curve in curves.items():
        low, high = curve.quantity.x_range
        if x.min() < low or x.max() > high:
            continue
        with in_float64():
            draws = np.asarray(evaluate_family(curve.members, x[rows], order=0))
        gaps = np.abs([draws.mean(axis=0) - mean[rows], draws.std(axis=0) - spread[rows]])
        if np.all(gaps <= _DIRECT_TOLERANCE * spread[rows]):
            return name
    return None


def load_model_posterior(header: Header, arrays: Arrays) -> ModelPosterior:
    """The posterior that `header` and `arrays` hold, trusting neither."""
    likelihood = load_model_likelihood(header, arrays)
    names = tuple(map(str, header["parameters"]))
    values = arrays.take("parameters", len(names), None)
    count = check_count("the number of draws", values.shape[1], 2)

    settings = []
    curves = {}
    for index in range(check_count("the number of curves", header["curves"], 0)):
        key = f"curve{index}"
        curve_settings = _load_settings(header[key])
        direct_data = likelihood.seen_from(curve_settings.name).direct_data
        curve = _load_curve(header[key], select_arrays(arrays, key), curve_settings, direct_data)
        if len(curve.members) != count:
            raise InputError("it is corrupt: its curves and parameters differ in their draws")
        settings.append(curve_settings)
        curves[curve_settings.name] = curve
    _check_names([curve.name for curve in settings], names, likelihood, header["focus"])

    no_curve: Any = NoCurve("")
    coefficients = [curve.members.shapes.continuous()[0] for curve in curves.values()]
    without_focus = ModelPosterior(
        members=no_curve,
        weights=np.full(count, 1 / count),
        quantity=no_curve,
        uncertainty=MemberDraws(count, np.zeros(0), fingerprint_draws(values, *coefficients)),
        likelihood=likelihood,
        method=_load_method(header, arrays),
        focus=None,
        settings=tuple(settings),
        other_curves=curves,
        parameter_names=names,
        parameter_values=tuple(values),
    )
    return without_focus.read_as(header["focus"])


def _check_names(
    curves: Sequence[str], parameters: Sequence[str], likelihood: ModelLikelihood, focus: object
) -> None:
    unknowns = [*curves, *parameters]
    observations = [part.name for part in likelihood.predictions]
    for names in (unknowns, observations):
        if not names or len(set(names)) < len(names):
            raise InputError("it is corrupt: its names are missing or repeated")
    mentioned = [focus, *(part.curve for part in likelihood.predictions)]
    if not all(name is None or name in curves for name in mentioned):
        raise InputError("it is corrupt: it names a curve that it does not hold")


def _load_method(header: Header, arrays: Arrays) -> ModelMethod:
    return ModelMethod(
        seed=np.array(check_seed(header["seed"]), float),
        genes=GENES,
        ansatz="g",
        sweeps=arrays.size("sweeps"),
        mixing=arrays.size("mixing", 2, infinite=True),
        trace=load_trace(arrays),
        errors=FittedErrors(),
        evidence=load_stored_record(header, arrays, "evidence"),
        effective_members=arrays.size("correction.effective_members"),
        stages=arrays.size("correction.stages"),
        linearisations=arrays.size("correction.linearisations"),
        is_exact=arrays.whole("correction.is_exact", 0, 1),
        degrees_used=arrays.take("correction.degrees_used"),
    )


def _load_settings(entry: Header) -> CurveSettings:
    try:
        shape = parse_shape(entry["shape"])
    except InputError:
        raise InputError("it is corrupt: a curve has an unknown shape") from None
    return CurveSettings(
        name=str(entry["name"]),
        genes=check_genes(entry["genes"]),
        always_count=check_count("always_count", entry["always_count"], 0),
        y_range=check_interval("y_range", entry["y_range"]),
        shape=shape.label,
        is_noise=bool(entry["is_noise"]),
    )


def _load_curve(
    entry: Header, arrays: Arrays, settings: CurveSettings, direct_data: Sequence[Dataset]
) -> DrawnCurve:
    """One curve. It has the units and dates of any data that measure it directly."""
    families = tuple(map(parse_family, check_genes(entry["families"])))
    sums = load_sums_of_families(entry, arrays, families, ansatz="g")
    x_range = arrays.take("x_range", 2)
    shape = parse_shape(settings.shape)
    log_x = sums.transform.log_x
    has_range = x_range[0] < x_range[1] and (x_range[0] > 0 or not log_x)
    if sums.transform != _find_transform(shape, log_x) or not has_range:
        raise InputError("it is corrupt: a curve does not have its shape, or has no range")
    if direct_data:
        quantity = dataclasses.replace(Gaussian(direct_data[0], None).quantity, x_range=x_range)
    else:
        y_range = np.array(settings.y_range)
        error = _FINEST_SHARE * np.ptp(y_range, keepdims=True)
        is_too_fine = error.all() and is_too_fine_for_float32(x_range, y_range, error)
        quantity = Quantity(x_range, needs_float64=bool(is_too_fine))
    members = load_shaped_curves(sums, shape, arrays) if shape.order else sums
    return DrawnCurve(as_members(members), dataclasses.replace(quantity, positive_x=log_x))
