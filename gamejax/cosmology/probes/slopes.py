"""Measurements of dH/dz."""

from jax import Array

from gamejax.cosmology.background import Background
from gamejax.cosmology.probes.base import BuiltIn
from gamejax.cosmology.tabulated import Tabulated
from gamejax.errors import InputError


class Slopes(BuiltIn):
    """H′(z) = H₀ E′(z), in km/s/Mpc. The factor is H₀."""

    role, smooth = "slopes", True
    offset, offset_name = "multiplicative", "h0"

    def predict(self, background: Background) -> Array:
        raise InputError("the paper's search cannot use slopes; use infer_jointly")

    def observe(self, universe: Tabulated, z: Array) -> Array:
        return universe.slope(z)
