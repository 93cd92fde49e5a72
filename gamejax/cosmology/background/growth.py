"""The linear growth of matter, with smooth dark energy.

In general relativity, with s = ln a and u = a² E dD/ds, the growth equation needs no derivative
of H: dD/ds = u / (a² E) and du/ds = 3 Ωm D / (2 a E). With a growth index, f = Ωm(a)^γ instead.
"""

import math
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array
from numpy.polynomial.legendre import leggauss

from gamejax.support.arrays import Scalar

# Before this, D has no bearing on its shape at any z that is measured.
_EARLIEST = math.log(1e-4)
_NODES, _WEIGHTS = leggauss(32)


class Expanding(Protocol):
    """H(z) at any z, H₀, and the last redshift of the data."""

    @property
    def today(self) -> Scalar: ...

    @property
    def z_max(self) -> Array: ...

    def hubble(self, z: Array) -> Array: ...


def growth(
    history: Expanding, z: Array, omega_m: Scalar, gamma: Scalar | None = None, steps: int = 64
) -> tuple[Array, Array]:
    """D(z), which is 1 today, and f(z) = d ln D / d ln a. `steps` cover the data."""
    if gamma is not None:
        return _by_index(history, z, omega_m, gamma)
    last = -jnp.log1p(history.z_max)
    # The slope of H jumps at the last redshift, so a step ends there.
    early = jnp.linspace(_EARLIEST, last, 2 * steps, endpoint=False, dtype=z.dtype)
    grid = jnp.concatenate([early, jnp.linspace(last, 0, steps + 1, dtype=z.dtype)])

    def rates(s: Array) -> Array:
        """The factors of u in dD/ds and of D in du/ds, on a last axis."""
        a, expansion = jnp.exp(s), history.hubble(jnp.expm1(-s)) / history.today
        return jnp.stack([1 / (a * a * expansion), 1.5 * omega_m / (a * expansion)], axis=-1)

    def stages(start: Array, stop: Array) -> tuple[Array, Array]:
        return stop - start, rates(jnp.stack([start, (start + stop) / 2, stop], axis=-1))

    each = stages(grid[:-1], grid[1:])
    first = jnp.exp(grid[0]) * jnp.array([1, 1 / each[1][0, 0, 0]], z.dtype)
    today, states = jax.lax.scan(lambda state, step: (_advance(state, *step), state), first, each)

    # One more step, from the grid to each z, keeps the result smooth in z.
    s = -jnp.log1p(z).ravel()
    before = jnp.clip(jnp.searchsorted(grid, s, side="right") - 1, 0, len(states) - 1)
    lengths, final_rates = stages(grid[before], s)
    factor, momentum = jax.vmap(_advance)(states[before], lengths, final_rates).T
    rate = momentum * final_rates[:, -1, 0] / factor
    return (factor / today[0]).reshape(z.shape), rate.reshape(z.shape)


def _advance(state: Array, length: Array, rates: Array) -> Array:
    """One Runge–Kutta step of (D, u), given the rates at its start, middle and end."""
    k1 = rates[0] * state[::-1]
    k2 = rates[1] * (state + length / 2 * k1)[::-1]
    k3 = rates[1] * (state + length / 2 * k2)[::-1]
    k4 = rates[2] * (state + length * k3)[::-1]
    return state + length / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def _by_index(history: Expanding, z: Array, omega_m: Scalar, gamma: Scalar) -> tuple[Array, Array]:
    """f = Ωm(z)^γ, and ln D = −∫ f d ln(1 + z) by Gauss–Legendre."""
    half = jnp.log1p(z).ravel() / 2
    points = jnp.expm1(jnp.outer(jnp.asarray([*(_NODES + 1), 2], z.dtype), half))
    rates = (omega_m * (1 + points) ** 3 * (history.today / history.hubble(points)) ** 2) ** gamma
    factor = jnp.exp(-half * (jnp.asarray(_WEIGHTS, z.dtype) @ rates[:-1]))
    return factor.reshape(z.shape), rates[-1].reshape(z.shape)
