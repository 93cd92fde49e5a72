"""Type Ia supernovae."""

import math

import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.distances import Background, to_magnitudes
from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.cosmology.probes.base import BuiltIn

MAGNITUDES_PER_E_FOLD = 5 / math.log(10)
# What a row may say that it measures: an apparent magnitude, which is μ but for a constant.
APPARENT = "m_B"


class Supernovae(BuiltIn):
    """μ(z) = 5 log10((1 + z) H₀ D_M/c) + constant, the paper's (2.7).

    The constant is 25 + 5 log10(c/H₀ in Mpc), plus any error of the zero point.
    """

    role = "supernovae"
    kind = DISTANCE_MODULUS
    offset = "additive"
    offset_name = "supernova_zero_point"
    smooth = True

    def __check_init__(self) -> None:
        self.refuse_other_kinds()
        self.refuse_today()

    def refuse_other_kinds(self) -> None:
        if set(self.data.about.quantities) != {APPARENT}:
            super().refuse_other_kinds()

    def predict(self, background: Background) -> Array:
        return to_magnitudes((1 + background.z) * background.transverse_distance)

    def observe(self, universe: Tabulated, z: Array) -> Array:
        modulus = self.predict(universe.background(z))
        return modulus + self.dim(universe, z) if universe.departures else modulus

    def dim(self, universe: Tabulated, z: Array) -> Array:
        """The magnitudes that second curves add: 5 log10 η(z) + M_B(z) − M_B(0)."""
        dimming = jnp.zeros_like(z)
        for name, factor in {"duality": MAGNITUDES_PER_E_FOLD, "magnitude": 1.0}.items():
            if name in universe.departures:
                dimming += factor * universe.departures[name](z)
        return dimming
