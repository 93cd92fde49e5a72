"""The growth of structure, from redshift-space distortions and peculiar velocities."""

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.distances import Background
from gamejax.cosmology.background.growth import growth
from gamejax.cosmology.background.history import FromHubble
from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.probes.base import BuiltIn
from gamejax.data.kinds import GENERIC
from gamejax.support.errors import InputError

# So many Runge–Kutta steps over the data leave an error of 1e-4 in fσ8.
_STEPS = 12


class Growth(BuiltIn):
    """fσ8(z). Where rows give their fiducial Ωm, it is divided by the Alcock–Paczynski factor

    q = H D_A / (H D_A of flat ΛCDM at that Ωm).
    """

    role = "growth"
    needs_matter = True

    def __check_init__(self) -> None:
        about = self.data.about
        if about.kind != GENERIC or set(about.quantities) - {"fsigma8"}:
            raise InputError(f"{about.name} cannot serve as growth, which measures fσ8")
        if about.fiducial_omega_m:
            self.refuse_today()
            if len(about.fiducial_omega_m) != len(self.data):
                raise InputError(f"{about.name} needs one fiducial_omega_m for each row, or none")

    def predict(self, background: Background) -> Array:
        raise InputError("growth needs the density of matter; use infer_jointly")

    def observe(self, universe: Tabulated, z: Array) -> Array:
        parameters = universe.parameters
        factor, rate = growth(universe, z, parameters["omega_m"], parameters.get("gamma"), _STEPS)
        f_sigma8 = parameters["sigma8"] * factor * rate
        fiducial_omega_m = self.data.about.fiducial_omega_m
        if not fiducial_omega_m:
            return f_sigma8
        fiducial = jax.vmap(_compute_fiducial_product)(jnp.array(fiducial_omega_m), z)
        return f_sigma8 * fiducial / (universe.hubble(z) * universe.transverse_distance(z))


def _compute_fiducial_product(omega_m: Array, z: Array) -> Array:
    """H D_M / c in flat ΛCDM."""

    def compute_expansion(z: Array, _order: int) -> Array:
        return jnp.sqrt(1 + omega_m * ((1 + z) ** 3 - 1))

    lcdm = FromHubble(compute_expansion, omega_k=0.0, z_max=z, relative=True)
    return lcdm.hubble(z) * lcdm.comoving_distance(z)
