"""The result of `infer_jointly`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.cosmology.background.tabulated import node_redshifts
from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.cautions import last_free_redshift
from gamejax.cosmology.expansion.expansion import evaluate_draws, expansion_of
from gamejax.cosmology.expansion.one_draw import Function, prepare_derivation
from gamejax.cosmology.expansion.response import response_at, tabulate_response
from gamejax.cosmology.fits.anchors import (
    dimming_step_warnings,
    jump_warnings,
    loose_scale_warnings,
    missed_calibrator_warnings,
    missed_prior_warnings,
)
from gamejax.cosmology.fits.second_posterior import (
    list_unmeasured_warnings,
    read_as_second_curve,
    tabulate_dimming,
)
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.departures import load_departures
from gamejax.cosmology.model.histories import Histories, rise_at
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.parametric import AnyCurve, Parametric, read_curve
from gamejax.cosmology.model.predictions import predict_probes, residuals_of
from gamejax.cosmology.model.unknowns import BOUNDS, choose_curve, choose_vague_priors, has_scale
from gamejax.cosmology.probes.base import parameters_of, role_of, scales_of
from gamejax.cosmology.probes.supernovae import Supernovae
from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Quantity
from gamejax.inference.extension import (
    GENES,
    Evidence,
    Formula,
    GeneSums,
    Source,
    StoredRecord,
    Transform,
    derive_band,
    draw_prior_curves,
    load_gene_sums,
    load_method,
)
from gamejax.inference.posterior.posterior import InferenceMethod, Posterior
from gamejax.likelihood.base import Likelihood, Residuals
from gamejax.likelihood.gaussian import whiten
from gamejax.results.band import ONE_SIGMA, Band, from_draws
from gamejax.results.by_name import ByName
from gamejax.results.diagnostics import Diagnostics
from gamejax.results.member_draws import MemberDraws
from gamejax.results.members import as_members, choose_members
from gamejax.support.arguments import check_name
from gamejax.support.arrays import Numbers, Scalar, is_traced, on_host, real_array
from gamejax.support.compiling import cache_results
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter, value_at_latent
from gamejax.support.precision import in_float64
from gamejax.support.record import Arrays, Header, Record
from gamejax.symbolic.family import evaluate_family

ENGINE = "infer_jointly"
# With fewer, the draws place a mean no better than to a tenth of its σ.
_FEWEST_EFFECTIVE = 100
# In a file without `is_exact`, a correction that took this many stages had given up.
_STAGES_OF_A_FAILURE = 12
_POINTS_FOR_MODES = 48
# The quantiles that bound a 68% interval.
_LOWER_TAIL = (1 - ONE_SIGMA) / 2
_UPPER_TAIL = (1 + ONE_SIGMA) / 2


class JointMethod(InferenceMethod):
    """Also how the correction from the linearised likelihood to the exact one fared.

    Attributes:
        correction: the effective number of draws that it kept, and its number of stages.
        is_exact: 1 if it can be trusted, and 0 if not.
    """

    correction: Numbers
    is_exact: Numbers

    def record(self) -> Record:
        arrays = {"correction": self.correction, "is_exact": self.is_exact}
        return super().record() | Record({"engine": ENGINE}, arrays)


class Crossing(NamedTuple):
    """Whether w crosses −1 between today and the last of the data.

    A probe far above the rest, such as a distance to z = 1090, does not extend that range.

    Attributes:
        probability: the share of draws in which it does.
        redshift: where, in those draws; `None` if there are none. Of several crossings, each draw
            gives the one at which its density is farthest from both its ends.
        prior_probability: that share before the data. It is not what ΛCDM would give: most of the
            prior's curves are far from w = −1, while draws that scatter about it cross it often.
            So a rise from it is no evidence against ΛCDM, which `null_test` tests.
    """

    probability: float
    redshift: Band | None
    prior_probability: float


class JointPosterior(Posterior):
    """The `Posterior` of H(z) that `infer_jointly` gives. Each member is one draw.

    The curve is the members' root mean square, which has the mean of each density. Without
    anything to fix H₀, it is H/H₀.
    """

    method: JointMethod

    curve_name: ClassVar[str] = "hubble"

    @property
    def reconstructed(self) -> str:
        """The `curve` of `infer_jointly`: what the genes stand for."""
        return self.curve_kind.value

    @property
    def curve_kind(self) -> AnyCurve:
        """The same, as an object."""
        return self._histories.kind

    @property
    def curves(self) -> Mapping[str, Any]:
        """`"hubble"`, which is this posterior, and each second curve, read like it."""
        second = self._histories.second
        posteriors = {name: read_as_second_curve(self, draws) for name, draws in second.items()}
        return ByName("curve", {self.curve_name: self, **posteriors})

    @property
    def parameters(self) -> Mapping[str, Band]:
        """What was fitted with the curve or fixed, by name, in the units of `infer_jointly`.

        Each value is that of the mean curve. `genes` is the number of genes in use, if it has any.
        """
        draws = self.parameter_draws
        bands = {
            name: from_draws(mean, draws[name], ONE_SIGMA) for name, mean in self._means.items()
        }
        if isinstance(self.curve_kind, Parametric):
            return bands | self.method.errors.parameters()
        return bands | dict(super().parameters)

    @property
    def prior_chi2(self) -> Mapping[str, float]:
        """What each prior that was given adds to χ², by parameter. `residuals` has the data's."""
        return self.joint.prior_chi2(self._means)

    @property
    def log_evidence(self) -> Evidence:
        """ln p(all the probes), as `.value` and `.error`. It is sampled on first use.

        It counts the prior of each parameter, vague or given, so compare fits that share those.
        """
        if self.method.evidence.is_empty:
            raise InputError(
                "this posterior has no evidence: its errors were fitted, or with_data changed its "
                "data, or it is of a batch, or its file is older than log_evidence; run "
                "infer_jointly with given errors"
            )
        evidence = super().log_evidence
        if not self.method.is_exact:
            warn(
                "this is not the posterior of the exact likelihood, so the evidence may be off by "
                "more than its error; see diagnostics()"
            )
        return evidence

    def derive(self, function: Function, level: float = ONE_SIGMA) -> Band:
        """As for any `Posterior`, and `m` also has each draw's whole expansion history.

        `m["expansion"](z, order=0)` is E = H/H₀. These take `z` alone, and are as in `Expansion`:
        `comoving_distance`, `transverse_distance`, `angular_diameter_distance`,
        `luminosity_distance`, `distance_modulus`, `lookback_time`, `deceleration`, `om`, `w` and
        `dark_energy_density`; and so does `jerk`. If Ωm was not fitted, give the last two of
        those a number, as `m["w"](z, omega_m=0.3)`.
        """
        return derive_band(*prepare_derivation(self, function), level)

    def response(self, z: ArrayLike) -> np.ndarray:
        """How much of a true change in w near `z` the result would show, from 0 to 1.

        It is the shift of the result's mean w in a window, when the true w shifts by one unit in
        that window alone. The window is 0.25 wide in ln(1 + z), and centred on `z` unless it would
        start before today. Below 0.2, w is mostly the prior's. For `curve="hubble"` it is the
        response of q, and for a signed density that of its slope.
        """
        z = _check_redshifts(z)
        table = tabulate_response(self._histories, self.weights, self.joint)
        return response_at(table, z)

    def width_ratio(self, z: ArrayLike) -> np.ndarray:
        """The 68% width of the genes' slope at `z`, over what the prior alone gives it.

        For `curve="dark-energy"` that is the same ratio for w(z); for `"hubble"`, for q(z). Near 1
        the data say nothing. A low ratio does not mean that w is measured at `z`; `response` says.
        """
        z = _check_redshifts(z)

        def measure_width(post: JointPosterior, histories: Histories) -> np.ndarray:
            slopes = rise_at(histories, z, order=1)
            draws = slopes[choose_members(post.weights, len(post))]
            low, high = np.quantile(draws, [_LOWER_TAIL, _UPPER_TAIL], axis=0)
            return np.asarray(high - low)

        with in_float64():
            prior, prior_histories = self._prior
            posterior_width = measure_width(self, self._histories)
            prior_width = measure_width(prior, prior_histories)
        # Where a parametric model fixes w, the data change nothing.
        return np.divide(posterior_width, prior_width, out=np.ones(z.shape), where=prior_width > 0)

    def crossing(self, omega_m: Parameter | None = None) -> Crossing:
        """Where w crosses −1, and how probable that is. Only `curve="hubble"` needs `omega_m`."""
        redshifts = _find_crossings(self, omega_m)
        prior, _ = self._prior
        prior_redshifts = _find_crossings(prior, omega_m)
        band = None
        if len(redshifts):
            low, median, high = np.quantile(redshifts, [_LOWER_TAIL, 0.5, _UPPER_TAIL])
            band = Band(median, low, high, (high - low) / 2)
        return Crossing(
            probability=len(redshifts) / len(self),
            redshift=band,
            prior_probability=len(prior_redshifts) / len(self),
        )

    @cache_results
    def residuals(self) -> dict[str, Residuals]:
        """The residuals and χ² of the draws' mean prediction for each data set, by name.

        Where the band is wide, the mean curve's own prediction misses a datum as precise as θ*.
        """
        with in_float64():
            predictions = self.predict_draws()
            mean_predictions = [self.weights @ np.asarray(values) for values in predictions]
        return residuals_of(self.joint, mean_predictions, self._means)

    def formula(self, tolerance: float = 0.5) -> Formula:
        """As for any `Posterior`. Its χ² counts the priors."""
        return self._count_priors(super().formula(tolerance))

    def formulas(self) -> list[Formula]:
        """As for any `Posterior`. Each χ² counts the priors."""
        formulas = super().formulas()
        return [self._count_priors(formula) for formula in formulas]

    def diagnostics(self) -> Diagnostics:
        """Whether to trust this posterior, and whether it is that of the exact likelihood.

        Each prior that was given counts in `chi2`, and as one of the `points`.
        """
        base = super().diagnostics()
        warnings = list(base.warnings)
        warnings += missed_prior_warnings(self.joint, self._means, base.chi2, base.points)
        warnings += missed_calibrator_warnings(self.joint, self._means)
        warnings += loose_scale_warnings(self.joint, self._histories.parameters)
        warnings += jump_warnings(self.joint, self._evaluate_mean_hubble)
        warnings += dimming_step_warnings(self.joint, self._evaluate_mean_dimming)
        warnings += list_unmeasured_warnings(self, self._histories.second.values())

        size_after_correction = float(self.method.correction[0])
        size_of_weights = float(1 / np.sum(np.square(self.weights)))
        effective_size = min(size_after_correction, size_of_weights)
        if effective_size < _FEWEST_EFFECTIVE or not self.method.is_exact:
            warnings.append(
                "This is not the posterior of the exact likelihood: its draws count as "
                f"{effective_size:.0f} independent ones. If the fit is bad too, look for probes or "
                "fixed values that disagree; else add a probe or a prior. Compare another seed."
            )
        return dataclasses.replace(
            base,
            effective_members=min(base.effective_members, effective_size),
            chi2=base.chi2 + sum(self.prior_chi2.values()),
            points=base.points + len(self.prior_chi2),
            warnings=tuple(warnings),
        )

    def with_data(self, y: ArrayLike | None = None, sigma: ArrayLike | None = None) -> Self:
        """The same draws against other `y` or `sigma`, over the rows of all probes in turn.

        Each weight is multiplied by exp(−Δχ²/2), so the mean curve, its parameters and their
        gradients are exact. That serves for changes of about one σ in all; for more it warns.
        """
        with self._replacing_data(y, sigma) as likelihood:
            predictions = self.predict_draws()
            old_chi2 = sum(map(_compute_chi2, self.likelihood.datasets, predictions))
            new_chi2 = sum(map(_compute_chi2, likelihood.datasets, predictions))
            log_weights = jnp.log(self.weights) + (old_chi2 - new_chi2) / 2
            weights = on_host(jax.nn.softmax(log_weights))
        if not is_traced(weights):
            effective_size = 1 / (weights @ weights)
            if effective_size < _FEWEST_EFFECTIVE:
                warn(
                    f"these data leave {effective_size:.0f} of the draws; give them to "
                    "infer_jointly instead"
                )
        # The record of the evidence is that of the old data.
        method = dataclasses.replace(self.method, evidence=StoredRecord())
        return dataclasses.replace(self, weights=weights, likelihood=likelihood, method=method)

    @property
    def joint(self) -> JointLikelihood:
        """The probes, and the parameters that were given."""
        assert isinstance(self.likelihood, JointLikelihood)
        return self.likelihood

    @property
    def _parameters_by_member(self) -> Mapping[str, Numbers]:
        return self._histories.parameters | self.method.errors.draws

    @property
    def _histories(self) -> Histories:
        assert isinstance(self.members.shapes, Histories)
        return self.members.shapes

    @property
    def _sums(self) -> GeneSums:
        assert self._histories.sums is not None
        return self._histories.sums

    @property
    def _nodes(self) -> Numbers:
        return node_redshifts(self.x_range[1], self.curve_kind.has_matter, self.curve_kind.kinks)

    @property
    def _prior(self) -> tuple["JointPosterior", Histories]:
        """The same parameters, with curves from the prior."""
        kind = self.curve_kind
        if isinstance(kind, Parametric):
            parameters = self._histories.parameters | _draw_prior_coefficients(kind, len(self))
            histories = dataclasses.replace(self._histories, parameters=parameters)
        else:
            sums = dataclasses.replace(_draw_prior_sums(kind, len(self)), axis=self._sums.axis)
            histories = dataclasses.replace(self._histories, sums=sums)
        weights = np.full(len(self), 1 / len(self))
        prior = dataclasses.replace(self, members=as_members(histories), weights=weights)
        return prior, histories

    @property
    def _formula_source(self) -> Source:
        """What the search for a short formula needs of this posterior."""

        def compute_residuals(formula: Callable[[Numbers], Array]) -> dict[str, Residuals]:
            z = self._nodes
            last = self.x_range[1]
            means = self._means
            mean_hubble = self.average.evaluate(z, 0)
            formula_hubble = formula(np.minimum(z, last))
            # Above the data, where a formula means nothing, the history stays this one.
            hubble = np.where(z <= last * (1 + 1e-9), formula_hubble, mean_hubble)
            departures = self._histories.tabulate_departures(z)
            values = means | {name: self.weights @ draws for name, draws in departures.items()}
            predictions = predict_probes(self.joint, z, hubble / means.get("h0", 1.0), values)
            return residuals_of(self.joint, predictions, means)

        return Source(self, Transform(), GENES, compute_residuals)

    @property
    def _means(self) -> dict[str, Scalar]:
        return self._histories.map_parameters(lambda values: self.weights @ values)

    def _evaluate_mean_hubble(self, z: np.ndarray) -> np.ndarray:
        with in_float64():
            return np.asarray(self.average.evaluate(z, 0))

    def _evaluate_mean_dimming(self, z: np.ndarray) -> np.ndarray:
        return np.asarray(self.weights @ tabulate_dimming(self, z))

    def _count_priors(self, formula: Formula) -> Formula:
        return formula._replace(chi2=formula.chi2 + sum(self.prior_chi2.values()))

    def predict_draws(self) -> list[Array]:
        """What each probe would measure of each member, of shape `(members, rows)`."""
        z = self._nodes
        hubble = evaluate_family(self.members, z, order=0)
        expansion = hubble / hubble[:, :1]
        values = self._histories.parameters | self._histories.tabulate_departures(z)
        return predict_probes(self.joint, z, expansion, values)

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"curve": self.reconstructed}

    def _describe_genes(self) -> dict[str, str]:
        return {} if self._histories.sums is None else super()._describe_genes()


