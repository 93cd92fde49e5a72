"""One expansion history, without errors. Each quantity is written once, as plain JAX.

`History` derives distances, q, w and the null tests from H(z) and its slope. Its subclasses say
where those two come from:

- `FromHubble`: a curve of H.
- `FromModulus`: a curve of μ.
- `FromContents`: known contents, and a curve of dark energy's density.
- `Rescaled`: another history, with a new H₀.
- `Continued`: another history, carried on above its data as ΛCDM.

Methods take redshifts of any shape, and give an array of that shape.

References: for Om, Sahni, Shafieloo and Starobinsky (2008), arXiv:0807.3548; for the test of
curvature, Clarkson, Bassett and Lu (2008), arXiv:0712.3457.
"""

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

_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(32)
# A root is bracketed on a grid of this many steps.
_SEARCH_STEPS = 128
# It is then refined on the polynomial through this many points of the grid.
_STENCIL = 6
_NEWTON_STEPS = 4
# From values on the stencil to that polynomial's coefficients, in steps from the stencil's centre.
_STENCIL_TO_POLYNOMIAL = np.linalg.inv(np.vander(np.arange(_STENCIL) - (_STENCIL - 1) / 2))


def near_zero(dtype: DTypeLike) -> float:
    """Below this z, a ratio that is 0/0 today is more accurate as a series."""
    return float(jnp.finfo(dtype).eps) ** (1 / 3)


def _put_on_first_axis(values: np.ndarray, like: Array) -> Array:
    """`values`, of shape `(k,)`, as `(k, 1, ..., 1)`, to broadcast against `like`."""
    shape = (len(values),) + (1,) * like.ndim
    return jnp.asarray(values, like.dtype).reshape(shape)


def _place_quadrature_nodes(start: Scalar, stop: Array) -> tuple[Array, Array]:
    """Gauss–Legendre redshifts on a new first axis, and half the interval in ln(1 + z)."""
    low = jnp.broadcast_to(jnp.log1p(start), stop.shape).astype(stop.dtype)
    half_width = (jnp.log1p(stop) - low) / 2
    positions = _put_on_first_axis(_GAUSS_NODES + 1, stop)
    return jnp.expm1(low[None] + half_width[None] * positions), half_width


def _build_search_grid(last: Array) -> tuple[Array, Array]:
    """Redshifts from today to `last`, and their even step in ln(1 + z)."""
    step = jnp.log1p(last) / _SEARCH_STEPS
    # Rounding must not carry the end past the data, where a history may change its form.
    grid = jnp.expm1(step * jnp.arange(_SEARCH_STEPS, dtype=last.dtype))
    return jnp.append(grid, last), step


