"""Direct measurements of the expansion rate: H(z), E(z) = H/H₀, and the slope H′(z)."""

from jax import Array

from gamejax.cosmology.background.distances import Background
from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.probes.base import BuiltIn
from gamejax.support.errors import InputError


class Chronometers(BuiltIn):
    """H(z) = H₀ E(z), as from cosmic chronometers. The factor is H₀."""

    role = "chronometers"
    kind = HUBBLE
    offset = "multiplicative"
    offset_name = "h0"
    smooth = True

    def __check_init__(self) -> None:
        self.refuse_other_kinds()

    def predict(self, background: Background) -> Array:
        return background.expansion


class RelativeRate(BuiltIn):
    """E(z) itself, with no free scale. It takes the place of chronometers that are `relative`."""

    role = "relative_rate"
    smooth = True

    def predict(self, background: Background) -> Array:
        return background.expansion


class Slopes(BuiltIn):
    """H′(z) = H₀ E′(z), in km/s/Mpc. The factor is H₀."""

    role = "slopes"
    smooth = True
    offset = "multiplicative"
    offset_name = "h0"

    def predict(self, background: Background) -> Array:
        raise InputError("the paper's search cannot use slopes; use infer_jointly")

    def observe(self, universe: Tabulated, z: Array) -> Array:
        return universe.slope(z)
