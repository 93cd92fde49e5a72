"""The residuals of several probes, as a function of a curve and of parameters."""

import dataclasses
import re
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.tabulated import Tabulated, node_redshifts
from gamejax.cosmology.model.curves import CurveKind, contents_of
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.unknowns import (
    BOUNDS,
    Unknown,
    offset_value,
    vague_unknowns,
    with_derived,
)
from gamejax.cosmology.probes.base import BuiltIn, Probe, observe_probe, parameters_of
from gamejax.inference.nonlinear.linearisation import Model
from gamejax.likelihood.base import Residuals
from gamejax.likelihood.gaussian import Gaussian, Linear, whiten
from gamejax.likelihood.offsets import Offset
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import quick_jit
from gamejax.support.parameters import Prior

# A smooth probe with more rows is read at this many nodes.
_MOST_ROWS = 64
# The factors that the cosmological parameters give.
_GIVEN_SCALES = ("h0", "hubble_distance_over_r_d")


class Observer(eqx.Module):
    """A probe, the redshifts at which it reads a history, and the name of its offset, if any."""

    probe: Probe
    z: Numbers
    offset_name: str = eqx.field(static=True)

    def without_offset(self, universe: Tabulated) -> Array:
        return observe_probe(self.probe, universe, jnp.asarray(self.z, float))

    def model(self, universe: Tabulated) -> Array:
        """What the probe would measure."""
        model, offset = self.without_offset(universe), Offset.named(self.probe.offset)
        if offset is Offset.NONE:
            return model
        value = offset_value(self.offset_name, universe.parameters)
        return model + value if offset is Offset.ADDITIVE else model * value


class JointModel(Model):
    """Probes of the history that `kind` makes of g, with g at the redshifts `z`.

    Attributes:
        parts: each probe's χ², as a function of its model.
        fixed: the parameters that are numbers.
        unknowns: the others. Their latents are in the order of their names.
        radiation: whether the contents include it.
        code: that of the probes, so that no program compiled for other code is used again.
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
        each = enumerate(sorted(self.unknowns))
        return with_derived(self.fixed | {n: self.unknowns[n].value(latents[i]) for i, n in each})

    def latents_of(self, parameters: Mapping[str, Numbers], count: int) -> np.ndarray:
        """The inverse of `parameters`, for `count` draws, with a row to a draw."""
        columns = [self.unknowns[name].latent(parameters[name]) for name in sorted(self.unknowns)]
        return np.reshape(columns, (self.parameter_count, count)).T

    def universe(self, g: Array, latents: Array) -> Tabulated:
        parameters = self.parameters(latents)
        contents = contents_of(parameters, self.radiation)
        expansion = self.kind.expansion(self.z, g - g[0], contents)
        allowed = contents.dark_energy_today > 0
        for name in BOUNDS.keys() & parameters.keys() - {"omega_b"}:
            allowed &= (parameters[name] > BOUNDS[name][0]) & (parameters[name] < BOUNDS[name][1])
        return Tabulated(self.z, jnp.where(allowed, expansion, jnp.nan), parameters)

    def residuals(self, g: Array, latents: Array) -> Array:
        universe = self.universe(g, latents)
        each = zip(self.observers, self.parts, strict=True)
        return jnp.concatenate([p.target - whiten(p.design, o.model(universe)) for o, p in each])


def build_joint_model(
    likelihood: JointLikelihood, kind: CurveKind, radiation: bool = True
) -> JointModel:
    """The model of `likelihood`, compressed. It needs float64."""
    probes, z_max = likelihood.probes, float(likelihood.x_range[1])
    given = {name: value for probe in probes for name, value in parameters_of(probe).items()}
    given |= {
        n: v for n, v in likelihood.parameters.items() if n != "omega_k" or not likelihood.flat
    }
    unknowns = vague_unknowns(probes, given, kind) | {
        name: Unknown(np.float64(prior.mean), np.float64(prior.sigma), vague=False)
        for name, prior in given.items()
        if isinstance(prior, Prior)
    }
    fixed: dict[str, Scalar] = {
        n: np.float64(v) for n, v in given.items() if not isinstance(v, Prior)
    }
    observers, parts = zip(*map(_compressed, probes), strict=True)
    z = node_redshifts(z_max, early=kind.has_matter)
    t = kind.variable(z, np) / kind.span(z_max)
    model = JointModel(t, z, observers, parts, fixed, unknowns, kind, radiation, likelihood.code)
    return dataclasses.replace(model, unknowns=unknowns | _offsets(model))


def observer_of(probe: Probe) -> Observer:
    """`probe` at all its rows. An offset that has no name is named after its data."""
    name = probe.offset_name if isinstance(probe, BuiltIn) else ""
    return Observer(probe, probe.background_redshifts(), name or f"{identifier_of(probe)}_offset")


def identifier_of(probe: Probe) -> str:
    """Its data's name, as it stands in the name of a parameter."""
    return re.sub(r"\W+|^(?=\d)", "_", probe.data.about.name.lower(), flags=re.ASCII)


