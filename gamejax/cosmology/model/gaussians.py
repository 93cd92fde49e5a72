"""The Gaussian likelihood of a probe's rows, where they are not all of one kind."""

import dataclasses
from typing import cast

import numpy as np
from jax import Array

from gamejax.cosmology.probes.bao import Bao
from gamejax.cosmology.probes.base import Probe
from gamejax.cosmology.probes.ladder import Ladder
from gamejax.likelihood.base import Noise, Residuals
from gamejax.likelihood.gaussian import Gaussian, Linear, compress_onto_nodes, whiten
from gamejax.likelihood.nodes import Nodes, choose_nodes
from gamejax.likelihood.offsets import OffsetFit
from gamejax.support.arrays import Numbers


def choose_gaussian(probe: Probe) -> Gaussian:
    """The likelihood of the probe's prediction, with its offset free."""
    if isinstance(probe, Ladder):
        return _LadderGaussian(probe)
    is_scaled = mark_scaled_rows(probe)
    if is_scaled is None:
        return Gaussian(probe.data, probe.offset)
    return _PartlyScaledGaussian(probe, is_scaled)


def mark_scaled_rows(probe: Probe) -> np.ndarray | None:
    """Which rows the probe's factor multiplies, of shape `(rows,)`; `None` if it spares none."""
    if isinstance(probe, Bao) and not probe.is_distance.all():
        return probe.is_distance
    return None


class _PartlyScaledLinear(Linear):
    """χ² = |target − design · (scale · values on the scaled rows, and values on the rest)|²."""

    is_scaled: Numbers

    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        scaled = values * self.is_scaled
        rest_of_target = self.target - whiten(self.design, values - scaled)
        of_scaled = dataclasses.replace(self, target=rest_of_target)
        return Linear.fit_offset(of_scaled, scaled, noise)

    def differentiate_by_offset(self, values: Array) -> Numbers:
        return whiten(self.design, values * self.is_scaled)


class _PartlyScaledGaussian(Gaussian):
    """Rows that a free factor multiplies, beside rows that it does not. It is never compressed."""

    is_scaled: np.ndarray

    def __init__(self, probe: Probe, is_scaled: np.ndarray) -> None:
        super().__init__(probe.data, probe.offset)
        self.is_scaled = is_scaled

    def fitness(self, nodes: int | None = None) -> Linear:
        return _PartlyScaledLinear(**vars(super().fitness()), is_scaled=self.is_scaled)

    def compare(self, model: np.ndarray) -> Residuals:
        best = self.fitness().fit_offset(cast(Array, model))
        scale = float(best.scale)
        residuals = self.data.y - model * np.where(self.is_scaled, scale, 1)
        return Residuals(self.data, residuals, float(np.sum(np.square(best.residuals))), scale)


@dataclasses.dataclass(frozen=True)
class _NodesAndZero:
    """Nodes for the supernovae in the Hubble flow, and z = 0 for the calibrators alone."""

    nodes: Nodes

    @property
    def points(self) -> np.ndarray:
        return np.asarray(np.r_[0, self.nodes.points])

    def interpolation(self, x: np.ndarray) -> np.ndarray:
        in_flow = x > 0
        matrix = np.zeros((len(x), self.nodes.count + 1))
        matrix[~in_flow, 0] = 1
        matrix[in_flow, 1:] = self.nodes.interpolation(x[in_flow])
        return matrix


class _LadderGaussian(Gaussian):
    """Its calibrators all have one prediction, so together they take one node."""

    z: Numbers

    def __init__(self, ladder: Ladder) -> None:
        super().__init__(ladder.data, ladder.offset)
        self.z = ladder.background_redshifts()

    def fitness(self, nodes: int | None = None) -> Linear:
        z = np.asarray(self.z)
        exact = dataclasses.replace(super().fitness(), points=z)
        if nodes is None:
            return exact
        return compress_onto_nodes(exact, _NodesAndZero(choose_nodes(z[z > 0], nodes - 1)))
