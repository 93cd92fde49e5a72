"""The linear growth of matter, with smooth dark energy.

In general relativity, with s = ln a and u = a² E dD/ds, the growth equation needs no derivative
of H: dD/ds = u / (a² E) and du/ds = 3 Ωm D / (2 a E). It is solved by the classical
Runge–Kutta method, from D = a in the matter era. Where gravity is free, G_eff/G multiplies that Ωm,
and the expansion is left as it is.

With a growth index, f = Ωm(a)^γ instead: Linder (2005), arXiv:astro-ph/0507263.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.legendre import leggauss

from gamejax.support.arrays import Scalar

# Before this ln a, D has no bearing on its shape at any z that is measured.
_EARLIEST_LOG_A = math.log(1e-4)
_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(32)


class Expanding(Protocol):
    """H(z) at any z, H₀, the last redshift of the data, and any second curves."""

    departures: Mapping[str, Callable[[Array], Array]]

    @property
    def today(self) -> Scalar: ...

    @property
    def z_max(self) -> Array: ...

    def hubble(self, z: Array) -> Array: ...


def growth(
    history: Expanding, z: Array, omega_m: Scalar, gamma: Scalar | None = None, steps: int = 64
) -> tuple[Array, Array]:
    """Solve for the growth of matter.

    Args:
        history: the expansion, which must hold up to z = 10⁴.
        z: redshifts, of any shape.
        omega_m: Ωm today.
        gamma: the growth index, or `None` for general relativity.
        steps: how many cover the data. Twice as many come before them.

    Returns:
        The growth factor D, which is 1 today, and the growth rate f = d ln D / d ln a, each in the
        shape of `z`.
    """
    if gamma is not None:
        return _integrate_growth_index(history, z, omega_m, gamma)

    # The slope of H jumps at the last redshift, so a step ends there.
    data_start = -jnp.log1p(history.z_max)
    early = jnp.linspace(_EARLIEST_LOG_A, data_start, 2 * steps, endpoint=False, dtype=z.dtype)
    late = jnp.linspace(data_start, 0, steps + 1, dtype=z.dtype)
    grid = jnp.concatenate([early, late])

    def plan_steps(start: Array, stop: Array) -> _Step:
        """The steps from each ln a of `start` to that of `stop`."""
        length = stop - start
        log_a = jnp.stack([start, (start + stop) / 2, stop], axis=-1)
        a = jnp.exp(log_a)
        expansion = history.hubble(jnp.expm1(-log_a)) / history.today
        velocity = 1 / (a * a * expansion)
        force = 1.5 * omega_m / (a * expansion)
        if "gravity" in history.departures:
            force *= jnp.exp(history.departures["gravity"](jnp.expm1(-log_a)))
        return _Step(length, jnp.stack([velocity, force], axis=-1))

    def advance_and_record(state: Array, step: _Step) -> tuple[Array, Array]:
        return _advance(state, step), state

    grid_steps = plan_steps(grid[:-1], grid[1:])
    # In the matter era D = dD/ds = a.
    first_velocity = grid_steps.coefficients[0, 0, 0]
    first_state = jnp.exp(grid[0]) * jnp.array([1, 1 / first_velocity], z.dtype)
    state_today, states = jax.lax.scan(advance_and_record, first_state, grid_steps)

    # One more step, from the grid to each z, keeps the result smooth in z.
    log_a = -jnp.log1p(z).ravel()
    previous = jnp.searchsorted(grid, log_a, side="right") - 1
    previous = jnp.clip(previous, 0, len(states) - 1)
    final_steps = plan_steps(grid[previous], log_a)
    factor, momentum = jax.vmap(_advance)(states[previous], final_steps).T
    final_velocity = final_steps.coefficients[:, -1, 0]
    rate = momentum * final_velocity / factor
    factor = factor / state_today[0]
    return factor.reshape(z.shape), rate.reshape(z.shape)


class _Step(NamedTuple):
    """A step in s = ln a. Several stand on a first axis.

    Attributes:
        length: its length in s.
        coefficients: of shape `(3, 2)`. At its start, middle and end, the factor of u in dD/ds
            (the velocity) and that of D in du/ds (the force).
    """

    length: Array
    coefficients: Array


def _advance(state: Array, step: _Step) -> Array:
    """Take one Runge–Kutta step of the state (D, u)."""
    length, coefficients = step
    # Each of D and u changes in proportion to the other, hence the reversal.
    k1 = coefficients[0] * state[::-1]
    k2 = coefficients[1] * (state + length / 2 * k1)[::-1]
    k3 = coefficients[1] * (state + length / 2 * k2)[::-1]
    k4 = coefficients[2] * (state + length * k3)[::-1]
    return state + length / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def _integrate_growth_index(
    history: Expanding, z: Array, omega_m: Scalar, gamma: Scalar
) -> tuple[Array, Array]:
    """f = Ωm(z)^γ, and ln D = −∫ f d ln(1 + z) by Gauss–Legendre."""
    half_width = jnp.log1p(z).ravel() / 2
    # After the nodes of the quadrature comes z itself, where f is wanted.
    positions = jnp.asarray(np.append(_GAUSS_NODES + 1, 2), z.dtype)
    points = jnp.expm1(jnp.outer(positions, half_width))
    matter_share = omega_m * (1 + points) ** 3 * (history.today / history.hubble(points)) ** 2
    rates = matter_share**gamma
    weights = jnp.asarray(_GAUSS_WEIGHTS, z.dtype)
    factor = jnp.exp(-half_width * (weights @ rates[:-1]))
    return factor.reshape(z.shape), rates[-1].reshape(z.shape)