def _refine_root(values: Array, bracket: Array) -> Array:
    """The fractional index at which `values` vanish, between `bracket` and the next index.

    The root is that of a polynomial through nearby points, so all draws share one grid.
    """
    start = jnp.clip(bracket - _STENCIL // 2 + 1, 0, len(values) - _STENCIL)
    stencil = jax.lax.dynamic_slice_in_dim(values, start, _STENCIL)
    to_polynomial = jnp.asarray(_STENCIL_TO_POLYNOMIAL, values.dtype)
    polynomial = jnp.sum(to_polynomial * stencil[None], axis=1)

    bracket_middle = (bracket - start + 1 - _STENCIL / 2).astype(values.dtype)
    root = bracket_middle
    # Once Newton's method has converged, its derivative is that of the root.
    for _ in range(_NEWTON_STEPS):
        value = jnp.polyval(polynomial, root)
        slope = jnp.polyval(jnp.polyder(polynomial), root)
        root = root - value / jnp.where(slope == 0, 1, slope)
        root = jnp.clip(root, bracket_middle - 1, bracket_middle + 1)
    return start.astype(values.dtype) + root + (_STENCIL - 1) / 2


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
        path, _ = _place_quadrature_nodes(0.0, z)
        return jnp.minimum(self.expanding(path).min(axis=0), self.expanding(z))

    def integral(self, power: int, z: Array) -> Array:
        return self.integral_between(power, 0.0, z)

    def integral_between(self, power: int, start: Scalar, stop: Array) -> Array:
        """∫ (1 + z)^power / H d ln(1 + z), by Gauss–Legendre."""
        z, half_width = _place_quadrature_nodes(start, stop)
        weights = _put_on_first_axis(_GAUSS_WEIGHTS, stop)
        return half_width * jnp.sum(weights * (1 + z) ** power / self.hubble(z), axis=0)

    def deceleration(self, z: Array) -> Array:
        """q = (1 + z) H′/H − 1."""
        return (1 + z) * self.slope(z) / self.hubble(z) - 1

    def dark_energy(self, z: Array, omega_m: Scalar) -> Array:
        """ρ = E² − Ωm (1 + z)³ − Ω_k (1 + z)², with E = H/H₀: from the paper's (3.1)."""
        e_squared = (self.hubble(z) / self.today) ** 2
        return e_squared - omega_m * (1 + z) ** 3 - self.omega_k * (1 + z) ** 2

    def dark_energy_slope(self, z: Array, omega_m: Scalar) -> Array:
        """dρ/dz."""
        e_squared_slope = 2 * (self.hubble(z) / self.today) * (self.slope(z) / self.today)
        return e_squared_slope - 3 * omega_m * (1 + z) ** 2 - 2 * self.omega_k * (1 + z)

    def dark_energy_today(self, omega_m: Scalar) -> Array:
        """ρ(0)."""
        return jnp.asarray(1 - omega_m - self.omega_k)

    def dark_energy_density(self, z: Array, omega_m: Scalar) -> Array:
        """ρ(z)/ρ(0)."""
        return self.dark_energy(z, omega_m) / self.dark_energy_today(omega_m)

    def w(self, z: Array, omega_m: Scalar) -> Array:
        """w = −1 + (1 + z) ρ′/(3ρ), the paper's (3.2)."""
        return (1 + z) * self.dark_energy_slope(z, omega_m) / (3 * self.dark_energy(z, omega_m)) - 1

    def quoted_w(self, z: Array, omega_m: Scalar) -> Array:
        """The w to report: that of a parametric model if there is one, and else `w`."""
        return self.w(z, omega_m)

    def om(self, z: Array) -> Array:
        """Om = (E² − 1 − Ω_k ((1 + z)² − 1)) / ((1 + z)³ − 1)."""
        is_near_today = jnp.abs(z) < near_zero(z.dtype)
        safe_z = jnp.where(is_near_today, 1, z)
        # The numerator is the change in ρ if there were no matter.
        no_matter = jnp.zeros((), z.dtype)
        numerator = self.dark_energy(safe_z, no_matter) - self.dark_energy_today(no_matter)
        ratio = numerator / ((1 + safe_z) ** 3 - 1)
        # Both sides vanish today, so there the ratio is that of their slopes at z/2.
        ratio_of_slopes = self.dark_energy_slope(z / 2, no_matter) / (3 * (1 + z / 2) ** 2)
        return jnp.where(is_near_today, ratio_of_slopes, ratio)

    def acceleration_redshift(self, last: Array) -> Array:
        """The lowest root of q(z) at which it rises, up to the redshift `last`.

        With no such root it is `last` if the expansion accelerates there, and otherwise 0.
        """
        grid, step = _build_search_grid(last)
        q = self.deceleration(grid)
        crossings = (q[:-1] < 0) & (q[1:] >= 0)
        first_crossing = jnp.argmax(crossings)
        root = jnp.expm1(_refine_root(q, first_crossing) * step)
        without_root = jnp.where(q[-1] < 0, grid[-1], 0)
        return jnp.where(crossings.any(), root, without_root)

    def phantom_crossing(self, last: Array, omega_m: Scalar) -> Array:
        """Where w crosses −1 up to the redshift `last`, so that ρ turns; NaN if it never does.

        Of several turns it is the one where ρ is farthest from both its ends.
        """
        grid, step = _build_search_grid(last)
        density = self.dark_energy(grid, omega_m)
        slope = self.dark_energy_slope(grid, omega_m)
        # A slope that ends at 0 meets w = −1, and does not cross it.
        turns = jnp.sign(slope[:-1]) * jnp.sign(slope[1:]) < 0
        heights = jnp.minimum(jnp.abs(density - density[0]), jnp.abs(density - density[-1]))
        bracket = jnp.argmax(jnp.where(turns, heights[:-1], -1))
        # Within the bracket, the slope is taken as a straight line.
        fraction = slope[bracket] / (slope[bracket] - slope[bracket + 1])
        root = jnp.expm1((bracket.astype(step.dtype) + fraction) * step)
        return jnp.where(turns.any(), root, jnp.nan)

    def curvature_test(self, z: Array, distances: "History") -> Array:
        """Ω_k(z) = (E² d′² − 1)/d², where d = H₀ D_M/c comes from `distances`."""
        # Each history is scaled by its own H₀, so that no zero point enters.
        d = distances.transverse_distance(z) * distances.today / distances.light
        stretch = 1 + distances.omega_k * d**2
        d_slope_squared = stretch * (distances.today / distances.hubble(z)) ** 2
        e_squared = (self.hubble(z) / self.today) ** 2
        return (e_squared * d_slope_squared - 1) / d**2

    def _clip_to_data(self, z: Array) -> Array:
        """The lesser of `z` and `z_max`. Unlike `minimum`, it keeps the derivative at a tie."""
        return jnp.where(z > self.z_max, self.z_max, z)


class FromHubble(History):
    """The curve is H(z) itself."""

    def __init__(
        self, curve: CurveFunction, omega_k: Scalar, z_max: Array, relative: bool = False
    ) -> None:
        self.curve = curve
        today = curve(jnp.zeros_like(z_max), 0)
        super().__init__(omega_k, today, z_max, relative)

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
        self.curve = curve
        self._anchor_step = near_zero(z_max.dtype)
        self._cached_z: Array | None = None
        self._cached_hubble_and_slope: list[Array] = []

        # Curvature has no effect at z = 0, and cannot be had before H₀ is.
        def compute_flat_hubble(z: Array) -> list[Array]:
            _, hubble, _ = self._compute_as_if_flat(z)
            return [hubble]

        (today,) = self._extend_to_zero(compute_flat_hubble, jnp.zeros_like(z_max))
        super().__init__(omega_k, today, z_max)

    def hubble(self, z: Array) -> Array:
        hubble, _ = self._get_hubble_and_slope(z)
        return hubble

    def slope(self, z: Array) -> Array:
        _, slope = self._get_hubble_and_slope(z)
        return slope

    def expanding(self, z: Array) -> Array:
        return 1 / self.hubble(z)

    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        return (self.expanding(z),)

    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        return ()

    def transverse_distance(self, z: Array) -> Array:
        # D_M/z is finite at z = 0, so it is what is extended there.
        (ratio,) = self._extend_to_zero(lambda z: [self._read_transverse_distance(z) / z], z)
        return z * ratio

    def _get_hubble_and_slope(self, z: Array) -> list[Array]:
        # A formula asks for both at one z, and tracing μ″ again would double its compile time.
        if self._cached_z is not z:
            self._cached_hubble_and_slope = self._extend_to_zero(self._compute_with_curvature, z)
            self._cached_z = z
        return self._cached_hubble_and_slope

    def _read_transverse_distance(self, z: Array) -> Array:
        """D_M = 10^(μ/5 − 5)/(1 + z), in Mpc."""
        return 10 ** (self.curve(z, 0) / 5 - 5) / (1 + z)

    def _compute_as_if_flat(self, z: Array) -> tuple[Array, Array, Array]:
        """D_M, and the H and d ln H / dz that it would mean with no curvature."""
        log_per_magnitude = math.log(10) / 5
        distance = self._read_transverse_distance(z)
        # The first and second derivatives of ln D_M.
        first = log_per_magnitude * self.curve(z, 1) - 1 / (1 + z)
        second = log_per_magnitude * self.curve(z, 2) + 1 / (1 + z) ** 2
        hubble = SPEED_OF_LIGHT / (distance * first)
        log_slope = -(first + second / first)
        return distance, hubble, log_slope

    def _compute_with_curvature(self, z: Array) -> tuple[Array, Array]:
        """H = √(1 + K D_M²) c/D_M′, and its slope."""
        distance, flat_hubble, flat_log_slope = self._compute_as_if_flat(z)
        stretch = 1 + self.curvature * distance**2
        hubble = flat_hubble * jnp.sqrt(stretch)
        correction = self.curvature * distance * SPEED_OF_LIGHT / (flat_hubble * stretch)
        return hubble, hubble * (flat_log_slope + correction)

    def _extend_to_zero(
        self, function: Callable[[Array], Sequence[Array]], z: Array
    ) -> list[Array]:
        """Each result of `function` at `z`, continued in a straight line to the lowest z.

        There are four anchors, 1 to 4 steps above 0. The line through the last two serves the z
        below them. z = 0 has the first two to itself, up to `today_reach`, so that their errors can
        be those of H₀.
        """
        is_low = z < 3 * self._anchor_step
        anchors = self._anchor_step * jnp.arange(1, 5, dtype=z.dtype)
        steps = z / self._anchor_step
        safe_z = jnp.where(is_low, anchors[2], z)

        results = []
        for values in function(jnp.append(anchors, safe_z)):
            today_line = values[0] + (values[1] - values[0]) * (steps - 1)
            low_line = values[2] + (values[3] - values[2]) * (steps - 3)
            extrapolated = jnp.where(z <= 0, today_line, low_line)
            direct = values[len(anchors) :].reshape(z.shape)
            results.append(jnp.where(is_low, extrapolated, direct))
        return results

    @staticmethod
    def today_reach(dtype: DTypeLike) -> float:
        """The z up to which the curve is read only on behalf of z = 0."""
        return 2.5 * near_zero(dtype)


class FromContents(History):
    """E² = the contents' density + `density`, which is dark energy's. It holds at any z.

    With another Ωm than the contents', the difference counts as dark energy.
    """

    # The redshifts at which the slope of H jumps.
    kinks: tuple[float, ...] = ()
    # A parametric model's density. A mean of several draws' densities is of no such model.
    model_density: Callable[[Array], Array] | None = None

    def __init__(
        self, contents: Contents, density: CurveFunction, today: Array, z_max: Array, relative: bool
    ) -> None:
        self.contents = contents
        self.density = density
        super().__init__(contents.omega_k, today, z_max, relative)

    def hubble(self, z: Array) -> Array:
        return self.today * jnp.sqrt(self.contents.density(z) + self.density(z, 0))

    def slope(self, z: Array) -> Array:
        e_squared_slope = derivative(self.contents.density, 1)(z) + self.density(z, 1)
        return jnp.asarray(self.today**2 * e_squared_slope / (2 * self.hubble(z)))

    def dark_energy(self, z: Array, omega_m: Scalar) -> Array:
        return self.density(z, 0) + (self.contents.omega_m - omega_m) * (1 + z) ** 3

    def dark_energy_slope(self, z: Array, omega_m: Scalar) -> Array:
        return self.density(z, 1) + 3 * (self.contents.omega_m - omega_m) * (1 + z) ** 2

    def dark_energy_today(self, omega_m: Scalar) -> Array:
        return jnp.asarray(self.contents.dark_energy_today + (self.contents.omega_m - omega_m))

    def quoted_w(self, z: Array, omega_m: Scalar) -> Array:
        if self.model_density is None:
            return self.w(z, omega_m)
        other_matter = (self.contents.omega_m - omega_m) * (1 + z) ** 3
        density, slope = jax.jvp(self.model_density, (z,), (jnp.ones_like(z),))
        return jnp.asarray(((1 + z) * slope / 3 + other_matter) / (density + other_matter) - 1)

    def integral(self, power: int, z: Array) -> Array:
        if self.kinks:
            edges = _put_on_first_axis(np.array([0, *self.kinks, np.inf]), z)
            starts = edges[:-1]
            stops = jnp.where(z[None] > edges[1:], edges[1:], z[None])
            # A piece above z is empty. The first never is, so that today keeps its derivative.
            stops = jnp.where((stops > starts) | (starts == 0), stops, starts)
            return self.integral_between(power, starts, stops).sum(axis=0)
        # In two parts, so that the data's range gets its share of the nodes.
        within = self._clip_to_data(z)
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
        self.inner = inner
        self.omega_m = omega_m
        super().__init__(inner.omega_k, inner.today, inner.z_max, inner.relative)

    def hubble(self, z: Array) -> Array:
        within = self._clip_to_data(z)
        above = self._clip_above_data(z)
        constant = self.inner.dark_energy(self.z_max, self.omega_m)
        e_squared = self.omega_m * (1 + above) ** 3 + self.omega_k * (1 + above) ** 2 + constant
        continuation = self.today * jnp.sqrt(e_squared)
        return jnp.where(z > self.z_max, continuation, self.inner.hubble(within))

    def slope(self, z: Array) -> Array:
        within = self._clip_to_data(z)
        above = self._clip_above_data(z)
        e_squared_slope = 3 * self.omega_m * (1 + above) ** 2 + 2 * self.omega_k * (1 + above)
        continuation = self.today**2 * e_squared_slope / (2 * self.hubble(above))
        return jnp.where(z > self.z_max, continuation, self.inner.slope(within))

    def dark_energy(self, z: Array, omega_m: Scalar) -> Array:
        # Subtracting matter from H² would leave only rounding at high z.
        within = self._clip_to_data(z)
        above = self._clip_above_data(z)
        other_matter = (self.omega_m - omega_m) * ((1 + above) ** 3 - (1 + self.z_max) ** 3)
        return self.inner.dark_energy(within, omega_m) + other_matter

    def dark_energy_slope(self, z: Array, omega_m: Scalar) -> Array:
        within = self._clip_to_data(z)
        above = self._clip_above_data(z)
        other_matter = 3 * (self.omega_m - omega_m) * (1 + above) ** 2
        inner_slope = self.inner.dark_energy_slope(within, omega_m)
        return jnp.where(z > self.z_max, other_matter, inner_slope)

    def integral(self, power: int, z: Array) -> Array:
        # In two parts, since the slope of H jumps where they meet.
        within = self._clip_to_data(z)
        above = self._clip_above_data(z)
        return self.inner.integral(power, within) + self.integral_between(power, self.z_max, above)

    def expanding(self, z: Array) -> Array:
        return self.inner.expanding(self._clip_to_data(z))

    def rate_denominators(self, z: Array) -> tuple[Array, ...]:
        return self.inner.rate_denominators(self._clip_to_data(z))

    def path_denominators(self, z: Array) -> tuple[Array, ...]:
        return self.inner.path_denominators(self._clip_to_data(z))

    def _clip_above_data(self, z: Array) -> Array:
        """The greater of `z` and `z_max`. At a tie, `z` has no part in the derivative."""
        return jnp.where(z > self.z_max, z, self.z_max)
