"""The χ² of one H(z) against several probes: the sum of theirs."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.distances import SPEED_OF_LIGHT, NodeMaps, OnNodes
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.probes.bao import Bao
from gamejax.cosmology.probes.base import (
    BuiltIn,
    Probe,
    parameters_of,
    role_of,
    with_drawn_parameters,
)
from gamejax.cosmology.probes.state import hash_probe_code, state_of
from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Quantity
from gamejax.likelihood.base import Fitness, Likelihood, Noise, Residuals
from gamejax.likelihood.gaussian import Gaussian, Linear
from gamejax.likelihood.nodes import Nodes
from gamejax.likelihood.offsets import Offset, OffsetFit
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter, Prior, central_value, shift_by_sigmas, to_json
from gamejax.support.record import Record

# The parameters that fix the scale of H where no probe measures it.
SCALES = ("h0", "r_d")

_NODE_COUNTS = (24, 48, 96)
# Enough for the integral of 1/H to reach rounding.
_EXACT_NODES = 160

T = TypeVar("T")


class JointFitness(Fitness):
    """`values` are H at the nodes, at any scale; the first node is z = 0."""

    points: Numbers
    floor: Numbers
    probes: tuple[Probe, ...]
    maps: tuple[NodeMaps, ...]
    parts: tuple[Linear, ...]
    # Without `omega_k` in a flat universe, which then costs nothing.
    parameters: dict[str, Parameter]
    code: tuple[str, ...] = eqx.field(static=True)

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return (*(name for probe in self.probes for name in probe.parameter_names), "omega_k")

    def predictions(self, values: Array, noise: Noise | None = None) -> list[Array]:
        """What each probe would measure, before its offset."""
        expansion = values / values[0]
        # NaN reaches every probe, so that a candidate with H ≤ 0 is unfit.
        expansion = jnp.where(expansion > 0, expansion, jnp.nan)
        normals, omega_k = {} if noise is None else noise.parameters, None
        if "omega_k" in self.parameters:
            omega_k = shift_by_sigmas(self.parameters["omega_k"], normals.get("omega_k"))
        return [
            with_drawn_parameters(probe, normals).predict(
                OnNodes(expansion, maps, omega_k).background(jnp.asarray(maps.z))
            )
            for probe, maps in zip(self.probes, self.maps, strict=True)
        ]

    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        fits = self._offset_fits(values, noise)
        factors = by_offset_name(self.probes, (fit.scale for fit in fits))
        if "h0" in factors:
            h0 = factors["h0"]
        elif "r_d" in self.parameters:
            h0 = SPEED_OF_LIGHT / (factors[Bao.offset_name] * central_value(self.parameters["r_d"]))
        else:
            h0 = jnp.asarray(central_value(self.parameters.get("h0", 1.0)), values.dtype)
        residuals = jnp.concatenate([fit.residuals for fit in fits])
        return OffsetFit(residuals, h0 / values[0], jnp.zeros((), values.dtype))

    def chi2(self, values: Array, noise: Noise | None = None) -> Array:
        # Probe by probe: joining the residuals first would copy them all.
        chi2 = self.floor + sum(f.residuals @ f.residuals for f in self._offset_fits(values, noise))
        return jnp.where(jnp.isfinite(chi2), chi2, jnp.inf)

    def _offset_fits(self, values: Array, noise: Noise | None) -> list[OffsetFit]:
        ends = np.cumsum([part.rows for part in self.parts])
        each = zip(self.parts, self.predictions(values, noise), ends, strict=True)
        return [
            part.fit_offset(model, noise and Noise(noise.data[end - part.rows : end], {}))
            for part, model, end in each
        ]


def by_offset_name(probes: Iterable[Probe], offsets: Iterable[T]) -> dict[str, T]:
    """The offsets of the built-in probes, each under the name of what it measures."""
    each = zip(probes, offsets, strict=True)
    return {probe.offset_name: offset for probe, offset in each if isinstance(probe, BuiltIn)}


class JointLikelihood(Likelihood):
    """Independent probes of one expansion history.

    Attributes:
        probes: the data, and how each is predicted.
        parameters: `omega_k`, and whichever others were given.
        code: each probe's `code_of`, so that no program compiled for other code is used again.
    """

    probes: tuple[Probe, ...]
    parameters: dict[str, Parameter]
    exact_maps: tuple[NodeMaps, ...]
    code: tuple[str, ...] = eqx.field(static=True)
    flat: bool = eqx.field(static=True)
    offset: Offset = eqx.field(static=True)

    def __init__(self, probes: tuple[Probe, ...], parameters: Mapping[str, Parameter]) -> None:
        self.probes, self.parameters = probes, dict(parameters)
        self.flat = not isinstance(parameters["omega_k"], Prior) and bool(
            parameters["omega_k"] == 0
        )
        self.offset, self.code = Offset.MULTIPLICATIVE, tuple(map(hash_probe_code, probes))
        nodes = _nodes(probes, _EXACT_NODES)
        self.exact_maps = tuple(_maps(nodes, probe.background_redshifts()) for probe in probes)

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        return tuple(probe.data for probe in self.probes)

    @property
    def direct_data(self) -> tuple[Dataset, ...]:
        return tuple(p.data for p in self.probes if isinstance(p, BuiltIn) and p.kind is HUBBLE)

    @property
    def slope_data(self) -> tuple[Dataset, ...]:
        return tuple(probe.data for probe in self.probes if role_of(probe) == "slopes")

    @property
    def x_range(self) -> tuple[Scalar, Scalar]:
        return self._exact_points[0], self._exact_points[-1]

    @property
    def node_counts(self) -> tuple[int, ...]:
        return _NODE_COUNTS

    @property
    def quantity(self) -> Quantity:
        relative = not self.direct_data and self.parameters.keys().isdisjoint(SCALES)
        assumed = {name: value for p in self.probes for name, value in parameters_of(p).items()}
        assumed["omega_k"] = self.parameters["omega_k"]
        return Quantity(np.array(self.x_range, float), HUBBLE, relative, assumed=assumed)

    @property
    def identity(self) -> object:
        kinds = [np.frombuffer(type(probe).__name__.encode(), np.uint8) for probe in self.probes]
        return kinds, self.probes, [self.parameters.get(name, 0.0) for name in ("omega_k", *SCALES)]

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors that the user gave, the probes' own among them, by their parameter's name."""
        given = {name: v for probe in self.probes for name, v in parameters_of(probe).items()}
        given |= self.parameters
        return {name: v for name, v in given.items() if isinstance(v, Prior) and v.sigma > 0}

    def prior_chi2(self, values: Mapping[str, Scalar]) -> dict[str, float]:
        """((value − mean)/σ)² for each of `priors`, which counts as one more measurement."""
        return {
            name: float((values[name] - prior.mean) / prior.sigma) ** 2
            for name, prior in self.priors.items()
        }

    def record(self) -> Record:
        parameters = {name: to_json(value) for name, value in self.parameters.items()}
        roles = list(map(role_of, self.probes))
        if len(set(zip(roles, map(type, self.probes), strict=True))) > len(set(roles)):
            raise InputError(
                "two classes of probe share a name, so a file could not tell them apart"
            )
        probes = {"probes": roles, "states": list(map(state_of, self.probes))}
        return super().record() | Record({"joint": probes | dict.fromkeys(SCALES) | parameters})

    def fitness(self, nodes: int | None = None) -> JointFitness:
        needed = {k: v for k, v in self.parameters.items() if not (self.flat and k == "omega_k")}
        each = [Gaussian(probe.data, probe.offset) for probe in self.probes]
        if nodes is None:
            parts = tuple(likelihood.fitness() for likelihood in each)
            points, floor = self._exact_points, np.zeros(())
            return JointFitness(
                points, floor, self.probes, self.exact_maps, parts, needed, self.code
            )
        grid = _nodes(self.probes, nodes)
        parts = tuple(
            likelihood.fitness(nodes if probe.smooth and len(probe.data) > nodes else None)
            for probe, likelihood in zip(self.probes, each, strict=True)
        )
        maps = tuple(
            _maps(grid, part.points if probe.smooth else probe.background_redshifts())
            for probe, part in zip(self.probes, parts, strict=True)
        )
        # A smooth probe never reads its data, so no covariance travels to the workers.
        light = tuple(
            eqx.tree_at(lambda p: p.data, p, None) if p.smooth else p for p in self.probes
        )
        floor = np.asarray(sum(part.floor for part in parts))
        return JointFitness(grid.points, floor, light, maps, parts, needed, self.code)

    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        models = self.fitness().predictions(curve(self._exact_points))
        return {
            probe.data.about.name: Gaussian(probe.data, probe.offset).compare(np.asarray(model))
            for probe, model in zip(self.probes, models, strict=True)
        }

    @property
    def _exact_points(self) -> Numbers:
        return self.exact_maps[0].nodes


def _nodes(probes: tuple[Probe, ...], count: int) -> Nodes:
    highest = max(float(np.max(probe.background_redshifts())) for probe in probes)
    return Nodes(0.0, highest, count, log_shift=1.0)


def _maps(nodes: Nodes, z: Numbers) -> NodeMaps:
    z = np.asarray(z, float)
    return NodeMaps(nodes.points, z, nodes.interpolation(z), nodes.integration(z))
