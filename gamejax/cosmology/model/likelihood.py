"""The χ² of one H(z) against several independent probes: the sum of theirs.

`JointLikelihood` holds the probes and the parameters that the user gave, for both engines.
`JointFitness` is the search's form of it, in which each probe's offset is marginalised in closed
form. The posterior's form, in which the offsets are parameters, is in `joint_model.py`.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.distances import SPEED_OF_LIGHT, NodeMaps, OnNodes
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.model.gaussians import choose_gaussian
from gamejax.cosmology.model.own_likelihood import require_chi2, require_given_errors
from gamejax.cosmology.probes.bao import Bao
from gamejax.cosmology.probes.base import (
    BuiltIn,
    Probe,
    draw_parameters,
    drop_unread_data,
    parameters_of,
    predict_probe,
    role_of,
)
from gamejax.cosmology.probes.state import encode_probe, hash_probe_code
from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Quantity
from gamejax.likelihood.base import Fitness, Likelihood, Noise, Residuals
from gamejax.likelihood.gaussian import Linear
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
    """The joint χ², as a function of H at the nodes, at any scale.

    Attributes:
        points: the redshifts of the nodes, of shape `(m,)`. The first is 0.
        probes: what predicts each data set.
        maps: for each probe, from the nodes to the redshifts that it reads.
        parts: each probe's χ², as a function of its prediction.
        parameters: those that were given; without `omega_k` in a flat universe.
        code: a hash of each probe's, so that no program compiled for other code is used again.
    """

    points: Numbers
    floor: Numbers
    probes: tuple[Probe, ...]
    maps: tuple[NodeMaps, ...]
    parts: tuple[Linear, ...]
    parameters: dict[str, Parameter]
    code: tuple[str, ...] = eqx.field(static=True)

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        probe_names = [name for probe in self.probes for name in probe.parameter_names]
        return (*probe_names, "omega_k")

    def predictions(self, values: Array, noise: Noise | None = None) -> list[Array]:
        """What each probe would measure, before its offset."""
        expansion = values / values[0]
        # NaN reaches every probe, so that a candidate with H ≤ 0 is unfit.
        expansion = jnp.where(expansion > 0, expansion, jnp.nan)
        normals = {} if noise is None else noise.parameters
        omega_k = None
        if "omega_k" in self.parameters:
            omega_k = shift_by_sigmas(self.parameters["omega_k"], normals.get("omega_k"))

        predictions = []
        for probe, maps in zip(self.probes, self.maps, strict=True):
            parameters = draw_parameters(probe, normals)
            parameters |= {name: central_value(self.parameters[name]) for name in probe.scale_names}
            universe = OnNodes(expansion, maps, omega_k)
            predictions.append(predict_probe(probe, universe, jnp.asarray(maps.z), parameters))
        return predictions

    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        """Marginalise each probe's offset. The scale returned is that which gives H(0) = H₀."""
        fits = self._fit_probe_offsets(values, noise)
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
        fits = self._fit_probe_offsets(values, noise)
        # Probe by probe: joining the residuals first would copy them all.
        chi2 = self.floor + sum(fit.residuals @ fit.residuals for fit in fits)
        return jnp.where(jnp.isfinite(chi2), chi2, jnp.inf)

    def _fit_probe_offsets(self, values: Array, noise: Noise | None) -> list[OffsetFit]:
        fits = []
        start = 0
        for part, prediction in zip(self.parts, self.predictions(values, noise), strict=True):
            rows = slice(start, start + part.rows)
            probe_noise = None if noise is None else Noise(noise.data[rows], {})
            fits.append(part.fit_offset(prediction, probe_noise))
            start += part.rows
        return fits


def by_offset_name(probes: Iterable[Probe], offsets: Iterable[T]) -> dict[str, T]:
    """The offsets of the built-in probes, each under the name of what it measures."""
    return {
        probe.offset_name: offset
        for probe, offset in zip(probes, offsets, strict=True)
        if isinstance(probe, BuiltIn)
    }