def _find_crossings(post: JointPosterior, omega_m: Parameter | None) -> np.ndarray:
    """The redshift at which w crosses −1, in each draw where it does."""
    universe = expansion_of(post, cautious=False)
    last = np.asarray(last_free_redshift(post))
    redshifts = evaluate_draws(universe, derived.phantom_crossing, last, omega_m=omega_m).value
    crossings = np.asarray(redshifts[~np.isnan(redshifts)])
    kinks = np.array(post.curve_kind.kinks)
    if kinks.size:
        # w crosses only where it jumps, which the grid of the search misses by a little.
        return np.asarray(kinks[np.abs(crossings[:, None] - kinks).argmin(axis=1)])
    return crossings


def _compute_chi2(data: Dataset, predictions: Array) -> Array:
    """The χ² of each member, from `predictions` of shape `(members, rows)`."""
    whiten_rows = jax.vmap(partial(whiten, jnp.asarray(data.whitener)))
    residuals = whiten_rows(data.y[None] - predictions)
    return jnp.sum(residuals**2, axis=1)


def _check_redshifts(z: ArrayLike) -> np.ndarray:
    z = real_array("z", z)
    if not np.all(z >= 0):
        raise InputError("z must not be negative or NaN")
    return z


@functools.cache
def _draw_prior_sums(kind: CurveKind, count: int) -> GeneSums:
    # The draws are formulas, which do not depend on the nodes.
    return draw_prior_curves(kind.build_prior(np.linspace(0, 1, 2)), count)


