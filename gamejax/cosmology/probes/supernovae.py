"""Type Ia supernovae."""

import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.distances import Background
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.cosmology.probes.base import BuiltIn


class Supernovae(BuiltIn):
    """μ(z) = 5 log10((1 + z) H₀ D_M/c) + constant, the paper's (2.7).

    The constant is 25 + 5 log10(c/H₀ in Mpc), plus any error of the zero point.
    """

    role, kind = "supernovae", DISTANCE_MODULUS
    offset, offset_name = "additive", "supernova_zero_point"
    smooth = True

    def __check_init__(self) -> None:
        self.refuse_other_kinds()
        self.refuse_today()

    def predict(self, background: Background) -> Array:
        return 5 * jnp.log10((1 + background.z) * background.transverse_distance)
