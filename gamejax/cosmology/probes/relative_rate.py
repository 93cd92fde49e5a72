"""Measurements of E(z) = H/H₀."""

from jax import Array

from gamejax.cosmology.background import Background
from gamejax.cosmology.probes.base import BuiltIn


class RelativeRate(BuiltIn):
    """E(z) itself, with no free scale. It takes the place of chronometers that are `relative`."""

    role, smooth = "relative_rate", True

    def predict(self, background: Background) -> Array:
        return background.expansion