def _compressed(probe: Probe) -> tuple[Observer, Linear]:
    observer, many = observer_of(probe), probe.smooth and len(probe.data) > _MOST_ROWS
    part = Gaussian(probe.data, probe.offset).fitness(_MOST_ROWS if many else None)
    return _light(dataclasses.replace(observer, z=part.points) if many else observer), part


def _light(observer: Observer) -> Observer:
    """A smooth probe never reads its data, so no covariance need travel with it."""
    return (
        eqx.tree_at(lambda o: o.probe.data, observer, None) if observer.probe.smooth else observer
    )


def _offsets(model: JointModel) -> dict[str, Unknown]:
    """Vague priors for the offsets that no other parameter gives, about their values in ΛCDM."""
    unknowns = {}
    starts = jax.device_get(_offsets_in_lcdm(model))
    for observer, (scale, shift, spread) in zip(model.observers, starts, strict=True):
        offset, name = Offset.named(observer.probe.offset), observer.offset_name
        if offset is Offset.ADDITIVE:
            unknowns[name] = Unknown(shift, 10 * spread)
        elif offset is Offset.MULTIPLICATIVE and name not in _GIVEN_SCALES:
            unknowns[name] = Unknown(scale, np.float64(1), logarithmic=True)
    return unknowns


@quick_jit
def _offsets_in_lcdm(model: JointModel) -> list[tuple[Array, Array, Array]]:
    """Each probe's best scale and shift, and how far its model and a shift's error range."""
    expansion = jnp.sqrt(0.7 + 0.3 * (1 + model.z) ** 3)
    universe = Tabulated(model.z, expansion, model.parameters(jnp.zeros(model.parameter_count)))

    def start(observer: Observer, part: Linear) -> tuple[Array, Array, Array]:
        values = observer.without_offset(universe)
        best = part.fit_offset(values)
        return best.scale, best.shift, jnp.ptp(values) + 1 / jnp.linalg.norm(part.unit)

    return list(map(start, model.observers, model.parts))


@quick_jit
def _models(
    observers: tuple[Observer, ...],
    z: Numbers,
    expansion: Array,
    parameters: Mapping[str, Scalar],
    *,
    code: tuple[str, ...],
) -> list[Array]:
    def one(expansion: Array, parameters: Mapping[str, Scalar]) -> list[Array]:
        return [observer.model(Tabulated(z, expansion, parameters)) for observer in observers]

    with jax.default_matmul_precision("highest"):
        return (one if expansion.ndim == 1 else jax.vmap(one))(expansion, parameters)


def predict_probes(
    likelihood: JointLikelihood, z: Numbers, expansion: Numbers, parameters: Mapping[str, Scalar]
) -> list[Array]:
    """What each probe would measure in each row, given H/H₀ at the nodes `z`.

    `expansion` and `parameters` may have a first axis of draws.
    """
    observers = tuple(_light(observer_of(probe)) for probe in likelihood.probes)
    return list(_models(observers, z, expansion, parameters, code=likelihood.code))


@quick_jit
def _drawn_models(
    model: JointModel, observers: dict[int, Observer], g: Array, latents: Array
) -> dict[int, Array]:
    def one(g: Array, latents: Array) -> dict[int, Array]:
        universe = model.universe(g, latents)
        return {i: observer.model(universe) for i, observer in observers.items()}

    with jax.default_matmul_precision("highest"):
        return jax.vmap(one)(g, latents)


def residuals_of_draws(
    model: JointModel, probes: Mapping[int, Probe], g: Numbers, latents: Numbers
) -> dict[int, np.ndarray]:
    """The residuals `(draws, rows)` of some of the model's `probes`, in each of some draws."""
    observers = {i: _light(observer_of(probe)) for i, probe in probes.items()}
    models = _drawn_models(model, observers, g, latents)
    return {i: probe.data.y - np.asarray(models[i]) for i, probe in probes.items()}


def residuals_of(
    likelihood: JointLikelihood, models: Sequence[Numbers], parameters: Mapping[str, Scalar]
) -> dict[str, Residuals]:
    """How `models`, one for each probe, meet the data."""
    found = {}
    for probe, model in zip(likelihood.probes, models, strict=True):
        data, name = probe.data, observer_of(probe).offset_name
        residuals = data.y - np.asarray(model)
        chi2 = float(np.sum(np.square(whiten(data.whitener, residuals))))
        offset = float(offset_value(name, parameters)) if probe.offset else 0.0
        found[data.about.name] = Residuals(data, residuals, chi2, offset)
    return found
