"""The parametric model to make mocks from and to compare with."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gamejax.cosmology.history import FromHubble
from gamejax.symbolic.family import as_points, cast, checked_order
from gamejax.symbolic.functions import derivative


class W0WaCDM(eqx.Module):
    """Matter, curvature and dark energy with w = w0 + wa z/(1 + z). By default, flat ΛCDM.

    `h0` is in km/s/Mpc. Methods return arrays in the shape of `z`. A pytree.

    >>> import gamejax as gj
    >>> round(float(gj.cosmology.W0WaCDM(h0=70.0, omega_m=0.3).hubble(1.0)), 2)
    123.25
    """

    h0: Any = 67.4
    omega_m: Any = 0.315
    w0: Any = -1.0
    wa: Any = 0.0
    omega_k: Any = 0.0

    def hubble(self, z: ArrayLike, order: int = 0) -> Array:
        """H(z) in km/s/Mpc, or its `order`-th derivative."""
        return _evaluate(self, as_points(z), checked_order(order), modulus=False)

    def distance_modulus(self, z: ArrayLike, order: int = 0) -> Array:
        """μ(z) in magnitudes, or its `order`-th derivative."""
        return _evaluate(self, as_points(z), checked_order(order), modulus=True)

    def w(self, z: ArrayLike) -> Array:
        """The equation of state."""
        z = as_points(z)
        return jnp.asarray(self.w0 + self.wa * z / (1 + z))

    def _hubble(self, z: Array) -> Array:
        density = (1 + z) ** (3 * (1 + self.w0 + self.wa)) * jnp.exp(-3 * self.wa * z / (1 + z))
        dark_energy = (1 - self.omega_m - self.omega_k) * density
        return self.h0 * jnp.sqrt(
            self.omega_m * (1 + z) ** 3 + self.omega_k * (1 + z) ** 2 + dark_energy
        )


@partial(jax.jit, static_argnames=("order", "modulus"))
def _evaluate(model: W0WaCDM, z: Array, order: int, modulus: bool) -> Array:
    model = cast(model, z.dtype)
    history = FromHubble(lambda z, _: model._hubble(z), model.omega_k, jnp.zeros((), z.dtype))
    return derivative(history.distance_modulus if modulus else model._hubble, order)(z)