class JointLikelihood(Likelihood):
    """Independent probes of one expansion history.

    Attributes:
        probes: the data, and how each is predicted.
        parameters: `omega_k`, and whichever others were given.
        exact_maps: for each probe, from the nodes of the exact χ² to its redshifts.
        code: a hash of each probe's, so that no program compiled for other code is used again.
        flat: whether Ω_k is fixed at 0.
        free: the names of the second curves that a posterior fits beside the expansion.
    """

    probes: tuple[Probe, ...]
    parameters: dict[str, Parameter]
    exact_maps: tuple[NodeMaps, ...]
    code: tuple[str, ...] = eqx.field(static=True)
    flat: bool = eqx.field(static=True)
    offset: Offset = eqx.field(static=True)
    free: tuple[str, ...] = eqx.field(static=True)

    def __init__(
        self,
        probes: tuple[Probe, ...],
        parameters: Mapping[str, Parameter],
        free: tuple[str, ...] = (),
    ) -> None:
        self.probes = probes
        self.free = free
        self.parameters = dict(parameters)
        omega_k = parameters["omega_k"]
        self.flat = not isinstance(omega_k, Prior) and bool(omega_k == 0)
        self.offset = Offset.MULTIPLICATIVE
        self.code = tuple(hash_probe_code(probe) for probe in probes)
        nodes = _choose_nodes(probes, _EXACT_NODES)
        self.exact_maps = tuple(
            _build_maps(nodes, probe.background_redshifts()) for probe in probes
        )

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        return tuple(probe.data for probe in self.probes)

    @property
    def direct_data(self) -> tuple[Dataset, ...]:
        return tuple(
            probe.data
            for probe in self.probes
            if isinstance(probe, BuiltIn) and probe.kind is HUBBLE
        )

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
        assumed = self._collect_probe_parameters()
        assumed["omega_k"] = self.parameters["omega_k"]
        return Quantity(np.array(self.x_range, float), HUBBLE, relative, assumed=assumed)

    @property
    def identity(self) -> object:
        class_names = [type(probe).__name__ for probe in self.probes]
        # Only arrays are hashed, so each name goes as its bytes.
        name_bytes = [np.frombuffer(name.encode(), np.uint8) for name in class_names]
        parameters = [self.parameters.get(name, 0.0) for name in ("omega_k", *SCALES)]
        return name_bytes, self.probes, parameters

    @property
    def given_parameters(self) -> dict[str, Parameter]:
        """A new dictionary of the probes' own parameters, and then of `parameters`."""
        return self._collect_probe_parameters() | self.parameters

    @property
    def priors(self) -> dict[str, Prior]:
        """The priors that the user gave, the probes' own among them, by their parameter's name."""
        return {
            name: value
            for name, value in self.given_parameters.items()
            if isinstance(value, Prior) and value.sigma > 0
        }

    def prior_chi2(self, values: Mapping[str, Scalar]) -> dict[str, float]:
        """((value − mean)/σ)² for each of `priors`, which counts as one more measurement."""
        return {
            name: float((values[name] - prior.mean) / prior.sigma) ** 2
            for name, prior in self.priors.items()
        }

    def record(self) -> Record:
        roles = [role_of(probe) for probe in self.probes]
        classes = {(role_of(probe), type(probe)) for probe in self.probes}
        if len(classes) > len(set(roles)):
            raise InputError(
                "two classes of probe share a name, so a file could not tell them apart"
            )
        joint: dict[str, object] = {
            "probes": roles,
            "states": [encode_probe(probe) for probe in self.probes],
        }
        if self.free:
            joint["free"] = self.free
        # A file names both scales, even where they were not given.
        joint |= dict.fromkeys(SCALES)
        joint |= {name: to_json(value) for name, value in self.parameters.items()}
        return super().record() | Record({"joint": joint})

    def require_chi2(self, user: str) -> None:
        """Refuse, on behalf of `user`, probes or priors that are no sum of squares."""
        require_chi2(self.probes, user)

    def with_values(self, y: Numbers | None = None, sigma: Numbers | None = None) -> Self:
        require_given_errors(self.probes)
        return super().with_values(y, sigma)

    def fitness(self, nodes: int | None = None) -> JointFitness:
        self.require_chi2("the paper's search")
        parameters = dict(self.parameters)
        if self.flat:
            # With no curvature to apply, distances cost less.
            del parameters["omega_k"]
        if nodes is None:
            return self._build_exact_fitness(parameters)
        return self._build_compressed_fitness(parameters, nodes)

    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        predictions = self.fitness().predictions(curve(self._exact_points))
        by_name = {}
        for probe, prediction in zip(self.probes, predictions, strict=True):
            likelihood = choose_gaussian(probe)
            by_name[probe.data.about.name] = likelihood.compare(np.asarray(prediction))
        return by_name

    @property
    def _exact_points(self) -> Numbers:
        return self.exact_maps[0].nodes

    def _collect_probe_parameters(self) -> dict[str, Parameter]:
        parameters: dict[str, Parameter] = {}
        for probe in self.probes:
            parameters |= parameters_of(probe)
        return parameters

    def _build_exact_fitness(self, parameters: dict[str, Parameter]) -> JointFitness:
        return JointFitness(
            points=self._exact_points,
            floor=np.zeros(()),
            probes=self.probes,
            maps=self.exact_maps,
            parts=tuple(choose_gaussian(probe).fitness() for probe in self.probes),
            parameters=parameters,
            code=self.code,
        )

    def _build_compressed_fitness(
        self, parameters: dict[str, Parameter], node_count: int
    ) -> JointFitness:
        nodes = _choose_nodes(self.probes, node_count)
        parts = []
        maps = []
        for probe in self.probes:
            part, redshifts = build_probe_chi2(probe, node_count)
            parts.append(part)
            maps.append(_build_maps(nodes, part.points if probe.smooth else redshifts))
        return JointFitness(
            points=nodes.points,
            floor=np.asarray(sum(part.floor for part in parts)),
            probes=tuple(drop_unread_data(probe) for probe in self.probes),
            maps=tuple(maps),
            parts=tuple(parts),
            parameters=parameters,
            code=self.code,
        )


def build_probe_chi2(probe: Probe, most_rows: int) -> tuple[Linear, Numbers]:
    """The χ² of a probe's prediction, and the redshifts at which to make that prediction.

    A smooth probe with more than `most_rows` rows is compressed onto that many nodes.
    """
    likelihood = choose_gaussian(probe)
    if probe.smooth and len(probe.data) > most_rows:
        compressed = likelihood.fitness(most_rows)
        return compressed, compressed.points
    return likelihood.fitness(), probe.background_redshifts()


def _choose_nodes(probes: tuple[Probe, ...], count: int) -> Nodes:
    """Nodes in ln(1 + z), from today to the last redshift that any probe reads."""
    highest = max(float(np.max(probe.background_redshifts())) for probe in probes)
    return Nodes(0.0, highest, count, log_shift=1.0)


def _build_maps(nodes: Nodes, z: Numbers) -> NodeMaps:
    z = np.asarray(z, float)
    return NodeMaps(nodes.points, z, nodes.interpolation(z), nodes.integration(z))
