"""The result of `infer(model)`."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any, NoReturn, Self

import equinox as eqx
import numpy as np
from jax.typing import ArrayLike

from gamejax.data.dataset import Dataset
from gamejax.inference.evidence.estimate import Evidence
from gamejax.inference.formulas.short_formula import Source
from gamejax.inference.genes.families import GENES
from gamejax.inference.mcmc.convergence import WORST_R_HAT
from gamejax.inference.posterior.fitted_errors import FittedErrors, Outlier, outlier_run_warnings
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.model import checks
from gamejax.inference.posterior.model.contradictions import check_shape
from gamejax.inference.posterior.model.curves import (
    CurveSettings,
    DrawnCurve,
    NoCurve,
    advise_on_curves,
    record_draws,
)
from gamejax.inference.posterior.model.observations import (
    NEEDS_THE_MODEL,
    ModelLikelihood,
    NoiseKind,
)
from gamejax.inference.posterior.model.shaped import find_sums
from gamejax.inference.posterior.posterior import InferenceMethod, Posterior
from gamejax.inference.posterior.predictive import (
    NOISE_PARAMETERS,
    NOT_MEASURED_DIRECTLY,
    AddNoise,
    NoiseDraws,
    draw_counts,
)
from gamejax.inference.shape import parse_shape
from gamejax.likelihood.base import Residuals
from gamejax.results.band import ONE_SIGMA, Band, from_draws
from gamejax.results.by_name import ByName
from gamejax.results.diagnostics import Diagnostics, sum_chi2_and_points
from gamejax.results.member_draws import MemberDraws
from gamejax.results.members import Average
from gamejax.support.arrays import Numbers, library_for, on_host
from gamejax.support.errors import InputError, warn
from gamejax.support.record import Record
from gamejax.symbolic.printing import count_digits

ENGINE = "infer_model"
# Where along a curve's range its draws are compared, to find their principal components.
_PLACES_FOR_MODES = np.linspace(0, 1, 48)


class ModelMethod(InferenceMethod):
    """Also how the correction from the linearised model to the exact one fared.

    Attributes:
        effective_members: how many independent draws it kept.
        stages: how many steps its tempering took.
        linearisations: how often the model was linearised.
        is_exact: 1 if the correction can be trusted, and else 0.
        degrees_used: the model's effective number of parameters.
    """

    effective_members: Numbers
    stages: Numbers
    linearisations: Numbers
    is_exact: Numbers
    degrees_used: Numbers

    def record(self) -> Record:
        arrays = {
            "effective_members": self.effective_members,
            "stages": self.stages,
            "linearisations": self.linearisations,
            "is_exact": self.is_exact,
            "degrees_used": self.degrees_used,
        }
        return super().record() | Record({"engine": ENGINE}, arrays).under("correction")


class ModelPosterior(Posterior):
    """The posterior of a `Model`: equally likely draws of all its curves and parameters. A pytree.

    `curves[name]` is the same posterior, read as that curve. Where the model has just one curve,
    the posterior itself is read as it. Draw i of every curve and parameter belong together.

    It does not keep the model, so it cannot follow other data.

    Attributes:
        focus: the name of the curve that it is read as, or `None`.
        settings: what the model said of each curve.
        other_curves: the draws of those that are not in focus, by name.
        parameter_names: in the model's order.
        parameter_values: each one's draws, of shape `(draws,)`.
    """

    uncertainty: MemberDraws
    likelihood: ModelLikelihood
    method: ModelMethod
    focus: str | None = eqx.field(static=True)
    settings: tuple[CurveSettings, ...] = eqx.field(static=True)
    other_curves: dict[str, DrawnCurve]
    parameter_names: tuple[str, ...] = eqx.field(static=True)
    parameter_values: tuple[Numbers, ...]

    @property
    def curves(self) -> Mapping[str, Self]:
        """This posterior read as each of the model's curves, by name."""
        return ByName("curve", {curve.name: self.read_as(curve.name) for curve in self.settings})

    @property
    def parameters(self) -> Mapping[str, Band]:
        """The model's parameters by name, each about its mean.

        Read as a curve, it also has `genes`, the number of genes that this curve uses.
        """
        bands = {
            name: from_draws(self.weights @ draws, draws, ONE_SIGMA)
            for name, draws in self._parameters_by_member.items()
        }
        if self.focus is not None:
            counts = self._gene_counts
            bands.setdefault("genes", from_draws(counts @ self.weights, counts, ONE_SIGMA))
        return bands

    @property
    def shape_names(self) -> tuple[str, ...]:
        """The names of the shape that every draw of the curve has, if it has one."""
        if self.focus is None:
            raise InputError(advise_on_curves(self.settings))
        return parse_shape(self._find_settings(self.focus).shape).names

    @property
    def noise_varies(self) -> bool:
        """Whether the size of any observation's noise was fitted as a curve."""
        return any(curve.is_noise for curve in self.settings)

    @property
    def log_evidence(self) -> Evidence:
        """ln p(all the observations), as `.value` and `.error`. It is sampled on first use."""
        evidence = super().log_evidence
        if not self.method.is_exact:
            warn(
                "the correction to the exact model cannot be trusted, so the evidence may be off "
                "by more than its error; see diagnostics()"
            )
        return evidence

    @property
    def average(self) -> Average:
        """The members and the weights alone."""
        if self.focus is None:
            raise InputError(advise_on_curves(self.settings))
        return super().average

    @property
    def data(self) -> Dataset:
        """The data of a model with one observation. For several, see `residuals`."""
        if len(self.likelihood.datasets) > 1:
            raise InputError("this model has several observations; post.residuals() gives each")
        return self.likelihood.datasets[0]

    def residuals(self) -> dict[str, Residuals]:
        """The residuals and χ² of the draws' mean prediction for each observation, by name.

        Each `data` has its rows' typical errors. For counts they are such that `residuals` over
        `data.sigma` are the deviance residuals, and χ² is the deviance.
        """
        return {part.name: part.compare(part.mean) for part in self.likelihood.predictions}

    def outliers(self) -> list[Outlier]:
        """The rows that `Gaussian(outliers=True)` found to be more probably outliers than not.

        The `data` of each is the name of its observation.
        """
        found: list[Outlier] = []
        for part in self.likelihood.predictions:
            if part.outlier_chances is not None:
                errors = FittedErrors(outlier_chances=part.outlier_chances)
                found += errors.outliers({part.name: part.compare(part.mean)})
        return found

    def diagnostics(self) -> Diagnostics:
        """Whether to trust this posterior. It speaks of the whole model, whatever the focus."""
        method = self.method
        chi2, points = sum_chi2_and_points(self.residuals())
        r_hat, chains_size = map(float, method.mixing)
        effective_size = min(chains_size, float(method.effective_members))

        warnings = []
        if r_hat > WORST_R_HAT:
            warnings.append(
                f"The chains disagree after {int(method.sweeps)} sweeps: R-hat is {r_hat:.2f}. "
                "The bands may be too narrow; compare another seed."
            )
        warnings += checks.check_sampling(bool(method.is_exact), float(method.effective_members))
        for prediction in self.likelihood.predictions:
            warnings += checks.check_observation(prediction, float(method.degrees_used))
        warnings += outlier_run_warnings(self.residuals(), self.outliers())
        for curve in self.settings:
            if not curve.is_noise:
                warnings += checks.check_plausible_range(self.read_as(curve.name), curve)
                warnings += self._check_shape(curve)
        return Diagnostics(effective_size, chi2, points, None, tuple(warnings), r_hat)

    def with_data(self, y: ArrayLike | None = None, sigma: ArrayLike | None = None) -> NoReturn:
        """Refused, since other data call for the model's `predict`."""
        raise InputError(f"with_data cannot be used here: {NEEDS_THE_MODEL}")

    def read_as(self, name: str | None) -> Self:
        """The same posterior with that curve in focus, or with none. `curves` gives each."""
        others = self._drawn_curves
        no_curve: Any = NoCurve(advise_on_curves(self.settings))
        curve = DrawnCurve(no_curve, no_curve)
        genes: tuple[str, ...] = GENES
        points: Numbers = _PLACES_FOR_MODES
        if name is not None:
            curve = others.pop(name)
            genes = self._find_settings(name).genes
            x_range = curve.quantity.x_range
            points = x_range[0] + _PLACES_FOR_MODES * (x_range[1] - x_range[0])
            if curve.quantity.positive_x:
                points = x_range[0] * (x_range[1] / x_range[0]) ** _PLACES_FOR_MODES
        return dataclasses.replace(
            self,
            members=curve.members,
            quantity=curve.quantity,
            uncertainty=dataclasses.replace(self.uncertainty, points=points),
            likelihood=self.likelihood.seen_from(name),
            method=dataclasses.replace(self.method, genes=genes),
            focus=name,
            other_curves=others,
        )

    def _check_shape(self, curve: CurveSettings) -> list[str]:
        """What each observation says against the shape of that curve."""
        shape = parse_shape(curve.shape)
        quantity = self._drawn_curves[curve.name].quantity
        warnings = []
        for prediction in self.likelihood.predictions:
            if prediction.curve == curve.name:
                warnings += check_shape(shape, prediction, quantity)
            elif shape.order and prediction.curve is None:
                warnings += checks.suspect_shape(prediction, curve.name, shape)
        return warnings

    def _prepare_noise(self) -> AddNoise:
        predictions = self.likelihood.predictions
        direct = [part for part in predictions if self.focus and part.curve == self.focus]
        if len(direct) != 1 or direct[0].noise is NoiseKind.CUSTOM:
            raise InputError(NOT_MEASURED_DIRECTLY)
        part = direct[0]
        if part.noise is NoiseKind.POISSON:
            return draw_counts
        prefix = f"{part.name}_" if len(predictions) > 1 else ""
        draws = self.parameter_draws
        names = () if part.noise is NoiseKind.GIVEN else NOISE_PARAMETERS
        parameters = {name: draws[prefix + name] for name in names if prefix + name in draws}
        if part.shared is not None and part.had_errors:
            # Beside given errors, correlated noise adds to a row's variance as a scatter does.
            parameters["scatter"] = np.hypot(parameters.pop("noise"), parameters.get("scatter", 0))
        noise = NoiseDraws(part.data, part.compute_noise_in_y(), parameters)
        if any(curve.is_noise and curve.name == prefix + "noise_curve" for curve in self.settings):
            level = parameters["error_scale" if part.had_errors else "noise"]
            curve = self.read_as(prefix + "noise_curve")
            noise = noise._replace(compute_profile=partial(_compute_profile, curve, level))
        return noise.prepare()

    @property
    def _drawn_curves(self) -> dict[str, DrawnCurve]:
        """Every curve, by name."""
        curves = dict(self.other_curves)
        if self.focus is not None:
            curves[self.focus] = DrawnCurve(self.members, self.quantity)
        return curves

    def _find_settings(self, name: str | None) -> CurveSettings:
        return next(curve for curve in self.settings if curve.name == name)

    @property
    def _sums(self) -> GeneSums:
        return find_sums(self.average.members.shapes)

    @property
    def _gene_counts(self) -> Numbers:
        """How many genes each draw of the curve has, beside the terms that are always present."""
        sums = self._sums
        slots = sums.family[:, self._find_settings(self.focus).always_count :]
        return (slots < len(sums.families)).sum(axis=1) * 1.0

    @property
    def _parameters_by_member(self) -> Mapping[str, Numbers]:
        return dict(zip(self.parameter_names, self.parameter_values, strict=True))

    @property
    def _formula_source(self) -> Source:
        source = super()._formula_source
        return source if self.likelihood.is_direct else source._replace(residuals=None)

    def _record(self) -> Record:
        draws = record_draws(
            self._drawn_curves, self.settings, self._parameters_by_member, self.focus
        )
        return self.method.record() | self.likelihood.record() | draws

    def _facts(self) -> dict[str, str]:
        if self.focus is None:
            facts = {"draws": str(len(self)), "R-hat": f"{self.method.mixing[0]:.3f}"}
        else:
            facts = {"curve": self.focus} | super()._facts()
            if self.shape_names:
                facts["shape"] = " and ".join(self.shape_names)
            if any(part.shared is not None for part in self.likelihood.predictions):
                facts["noise"] = "varying and correlated" if self.noise_varies else "correlated"
        facts["data"] = " + ".join(part.name for part in self.likelihood.predictions)
        if self.other_curves:
            names = [curve.name for curve in self.settings]
            facts["curves"] = ", ".join(names)
        if self.parameter_names:
            bands = self.parameters
            facts["parameters"] = ", ".join(
                f"{name} = {_format_estimate(bands[name])}" for name in self.parameter_names
            )
        if not self.method.is_exact:
            facts["note"] = "not the exact posterior, see diagnostics()"
        return facts


def _compute_profile(curve: ModelPosterior, level: Numbers, x: Numbers, _f: Numbers) -> Numbers:
    """A noise curve over its typical size, `(draws, points)`. It is level beyond the data."""
    inside = library_for(x).clip(x, *curve.quantity.x_range)
    return on_host(curve.uncertainty.values(curve.average, inside, 0)) / level[:, None]


def _format_estimate(band: Band) -> str:
    value = float(band.value)
    sigma = float(band.sigma)
    if sigma == 0:
        return f"{value:g}"
    return f"{value:.{count_digits(value, sigma)}g} ± {sigma:.2g}"
