"""Several probes as one `Model`, which `infer_jointly` hands to the same sampler as `infer`.

Its unknowns are a curve g at fixed nodes, and the parameters θ. From those:

1. g and θ give E = H/H₀ at the nodes (`expansion_curve.py`);
2. each probe p predicts its rows m_p from E and θ (`observers.py`);
3. each is an `Observation`, with ln L = ln det W − n ln(2π)/2 − |W (m_p − y_p)|²/2, where W whitens
   the errors of its n rows; or with a likelihood that the probe states (`own_likelihood.py`).
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.tabulated import Tabulated, node_redshifts
from gamejax.cosmology.model.expansion_curve import ExpansionCurve
from gamejax.cosmology.model.likelihood import JointLikelihood, build_probe_chi2
from gamejax.cosmology.model.observers import Observer, build_observer
from gamejax.cosmology.model.own_likelihood import OwnLikelihood
from gamejax.cosmology.model.parametric import AnyCurve, Parametric
from gamejax.cosmology.model.second_curves import build_second_curves
from gamejax.cosmology.model.unknowns import add_derived, choose_vague_priors, latent_at_value
from gamejax.cosmology.probes.base import Probe, draw_parameters, has_own_likelihood
from gamejax.data.dataset import About, Dataset
from gamejax.inference.extension import ExactModel, PosteriorDraws, Whitened, build_forward
from gamejax.inference.model.model import Model, Observation
from gamejax.likelihood.gaussian import Linear, whiten
from gamejax.likelihood.offsets import Offset
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import cache_results, quick_jit
from gamejax.support.errors import InputError
from gamejax.support.parameters import FreeParameter, LogNormalPrior, Prior, central_value

# The curve's name in the model. No probe's parameter may take it.
_CURVE_NAME = "genes"
# A smooth probe with more rows is read at this many nodes.
_MOST_ROWS = 64
# The factors that the cosmological parameters give.
_GIVEN_SCALES = ("h0", "hubble_distance_over_r_d")

T = TypeVar("T")


class JointModel(Model):
    """The `Model` of a joint posterior. Building it needs float64.

    Large probes are compressed, so it holds no covariance. Each parameter or offset that is needed
    and was not given has a vague prior.

    Args:
        likelihood: the probes, and the parameters that the user gave.
        kind: what the curve stands for.
        radiation: whether the contents include it.

    Attributes:
        curve: the unknown curve of the expansion.
        second: the second curves, which follow it in `curves`, by their names there.
    """

    def __init__(self, likelihood: JointLikelihood, kind: AnyCurve, radiation: bool = True) -> None:
        z = node_redshifts(float(likelihood.x_range[1]), kind.has_matter, kind.kinks)
        span = kind.free_curve.span(float(likelihood.x_range[1]))
        self.curve = ExpansionCurve(np.asarray(z), span, kind, radiation)
        self.second = build_second_curves(likelihood, self.curve.z)

        predictors = {}
        observations = {}
        for probe, code in zip(likelihood.probes, likelihood.code, strict=True):
            name = probe.data.about.name
            part, redshifts = build_probe_chi2(probe, _MOST_ROWS)
            predictors[name] = _Predictor(self.curve, build_observer(probe, redshifts), part, code)
            observations[name] = _build_observation(probe, predictors[name])

        given = likelihood.given_parameters
        if likelihood.flat:
            del given["omega_k"]
        vague = choose_vague_priors(likelihood.probes, given, kind)
        centres = {name: prior.median for name, prior in vague.items()}
        values = {name: central_value(value) for name, value in given.items()}
        for probe in likelihood.probes:
            values |= draw_parameters(probe, {})
        centres |= {name: float(value) for name, value in values.items()}
        parameters = given | vague | _choose_offset_priors(predictors, z, centres)
        curves = {_CURVE_NAME: self.curve, **self.second}
        if isinstance(kind, Parametric):
            parameters |= {name: each.prior for name, each in kind.coefficients.items()}
            del curves[_CURVE_NAME]
        super().__init__(curves, dict(sorted(parameters.items())), observations)

    def compute_history(self, g: Numbers, latents: Numbers) -> tuple[Array, dict[str, Scalar]]:
        """H/H₀ at the nodes and all the parameters, for one draw or along a first axis of draws."""
        return self.curve.compute_history(g, self.read_parameters(latents))

    def compute_drawn_histories(self, draws: PosteriorDraws) -> tuple[Array, dict[str, Scalar]]:
        """The same for each of the sampler's `draws`."""
        if _CURVE_NAME in self.curves:
            return self.compute_history(draws.curves[0].at_nodes, draws.latents)
        flat = np.zeros((len(draws.latents), len(self.curve.z)))
        return self.compute_history(flat, draws.latents)

    def build_exact_model(self) -> ExactModel:
        """Its whitened residuals and their derivatives, by the programs that the sampler uses."""
        node_counts = [len(curve.prior().nodes) for curve in self.curves.values()]
        return ExactModel(build_forward(self), node_counts)

    def select_second(self, of_curves: Sequence[T]) -> dict[str, T]:
        """Of one entry for each of `curves`, those of the second ones, by name."""
        by_name = dict(zip(self.curves, of_curves, strict=True))
        return {name: by_name[name] for name in self.second}

    def compute_latents(self, parameters: Mapping[str, Scalar], count: int) -> np.ndarray:
        """The latents of `count` draws of the parameters, of shape `(count, parameters)`."""
        priors = self.free_parameters
        columns = [latent_at_value(prior, parameters[name]) for name, prior in priors.items()]
        return np.reshape(columns, (len(priors), count)).T


