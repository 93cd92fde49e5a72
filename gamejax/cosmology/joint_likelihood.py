"""The χ² of one H(z) against several probes."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.history import SPEED_OF_LIGHT, curved
from gamejax.cosmology.priors import Prior, central
from gamejax.cosmology.probes import Background, Bao, Chronometers, Probe
from gamejax.data.dataset import Dataset, with_values
from gamejax.likelihood.base import Fitness, Likelihood, Match, Meaning, Residuals
from gamejax.likelihood.gaussian import Gaussian, Linear
from gamejax.likelihood.nodes import Nodes

_NODE_COUNTS = (24, 48, 96)
# Enough for the integral of 1/H to reach rounding.
_EXACT_NODES = 160


class Maps(NamedTuple):
    """From values at the nodes to values, and to integrals from 0, at the redshifts `z`."""

    z: Any
    interpolation: Any
    integration: Any


class Scale(NamedTuple):
    """What the user fixed the scale of H with, if anything."""

    h0: Any = None
    r_d: Any = None


class JointFitness(Fitness):
    """`values` are H at the nodes, at any scale; the first node is z = 0."""

    points: Any
    floor: Any
    probes: tuple[Probe, ...]
    maps: tuple[Maps, ...]
    parts: tuple[Linear, ...]
    # None in a flat universe, which then costs nothing.
    omega_k: Any
    scale: Scale

    @property
    def noise_size(self) -> int:
        return sum(part.noise_size for part in self.parts) + 1

    def predictions(self, values: Array, noise: Array | None = None) -> list[Array]:
        """What each probe would measure, before its offset."""
        expansion = values / values[0]
        # NaN reaches every probe, so that a candidate with H ≤ 0 is unfit.
        expansion = jnp.where(expansion > 0, expansion, jnp.nan)
        omega_k = central(self.omega_k)
        if isinstance(self.omega_k, Prior) and noise is not None:
            omega_k = omega_k + self.omega_k.sigma * noise[-1]
        predictions = []
        for probe, (z, interpolation, integration) in zip(self.probes, self.maps, strict=True):
            comoving = integration @ (1 / expansion)
            transverse = comoving if omega_k is None else curved(comoving, omega_k)
            predictions.append(
                probe.predict(Background(z, interpolation @ expansion, comoving, transverse))
            )
        return predictions

    def match(self, values: Array, noise: Array | None = None) -> Match:
        matches = self._matches(values, noise)
        factors = {type(p): match.scale for p, match in zip(self.probes, matches, strict=True)}
        if Chronometers in factors:
            h0 = factors[Chronometers]
        elif self.scale.r_d is not None:
            h0 = SPEED_OF_LIGHT / (factors[Bao] * self.scale.r_d)
        else:
            h0 = jnp.asarray(1 if self.scale.h0 is None else self.scale.h0, values.dtype)
        residuals = jnp.concatenate([match.residuals for match in matches])
        return Match(residuals, h0 / values[0], jnp.zeros((), values.dtype))

    def chi2(self, values: Array, noise: Array | None = None) -> Array:
        # Probe by probe: joining the residuals first would copy them all.
        chi2 = self.floor + sum(m.residuals @ m.residuals for m in self._matches(values, noise))
        return jnp.where(jnp.isfinite(chi2), chi2, jnp.inf)

    def _matches(self, values: Array, noise: Array | None) -> list[Match]:
        ends = np.cumsum([part.noise_size for part in self.parts])
        return [
            part.match(model, None if noise is None else noise[end - part.noise_size : end])
            for part, model, end in zip(
                self.parts, self.predictions(values, noise), ends, strict=True
            )
        ]


class JointLikelihood(Likelihood):
    """Independent probes of one expansion history."""

    probes: tuple[Probe, ...]
    omega_k: Any
    scale: Scale
    exact_points: Any
    exact_maps: tuple[Maps, ...]
    flat: bool = eqx.field(static=True)
    offset: str | None = eqx.field(static=True)

    def __init__(self, probes: tuple[Probe, ...], omega_k: Any, scale: Scale) -> None:
        self.probes, self.omega_k, self.scale = probes, omega_k, scale
        self.flat = not isinstance(omega_k, Prior) and bool(omega_k == 0)
        self.offset = "multiplicative"
        nodes = _nodes(probes, _EXACT_NODES)
        self.exact_points = nodes.points
        self.exact_maps = tuple(_maps(nodes, probe.data.x) for probe in probes)

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        return tuple(probe.data for probe in self.probes)

    @property
    def x_range(self) -> tuple[Any, Any]:
        return self.exact_points[0], self.exact_points[-1]

    @property
    def node_counts(self) -> tuple[int, ...]:
        return _NODE_COUNTS

    @property
    def meaning(self) -> Meaning:
        measured = any(isinstance(probe, Chronometers) for probe in self.probes)
        relative = not measured and all(value is None for value in self.scale)
        note = "nothing fixes the scale, so the curve is H/H₀" if relative else ""
        return Meaning("hubble", relative, False, note, {"omega_k": self.omega_k})

    @property
    def has_prior(self) -> bool:
        return isinstance(self.omega_k, Prior)

    @property
    def identity(self) -> Any:
        kinds = [np.frombuffer(type(probe).__name__.encode(), np.uint8) for probe in self.probes]
        return kinds, self.probes, self.omega_k, [value or 0.0 for value in self.scale]

    def fitness(self, nodes: int | None = None) -> JointFitness:
        omega_k = None if self.flat else self.omega_k
        each = [Gaussian(probe.data, probe.offset) for probe in self.probes]
        if nodes is None:
            parts = tuple(likelihood.fitness() for likelihood in each)
            return JointFitness(
                self.exact_points,
                np.zeros(()),
                self.probes,
                self.exact_maps,
                parts,
                omega_k,
                self.scale,
            )
        grid = _nodes(self.probes, nodes)
        parts = tuple(
            likelihood.fitness(nodes if probe.smooth and len(probe.data) > nodes else None)
            for probe, likelihood in zip(self.probes, each, strict=True)
        )
        # A smooth probe never reads its data, so no covariance travels to the workers.
        light = tuple(
            eqx.tree_at(lambda p: p.data, p, None) if p.smooth else p for p in self.probes
        )
        maps = tuple(_maps(grid, part.points) for part in parts)
        floor = np.asarray(sum(part.floor for part in parts))
        return JointFitness(grid.points, floor, light, maps, parts, omega_k, self.scale)

    def with_values(self, y: Any = None, sigma: Any = None) -> Self:
        ends = np.cumsum([len(data) for data in self.datasets])
        changed = [
            with_values(
                data, *(None if v is None else v[end - len(data) : end] for v in (y, sigma))
            )
            for data, end in zip(self.datasets, ends, strict=True)
        ]
        return eqx.tree_at(lambda own: [probe.data for probe in own.probes], self, changed)

    def residuals(self, curve: Callable[[Any], Array]) -> dict[str, Residuals]:
        models = self.fitness().predictions(curve(self.exact_points))
        return {
            probe.data.about.name: Gaussian(probe.data, probe.offset).compare(np.asarray(model))
            for probe, model in zip(self.probes, models, strict=True)
        }


def _nodes(probes: tuple[Probe, ...], count: int) -> Nodes:
    return Nodes(0.0, max(float(probe.data.x.max()) for probe in probes), count, log_shift=1.0)


def _maps(nodes: Nodes, z: np.ndarray) -> Maps:
    return Maps(z, nodes.interpolation(z), nodes.integration(z))
