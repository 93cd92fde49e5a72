"""The residuals of several probes, as a function of a curve and of parameters.

This is the forward model of `infer_jointly`. The sampler proposes a curve g at fixed nodes, and a
standard normal latent for each unknown parameter. From those:

1. the latents give the parameters θ, through their priors (`unknowns.py`);
2. g and θ give E = H/H₀ at the nodes (`curves.py`);
3. each probe p predicts its rows m_p from E and θ (`observers.py`);
4. χ² = Σ_p |W_p (y_p − m_p)|², where W_p whitens that probe's errors.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.tabulated import Tabulated, node_redshifts
from gamejax.cosmology.model.curves import CurveKind, contents_of
from gamejax.cosmology.model.likelihood import JointLikelihood, build_probe_chi2
from gamejax.cosmology.model.observers import Observer, build_observer, name_offset
from gamejax.cosmology.model.unknowns import (
    BOUNDS,
    Unknown,
    add_derived,
    choose_vague_priors,
    compute_offset,
)
from gamejax.cosmology.probes.base import Probe
from gamejax.inference.nonlinear.single.linearisation import Model
from gamejax.likelihood.base import Residuals
from gamejax.likelihood.gaussian import Linear, whiten
from gamejax.likelihood.offsets import Offset
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import quick_jit
from gamejax.support.parameters import Prior

# A smooth probe with more rows is read at this many nodes.
_MOST_ROWS = 64
# The factors that the cosmological parameters give.
_GIVEN_SCALES = ("h0", "hubble_distance_over_r_d")


class JointModel(Model):
    """Probes of the history that `kind` makes of the curve g.

    Attributes:
        t: the genes' variable at the nodes, of shape `(m,)`.
        z: the redshifts of the nodes, of shape `(m,)`. The first is 0.
        observers: each probe's prediction.
        parts: each probe's χ², as a function of its prediction.
        fixed: the parameters that are numbers.
        unknowns: the others. Their latents are in the alphabetical order of their names.
        kind: what g stands for.
        radiation: whether the contents include it.
        code: a hash of each probe's, so that no program compiled for other code is used again.
    """

    t: Numbers
    z: Numbers
    observers: tuple[Observer, ...]
    parts: tuple[Linear, ...]
    fixed: dict[str, Scalar]
    unknowns: dict[str, Unknown]
    kind: CurveKind = eqx.field(static=True)
    radiation: bool = eqx.field(static=True)
    code: tuple[str, ...] = eqx.field(static=True)

    @property
    def parameter_count(self) -> int:
        return len(self.unknowns)

    def parameters(self, latents: Array) -> dict[str, Scalar]:
        """All the parameters by name, given `latents` of shape `(parameter_count,)`."""
        values = dict(self.fixed)
        for index, name in enumerate(sorted(self.unknowns)):
            values[name] = self.unknowns[name].to_value(latents[index])
        return add_derived(values)

    def latents_of(self, parameters: Mapping[str, Numbers], count: int) -> np.ndarray:
        """The inverse of `parameters` for `count` draws, of shape `(count, parameter_count)`."""
        names = sorted(self.unknowns)
        columns = [self.unknowns[name].to_latent(parameters[name]) for name in names]
        return np.reshape(columns, (self.parameter_count, count)).T

    def universe(self, g: Array, latents: Array) -> Tabulated:
        """The history of `g`, of shape `(m,)`. It is NaN if a parameter is out of bounds."""
        parameters = self.parameters(latents)
        contents = contents_of(parameters, self.radiation)
        expansion = self.kind.expansion(self.z, g - g[0], contents)
        allowed = contents.dark_energy_today > 0
        for name, (low, high) in BOUNDS.items():
            # Those of ω_b only catch a user's slip, such as giving Ω_b.
            if name in parameters and name != "omega_b":
                allowed &= (parameters[name] > low) & (parameters[name] < high)
        return Tabulated(self.z, jnp.where(allowed, expansion, jnp.nan), parameters)

    def residuals(self, g: Array, latents: Array) -> Array:
        """The whitened residuals of all the probes, end to end."""
        universe = self.universe(g, latents)
        residuals = [
            part.target - whiten(part.design, observer.predict(universe))
            for observer, part in zip(self.observers, self.parts, strict=True)
        ]
        return jnp.concatenate(residuals)


def build_joint_model(
    likelihood: JointLikelihood, kind: CurveKind, radiation: bool = True
) -> JointModel:
    """Build the model of `likelihood`, with its large probes compressed. It needs float64.

    Args:
        likelihood: the probes, and the parameters that the user gave.
        kind: what the curve stands for.
        radiation: whether the contents include it.

    Returns:
        The model, with a vague prior on each parameter or offset that is needed and was not given.
    """
    given = likelihood.given_parameters
    if likelihood.flat:
        del given["omega_k"]
    fixed: dict[str, Scalar] = {}
    unknowns = choose_vague_priors(likelihood.probes, given, kind)
    for name, value in given.items():
        if isinstance(value, Prior):
            unknowns[name] = Unknown(np.float64(value.mean), np.float64(value.sigma), vague=False)
        else:
            fixed[name] = np.float64(value)

    observers = []
    parts = []
    for probe in likelihood.probes:
        part, redshifts = build_probe_chi2(probe, _MOST_ROWS)
        observers.append(build_observer(probe, redshifts))
        parts.append(part)

    z_max = float(likelihood.x_range[1])
    z = node_redshifts(z_max, early=kind.has_matter)
    t = kind.variable(z, np) / kind.span(z_max)
    model = JointModel(
        t, z, tuple(observers), tuple(parts), fixed, unknowns, kind, radiation, likelihood.code
    )
    return dataclasses.replace(model, unknowns=unknowns | _choose_offset_priors(model))


class _OffsetGuess(NamedTuple):
    """A probe's best scale and shift, and the range of its prediction plus the shift's error."""

    scale: Array
    shift: Array
    spread: Array


def _choose_offset_priors(model: JointModel) -> dict[str, Unknown]:
    """Vague priors for the offsets that no other parameter gives, about their values in ΛCDM."""
    unknowns = {}
    guesses = jax.device_get(_guess_offsets(model))
    for observer, guess in zip(model.observers, guesses, strict=True):
        offset = Offset.named(observer.probe.offset)
        name = observer.offset_name
        if offset is Offset.ADDITIVE:
            unknowns[name] = Unknown(guess.shift, 10 * guess.spread)
        elif offset is Offset.MULTIPLICATIVE and name not in _GIVEN_SCALES:
            unknowns[name] = Unknown(guess.scale, np.float64(1), logarithmic=True)
    return unknowns


@quick_jit
def _guess_offsets(model: JointModel) -> list[_OffsetGuess]:
    """Fit each probe's offset in flat ΛCDM with Ωm = 0.3."""
    expansion = jnp.sqrt(0.7 + 0.3 * (1 + model.z) ** 3)
    central_parameters = model.parameters(jnp.zeros(model.parameter_count))
    universe = Tabulated(model.z, expansion, central_parameters)
    guesses = []
    for observer, part in zip(model.observers, model.parts, strict=True):
        prediction = observer.predict_before_offset(universe)
        best = part.fit_offset(prediction)
        spread = jnp.ptp(prediction) + 1 / jnp.linalg.norm(part.unit)
        guesses.append(_OffsetGuess(best.scale, best.shift, spread))
    return guesses


