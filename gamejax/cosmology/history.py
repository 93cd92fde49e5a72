"""One expansion history, without errors. Each quantity is written once, as plain JAX."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpy.polynomial.legendre import leggauss

SPEED_OF_LIGHT = 299792.458  # km/s
HUBBLE_TIME = 977.7922216807891  # Gyr, for H = 1 km/s/Mpc

_NODES, _WEIGHTS = leggauss(32)

CurveFunction = Callable[[Array, int], Array]


def curved(distance: Any, curvature: Any) -> Any:
    """sinh(√K χ)/√K. As a series it is smooth through K = 0, where the closed forms are 0/0."""
    u, total = curvature * distance**2, 1.0
    for n in range(12, 0, -1):
        total = 1 + total * u / (2 * n * (2 * n + 1))
    return distance * total


def near_zero(dtype: Any) -> float:
    """Below this z, a ratio that is 0/0 today is more accurate as a series."""
    return float(jnp.finfo(dtype).eps) ** (1 / 3)


class History(abc.ABC):
    """H(z) and its slope, and all that follows from them."""

    def __init__(
        self, omega_k: Any, today: Array, z_max: Any = None, relative: bool = False
    ) -> None:
        self.omega_k, self.today, self.z_max = omega_k, today, z_max
        # Without a scale H is H/H₀, distances are in c/H₀ and times in 1/H₀.
        self.relative = relative
        self.light, self.time = (1.0, 1.0) if relative else (SPEED_OF_LIGHT, HUBBLE_TIME)

    @abc.abstractmethod
    def hubble(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def slope(self, z: Array) -> Array: ...

    @property
    def curvature(self) -> Array:
        return self.omega_k * (self.today / self.light) ** 2

    def integral(self, power: int, start: Any, stop: Array) -> Array:
        """∫ (1 + z)^power / H d ln(1 + z), by Gauss–Legendre."""
        low = jnp.broadcast_to(jnp.log1p(start), stop.shape).astype(stop.dtype)
        half = (jnp.log1p(stop) - low) / 2
        nodes = jnp.asarray(_NODES + 1, stop.dtype).reshape(-1, *[1] * stop.ndim)
        z = jnp.expm1(low[None] + half[None] * nodes)
        weights = jnp.asarray(_WEIGHTS, stop.dtype).reshape(nodes.shape)
        return half * jnp.sum(weights * (1 + z) ** power / self.hubble(z), axis=0)

    def comoving_distance(self, z: Array) -> Array:
        return self.light * self.integral(1, 0.0, z)

    def transverse_distance(self, z: Array) -> Array:
        return curved(self.comoving_distance(z), self.curvature)

    def angular_diameter_distance(self, z: Array) -> Array:
        return self.transverse_distance(z) / (1 + z)

    def luminosity_distance(self, z: Array) -> Array:
        return self.transverse_distance(z) * (1 + z)

    def distance_modulus(self, z: Array) -> Array:
        return 5 * jnp.log10(self.luminosity_distance(z)) + (0 if self.relative else 25)

    def lookback_time(self, z: Array) -> Array:
        return self.time * self.integral(0, 0.0, z)

    def deceleration(self, z: Array) -> Array:
        return (1 + z) * self.slope(z) / self.hubble(z) - 1

    def dark_energy(self, z: Array, omega_m: Array) -> Array:
        """The dark energy density over today's critical density."""
        squared = (self.hubble(z) / self.today) ** 2
        return squared - omega_m * (1 + z) ** 3 - self.omega_k * (1 + z) ** 2

    def dark_energy_slope(self, z: Array, omega_m: Array) -> Array:
        squared = 2 * (self.hubble(z) / self.today) * (self.slope(z) / self.today)
        return squared - 3 * omega_m * (1 + z) ** 2 - 2 * self.omega_k * (1 + z)

    def dark_energy_density(self, z: Array, omega_m: Array) -> Array:
        return self.dark_energy(z, omega_m) / (1 - omega_m - self.omega_k)

    def w(self, z: Array, omega_m: Array) -> Array:
        return (1 + z) * self.dark_energy_slope(z, omega_m) / (3 * self.dark_energy(z, omega_m)) - 1

    def om(self, z: Array) -> Array:
        small = jnp.abs(z) < near_zero(z.dtype)
        far, none = jnp.where(small, 1, z), jnp.zeros((), z.dtype)
        direct = (self.dark_energy(far, none) - 1 + self.omega_k) / ((1 + far) ** 3 - 1)
        # Both sides vanish today, so there the ratio is that of their slopes at z/2.
        return jnp.where(
            small, self.dark_energy_slope(z / 2, none) / (3 * (1 + z / 2) ** 2), direct
        )

    def acceleration_redshift(self) -> Array:
        grid = self.z_max * jnp.linspace(0, 1, 129, dtype=self.today.dtype)
        q = self.deceleration(grid)
        crossings = (q[:-1] < 0) & (q[1:] >= 0)
        first = jnp.argmax(crossings)
        low, high = grid[first], grid[first + 1]
        root = jax.lax.stop_gradient((low + high) / 2)
        # Once Newton's method has converged, its derivative is that of the root.
        for _ in range(3):
            value, slope = jax.jvp(self.deceleration, (root,), (jnp.ones_like(root),))
            root = jnp.clip(
                root - value / jnp.where(slope == 0, 1, slope), 2 * low - high, 2 * high - low
            )
        return jnp.where(crossings.any(), root, jnp.where(q[-1] < 0, grid[-1], 0))

    def curvature_test(self, z: Array, distances: "History") -> Array:
        transverse = distances.transverse_distance(z)
        # d(z) = H₀ D_M / c, scaled by its own H₀ so that no zero point enters.
        d = transverse * distances.today / distances.light
        slope_squared = (1 + distances.omega_k * d**2) * (
            distances.today / distances.hubble(z)
        ) ** 2
        return ((self.hubble(z) / self.today) ** 2 * slope_squared - 1) / d**2


