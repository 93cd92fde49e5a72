"""One history as a joint posterior's likelihood sees it: H/H₀ at nodes, and the parameters."""

import functools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from gamejax.cosmology.background.distances import Geometry
from gamejax.likelihood.nodes import to_coefficients
from gamejax.support.arrays import Numbers, Scalar

# Chebyshev nodes in ln(1 + z): over the data, and from there to before equality.
_LATE, _EARLY = 64, 32
_EARLIEST = 1e4


def node_redshifts(z_max: Scalar, early: bool) -> Numbers:
    """The first is 0. `z_max` may be traced."""
    xp = jnp if isinstance(z_max, Array) else np
    last, earliest = xp.log1p(z_max), xp.log1p(xp.maximum(_EARLIEST, 2 * z_max))
    late, rest = ((chebyshev.chebpts2(count) + 1) / 2 for count in (_LATE, _EARLY))
    pieces = [last * late, last + (earliest - last) * rest]
    return xp.expm1(xp.concatenate(pieces[: 1 + early]))


class Tabulated(Geometry):
    """H/H₀ given at the `nodes` of `node_redshifts`, and read at any z among them."""

    def __init__(self, nodes: Numbers, expansion: Array, parameters: Mapping[str, Scalar]) -> None:
        super().__init__(parameters.get("omega_k"), 1.0, relative=True)
        self.nodes, self.expansion, self.parameters = jnp.asarray(nodes), expansion, parameters
        self.z_max = self.nodes[_LATE - 1]

    def hubble(self, z: Array) -> Array:
        return (1 + z) ** 1.5 * (self._map(z, 0) @ self._flattened)

    def slope(self, z: Array) -> Array:
        """dE/dz."""
        return (1 + z) ** 0.5 * ((1.5 * self._map(z, 0) + self._map(z, 1)) @ self._flattened)

    @property
    def _flattened(self) -> Array:
        # Over matter's own rise, what is interpolated stays near 1.
        return self.expansion / (1 + self.nodes) ** 1.5

    def integral(self, power: int, z: Array) -> Array:
        return self._map(z, -1) @ ((1 + self.nodes) ** power / self.expansion)

    def _map(self, z: Array, order: int) -> Array:
        """From values at the nodes to that derivative in ln(1 + z) at `z`; −1 is the integral."""
        pieces: list[Array] = []
        logarithm = jnp.log1p(z).ravel()
        for nodes in filter(len, jnp.split(jnp.log1p(self.nodes), [_LATE])):
            half, series = (nodes[-1] - nodes[0]) / 2, _series(len(nodes), order)
            angles = jnp.arccos(jnp.clip((logarithm - nodes[0]) / half - 1, -1, 1))
            piece = jnp.cos(jnp.outer(angles, jnp.arange(len(series)))) @ series
            piece /= half**order
            if order >= 0 and len(self.nodes) > _LATE:
                piece *= jnp.equal(logarithm > jnp.log1p(self.z_max), bool(pieces))[:, None]
            pieces.append(piece)
        return jnp.hstack(pieces).reshape(*z.shape, -1)


@functools.cache
def _series(count: int, order: int) -> np.ndarray:
    """From values at the nodes to the Chebyshev coefficients of that derivative."""
    series = to_coefficients(count)
    return np.asarray(
        chebyshev.chebint(series, lbnd=-1) if order < 0 else chebyshev.chebder(series, order)
    )
