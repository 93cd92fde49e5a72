"""The parametric model to make mocks from and to compare with.

References: Chevallier and Polarski (2001), arXiv:gr-qc/0009008; Linder (2003),
arXiv:astro-ph/0208512.
"""

from functools import partial

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gamejax.cosmology.background.history import FromHubble
from gamejax.cosmology.background.units import STANDARD_UNITS
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.support import units
from gamejax.support.arguments import check_order
from gamejax.support.arrays import Scalar, cast
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError
from gamejax.support.precision import evaluate_at_user_points
from gamejax.symbolic.functions import derivative


class W0WaCDM(eqx.Module):
    """Matter, curvature and dark energy with w = w0 + wa z/(1 + z). By default, flat ΛCDM.

    `h0` is in km/s/Mpc. Methods return arrays in the shape of `z`. A pytree.

    >>> import gamejax as gj
    >>> round(float(gj.cosmology.W0WaCDM(h0=70.0, omega_m=0.3).hubble(1.0)), 2)
    123.25
    """

    h0: Scalar = 67.4
    omega_m: Scalar = 0.315
    w0: Scalar = -1.0
    wa: Scalar = 0.0
    omega_k: Scalar = 0.0

    def __check_init__(self) -> None:
        unit = units.unit_of(self.h0)
        if unit:
            raise InputError(f"h0 must be a plain number in km/s/Mpc, not a quantity in {unit}")

    @units.returns_unit(STANDARD_UNITS[HUBBLE])
    def hubble(self, z: ArrayLike, order: int = 0) -> Array:
        """H(z) in km/s/Mpc, or its `order`-th derivative."""
        return evaluate_at_user_points(
            lambda z: _evaluate(self, z, order=check_order(order)), z, self
        )

    @units.returns_unit(STANDARD_UNITS[DISTANCE_MODULUS])
    def distance_modulus(self, z: ArrayLike, order: int = 0) -> Array:
        """μ(z) in magnitudes, or its `order`-th derivative."""
        return evaluate_at_user_points(
            lambda z: _evaluate(self, z, order=check_order(order), modulus=True), z, self
        )

    def w(self, z: ArrayLike) -> Array:
        """The equation of state."""
        return evaluate_at_user_points(lambda z: z * self.wa / (1 + z) + self.w0, z, self)


def _compute_hubble(model: W0WaCDM, z: Array) -> Array:
    """H₀ √(Ωm x³ + Ω_k x² + Ω_de x^(3 (1 + w0 + wa)) exp(−3 wa z/x)), with x = 1 + z."""
    power_law = (1 + z) ** (3 * (1 + model.w0 + model.wa))
    density = power_law * jnp.exp(-3 * model.wa * z / (1 + z))
    dark_energy = (1 - model.omega_m - model.omega_k) * density
    squared = model.omega_m * (1 + z) ** 3 + model.omega_k * (1 + z) ** 2 + dark_energy
    return jnp.sqrt(squared) * model.h0


@quick_jit
def _evaluate(model: W0WaCDM, z: Array, *, order: int, modulus: bool = False) -> Array:
    """That derivative of H, or with `modulus` of μ."""
    model = cast(model, z.dtype)
    if not modulus:
        return derivative(partial(_compute_hubble, model), order)(z)
    # A distance reads no slope of H, and no last redshift.
    history = FromHubble(
        lambda z, _order: _compute_hubble(model, z), model.omega_k, z_max=jnp.zeros((), z.dtype)
    )
    return derivative(history.distance_modulus, order)(z)