def _draw_prior_coefficients(kind: Parametric, count: int) -> dict[str, Numbers]:
    generator = np.random.default_rng(0)
    return {
        name: np.asarray(value_at_latent(each.prior, generator.standard_normal(count)), float)
        for name, each in kind.coefficients.items()
    }


def load_joint_posterior(header: Header, arrays: Arrays, likelihood: Likelihood) -> JointPosterior:
    """The posterior that `header` and `arrays` hold, trusting neither."""
    base_method = load_method(header, arrays, likelihood)
    kind = read_curve(header["curve"])
    correction = arrays.size("correction", 2)
    if "is_exact" in arrays:
        is_exact = arrays.whole("is_exact", 0, 1)
    else:
        is_exact = np.array(correction[1] < _STAGES_OF_A_FAILURE, float)
    method = JointMethod(**vars(base_method), correction=correction, is_exact=is_exact)
    sums = None if isinstance(kind, Parametric) else load_gene_sums(header, arrays, method)
    count = len(arrays.take("weights", None)) if sums is None else len(sums)
    names = [check_name(name) for name in header["parameters"]]
    values: dict[str, Numbers] = {
        name: arrays.take(f"members.parameter.{name}", count) for name in names
    }
    if not isinstance(likelihood, JointLikelihood):
        raise InputError("it is corrupt: it has no probes")
    _check_parameters(values, likelihood, kind)

    x_range = np.array(likelihood.x_range, float)
    is_relative = "h0" not in values
    quantity = Quantity(x_range, HUBBLE, is_relative, open_ended=kind.has_matter)
    draws = MemberDraws(count, np.linspace(0, x_range[1], _POINTS_FOR_MODES))
    second = {name: load_departures(header, arrays, name, count) for name in likelihood.free}
    members = as_members(Histories(sums, values, kind, second))
    return JointPosterior(members, arrays.weights(count), quantity, draws, likelihood, method)


