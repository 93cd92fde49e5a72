"""One history as a joint posterior's likelihood sees it: E = H/H₀ at nodes, and the parameters.

The nodes are Chebyshev's, in ln(1 + z), in one or two pieces. The late piece covers the data. The
early one runs from there to before matter–radiation equality, for the CMB and for growth. Where H
has kinks, short pieces that end at them take the place of the late one.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.distances import Geometry
from gamejax.likelihood.nodes import INTEGRAL, build_traced_matrix, place_unit_nodes
from gamejax.support.arrays import Numbers, Scalar

_LATE_NODES = 64
_EARLY_NODES = 32
# With this many, the total is never that of a history without kinks, so it tells the layout.
_NODES_BETWEEN_KINKS = 17
_EARLIEST_REDSHIFT = 1e4
_DEPARTURE = "departure of "


def name_departure(curve: str) -> str:
    """The key of a second curve among the parameters. No parameter's name has a space."""
    return _DEPARTURE + curve


def node_redshifts(z_max: Scalar, early: bool, kinks: Sequence[float] = ()) -> Numbers:
    """The redshifts of the nodes, rising from 0.

    Args:
        z_max: the last redshift of the data. It may be traced.
        early: whether to add the early piece, whose first node repeats the one before.
        kinks: the rising redshifts at which the slope of H jumps. They need `early`.
    """
    xp = jnp if isinstance(z_max, Array) else np
    last = xp.log1p(z_max)
    pieces = [last * place_unit_nodes(_LATE_NODES)]
    if kinks:
        cuts = np.log1p([0, *kinks])
        unit_nodes = place_unit_nodes(_NODES_BETWEEN_KINKS)
        pieces = [low + (high - low) * unit_nodes for low, high in itertools.pairwise(cuts)]
        last = cuts[-1]
    if early:
        earliest = xp.log1p(xp.maximum(_EARLIEST_REDSHIFT, 2 * z_max))
        pieces.append(last + (earliest - last) * place_unit_nodes(_EARLY_NODES))
    return xp.expm1(xp.concatenate(pieces))


def _find_piece_starts(node_count: int) -> list[int]:
    """The index at which each piece but the first starts, among that many `node_redshifts`."""
    if node_count in (_LATE_NODES, _LATE_NODES + _EARLY_NODES):
        return list(range(_LATE_NODES, node_count, _EARLY_NODES))
    return list(range(_NODES_BETWEEN_KINKS, node_count - _EARLY_NODES + 1, _NODES_BETWEEN_KINKS))


class Tabulated(Geometry):
    """H/H₀ given at nodes, and read at any z among them.

    Args:
        nodes: those of `node_redshifts`, of shape `(m,)`.
        expansion: H/H₀ there, of shape `(m,)`.
        parameters: one number for each, by name. With no `omega_k` the universe is flat. Under
            its `name_departure` is each second curve's departure at the nodes, of shape `(m,)`.
    """

    def __init__(self, nodes: Numbers, expansion: Array, parameters: Mapping[str, Scalar]) -> None:
        super().__init__(parameters.get("omega_k"), 1.0, relative=True)
        self.nodes = jnp.asarray(nodes)
        self.expansion = expansion
        self.parameters = parameters
        self._starts = _find_piece_starts(len(self.nodes))
        self.z_max = self.nodes[self._starts[-1] - 1 if self._starts else -1]
        self.departures = {
            key.removeprefix(_DEPARTURE): partial(self._interpolate, values)
            for key, values in parameters.items()
            if key.startswith(_DEPARTURE)
        }

    def hubble(self, z: Array) -> Array:
        return (1 + z) ** 1.5 * (self._build_matrix(z, 0) @ self._flattened_expansion)

    def slope(self, z: Array) -> Array:
        """dE/dz = (1 + z)^½ (1.5 F + dF/d ln(1 + z)), with F = E/(1 + z)^1.5."""
        matrix = 1.5 * self._build_matrix(z, 0) + self._build_matrix(z, 1)
        return (1 + z) ** 0.5 * (matrix @ self._flattened_expansion)

    def integral(self, power: int, z: Array) -> Array:
        return self._build_matrix(z, INTEGRAL) @ ((1 + self.nodes) ** power / self.expansion)

    @property
    def _flattened_expansion(self) -> Array:
        # Divided by matter's own rise, what is interpolated stays near 1.
        return self.expansion / (1 + self.nodes) ** 1.5

    def _interpolate(self, values: Scalar, z: Array) -> Array:
        return self._build_matrix(z, 0) @ jnp.asarray(values)

    def _build_matrix(self, z: Array, order: int) -> Array:
        """From values at the nodes to that derivative in ln(1 + z); of shape `(*z.shape, m)`."""
        log_z = jnp.log1p(z).ravel()
        pieces = jnp.split(jnp.log1p(self.nodes), self._starts)
        matrices = [build_traced_matrix(piece, log_z, order) for piece in pieces]
        # An integral sums over all pieces, but a value comes from the one that holds z.
        if order != INTEGRAL and self._starts:
            holder = sum((log_z > piece[-1])[:, None].astype(int) for piece in pieces[:-1])
            matrices = [matrix * (holder == index) for index, matrix in enumerate(matrices)]
        return jnp.hstack(matrices).reshape(*z.shape, -1)
