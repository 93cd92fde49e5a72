"""One expansion history, without errors. Each quantity is written once, as plain JAX."""

import abc
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.polynomial.legendre import leggauss

from gamejax.cosmology.background.contents import Contents
from gamejax.cosmology.background.distances import SPEED_OF_LIGHT, Geometry
from gamejax.support.arrays import CurveFunction, Scalar
from gamejax.symbolic.functions import derivative

_NODES, _WEIGHTS = leggauss(32)
_SEARCH_STEPS = 128
_STENCIL = 6
_TO_SERIES = np.linalg.inv(np.vander(np.arange(_STENCIL) - (_STENCIL - 1) / 2))


def near_zero(dtype: DTypeLike) -> float:
    """Below this z, a ratio that is 0/0 today is more accurate as a series."""
    return float(jnp.finfo(dtype).eps) ** (1 / 3)


def _quadrature(start: Scalar, stop: Array) -> tuple[Array, Array]:
    """Gauss–Legendre redshifts on a new first axis, and half the interval in ln(1 + z)."""
    low = jnp.broadcast_to(jnp.log1p(start), stop.shape).astype(stop.dtype)
    half = (jnp.log1p(stop) - low) / 2
    nodes = jnp.asarray(_NODES + 1, stop.dtype).reshape(-1, *[1] * stop.ndim)
    return jnp.expm1(low[None] + half[None] * nodes), half


def _search_grid(last: Array) -> tuple[Array, Array]:
    """Redshifts from today to `last`, and their even step in ln(1 + z)."""
    step = jnp.log1p(last) / _SEARCH_STEPS
    # Rounding must not carry the end past the data, where a history may change its form.
    grid = jnp.expm1(step * jnp.arange(_SEARCH_STEPS, dtype=last.dtype))
    return jnp.append(grid, last), step