class FromHubble(History):
    def __init__(
        self, curve: CurveFunction, omega_k: Any, z_max: Array, relative: bool = False
    ) -> None:
        self.curve = curve
        super().__init__(omega_k, curve(jnp.zeros_like(z_max), 0), z_max, relative)

    def hubble(self, z: Array) -> Array:
        return self.curve(z, 0)

    def slope(self, z: Array) -> Array:
        return self.curve(z, 1)


class FromModulus(History):
    """μ diverges at z = 0, so H and its slope are extrapolated there from just above."""

    def __init__(self, curve: CurveFunction, omega_k: Any, z_max: Array) -> None:
        self.curve, self.small = curve, near_zero(z_max.dtype)
        self._last: tuple[Any, Any] = (None, None)
        flat_today = self._through_zero(lambda z: self._as_if_flat(z)[1:2], jnp.zeros_like(z_max))
        super().__init__(omega_k, flat_today[0], z_max)

    def hubble(self, z: Array) -> Array:
        return self._hubble_and_slope(z)[0]

    def slope(self, z: Array) -> Array:
        return self._hubble_and_slope(z)[1]

    def transverse_distance(self, z: Array) -> Array:
        return z * self._through_zero(lambda z: [self._transverse(z) / z], z)[0]

    def _hubble_and_slope(self, z: Array) -> list[Array]:
        # A formula asks for both at one z, and tracing μ″ again would double its compile time.
        if self._last[0] is not z:
            self._last = z, self._through_zero(self._with_curvature, z)
        return list(self._last[1])

    def _transverse(self, z: Array) -> Array:
        return 10 ** (self.curve(z, 0) / 5 - 5) / (1 + z)

    def _as_if_flat(self, z: Array) -> tuple[Array, Array, Array]:
        """D_M, and the H and d ln H / dz that it would mean with no curvature."""
        per_magnitude, distance = math.log(10) / 5, self._transverse(z)
        rate = per_magnitude * self.curve(z, 1) - 1 / (1 + z)
        rate_slope = per_magnitude * self.curve(z, 2) + 1 / (1 + z) ** 2
        return distance, SPEED_OF_LIGHT / (distance * rate), -(rate + rate_slope / rate)

    def _with_curvature(self, z: Array) -> tuple[Array, Array]:
        distance, flat, flat_rate = self._as_if_flat(z)
        stretch = 1 + self.curvature * distance**2
        hubble = flat * jnp.sqrt(stretch)
        rate = flat_rate + self.curvature * distance * SPEED_OF_LIGHT / (flat * stretch)
        return hubble, hubble * rate

    def _through_zero(self, function: Callable[[Array], Sequence[Array]], z: Array) -> list[Array]:
        below, anchors = z < self.small, self.small * jnp.array([1, 2], z.dtype)
        return [
            jnp.where(below, v[0] + (v[1] - v[0]) * (z / self.small - 1), v[2:].reshape(z.shape))
            for v in function(jnp.append(anchors, jnp.where(below, self.small, z)))
        ]


class Rescaled(History):
    """The same shape with another H₀."""

    def __init__(self, inner: History, h0: Array) -> None:
        self.inner = inner
        super().__init__(inner.omega_k, h0, inner.z_max)

    def hubble(self, z: Array) -> Array:
        return self.inner.hubble(z) * self.today / self.inner.today

    def slope(self, z: Array) -> Array:
        return self.inner.slope(z) * self.today / self.inner.today


class Continued(History):
    """Above the last redshift: matter, curvature and a constant dark energy, with H continuous."""

    def __init__(self, inner: History, omega_m: Array) -> None:
        self.inner, self.omega_m = inner, omega_m
        super().__init__(inner.omega_k, inner.today, inner.z_max, inner.relative)

    def hubble(self, z: Array) -> Array:
        within, above, beyond = self._split(z)
        constant = self.inner.dark_energy(self.z_max, self.omega_m)
        squared = self.omega_m * (1 + above) ** 3 + self.omega_k * (1 + above) ** 2 + constant
        return jnp.where(beyond, self.today * jnp.sqrt(squared), self.inner.hubble(within))

    def slope(self, z: Array) -> Array:
        within, above, beyond = self._split(z)
        squared = 3 * self.omega_m * (1 + above) ** 2 + 2 * self.omega_k * (1 + above)
        continued = self.today**2 * squared / (2 * self.hubble(above))
        return jnp.where(beyond, continued, self.inner.slope(within))

    def dark_energy(self, z: Array, omega_m: Array) -> Array:
        # Subtracting matter from H² would leave only rounding at high z.
        within, above, _ = self._split(z)
        other_matter = (self.omega_m - omega_m) * ((1 + above) ** 3 - (1 + self.z_max) ** 3)
        return self.inner.dark_energy(within, omega_m) + other_matter

    def dark_energy_slope(self, z: Array, omega_m: Array) -> Array:
        within, above, beyond = self._split(z)
        other_matter = 3 * (self.omega_m - omega_m) * (1 + above) ** 2
        return jnp.where(beyond, other_matter, self.inner.dark_energy_slope(within, omega_m))

    def integral(self, power: int, start: Any, stop: Array) -> Array:
        # In two parts, since the slope of H jumps where they meet.
        within, above, _ = self._split(stop)
        return self.inner.integral(power, start, within) + super().integral(
            power, self.z_max, above
        )

    def _split(self, z: Array) -> tuple[Array, Array, Array]:
        beyond = z > self.z_max
        return jnp.where(beyond, self.z_max, z), jnp.where(beyond, z, self.z_max), beyond
