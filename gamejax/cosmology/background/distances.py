"""Distances in an FLRW universe, written once for the likelihood and for `Expansion`.

All follow from the comoving distance D_C = c ∫ dz/H and from the curvature.

Reference: Hogg (1999), "Distance measures in cosmology", arXiv:astro-ph/9905116.
"""

import abc
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError

SPEED_OF_LIGHT = 299792.458  # km/s
HUBBLE_TIME = 977.7922216807891  # Gyr, for H = 1 km/s/Mpc

# What a probe may ask to see beside the history.
SCALE_NAMES = ("h0", "r_d", "h0_r_d")

_CURVATURE_TERMS = 12


class _History(NamedTuple):
    z: Array
    expansion: Array
    comoving_distance: Array
    transverse_distance: Array


class Background(_History):
    """A candidate history at a probe's redshifts, free of H₀. Every field has the shape of `z`.

    Beside its four fields it has those of `h0`, `r_d` and `h0_r_d` that the probe lists in its
    `scale_names`.

    Attributes:
        z: the redshifts.
        expansion: H/H₀.
        comoving_distance: along the line of sight, in units of c/H₀.
        transverse_distance: D_M, in units of c/H₀.
    """

    _scales: Mapping[str, Scalar] = MappingProxyType({})

    @property
    def h0(self) -> Scalar:
        """H₀ in km/s/Mpc."""
        return self._read_scale("h0")

    @property
    def r_d(self) -> Scalar:
        """The sound horizon at the drag epoch, in Mpc."""
        return self._read_scale("r_d")

    @property
    def h0_r_d(self) -> Scalar:
        """H₀ r_d in km/s, which BAO fix even where nothing fixes either factor."""
        return self._read_scale("h0_r_d")

    def _read_scale(self, name: str) -> Scalar:
        if name not in self._scales:
            raise InputError(
                f"a probe that reads background.{name} must say so: add {name!r} to its class's "
                f"scale_names, as in scale_names = ({name!r},)"
            )
        return self._scales[name]


def attach_scales(history: Sequence[Array], scales: Mapping[str, Scalar]) -> Background:
    """The `Background` with the four fields of `history`, and with `scales` by name."""
    background = Background(*history)
    vars(background)["_scales"] = dict(scales)
    return background


def _flatten_background(background: Background) -> tuple[tuple[Any, Any], None]:
    return (tuple(background), vars(background).get("_scales", {})), None


# As a plain named tuple, it would lose its scales on the way into a jitted function.
jax.tree_util.register_pytree_node(
    Background, _flatten_background, lambda _, children: attach_scales(*children)
)


def to_magnitudes(luminosity_distance: Array) -> Array:
    """5 log10 D_L: the distance modulus, but for a constant that the unit of D_L sets."""
    return 5 * jnp.log10(luminosity_distance)


class Geometry(abc.ABC):
    """What follows from H(z), its integrals and the curvature.

    Each method takes redshifts of any shape, and gives an array of that shape.

    Args:
        omega_k: Ω_k, or `None` in a universe known to be flat, which then costs nothing.
        today: H₀.
        relative: if true, H is H/H₀, distances are in c/H₀ and times in 1/H₀. Otherwise they are
            in km/s/Mpc, Mpc and Gyr.

    Attributes:
        departures: for each second curve that is free, by name, a function of z. It gives ln η,
            M_B(z) − M_B(0) or ln(G_eff/G).
    """

    departures: Mapping[str, Callable[[Array], Array]] = MappingProxyType({})

    def __init__(self, omega_k: Scalar | None, today: Scalar, relative: bool) -> None:
        self.flat = omega_k is None
        self.omega_k = 0.0 if omega_k is None else omega_k
        self.today = today
        self.relative = relative
        # These turn an integral of 1/H into a distance and into a time.
        self.light = 1.0 if relative else SPEED_OF_LIGHT
        self.time = 1.0 if relative else HUBBLE_TIME

    @abc.abstractmethod
    def hubble(self, z: Array) -> Array:
        """H(z)."""

    @abc.abstractmethod
    def integral(self, power: int, z: Array) -> Array:
        """∫ (1 + z)^power / H d ln(1 + z), from today to `z`."""

    @property
    def curvature(self) -> Scalar:
        """K = Ω_k (H₀/c)², which is positive in an open universe."""
        return self.omega_k * (self.today / self.light) ** 2

    def comoving_distance(self, z: Array) -> Array:
        """D_C = c ∫ dz/H, the paper's (3.7)."""
        return self.light * self.integral(1, z)

    def transverse_distance(self, z: Array) -> Array:
        """D_M = sinh(√K D_C)/√K."""
        return self.to_transverse(self.comoving_distance(z))

    def angular_diameter_distance(self, z: Array) -> Array:
        """D_A = D_M/(1 + z)."""
        return self.transverse_distance(z) / (1 + z)

    def luminosity_distance(self, z: Array) -> Array:
        """D_L = (1 + z) D_M, the paper's (3.6); times η(z), where duality is free."""
        distance = self.transverse_distance(z) * (1 + z)
        if "duality" in self.departures:
            return distance * jnp.exp(self.departures["duality"](z))
        return distance

    def distance_modulus(self, z: Array) -> Array:
        """μ = 5 log10(D_L/Mpc) + 25, the paper's (3.5)."""
        zero_point = 0 if self.relative else 25
        return to_magnitudes(self.luminosity_distance(z)) + zero_point

    def lookback_time(self, z: Array) -> Array:
        """t = ∫ dz/((1 + z) H)."""
        return self.time * self.integral(0, z)

    def background(self, z: Array) -> Background:
        """What a probe sees of a `relative` geometry."""
        comoving = self.comoving_distance(z)
        return Background(z, self.hubble(z), comoving, self.to_transverse(comoving))

    def to_transverse(self, distance: Array) -> Array:
        """The D_M of the comoving `distance` D_C: D_C Σ uⁿ/(2n + 1)!, with u = K D_C²."""
        if self.flat:
            return distance
        # As a series it is smooth through K = 0, where the closed forms are 0/0.
        u = self.curvature * distance**2
        series = jnp.ones((), distance.dtype)
        for n in range(_CURVATURE_TERMS, 0, -1):
            series = 1 + series * u / (2 * n * (2 * n + 1))
        return distance * series


class NodeMaps(NamedTuple):
    """Matrices that read a function at fixed redshifts from its values at nodes.

    Attributes:
        nodes: the redshifts of the nodes, of shape `(m,)`.
        z: the redshifts to read at, of shape `(n,)`.
        interpolation: gives the values at `z`; of shape `(n, m)`.
        integration: gives the integrals over redshift from 0 to `z`; of shape `(n, m)`.
    """

    nodes: Numbers
    z: Numbers
    interpolation: Numbers
    integration: Numbers


class OnNodes(Geometry):
    """H/H₀ given by its values at nodes, and read at the redshifts of `maps` alone."""

    def __init__(self, expansion: Array, maps: NodeMaps, omega_k: Scalar | None) -> None:
        super().__init__(omega_k, 1.0, relative=True)
        self.expansion = expansion
        self.maps = maps

    def hubble(self, z: Array) -> Array:
        return jnp.matmul(self.maps.interpolation, self.expansion)

    def integral(self, power: int, z: Array) -> Array:
        # The matrix integrates over z, and d ln(1 + z) = dz/(1 + z).
        weight = 1 if power == 1 else (1 + self.maps.nodes) ** (power - 1)
        return jnp.matmul(self.maps.integration, weight / self.expansion)