@cache_results
def trace_joint_model(
    likelihood: JointLikelihood, *, kind: AnyCurve, radiation: bool
) -> tuple[JointModel, ExactModel]:
    """The model and its exact form, which all parts of a summary share. It needs float64."""
    model = JointModel(likelihood, kind, radiation)
    return model, model.build_exact_model()


def whiten_measurements(likelihood: JointLikelihood) -> np.ndarray:
    """What the model's features subtract from its whitened predictions, of shape `(features,)`."""
    parts = [build_probe_chi2(probe, _MOST_ROWS)[0] for probe in likelihood.probes]
    return np.concatenate([part.target for part in parts])


@dataclasses.dataclass(frozen=True, eq=False)
class _Predictor:
    """The `predict` of one probe, which gives its whitened residuals.

    Attributes:
        curve: makes a history of `m`.
        observer: makes the probe's prediction of that.
        part: the probe's χ², as a function of its prediction.
        code: a hash of the probe's, so that no program traced for other code is used again.
    """

    curve: ExpansionCurve
    observer: Observer
    part: Linear
    code: str

    def __call__(self, m: Mapping[str, Any]) -> Array:
        parameters = {name: value for name, value in m.items() if name != _CURVE_NAME}
        g = m[_CURVE_NAME] if _CURVE_NAME in m else np.zeros_like(self.curve.z)
        expansion, parameters = self.curve.compute_history(g, parameters)
        return _whiten_residuals(
            self.observer, self.part, self.curve.z, expansion, parameters, code=self.code
        )


@quick_jit
def _whiten_residuals(
    observer: Observer,
    part: Linear,
    z: Array,
    expansion: Array,
    parameters: Mapping[str, Scalar],
    *,
    code: str,
) -> Array:
    """Jitted, so that the mocks of a data set do not each trace it. `code` is only a key."""
    prediction = observer.predict(Tabulated(z, expansion, parameters))
    return whiten(part.design, prediction) - part.target


def _build_observation(probe: Probe, predictor: _Predictor) -> Observation:
    """An observation of the whitened data, which keeps every constant of the likelihood."""
    data = probe.data
    if has_own_likelihood(probe):
        return Observation(data, predictor, OwnLikelihood(probe))
    part = predictor.part
    # A whitener is diagonal or triangular.
    diagonal = data.whitener if data.whitener.ndim == 1 else np.diag(data.whitener)
    log_constant = np.log(diagonal).sum() - (len(data) * np.log(2 * np.pi) + part.floor) / 2
    whitened_data = Dataset(np.arange(part.rows), part.target, sigma=1.0, about=About(anchor=True))
    return Observation(whitened_data, predictor, Whitened(float(log_constant)))


class _OffsetGuess(NamedTuple):
    """A probe's best scale and shift, and the range of its prediction plus the shift's error."""

    scale: Array
    shift: Array
    spread: Array


def _choose_offset_priors(
    predictors: Mapping[str, _Predictor], z: Numbers, centres: dict[str, float]
) -> dict[str, FreeParameter]:
    """Vague priors for the offsets that no other parameter gives, about their values in ΛCDM."""
    priors: dict[str, FreeParameter] = {}
    for data_name, predictor in predictors.items():
        observer = predictor.observer
        offset = Offset.named(observer.probe.offset)
        if offset is Offset.NONE or observer.offset_name in _GIVEN_SCALES:
            continue
        guess = _guess_offset(observer, predictor.part, z, centres, code=predictor.code)
        scale, shift, spread = map(float, guess)
        if not np.isfinite([scale, shift, spread]).all():
            raise InputError(
                f"the prediction of {data_name} is not finite in ΛCDM, where the fit starts; check "
                "the probe and the priors' means"
            )
        if offset is Offset.ADDITIVE:
            priors[observer.offset_name] = Prior(shift, 10 * spread)
        else:
            priors[observer.offset_name] = LogNormalPrior(scale, 1.0)
    return priors


@quick_jit
def _guess_offset(
    observer: Observer, part: Linear, z: Array, centres: dict[str, Scalar], *, code: str
) -> _OffsetGuess:
    """Fit a probe's offset in ΛCDM with Ωm = 0.3, and the parameters at their `centres`."""
    expansion = jnp.sqrt(0.7 + 0.3 * (1 + z) ** 3)
    prediction = observer.predict_before_offset(Tabulated(z, expansion, add_derived(centres)))
    best = part.fit_offset(prediction)
    spread = jnp.ptp(prediction) + 1 / jnp.linalg.norm(part.unit)
    return _OffsetGuess(best.scale, best.shift, spread)
