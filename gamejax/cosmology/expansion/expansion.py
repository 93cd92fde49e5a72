"""A reconstructed expansion history, and everything derived from it, with errors.

Each method of `Expansion` names a function of `derived` and calls `_compute_band`. That turns every
draw of the curve into a `History` (`build_history`), applies the function to it, and summarises
the values as a `Band`.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from gamejax.cosmology.background.history import (
    Continued,
    FromContents,
    FromHubble,
    FromModulus,
    History,
    Rescaled,
)
from gamejax.cosmology.background.units import to_standard
from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.arguments import (
    Arguments,
    average_parameters,
    check_arguments,
    check_parameter,
    require_positive,
    warn_if_replaced,
)
from gamejax.cosmology.expansion.cautions import Cautions, find_cautions, last_free_redshift
from gamejax.cosmology.expansion.supernova_errors import zero_point_error
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.model.curves import contents_of
from gamejax.cosmology.model.histories import histories_of, to_underlying_curve
from gamejax.cosmology.model.parametric import Parametric
from gamejax.data.kinds import GENERIC, Kind
from gamejax.results.band import ONE_SIGMA, Band, check_level
from gamejax.results.curve import POINTS, Curve, plain_curve
from gamejax.results.fit import DrawnFit
from gamejax.results.poles import Derived
from gamejax.results.propagation import Formula, Variation, evaluate_at_each_draw, propagate
from gamejax.support import units
from gamejax.support.arrays import Numbers, Scalar, is_traced, on_host, real_array
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter, Prior, central_value
from gamejax.support.precision import evaluate_at_user_points, in_float64

# A step of the grid that holds a zero of the density is divided into this many.
_SUBDIVISIONS = 5


class Expansion(eqx.Module):
    """H(z) and all that follows from it in an FLRW universe. A pytree.

    Make one with `from_hubble` or `from_distance_modulus`. Its errors are those of what it
    was made from: the posterior's for a `Posterior`, calibrated for a `Resampled`, the paper's
    for a `Reconstruction`, and none for a `Curve`. Each method returns a `Band` in the shape
    of `z`, at 68% or at `level`. Its value is that of the mean curve, or the draws' median
    where that would lie outside the band.
    A parameter is a number, a traced value or a `Prior`. A ratio has an infinite bound where
    its denominator may be zero at that level.

    Where `infer_jointly` fitted Ωm, Ω_k, σ8 or γ, each draw uses its own, and none need be given;
    one that is given replaces it, with a warning. w and the density warn where they are mostly
    the prior's, by the posterior's `response`.
    Its dark energy curves have radiation and a neutrino, and hold at any z. No other has either.

    H is in km/s/Mpc, distances in Mpc and times in Gyr. Where only H/H₀ was reconstructed and
    no `h0` given, they are in H₀, c/H₀ and 1/H₀.

    >>> import gamejax as gj
    >>> data = gj.datasets.cosmic_chronometers()
    >>> fit = gj.combine(["70*sqrt(0.3*(1 + z)**3 + 0.7)"], data)
    >>> round(float(gj.cosmology.Expansion.from_hubble(fit).w(0.5, omega_m=0.3).value), 4)
    -1.0
    """

    source: Curve
    # The parameters that were not fitted with the curve:
    #   `omega_k`, unless each draw has its own;
    #   `h0`, if H is rescaled;
    #   `omega_m`, if H is continued above the data;
    #   `zero_point`, if μ has an error of calibration that its data's covariance lacks.
    assumed: dict[str, Parameter]
    # Roots are searched for up to this redshift.
    _last_free: Scalar
    _cautions: Cautions

    @classmethod
    def from_hubble(
        cls, result: Curve, omega_k: Parameter | None = None, h0: Parameter | None = None
    ) -> "Expansion":
        """From a reconstruction of H(z).

        Args:
            result: the curve, with whatever errors it has.
            omega_k: the curvature. By default it is that of a joint fit, or else 0.
            h0: an H₀ to which H is rescaled.
        """
        return _build_expansion(result, omega_k, h0, HUBBLE)

    @classmethod
    def from_distance_modulus(
        cls, result: Curve, omega_k: Parameter | None = None, h0: Parameter | None = None
    ) -> "Expansion":
        """From a reconstruction of μ(z), which must follow Hubble's law as z → 0.

        H₀ is the limit there, and is only as good as the data's zero point. For Pantheon+, bands of
        draws include the error of that zero point. For w and q from supernovae, prefer
        `infer_jointly`.

        Args:
            result: the curve, with whatever errors it has.
            omega_k: the curvature, which is 0 by default.
            h0: an H₀ to replace that limit.
        """
        return _build_expansion(result, omega_k, h0, DISTANCE_MODULUS)

    def continued(self, omega_m: Parameter | None = None) -> "Expansion":
        """The same up to the last redshift; above it, matter and a constant dark energy density.

        H is continuous. Without this, a formula is simply evaluated beyond its data. A dark
        energy curve needs no continuing, and stays as it is.
        """
        omega_m = check_arguments(self.source, {"omega_m": omega_m})["omega_m"]
        if omega_m is None or self.source.quantity.open_ended:
            return self
        return dataclasses.replace(self, assumed=self.assumed | {"omega_m": omega_m})

    @property
    def central(self) -> "Expansion":
        """The same values with no errors and no cautions, which is cheaper inside a sampler."""
        curve = plain_curve(self.source.average, self.source.quantity)
        assumed: dict[str, Parameter] = {
            name: central_value(value) for name, value in self.assumed.items()
        }
        return Expansion(curve, assumed, self._last_free, Cautions())

    @property
    def calibrated(self) -> bool:
        """Whether the scale of H is known. w, q, Om, the density and growth do not need it."""
        return "h0" in self.assumed or self.source.quantity.has_scale

    @property
    def z_range(self) -> np.ndarray:
        """The lowest and the highest redshift of the data."""
        return self.source.x_range

    def hubble(self, z: ArrayLike, order: int = 0, level: float = ONE_SIGMA) -> Band:
        """H(z), or with `order=1` its derivative."""
        if order not in (0, 1):
            raise InputError(f"order must be 0 or 1, not {order!r}")
        quantity = derived.slope if order == 1 else derived.hubble
        return _compute_band(self, quantity, z, level)

    def w(self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA) -> Band:
        """The dark energy's equation of state. It diverges at `density_zeros`.

        For a posterior of w0waCDM or of bins, its value is the model's at the mean parameters.
        """
        return _compute_band(self, derived.w, z, level, omega_m=omega_m)

    def dark_energy_density(
        self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA
    ) -> Band:
        """The dark energy density over today's; finite where w diverges."""
        return _compute_band(self, derived.dark_energy_density, z, level, omega_m=omega_m)

    def density_zeros(self, omega_m: Parameter | None = None) -> np.ndarray:
        """The redshifts, where the curve is free, at which that density changes sign."""
        central_omega_m = None if omega_m is None else central_value(omega_m)

        def evaluate_density(z: np.ndarray) -> np.ndarray:
            # Padded to whole grids of a figure, whose compiled program is then shared.
            grid_count = math.ceil(z.size / POINTS)
            padded = np.resize(z, grid_count * POINTS)
            with in_float64():
                band = self.central.dark_energy_density(padded, central_omega_m)
                values = np.asarray(band.value)
            return values[: z.size].reshape(z.shape)

        # Bracket each zero on a coarse grid.
        first = max(self.source.quantity.reach[0], 0)
        coarse_z = np.linspace(first, float(self._last_free), POINTS)
        changes_sign = np.diff(evaluate_density(coarse_z) > 0)
        bracket_starts = coarse_z[:-1][changes_sign]
        if not bracket_starts.size:
            return bracket_starts

        # Subdivide each bracket, a row to a bracket, and interpolate linearly.
        step = (coarse_z[1] - coarse_z[0]) / _SUBDIVISIONS
        fine_z = bracket_starts[:, None] + step * np.arange(_SUBDIVISIONS + 1)
        density = evaluate_density(fine_z)
        changes_sign = np.diff(density > 0)
        z_before = fine_z[:, :-1][changes_sign]
        density_before = density[:, :-1][changes_sign]
        density_change = np.diff(density)[changes_sign]
        return np.asarray(z_before - step * density_before / density_change)

    def comoving_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The comoving distance along the line of sight."""
        return _compute_band(self, derived.comoving_distance, z, level)

    def transverse_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The transverse comoving distance D_M."""
        return _compute_band(self, derived.transverse_distance, z, level)

    def angular_diameter_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """D_M / (1 + z)."""
        return _compute_band(self, derived.angular_diameter_distance, z, level)

    def luminosity_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """D_M (1 + z), times each draw's η(z) where duality was free."""
        return _compute_band(self, derived.luminosity_distance, z, level)

    def distance_modulus(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """μ(z) in magnitudes, for z > 0."""
        require_positive(z, "μ")
        return _compute_band(self, derived.distance_modulus, z, level)

    def lookback_time(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The time since light left redshift `z`."""
        return _compute_band(self, derived.lookback_time, z, level)

    def deceleration(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The deceleration parameter q(z)."""
        return _compute_band(self, derived.deceleration, z, level)

    def acceleration_redshift(self, level: float = ONE_SIGMA) -> Band:
        """Where acceleration began: the lowest z at which q rises through 0.

        It is sought where the curve is free: up to the last of the data, less any probe far above
        the rest. If q never rises through 0, this is the end of that range where q < 0 there, and
        else 0.
        """
        last = self._last_free if is_traced(self._last_free) else float(self._last_free)
        return _compute_band(self, derived.acceleration_redshift, last, level)

    def om(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The Om diagnostic, which equals Ωm at every z in ΛCDM. Curvature is taken out."""
        return _compute_band(self, derived.om, z, level)

    def curvature_test(
        self, z: ArrayLike, distances: "Expansion", level: float = ONE_SIGMA
    ) -> Band:
        """Ω_k(z) from this H and the distances of an independent reconstruction, for z > 0.

        It is constant in any FLRW universe. Each side is scaled by its own H₀. Where both sides
        come from one result, each draw is paired with itself, and the test returns its own Ω_k.
        """
        require_positive(z, "Ω_k(z)")
        return _compute_band(self, derived.curvature_test, z, level, other=distances)

    def growth_factor(
        self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA
    ) -> Band:
        """The linear growth factor D(z), 1 today. H is always `continued` for growth."""
        universe = self.continued(omega_m)
        return _compute_band(universe, derived.growth_factor, z, level, omega_m=omega_m)

    def growth_rate(
        self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA
    ) -> Band:
        """f(z) = d ln D / d ln a."""
        universe = self.continued(omega_m)
        return _compute_band(universe, derived.growth_rate, z, level, omega_m=omega_m)

    def f_sigma8(
        self,
        z: ArrayLike,
        omega_m: Parameter | None = None,
        sigma8: Parameter | None = None,
        level: float = ONE_SIGMA,
    ) -> Band:
        """fσ8(z), given today's `sigma8`."""
        universe = self.continued(omega_m)
        return _compute_band(universe, derived.f_sigma8, z, level, omega_m=omega_m, sigma8=sigma8)


def expansion_of(result: Curve, cautious: bool = True) -> Expansion:
    """The expansion of a curve of either kind; one that does not say is taken as H(z).

    Unless `cautious`, it is as `without_cautions` gives it, and they are never computed.
    """
    is_modulus = result.quantity.kind is DISTANCE_MODULUS
    kind = DISTANCE_MODULUS if is_modulus else HUBBLE
    return _build_expansion(result, omega_k=None, h0=None, kind=kind, cautious=cautious)


def cautions_in(universe: Expansion) -> Cautions:
    """What `universe` warns of."""
    return universe._cautions  # noqa: SLF001


def last_free_in(universe: Expansion) -> float:
    """The redshift up to which its curve is free to follow the data."""
    return float(universe._last_free)  # noqa: SLF001


def without_cautions(universe: Expansion) -> Expansion:
    """The same bands with no such warnings, for a figure or a table that shows them itself."""
    return dataclasses.replace(universe, _cautions=Cautions())


def fitted_values(universe: Expansion) -> dict[str, Scalar]:
    """The parameters of the mean curve that were fitted with it."""
    return average_parameters(universe.source)


def w_of_mean_density(universe: Expansion, z: ArrayLike, omega_m: Parameter | None) -> Numbers:
    """The w that reproduces the central H(z) of `universe`."""
    return _compute_band(universe, derived.w_of_density, z, ONE_SIGMA, omega_m=omega_m).value


def _compute_band(
    universe: Expansion,
    quantity: Callable[..., Derived],
    z: ArrayLike,
    level: float,
    other: Expansion | None = None,
    **parameters: Parameter | None,
) -> Band:
    """The band of `quantity(history, z, **parameters)`, with a second history from any `other`."""
    arguments = check_arguments(universe.source, parameters)
    universes = [universe, other] if other else [universe]
    level = check_level(level)
    unit = units.unit_of(z)
    if unit:
        z = real_array("z", z) * units.factor("z", unit, "")

    def propagate_at(z: Array) -> Band:
        # Cautions change no number, so they should cause no compilation of their own.
        quiet_universes = list(map(without_cautions, universes))
        return propagate(_Quantity(quiet_universes, z, arguments, quantity), level)

    inputs = (universes, arguments, level)
    needs_float64 = any(expansion.source.quantity.needs_float64 for expansion in universes)
    check = partial(_check_redshifts, quantity, universes)
    return evaluate_at_user_points(propagate_at, z, inputs, "", needs_float64, check)


def _check_redshifts(
    quantity: Callable[..., Derived], universes: list[Expansion], z: Numbers
) -> None:
    """Check that each curve reaches wherever `quantity` reads it, and give its cautions."""
    for universe in universes:
        curve_quantity = universe.source.quantity
        is_rescaled = "h0" in universe.assumed
        is_continued = "omega_m" in universe.assumed
        reads_today = is_rescaled or quantity not in derived.WITHOUT_TODAY[curve_quantity.kind]
        z_read = np.append(z, 0) if reads_today else z

        # Above the data a continued history follows a model, not the curve.
        curve_quantity.check_reach(z_read, not is_continued)
        z_on_curve = np.ravel(z)
        if is_continued and not is_traced(curve_quantity):
            z_on_curve = z_on_curve[z_on_curve <= curve_quantity.x_range[1]]
        cautions_in(universe).warn_of(quantity, z_on_curve)


def evaluate_draws(
    universe: Expansion,
    quantity: Callable[..., Derived],
    z: Numbers,
    **parameters: Parameter | None,
) -> Derived:
    """`quantity` in each draw of `universe`. Its value has shape `(draws, *z.shape)`."""
    _check_redshifts(quantity, [universe], z)
    with in_float64():
        arguments = check_arguments(universe.source, parameters)
        formula = _Quantity([without_cautions(universe)], np.asarray(z, float), arguments, quantity)
        return on_host(evaluate_at_each_draw(formula))


def build_history(universe: Expansion, variation: Variation) -> tuple[History, dict[str, Scalar]]:
    """The history of one draw.

    Args:
        universe: the expansion that is drawn from.
        variation: one draw of the curve `as_read(universe.source)`, and of what is assumed.

    Returns:
        The history, and the parameters that were fitted with that draw.
    """
    quantity = universe.source.quantity
    histories = histories_of(universe.source.average)
    fitted = histories.map_parameters(variation.pick) if histories else {}
    assumed = {name: variation.value(name, value) for name, value in universe.assumed.items()}
    parameters = fitted | assumed
    z_max = jnp.asarray(quantity.x_range[1], variation.dtype)
    unit_factor = to_standard(quantity, quantity.kind)

    departures = histories.map_departures(variation.pick) if histories else {}

    history: History
    if histories and histories.kind.has_matter:

        def evaluate_density(z: Array, order: int) -> Array:
            return variation.curve(z, order) / fitted.get("h0", 1.0) ** 2

        h0 = jnp.asarray(parameters.get("h0", 1.0), variation.dtype)
        is_relative = not universe.calibrated
        history = FromContents(contents_of(fitted), evaluate_density, h0, z_max, is_relative)
        history.kinks = histories.kind.kinks
        if isinstance(histories.kind, Parametric) and histories.kind.coefficients:
            history.model_density = partial(histories.kind.density, parameters=fitted)
        history.gamma = fitted.get("gamma")
        history.departures = departures
        return history, fitted

    def evaluate_curve(z: Array, order: int) -> Array:
        values = unit_factor * variation.curve(z, order)
        if order == 0 and "zero_point" in assumed:
            return values + assumed["zero_point"]
        return values

    omega_k = parameters.get("omega_k", 0.0)
    if quantity.kind is DISTANCE_MODULUS:
        history = FromModulus(evaluate_curve, omega_k, z_max)
    else:
        history = FromHubble(evaluate_curve, omega_k, z_max, quantity.relative)
    if "h0" in assumed:
        history = Rescaled(history, assumed["h0"])
    if "omega_m" in assumed:
        history = Continued(history, assumed["omega_m"])
    history.departures = departures
    return history, fitted


class _Quantity(Formula):
    """`quantity` of one history or two, at `z`. An argument that is `None` is each draw's own."""

    universes: list[Expansion]
    z: Numbers
    arguments: Arguments
    quantity: Callable[..., Derived] = eqx.field(static=True)

    names: ClassVar[tuple[str, ...]] = ("omega_k", "omega_m", "sigma8", "h0", "zero_point")

    @property
    def curves(self) -> list[Curve]:
        return [to_underlying_curve(universe.source) for universe in self.universes]

    @property
    def today_limits(self) -> list[float]:
        # μ is infinite at z = 0, so its history reads today from just above.
        reach = FromModulus.today_reach(self.dtype)
        kinds = [universe.source.quantity.kind for universe in self.universes]
        return [reach if kind is DISTANCE_MODULUS else 0.0 for kind in kinds]

    @property
    def dtype(self) -> DTypeLike:
        return self.z.dtype

    def of(self, variations: list[Variation]) -> Derived:
        history, fitted = build_history(self.universes[0], variations[0])
        other_histories = []
        for universe, variation in zip(self.universes[1:], variations[1:], strict=True):
            other_history, _ = build_history(universe, variation)
            other_histories.append(other_history)

        values = {}
        for name, argument in self.arguments.items():
            if argument is None:
                values[name] = fitted[name]
            else:
                values[name] = variations[0].value(name, argument)
        return self.quantity(history, self.z, *other_histories, **values)


def _build_expansion(
    result: Curve,
    omega_k: Parameter | None,
    h0: Parameter | None,
    kind: Kind,
    cautious: bool = True,
) -> Expansion:
    if not isinstance(result, Curve):
        raise InputError(
            f"an Expansion needs a Reconstruction or a Posterior, not {type(result).__name__}"
        )
    quantity = result.quantity
    if quantity.kind not in (kind, GENERIC):
        constructor = "from_" + quantity.kind.replace("-", "_")
        raise InputError(f"this is a reconstruction of kind '{quantity.kind}'; use {constructor}")
    to_standard(quantity, kind)  # Called only to refuse a unit that does not suit the kind.
    if omega_k is not None and quantity.open_ended:
        raise InputError("a dark energy curve has its own curvature; give omega_k to infer_jointly")
    if omega_k is None and histories_of(result.average) is None:
        omega_k = quantity.assumed.get("omega_k", 0.0)

    # The data stay behind, so that no covariance is carried into each call.
    members, weights = result.average
    source = Curve(members, weights, dataclasses.replace(quantity, kind=kind), result.uncertainty)

    assumed: dict[str, Parameter] = {}
    if omega_k is not None:
        assumed["omega_k"] = check_parameter("omega_k", omega_k)
    if h0 is not None:
        assumed["h0"] = check_parameter("h0", h0)
    warn_if_replaced(source, "omega_k", assumed.get("omega_k"))
    if kind is DISTANCE_MODULUS and isinstance(result, DrawnFit):
        error = zero_point_error(result.likelihood.datasets[0])
        if error:
            assumed["zero_point"] = Prior(0.0, error)

    cautions = find_cautions(result, kind) if cautious else Cautions()
    return Expansion(source, assumed, last_free_redshift(result), cautions)
