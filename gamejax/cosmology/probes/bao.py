"""Baryon acoustic oscillations."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.distances import Background
from gamejax.cosmology.probes.base import BuiltIn
from gamejax.support.errors import InputError

_QUANTITIES = ("D_M", "D_H", "D_V", "F_AP")


class Bao(BuiltIn):
    """D_M, D_H = c/H and D_V = (z D_M² D_H)^⅓, each over r_d. The factor is c/(H₀ r_d).

    The Alcock–Paczynski ratio F_AP = D_M/D_H has no ruler in it, so the factor leaves it alone.
    """

    role = "bao"
    offset = "multiplicative"
    offset_name = "hubble_distance_over_r_d"

    def __check_init__(self) -> None:
        self.refuse_today()
        quantities = self.data.about.quantities
        if len(quantities) != len(self.data) or not set(quantities) <= set(_QUANTITIES):
            raise InputError(
                f"BAO data must say which of {', '.join(_QUANTITIES)} each row is: "
                "Dataset(..., about=About(quantities=(...)))"
            )
        if not self.is_distance.any():
            raise InputError("BAO data need a distance beside F_AP; for it alone, write a Probe")

    @property
    def is_distance(self) -> np.ndarray:
        """Which rows the factor multiplies, of shape `(rows,)`."""
        return np.asarray(np.array(self.data.about.quantities) != "F_AP")

    def predict(self, background: Background) -> Array:
        """Distances in units of c/H₀. The probe's offset, c/(H₀ r_d), multiplies them later."""
        transverse = background.transverse_distance
        radial = 1 / background.expansion
        volume_averaged = jnp.exp(jnp.log(background.z * transverse**2 * radial) / 3)
        quantities = np.array(self.data.about.quantities)
        radial_or_averaged = jnp.where(quantities == "D_H", radial, volume_averaged)
        distances = jnp.where(quantities == "D_M", transverse, radial_or_averaged)
        if self.is_distance.all():
            return distances
        return jnp.where(self.is_distance, distances, transverse / radial)