def _check_parameters(
    values: Mapping[str, Numbers], likelihood: JointLikelihood, kind: AnyCurve
) -> None:
    """Refuse saved draws that are not of the parameters of these probes, or are out of bounds."""
    probes = likelihood.probes
    parameters = likelihood.parameters
    choose_curve(kind, probes, parameters)  # Called only to refuse a curve that does not suit them.

    needed = set(choose_vague_priors(probes, parameters, kind))
    needed.update(parameters.keys() - {"omega_k"})
    if isinstance(kind, Parametric):
        needed.update(kind.coefficients)
    for probe in probes:
        needed.update(parameters_of(probe), scales_of(probe))
        if role_of(probe) == "bao":
            needed.add("h0_r_d")
        if isinstance(probe, Supernovae):
            needed.add(probe.offset_name)
    has_h0 = "h0" in values
    if not needed.issubset(values) or has_h0 != has_scale(probes, parameters):
        raise InputError("it is corrupt: its parameters are not those of its probes")

    for name, (low, high) in BOUNDS.items():
        # The bounds of ω_b only catch a mistaken input; no draw is held to them.
        if name not in values or name == "omega_b":
            continue
        if not low < values[name].min() <= values[name].max() < high:
            raise InputError(f"it is corrupt: {name} is out of range")