class History(Geometry):
    """H(z) and its slope at any z, and all that follows from them. The data end at `z_max`."""

    today: Array
    # The growth index, where it is not that of general relativity.
    gamma: Scalar | None = None

    def __init__(self, omega_k: Scalar, today: Array, z_max: Array, relative: bool = False) -> None:
        super().__init__(omega_k, today, relative)
        self.z_max = z_max

    @abc.abstractmethod
    def slope(self, z: Array) -> Array:
        """dH/dz."""

    @abc.abstractmethod
    def expanding(self, z: Array) -> Array:
        """H or 1/H, whichever the curve gives without dividing. It must be positive."""

    @abc.abstractmethod
    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        """What must be positive for H(z) to be finite."""

    @abc.abstractmethod
    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        """What must be positive for ∫dz/H to be finite up to `z`."""

    def least_expanding(self, z: Array) -> Array:
        """The least of `expanding`, from today to `z`."""
        return jnp.minimum(self.expanding(_quadrature(0.0, z)[0]).min(axis=0), self.expanding(z))

    def integral(self, power: int, z: Array) -> Array:
        return self.integral_between(power, 0.0, z)

    def integral_between(self, power: int, start: Scalar, stop: Array) -> Array:
        """∫ (1 + z)^power / H d ln(1 + z), by Gauss–Legendre."""
        z, half = _quadrature(start, stop)
        weights = jnp.asarray(_WEIGHTS, stop.dtype).reshape(-1, *[1] * stop.ndim)
        return half * jnp.sum(weights * (1 + z) ** power / self.hubble(z), axis=0)

    def deceleration(self, z: Array) -> Array:
        """q = (1 + z) H′/H − 1."""
        return (1 + z) * self.slope(z) / self.hubble(z) - 1

    def dark_energy(self, z: Array, omega_m: Scalar) -> Array:
        """ρ = E² − Ωm (1 + z)³ − Ω_k (1 + z)², with E = H/H₀: from the paper's (3.1)."""
        squared = (self.hubble(z) / self.today) ** 2
        return squared - omega_m * (1 + z) ** 3 - self.omega_k * (1 + z) ** 2

    def dark_energy_slope(self, z: Array, omega_m: Scalar) -> Array:
        """dρ/dz."""
        squared = 2 * (self.hubble(z) / self.today) * (self.slope(z) / self.today)
        return squared - 3 * omega_m * (1 + z) ** 2 - 2 * self.omega_k * (1 + z)

    def dark_energy_today(self, omega_m: Scalar) -> Array:
        """ρ(0)."""
        return jnp.asarray(1 - omega_m - self.omega_k)

    def dark_energy_density(self, z: Array, omega_m: Scalar) -> Array:
        """ρ(z)/ρ(0)."""
        return self.dark_energy(z, omega_m) / self.dark_energy_today(omega_m)

    def w(self, z: Array, omega_m: Scalar) -> Array:
        """w = −1 + (1 + z) ρ′/(3ρ), the paper's (3.2)."""
        return (1 + z) * self.dark_energy_slope(z, omega_m) / (3 * self.dark_energy(z, omega_m)) - 1

    def om(self, z: Array) -> Array:
        """Om = (E² − 1 − Ω_k ((1 + z)² − 1)) / ((1 + z)³ − 1)."""
        small = jnp.abs(z) < near_zero(z.dtype)
        far, none = jnp.where(small, 1, z), jnp.zeros((), z.dtype)
        direct = (self.dark_energy(far, none) - self.dark_energy_today(none)) / ((1 + far) ** 3 - 1)
        # Both sides vanish today, so there the ratio is that of their slopes at z/2.
        return jnp.where(
            small, self.dark_energy_slope(z / 2, none) / (3 * (1 + z / 2) ** 2), direct
        )

    def acceleration_redshift(self, last: Array) -> Array:
        """The lowest root of q(z) at which it rises, up to the redshift `last`."""
        grid, step = _search_grid(last)
        q = self.deceleration(grid)
        crossings = (q[:-1] < 0) & (q[1:] >= 0)
        first = jnp.argmax(crossings)
        # The root is that of a polynomial through nearby points, so all draws share one grid.
        start = jnp.clip(first - _STENCIL // 2 + 1, 0, len(grid) - _STENCIL)
        near = jax.lax.dynamic_slice_in_dim(q, start, _STENCIL)
        series = jnp.sum(jnp.asarray(_TO_SERIES, q.dtype) * near[None], axis=1)
        middle = (first - start + 1 - _STENCIL / 2).astype(q.dtype)
        place = middle
        # Once Newton's method has converged, its derivative is that of the root.
        for _ in range(4):
            value, slope = (jnp.polyval(each, place) for each in (series, jnp.polyder(series)))
            place = jnp.clip(
                place - value / jnp.where(slope == 0, 1, slope), middle - 1, middle + 1
            )
        root = jnp.expm1((start.astype(q.dtype) + place + (_STENCIL - 1) / 2) * step)
        return jnp.where(crossings.any(), root, jnp.where(q[-1] < 0, grid[-1], 0))

    def phantom_crossing(self, last: Array, omega_m: Scalar) -> Array:
        """Where w crosses −1 up to the redshift `last`, so that ρ turns; NaN if it never does.

        Of several turns it is the one where ρ is farthest from both its ends.
        """
        grid, step = _search_grid(last)
        density, slope = self.dark_energy(grid, omega_m), self.dark_energy_slope(grid, omega_m)
        turns = (slope[:-1] > 0) != (slope[1:] > 0)
        heights = jnp.minimum(jnp.abs(density - density[0]), jnp.abs(density - density[-1]))
        at = jnp.argmax(jnp.where(turns, heights[:-1], -1))
        root = jnp.expm1((at.astype(step.dtype) + slope[at] / (slope[at] - slope[at + 1])) * step)
        return jnp.where(turns.any(), root, jnp.nan)

    def curvature_test(self, z: Array, distances: "History") -> Array:
        """Ω_k(z) = (E² d′² − 1)/d², where d = H₀ D_M/c comes from `distances`."""
        transverse = distances.transverse_distance(z)
        # d(z) = H₀ D_M / c, scaled by its own H₀ so that no zero point enters.
        d = transverse * distances.today / distances.light
        slope_squared = (1 + distances.omega_k * d**2) * (
            distances.today / distances.hubble(z)
        ) ** 2
        return ((self.hubble(z) / self.today) ** 2 * slope_squared - 1) / d**2


class FromHubble(History):
    """The curve is H(z) itself."""

    def __init__(
        self, curve: CurveFunction, omega_k: Scalar, z_max: Array, relative: bool = False
    ) -> None:
        self.curve = curve
        super().__init__(omega_k, curve(jnp.zeros_like(z_max), 0), z_max, relative)

    def hubble(self, z: Array) -> Array:
        return self.curve(z, 0)

    def slope(self, z: Array) -> Array:
        return self.curve(z, 1)

    def expanding(self, z: Array) -> Array:
        return self.hubble(z)

    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        return ()

    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        return (self.least_expanding(z),)


class FromModulus(History):
    """The curve is μ(z), and H = c/D_M′ in flat space: the paper's (3.8).

    μ diverges at z = 0, so H and its slope are extrapolated there from just above.
    """

    def __init__(self, curve: CurveFunction, omega_k: Scalar, z_max: Array) -> None:
        self.curve, self.small = curve, near_zero(z_max.dtype)
        self._last: tuple[Array | None, list[Array]] = (None, [])
        flat_today = self._through_zero(lambda z: self._as_if_flat(z)[1:2], jnp.zeros_like(z_max))
        super().__init__(omega_k, flat_today[0], z_max)

    def hubble(self, z: Array) -> Array:
        return self._hubble_and_slope(z)[0]

    def slope(self, z: Array) -> Array:
        return self._hubble_and_slope(z)[1]

    def expanding(self, z: Array) -> Array:
        return 1 / self.hubble(z)

    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        return (self.expanding(z),)

    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        return ()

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
        """H = √(1 + K D_M²) c/D_M′, and its slope."""
        distance, flat, flat_rate = self._as_if_flat(z)
        stretch = 1 + self.curvature * distance**2
        hubble = flat * jnp.sqrt(stretch)
        rate = flat_rate + self.curvature * distance * SPEED_OF_LIGHT / (flat * stretch)
        return hubble, hubble * rate

    def _through_zero(self, function: Callable[[Array], Sequence[Array]], z: Array) -> list[Array]:
        """`function`, continued in a straight line from two anchors to the z below them.

        z = 0 has anchors of its own, up to `today_reach`, so that their errors can be those of H₀.
        """
        below, anchors = z < 3 * self.small, self.small * jnp.arange(1, 5, dtype=z.dtype)
        steps = z / self.small

        def continued(v: Array) -> Array:
            near = jnp.where(
                z <= 0, v[0] + (v[1] - v[0]) * (steps - 1), v[2] + (v[3] - v[2]) * (steps - 3)
            )
            return jnp.where(below, near, v[4:].reshape(z.shape))

        return [
            continued(v) for v in function(jnp.append(anchors, jnp.where(below, anchors[2], z)))
        ]

    @staticmethod
    def today_reach(dtype: DTypeLike) -> float:
        """The z up to which the curve is read only on behalf of z = 0."""
        return 2.5 * near_zero(dtype)


class FromContents(History):
    """E² = the contents' density + `density`, which is dark energy's. It holds at any z.

    With another Ωm than the contents', the difference counts as dark energy.
    """

    def __init__(
        self, contents: Contents, density: CurveFunction, today: Array, z_max: Array, relative: bool
    ) -> None:
        self.contents, self.density = contents, density
        super().__init__(contents.omega_k, today, z_max, relative)

    def hubble(self, z: Array) -> Array:
        return self.today * jnp.sqrt(self.contents.density(z) + self.density(z, 0))

    def slope(self, z: Array) -> Array:
        squared = derivative(self.contents.density, 1)(z) + self.density(z, 1)
        return jnp.asarray(self.today**2 * squared / (2 * self.hubble(z)))

    def dark_energy(self, z: Array, omega_m: Scalar) -> Array:
        return self.density(z, 0) + (self.contents.omega_m - omega_m) * (1 + z) ** 3

    def dark_energy_slope(self, z: Array, omega_m: Scalar) -> Array:
        return self.density(z, 1) + 3 * (self.contents.omega_m - omega_m) * (1 + z) ** 2

    def dark_energy_today(self, omega_m: Scalar) -> Array:
        return jnp.asarray(self.contents.dark_energy_today + (self.contents.omega_m - omega_m))

    def integral(self, power: int, z: Array) -> Array:
        # In two parts, so that the data's range gets its share of the nodes.
        within = jnp.where(z > self.z_max, self.z_max, z)
        return super().integral(power, within) + self.integral_between(power, within, z)

    def expanding(self, z: Array) -> Array:
        return self.hubble(z)

    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        return ()

    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        return ()


class Rescaled(History):
    """The same shape with another H₀."""

    def __init__(self, inner: History, h0: Array) -> None:
        self.inner = inner
        super().__init__(inner.omega_k, h0, inner.z_max)

    def hubble(self, z: Array) -> Array:
        return self.inner.hubble(z) * self.today / self.inner.today

    def slope(self, z: Array) -> Array:
        return self.inner.slope(z) * self.today / self.inner.today

    def expanding(self, z: Array) -> Array:
        return self.inner.expanding(z)

    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        return (*self.inner.rate_denominators(z), self.inner.today)

    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        return (*self.inner.path_denominators(z), self.today)


class Continued(History):
    """Above the last redshift: matter, curvature and a constant dark energy, with H continuous."""

    def __init__(self, inner: History, omega_m: Scalar) -> None:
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

    def dark_energy(self, z: Array, omega_m: Scalar) -> Array:
        # Subtracting matter from H² would leave only rounding at high z.
        within, above, _ = self._split(z)
        other_matter = (self.omega_m - omega_m) * ((1 + above) ** 3 - (1 + self.z_max) ** 3)
        return self.inner.dark_energy(within, omega_m) + other_matter

    def dark_energy_slope(self, z: Array, omega_m: Scalar) -> Array:
        within, above, beyond = self._split(z)
        other_matter = 3 * (self.omega_m - omega_m) * (1 + above) ** 2
        return jnp.where(beyond, other_matter, self.inner.dark_energy_slope(within, omega_m))

    def integral(self, power: int, z: Array) -> Array:
        # In two parts, since the slope of H jumps where they meet.
        within, above, _ = self._split(z)
        return self.inner.integral(power, within) + self.integral_between(power, self.z_max, above)

    def expanding(self, z: Array) -> Array:
        return self.inner.expanding(self._split(z)[0])

    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        return self.inner.rate_denominators(self._split(z)[0])

    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        return self.inner.path_denominators(self._split(z)[0])

    def _split(self, z: Array) -> tuple[Array, Array, Array]:
        beyond = z > self.z_max
        return jnp.where(beyond, self.z_max, z), jnp.where(beyond, z, self.z_max), beyond