def predict_probes(
    likelihood: JointLikelihood, z: Numbers, expansion: Numbers, parameters: Mapping[str, Scalar]
) -> list[Array]:
    """Predict every row of each probe, for one history or for several draws.

    Args:
        likelihood: the probes.
        z: the redshifts of the nodes, of shape `(m,)`.
        expansion: H/H₀ there, of shape `(m,)` or `(draws, m)`.
        parameters: by name, each a number or of shape `(draws,)`.

    Returns:
        For each probe, an array of shape `(rows,)` or `(draws, rows)`.
    """
    observers = tuple(build_observer(probe) for probe in likelihood.probes)
    return list(_predict_from_expansion(observers, z, expansion, parameters, code=likelihood.code))


@quick_jit
def _predict_from_expansion(
    observers: tuple[Observer, ...],
    z: Numbers,
    expansion: Array,
    parameters: Mapping[str, Scalar],
    *,
    code: tuple[str, ...],
) -> list[Array]:
    """`code` is not read: it only keeps apart the programs compiled for different probes."""

    def predict_draw(expansion: Array, parameters: Mapping[str, Scalar]) -> list[Array]:
        universe = Tabulated(z, expansion, parameters)
        return [observer.predict(universe) for observer in observers]

    with jax.default_matmul_precision("highest"):
        if expansion.ndim == 1:
            return predict_draw(expansion, parameters)
        return jax.vmap(predict_draw)(expansion, parameters)


def residuals_of_draws(
    model: JointModel, probes: Mapping[int, Probe], g: Numbers, latents: Numbers
) -> dict[int, np.ndarray]:
    """Compute data minus prediction, in every row of some probes, for each draw.

    Args:
        model: what turns a draw into a history.
        probes: those wanted, by their index in the model.
        g: the curves at the model's nodes, of shape `(draws, m)`.
        latents: of shape `(draws, parameter_count)`.

    Returns:
        By the same index, residuals of shape `(draws, rows)`.
    """
    observers = {index: build_observer(probe) for index, probe in probes.items()}
    predictions = _predict_from_latents(model, observers, g, latents)
    return {index: probe.data.y - np.asarray(predictions[index]) for index, probe in probes.items()}


@quick_jit
def _predict_from_latents(
    model: JointModel, observers: dict[int, Observer], g: Array, latents: Array
) -> dict[int, Array]:
    def predict_draw(g: Array, latents: Array) -> dict[int, Array]:
        universe = model.universe(g, latents)
        return {index: observer.predict(universe) for index, observer in observers.items()}

    with jax.default_matmul_precision("highest"):
        return jax.vmap(predict_draw)(g, latents)


def residuals_of(
    likelihood: JointLikelihood, models: Sequence[Numbers], parameters: Mapping[str, Scalar]
) -> dict[str, Residuals]:
    """Compare predictions with the data.

    Args:
        likelihood: the probes.
        models: each probe's prediction, of shape `(rows,)`, with its offset.
        parameters: those behind the predictions, from which the offsets are read.

    Returns:
        The residuals of each data set, by its name.
    """
    by_name = {}
    for probe, model in zip(likelihood.probes, models, strict=True):
        data = probe.data
        residuals = data.y - np.asarray(model)
        chi2 = float(np.sum(np.square(whiten(data.whitener, residuals))))
        offset = float(compute_offset(name_offset(probe), parameters)) if probe.offset else 0.0
        by_name[data.about.name] = Residuals(data, residuals, chi2, offset)
    return by_name
