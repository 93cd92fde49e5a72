"""Cosmic chronometers."""

from jax import Array

from gamejax.cosmology.background import Background
from gamejax.cosmology.probes.base import BuiltIn
from gamejax.data.quantity import Kind


class Chronometers(BuiltIn):
    """H(z) = H₀ E(z). The factor is H₀."""

    role, kind = "chronometers", Kind.HUBBLE
    offset, offset_name = "multiplicative", "h0"
    smooth = True

    def __check_init__(self) -> None:
        self.refuse_other_kinds()

    def predict(self, background: Background) -> Array:
        return background.expansion
