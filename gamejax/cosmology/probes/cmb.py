"""The CMB, compressed to θ*, ω_b and ω_bc, and the scales of recombination behind it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.contents import OMEGA_NEUTRINO
from gamejax.cosmology.background.distances import SPEED_OF_LIGHT, Background
from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.probes.base import BuiltIn
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError

QUANTITIES = ("theta_star", "omega_b", "omega_bc")

# X₀, a, b, c, d and e, in a row for each of r_d, r* and z*. They are fitted to CAMB over ±5σ of the
# prior, and are good to 1.3e-6 there.
_COEFFICIENTS = np.array(
    [
        [147.29821, -0.128515, -0.255277, -0.03447, 0.01369, -0.04680],
        [144.58760, -0.077641, -0.254020, -0.04310, 0.00993, -0.04716],
        [1090.0833, -0.027749, 0.011433, 0.01100, -0.00903, 0.00295],
    ]
)
_NEAR_LAST_SCATTERING = 1090.0


class Recombination(NamedTuple):
    """The sound horizons at the drag epoch and at last scattering, in Mpc, and the z of that."""

    r_d: Array
    r_star: Array
    z_star: Array


def recombination(omega_b: Scalar, omega_bc: Scalar) -> Recombination:
    """Each scale is X₀ exp(a u + b v + c u² + d u v + e v²).

    u = ln(ω_b/0.02223) and v = ln(ω_bc/0.14208).
    """
    u = jnp.log(omega_b / 0.02223)
    v = jnp.log(omega_bc / 0.14208)
    terms = jnp.stack([u, v, u * u, u * v, v * v])
    r_d, r_star, z_star = _COEFFICIENTS[:, 0] * jnp.exp(_COEFFICIENTS[:, 1:] @ terms)
    return Recombination(r_d, r_star, z_star)


def compute_omega_bc(omega_m: Scalar, h0: Scalar) -> Scalar:
    """The density of baryons and cold dark matter, ω_bc = Ωm h² − ω_ν."""
    return omega_m * (h0 / 100) ** 2 - OMEGA_NEUTRINO


class Cmb(BuiltIn):
    """θ* = r_s(z*)/D_M(z*) in radians, ω_b and ω_bc."""

    role = "cmb"
    needs_matter = True

    def __check_init__(self) -> None:
        if self.data.about.quantities != QUANTITIES:
            raise InputError(
                f"cmb must hold {', '.join(QUANTITIES)} in its about.quantities, as "
                f"datasets.cmb_prior() does; {self.data.about.name} does not"
            )

    def background_redshifts(self) -> Numbers:
        return np.zeros(1)

    def predict(self, background: Background) -> Array:
        raise InputError("the CMB needs the densities of the early universe; use infer_jointly")

    def observe(self, universe: Tabulated, z: Array) -> Array:
        h0 = universe.parameters["h0"]
        omega_b = universe.parameters["omega_b"]
        omega_bc = compute_omega_bc(universe.parameters["omega_m"], h0)
        scales = recombination(omega_b, omega_bc)
        # z* moves by a few at most, over which the distance is a straight line.
        z_pivot = jnp.asarray(_NEAR_LAST_SCATTERING)
        beyond_pivot = (scales.z_star - z_pivot) / universe.hubble(z_pivot)
        distance = universe.to_transverse(universe.comoving_distance(z_pivot) + beyond_pivot)
        theta_star = scales.r_star * h0 / (SPEED_OF_LIGHT * distance)
        return jnp.stack([theta_star, omega_b, omega_bc])
