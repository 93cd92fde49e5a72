"""The ΛCDM or w0waCDM of least χ², to set beside a reconstruction.

Dark energy has w(z) = w0 + wa z/(1 + z) (Chevallier and Polarski 2001; Linder 2003), and ΛCDM is
w0 = −1, wa = 0. A χ² can be compared with the reconstruction's only under the same likelihood, so
there is one fit for each of the two likelihoods:

- `fit_forward_model`, for `infer_jointly`, where H₀, r_d and the like are parameters with priors,
  and there may be radiation;
- `fit_with_free_scale`, for the rest, where each probe's scale or zero point is solved for.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from jax import Array

from gamejax.cosmology.background.units import to_standard
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.fits.second_posterior import SecondPosterior
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.joint_model import JointModel, trace_joint_model
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.predictions import predict_probes, residuals_of
from gamejax.cosmology.probes.ladder import has_calibrators
from gamejax.cosmology.probes.supernovae import APPARENT
from gamejax.data.dataset import Dataset, require_curve, with_about
from gamejax.data.kinds import GENERIC, Kind, find_kind
from gamejax.data.quantity import Quantity
from gamejax.inference.extension import LeastSquares, ModelPosterior
from gamejax.likelihood.base import Likelihood, Residuals
from gamejax.likelihood.parametric import fit_parametric_model
from gamejax.likelihood.slopes import direct_likelihood
from gamejax.results.diagnostics import sum_chi2_and_points
from gamejax.results.fit import Fit
from gamejax.support.compiling import cache_results
from gamejax.support.errors import InputError
from gamejax.support.parameters import central_value
from gamejax.support.precision import in_float64

# What H₀ is to each kind of data.
_FREE_OFFSET: dict[Kind, str] = {HUBBLE: "multiplicative", DISTANCE_MODULUS: "additive"}
# Any value would do, since the fitted offset rescales it.
_REFERENCE_H0 = 70.0


class _ModelAndChi2(NamedTuple):
    model: W0WaCDM
    chi2: float


class BestFit(_ModelAndChi2):
    """A parametric fit: its `model` and its `chi2`. Where the curve is H/H₀, `model.h0` is 1.

    Attributes:
        residuals: how it meets each data set, by name, each with its own `chi2`.
        parameters: all that was fitted or fixed, by name, with `w0` and `wa`.
        errors: for the w0waCDM of `infer_jointly`, half the width of each of `intervals`.
        intervals: the lower and upper ends of the 68% intervals of `w0` and `wa`, with all else
            free. They are Gaussian where χ² is near a parabola, and otherwise where its profile
            has risen by 1. An end that the data do not set is infinite.
        prior_chi2: what each prior given to `infer_jointly` adds to `chi2`, by parameter.
    """

    residuals: Mapping[str, Residuals] = MappingProxyType({})
    parameters: Mapping[str, float] = MappingProxyType({})
    errors: Mapping[str, float] = MappingProxyType({})
    intervals: Mapping[str, tuple[float, float]] = MappingProxyType({})
    prior_chi2: Mapping[str, float] = MappingProxyType({})

    def sigma_over(self, lcdm: "BestFit") -> float:
        """The significance of this w0waCDM's gain in χ² on ΛCDM, as a two-sided Gaussian σ.

        If ΛCDM is true, the gain has a χ² distribution with two degrees of freedom (Wilks 1938),
        so p = exp(−gain/2).

        Args:
            lcdm: the best ΛCDM of the same data.

        Returns:
            The number of σ; 0 if nothing is gained.
        """
        from scipy.special import ndtri_exp

        gain = max(lcdm.chi2 - self.chi2, 0)
        log_of_one_tail = -gain / 2 - math.log(2)
        return float(abs(ndtri_exp(log_of_one_tail)))


def best_fit(data: Dataset | Fit, evolving: bool = False, kind: str | None = None) -> BestFit:
    """The ΛCDM that fits best, or with `evolving` the w0waCDM, with each probe's scale free.

    For the result of `infer_jointly` it has the same parameters, priors and radiation. Each prior
    that was given counts in `chi2`, as one more measurement. A second curve that was free gets one
    parameter, with its error: `epsilon` in η = (1 + z)^ε, or `mu_0` for gravity.

    Args:
        data: a data set of H, μ or fσ8, or a ladder; or a fit or a posterior, whose data to use.
        evolving: free w0 and wa too.
        kind: `"hubble"` or `"distance-modulus"`, where the data do not say.

    Returns:
        The model and its χ², with its residuals and parameters.

    >>> import gamejax as gj
    >>> round(gj.cosmology.best_fit(gj.datasets.cosmic_chronometers()).chi2, 2)
    11.67
    """
    return _find_best_fit(data, evolving=evolving, kind=kind)


@cache_results
def _find_best_fit(data: Dataset | Fit, *, evolving: bool, kind: str | None) -> BestFit:
    if isinstance(data, ModelPosterior):
        raise InputError(
            "this posterior does not keep its likelihood, so no other model can be fitted alike; "
            "if the data's own errors are all the noise, give best_fit the data"
        )
    if isinstance(data, SecondPosterior):
        data = data.whole
    if isinstance(data, JointPosterior):
        return fit_forward_model(data.joint, evolving, radiation=data.quantity.open_ended)
    is_growth = isinstance(data, Dataset) and set(data.about.quantities) == {"fsigma8"}
    if isinstance(data, Dataset) and (is_growth or has_calibrators(data)):
        probes = gather_probes([("growth" if is_growth else "supernovae", data)], (), ())
        likelihood = JointLikelihood(probes, {"omega_k": np.float64(0)})
        return fit_forward_model(likelihood, evolving, radiation=False)
    return fit_with_free_scale(_build_free_scale_likelihood(data, kind), evolving)


def sum_chi2(residuals: dict[str, Residuals], prior_chi2: Mapping[str, float]) -> float:
    """The χ² of all the data sets, plus that of the priors."""
    data_chi2, _ = sum_chi2_and_points(residuals)
    return data_chi2 + sum(prior_chi2.values())


def _build_result(
    model: W0WaCDM,
    parameters: Mapping[str, float],
    residuals: dict[str, Residuals],
    prior_chi2: Mapping[str, float],
) -> BestFit:
    best = BestFit(model, sum_chi2(residuals, prior_chi2))
    best.parameters = parameters
    best.residuals = residuals
    best.prior_chi2 = prior_chi2
    return best


class ForwardSolution(NamedTuple):
    """A least-squares problem in the model of `infer_jointly`, and its solution.

    Attributes:
        model: the model.
        problem: its x holds the model's latents, and then the coefficients of `names`.
        best: the x of least χ².
        names: `w0` and `wa` if they are free, and then each second curve's parameter.
        shapes: what 1 + w0 and wa multiply, of shape `(coefficients, redshifts)`.
    """

    model: JointModel
    problem: LeastSquares
    best: np.ndarray
    names: list[str]
    shapes: np.ndarray


@cache_results
def solve_forward_model(
    likelihood: JointLikelihood, *, evolving: bool, radiation: bool
) -> ForwardSolution:
    """Minimise χ², plus that of the priors that the user gave. It needs float64.

    The curve is ln(ρ_de/ρ_de,0) = 3 (1 + w0) ln(1 + z) + 3 wa (ln(1 + z) − z/(1 + z)), which is
    linear in the coefficients 1 + w0 and wa. ΛCDM has neither. Each second curve has its form
    with one parameter.
    """
    from scipy.linalg import block_diag

    likelihood.require_chi2("a best fit")
    coefficient_count = 2 if evolving else 0
    model, exact = trace_joint_model(likelihood, kind=CurveKind.DARK_ENERGY, radiation=radiation)
    z = model.curve.z
    both_shapes = 3 * np.array([np.log1p(z), np.log1p(z) - z / (1 + z)])
    shapes = both_shapes[:coefficient_count]
    second = list(model.second.values())
    all_shapes = block_diag(shapes, *(curve.shape for curve in second))
    # Only the user's priors count. The vague ones would pull the fit from the least χ².
    has_prior = [name in likelihood.given_parameters for name in model.free_parameters]
    problem = LeastSquares(exact, all_shapes, np.r_[has_prior, np.zeros(len(all_shapes))])
    names = ["w0", "wa"][:coefficient_count] + [curve.kind.parameter for curve in second]
    return ForwardSolution(model, problem, problem.solve(), names, shapes)


def fit_forward_model(likelihood: JointLikelihood, evolving: bool, radiation: bool) -> BestFit:
    """The best fit in the model of `infer_jointly`, with its residuals and errors."""
    with in_float64():
        model, problem, solution, names, shapes = solve_forward_model(
            likelihood, evolving=evolving, radiation=radiation
        )
        z = model.curve.z
        latents, coefficients, amplitudes = np.split(
            solution, np.cumsum([len(model.free_parameters), len(shapes)])
        )
        ends = problem.find_intervals(solution) if names else []
        distances_to_ends = dict(zip(names, ends, strict=True))
        expansion, values = model.compute_history(coefficients @ shapes, latents)
        departures = {}
        for (name, curve), amplitude in zip(model.second.items(), amplitudes, strict=True):
            values[curve.kind.parameter] = amplitude
            departures[name] = curve.read(amplitude * curve.shape)
        predictions = predict_probes(likelihood, z, expansion, values | departures)
        residuals = residuals_of(likelihood, predictions, values)

    parameters = {name: float(value) for name, value in values.items()}
    parameters["w0"] = float(coefficients[0] - 1) if evolving else -1.0
    parameters["wa"] = float(coefficients[1]) if evolving else 0.0
    cosmology = W0WaCDM(
        parameters.get("h0", 1.0),
        parameters["omega_m"],
        parameters["w0"],
        parameters["wa"],
        parameters.get("omega_k", 0.0),
    )
    errors = {}
    intervals = {}
    for name, (below, above) in distances_to_ends.items():
        errors[name] = (below + above) / 2
        intervals[name] = (parameters[name] - below, parameters[name] + above)
    best = _build_result(cosmology, parameters, residuals, likelihood.prior_chi2(parameters))
    best.errors = errors
    best.intervals = intervals
    return best


def fit_with_free_scale(likelihood: Likelihood, evolving: bool) -> BestFit:
    """Minimise χ² over Ωm, and w0 and wa if `evolving`. H₀ follows from the fitted offset."""
    quantity = likelihood.quantity
    fitness = likelihood.fitness()
    omega_k = float(central_value(quantity.assumed.get("omega_k", 0.0)))

    def build_model(*parameters: float) -> W0WaCDM:
        """From Ωm, or from Ωm, w0 and wa."""
        flat = W0WaCDM(_REFERENCE_H0, *map(float, parameters))
        return dataclasses.replace(flat, omega_k=omega_k)

    def predict(z: np.ndarray, *parameters: float) -> Array:
        return model_curve(build_model(*parameters), quantity)(z)

    start = (0.3, -1.0, 0.0) if evolving else (0.3,)
    best_parameters, offset = fit_parametric_model(fitness, predict, start)
    # H is proportional to H₀, and μ holds −5 log10 H₀.
    magnitudes = offset.shift * to_standard(quantity, quantity.kind)
    h0 = _REFERENCE_H0 * float(offset.scale * 10 ** (-magnitudes / 5))
    cosmology = dataclasses.replace(build_model(*best_parameters), h0=h0)
    with in_float64():
        residuals = likelihood.residuals(model_curve(cosmology, quantity))
    return _build_result(cosmology, dataclasses.asdict(cosmology), residuals, prior_chi2={})


def _build_free_scale_likelihood(source: Dataset | Fit, kind: str | None) -> Likelihood:
    if isinstance(source, Fit) and isinstance(source.likelihood, JointLikelihood):
        return source.likelihood
    datasets = source.likelihood.datasets if isinstance(source, Fit) else [source]
    data = datasets[0]
    require_curve(data)
    slopes = datasets[1:]
    about = data.about
    if set(about.quantities) - {"H", "mu", APPARENT}:
        raise InputError(
            f"{about.name} holds {', '.join(dict.fromkeys(about.quantities))}, which is neither H "
            "nor μ; give best_fit the result of reconstruct_jointly(bao=...)"
        )
    data_kind = find_kind(kind or about.kind)
    if data_kind is GENERIC:
        raise InputError("say what the data are: kind='hubble' or kind='distance-modulus'")
    if about.kind not in (data_kind, GENERIC):
        raise InputError(f"{about.name} is of kind {about.kind}, not {data_kind}; leave kind out")
    data = with_about(data, kind=data_kind)
    return direct_likelihood([data, *slopes], _FREE_OFFSET[data_kind])


def model_curve(model: W0WaCDM, quantity: Quantity) -> Callable[..., Array]:
    """The model's μ(z) or H(z), whichever `quantity` is, in its units."""
    kind = HUBBLE if quantity.kind is GENERIC else quantity.kind
    function = model.hubble if kind is HUBBLE else model.distance_modulus
    factor = to_standard(quantity, kind)
    return lambda z, order=0: function(z, order) / factor
