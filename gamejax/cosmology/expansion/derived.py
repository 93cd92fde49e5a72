"""Each quantity of an `Expansion`, with the denominators that give it poles.

A function here is named for its quantity. It takes one draw's `History`, redshifts `z` of any shape
and scalar parameters, and gives a `Derived` whose value has the shape of `z`. The equations are in
`History`; the denominators tell `results.poles` where a band has an infinite bound.
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.growth import growth
from gamejax.cosmology.background.history import History
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.results.poles import Derived, Limit


def parameter_value(history: History, z: Array, **parameter: Array) -> Derived:
    """The one `parameter`, as each draw has it."""
    (value,) = parameter.values()
    return Derived(value)


def hubble(history: History, z: Array) -> Derived:
    positive = history.rate_denominators(z)
    limit = Limit.INFINITY_FROM_POSITIVE if positive else Limit.EITHER_INFINITY
    return Derived(history.hubble(z), positive, limit=limit)


def slope(history: History, z: Array) -> Derived:
    return Derived(history.slope(z), positive=history.rate_denominators(z))


def deceleration(history: History, z: Array) -> Derived:
    return Derived(history.deceleration(z), positive=(history.expanding(z),))


def acceleration_redshift(history: History, z: Array) -> Derived:
    """Searched for up to `z`."""
    return Derived(history.acceleration_redshift(z))


def w(history: History, z: Array, omega_m: Array) -> Derived:
    # Where the density is held constant, w is −1 whatever its sign, so it has no pole there.
    is_held = history.dark_energy_slope(z, omega_m) == 0
    density = history.dark_energy(z, omega_m)
    rate_denominators = history.rate_denominators(z)
    density = jnp.where(is_held, 1, density)
    positive = tuple(jnp.where(is_held, 1, denominator) for denominator in rate_denominators)
    return Derived(history.quoted_w(z, omega_m), positive, signed=(density,))


def w_of_density(history: History, z: Array, omega_m: Array) -> Derived:
    """The w that integrates to the history's own density, even where that is a mean."""
    return dataclasses.replace(w(history, z, omega_m), value=history.w(z, omega_m))


def dark_energy_density(history: History, z: Array, omega_m: Array) -> Derived:
    value = history.dark_energy_density(z, omega_m)
    density_today = history.dark_energy_today(omega_m)
    positive = _squared_rate_denominators(history, z)
    return Derived(value, positive, signed=(density_today,), limit=Limit.INFINITY)


def phantom_crossing(history: History, z: Array, omega_m: Array) -> Derived:
    """Searched for up to `z`."""
    return Derived(history.phantom_crossing(z, omega_m))


def om(history: History, z: Array) -> Derived:
    return Derived(history.om(z), _squared_rate_denominators(history, z), limit=Limit.INFINITY)


def curvature_test(history: History, z: Array, distances: History) -> Derived:
    positive = _squared_rate_denominators(history, z) + distances.path_denominators(z)
    return Derived(history.curvature_test(z, distances), positive)


def _squared_rate_denominators(history: History, z: Array) -> tuple[Array, ...]:
    """The denominators of (H/H₀)²."""
    return (*history.rate_denominators(z), history.today)


def _define_path_quantity(
    name: str, limit: Limit = Limit.INFINITY_FROM_POSITIVE
) -> Callable[[History, Array], Derived]:
    """The quantity of a history's method `name`, which rises with ∫dz/H."""

    def quantity(history: History, z: Array) -> Derived:
        method = getattr(history, name)
        return Derived(method(z), history.path_denominators(z), limit=limit)

    return quantity


comoving_distance = _define_path_quantity("comoving_distance")
transverse_distance = _define_path_quantity("transverse_distance")
angular_diameter_distance = _define_path_quantity("angular_diameter_distance")
luminosity_distance = _define_path_quantity("luminosity_distance")
lookback_time = _define_path_quantity("lookback_time")
# Unlike a distance, μ may be negative.
distance_modulus = _define_path_quantity("distance_modulus", Limit.INFINITY)

# What a curve of each kind gives at z without being read at z = 0 too.
WITHOUT_TODAY = {
    HUBBLE: (hubble, slope, deceleration),
    DISTANCE_MODULUS: (
        hubble,
        slope,
        deceleration,
        transverse_distance,
        angular_diameter_distance,
        luminosity_distance,
        distance_modulus,
    ),
}


def growth_factor(history: History, z: Array, omega_m: Array) -> Derived:
    factor, _ = growth(history, z, omega_m, history.gamma)
    return Derived(factor, _growth_denominators(history))


def growth_rate(history: History, z: Array, omega_m: Array) -> Derived:
    _, rate = growth(history, z, omega_m, history.gamma)
    return Derived(rate, _growth_denominators(history))


def f_sigma8(history: History, z: Array, omega_m: Array, sigma8: Array) -> Derived:
    factor, rate = growth(history, z, omega_m, history.gamma)
    return Derived(sigma8 * (factor * rate), _growth_denominators(history))


def _growth_denominators(history: History) -> tuple[Array, ...]:
    # Growth at any z is scaled by growth until today, so it feels the whole history.
    return history.least_expanding(history.z_max), history.today
