"""Each quantity of an `Expansion`, with the denominators that give it poles."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.growth import growth
from gamejax.cosmology.background.history import History
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.results.poles import Derived, Limit


def given(history: History, z: Array, **parameter: Array) -> Derived:
    """The one `parameter`, as each draw has it."""
    return Derived(next(iter(parameter.values())))


def hubble(history: History, z: Array) -> Derived:
    positive = history.rate_denominators(z)
    limit = Limit.INFINITY_FROM_POSITIVE if positive else Limit.EITHER_INFINITY
    return Derived(history.hubble(z), positive, limit=limit)


def slope(history: History, z: Array) -> Derived:
    return Derived(history.slope(z), history.rate_denominators(z))


def deceleration(history: History, z: Array) -> Derived:
    return Derived(history.deceleration(z), (history.expanding(z),))


def acceleration_redshift(history: History, z: Array) -> Derived:
    """Searched for up to `z`."""
    return Derived(history.acceleration_redshift(z))


def w(history: History, z: Array, omega_m: Array) -> Derived:
    # Where the density is held constant, w is −1 whatever its sign.
    held = history.dark_energy_slope(z, omega_m) == 0
    denominators = history.dark_energy(z, omega_m), *history.rate_denominators(z)
    density, *positive = (jnp.where(held, 1, each) for each in denominators)
    return Derived(history.w(z, omega_m), tuple(positive), (density,))


def dark_energy_density(history: History, z: Array, omega_m: Array) -> Derived:
    value, today = history.dark_energy_density(z, omega_m), history.dark_energy_today(omega_m)
    return Derived(value, _of_squared_rate(history, z), (today,), Limit.INFINITY)


def phantom_crossing(history: History, z: Array, omega_m: Array) -> Derived:
    """Searched for up to `z`."""
    return Derived(history.phantom_crossing(z, omega_m))


def om(history: History, z: Array) -> Derived:
    return Derived(history.om(z), _of_squared_rate(history, z), limit=Limit.INFINITY)


def curvature_test(history: History, z: Array, distances: History) -> Derived:
    positive = _of_squared_rate(history, z) + distances.path_denominators(z)
    return Derived(history.curvature_test(z, distances), positive)


def _of_squared_rate(history: History, z: Array) -> tuple[Array, ...]:
    """The denominators of (H/H₀)²."""
    return (*history.rate_denominators(z), history.today)


def _along_the_path(name: str) -> Callable[[History, Array], Derived]:
    """The method `name` of a history, which rises with ∫dz/H."""

    def quantity(history: History, z: Array) -> Derived:
        # μ may be negative, and is no reciprocal.
        limit = Limit.INFINITY if name == "distance_modulus" else Limit.INFINITY_FROM_POSITIVE
        return Derived(getattr(history, name)(z), history.path_denominators(z), limit=limit)

    return quantity


comoving_distance = _along_the_path("comoving_distance")
transverse_distance = _along_the_path("transverse_distance")
angular_diameter_distance = _along_the_path("angular_diameter_distance")
luminosity_distance = _along_the_path("luminosity_distance")
distance_modulus = _along_the_path("distance_modulus")
lookback_time = _along_the_path("lookback_time")

# What a curve of each kind gives at z without being read at z = 0 too.
WITHOUT_TODAY = {
    HUBBLE: (hubble, slope, deceleration),
    DISTANCE_MODULUS: (
        *(hubble, slope, deceleration),
        *(transverse_distance, angular_diameter_distance, luminosity_distance, distance_modulus),
    ),
}


def growth_factor(history: History, z: Array, omega_m: Array) -> Derived:
    return _grown(history, growth(history, z, omega_m, history.gamma)[0])


def growth_rate(history: History, z: Array, omega_m: Array) -> Derived:
    return _grown(history, growth(history, z, omega_m, history.gamma)[1])


def f_sigma8(history: History, z: Array, omega_m: Array, sigma8: Array) -> Derived:
    return _grown(history, sigma8 * math.prod(growth(history, z, omega_m, history.gamma)))


def _grown(history: History, value: Array) -> Derived:
    # Growth at any z is scaled by growth until today, so it feels the whole history.
    return Derived(value, (history.least_expanding(history.z_max), history.today))
