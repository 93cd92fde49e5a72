"""Type Ia supernovae."""

from jax import Array

from gamejax.cosmology.background.distances import Background, to_magnitudes
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.cosmology.probes.base import BuiltIn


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

    def predict(self, background: Background) -> Array:
        return to_magnitudes((1 + background.z) * background.transverse_distance)
