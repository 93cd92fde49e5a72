"""A reconstructed expansion history, and everything derived from it, with errors."""

import dataclasses
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import ClassVar

import equinox as eqx
import jax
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
from gamejax.cosmology.background.units import STANDARD_UNITS, to_standard
from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.cautions import Cautions, cautions_of, last_free_redshift
from gamejax.cosmology.expansion.supernova_errors import zero_point_error
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.model.curves import contents_of
from gamejax.cosmology.model.histories import as_read, histories_of
from gamejax.cosmology.model.unknowns import BOUNDS
from gamejax.data.kinds import GENERIC, Kind
from gamejax.results.band import ONE_SIGMA, Band, check_level
from gamejax.results.curve import POINTS, Curve, plain_curve
from gamejax.results.fit import DrawnFit
from gamejax.results.poles import Derived
from gamejax.results.propagation import Formula, Variation, each_draw, propagate
from gamejax.support import units
from gamejax.support.arrays import Numbers, Scalar, is_traced, on_host, real_array
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter, Prior, central_value
from gamejax.support.precision import evaluate_at_user_points, in_float64

_FINER = 5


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
    # `omega_k`, unless each draw has its own; `h0` if H is rescaled; `omega_m` if it is continued;
    # `zero_point` if μ has an error of calibration that its data's covariance lacks.
    assumed: dict[str, Parameter]
    # Roots are searched for up to this redshift.
    _last_free: Scalar
    _cautions: Cautions

    @classmethod
    def from_hubble(
        cls, result: Curve, omega_k: Parameter | None = None, h0: Parameter | None = None
    ) -> "Expansion":
        """From a reconstruction of H(z).

        `omega_k` is 0, or that of a joint fit, unless given. `h0` rescales H to that H₀.
        """
        return _expansion(result, omega_k, h0, HUBBLE)

    @classmethod
    def from_distance_modulus(
        cls, result: Curve, omega_k: Parameter | None = None, h0: Parameter | None = None
    ) -> "Expansion":
        """From a reconstruction of μ(z), which must follow Hubble's law as z → 0.

        H₀ is the limit there, and is only as good as the data's zero point; `h0` replaces it.
        For Pantheon+, bands of draws include the error of that zero point. For w and q from
        supernovae, prefer `infer_jointly`.
        """
        return _expansion(result, omega_k, h0, DISTANCE_MODULUS)

    def continued(self, omega_m: Parameter | None = None) -> "Expansion":
        """The same up to the last redshift; above it, matter and a constant dark energy density.

        H is continuous. Without this, a formula is simply evaluated beyond its data. A dark
        energy curve needs no continuing, and stays as it is.
        """
        given = _arguments(self, {"omega_m": omega_m})["omega_m"]
        if given is None or self.source.quantity.open_ended:
            return self
        return dataclasses.replace(self, assumed=self.assumed | {"omega_m": given})

    @property
    def central(self) -> "Expansion":
        """The same values with no errors and no cautions, which is cheaper inside a sampler."""
        curve = plain_curve(self.source.average, self.source.quantity)
        assumed: dict[str, Parameter] = {name: central_value(v) for name, v in self.assumed.items()}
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
        return _band(self, derived.slope if order else derived.hubble, z, level)

    def w(self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA) -> Band:
        """The dark energy's equation of state. It diverges at `density_zeros`."""
        return _band(self, derived.w, z, level, omega_m=omega_m)

    def dark_energy_density(
        self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA
    ) -> Band:
        """The dark energy density over today's; finite where w diverges."""
        return _band(self, derived.dark_energy_density, z, level, omega_m=omega_m)

    def density_zeros(self, omega_m: Parameter | None = None) -> np.ndarray:
        """The redshifts, where the curve is free, at which that density changes sign."""
        matter = None if omega_m is None else central_value(omega_m)

        def changes(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The density in rows of `z`, and whether each step crosses zero."""
            # In the shape of a figure's grid, whose program is then shared.
            padded = np.resize(z, -(-z.size // POINTS) * POINTS)
            with in_float64():
                found = np.asarray(self.central.dark_energy_density(padded, matter).value)
            density = found[: z.size].reshape(z.shape)
            return density, np.diff(density > 0)

        z = np.linspace(max(self.source.quantity.reach[0], 0), float(self._last_free), POINTS)
        if not (starts := z[:-1][changes(z)[1]]).size:
            return starts
        step = (z[1] - z[0]) / _FINER
        density, crosses = changes(z := starts[:, None] + step * np.arange(_FINER + 1))
        return np.asarray(
            z[:, :-1][crosses] - step * density[:, :-1][crosses] / np.diff(density)[crosses]
        )

    def comoving_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The comoving distance along the line of sight."""
        return _band(self, derived.comoving_distance, z, level)

    def transverse_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The transverse comoving distance D_M."""
        return _band(self, derived.transverse_distance, z, level)

    def angular_diameter_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """D_M / (1 + z)."""
        return _band(self, derived.angular_diameter_distance, z, level)

    def luminosity_distance(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """D_M (1 + z)."""
        return _band(self, derived.luminosity_distance, z, level)

    def distance_modulus(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """μ(z) in magnitudes, for z > 0."""
        return _band(self, derived.distance_modulus, _positive(z, "μ"), level)

    def lookback_time(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The time since light left redshift `z`."""
        return _band(self, derived.lookback_time, z, level)

    def deceleration(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The deceleration parameter q(z)."""
        return _band(self, derived.deceleration, z, level)

    def acceleration_redshift(self, level: float = ONE_SIGMA) -> Band:
        """Where acceleration began: the lowest z at which q rises through 0.

        It is sought where the curve is free: up to the last of the data, less any probe far above
        the rest. If q never rises through 0, this is the end of that range where q < 0 there, and
        else 0.
        """
        last = self._last_free if is_traced(self._last_free) else float(self._last_free)
        return _band(self, derived.acceleration_redshift, last, level)

    def om(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The Om diagnostic, which equals Ωm at every z in ΛCDM. Curvature is taken out."""
        return _band(self, derived.om, z, level)

    def curvature_test(
        self, z: ArrayLike, distances: "Expansion", level: float = ONE_SIGMA
    ) -> Band:
        """Ω_k(z) from this H and the distances of an independent reconstruction, for z > 0.

        It is constant in any FLRW universe. Each side is scaled by its own H₀. Where both sides
        come from one result, each draw is paired with itself, and the test returns its own Ω_k.
        """
        return _band(self, derived.curvature_test, _positive(z, "Ω_k(z)"), level, other=distances)

    def growth_factor(
        self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA
    ) -> Band:
        """The linear growth factor D(z), 1 today. H is always `continued` for growth."""
        return _band(self.continued(omega_m), derived.growth_factor, z, level, omega_m=omega_m)

    def growth_rate(
        self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA
    ) -> Band:
        """f(z) = d ln D / d ln a."""
        return _band(self.continued(omega_m), derived.growth_rate, z, level, omega_m=omega_m)

    def f_sigma8(
        self,
        z: ArrayLike,
        omega_m: Parameter | None = None,
        sigma8: Parameter | None = None,
        level: float = ONE_SIGMA,
    ) -> Band:
        """fσ8(z), given today's `sigma8`."""
        return _band(
            self.continued(omega_m), derived.f_sigma8, z, level, omega_m=omega_m, sigma8=sigma8
        )


def expansion_of(result: Curve, cautious: bool = True) -> Expansion:
    """The expansion of a curve of either kind; one that does not say is taken as H(z).

    Unless `cautious`, it is as `without_cautions` gives it, and they are never computed.
    """
    is_modulus = result.quantity.kind is DISTANCE_MODULUS
    kind = DISTANCE_MODULUS if is_modulus else HUBBLE
    return _expansion(result, None, None, kind, cautious)


def cautions_in(universe: Expansion) -> Cautions:
    """What `universe` warns of."""
    return universe._cautions  # noqa: SLF001


def last_free_in(universe: Expansion) -> float:
    """The redshift up to which its curve is free to follow the data."""
    return float(universe._last_free)  # noqa: SLF001


def without_cautions(universe: Expansion) -> Expansion:
    """The same bands with no such warnings, for a figure or a table that shows them itself."""
    return dataclasses.replace(universe, _cautions=Cautions())


def _band(
    universe: Expansion,
    quantity: Callable[..., Derived],
    z: ArrayLike,
    level: float,
    other: Expansion | None = None,
    **given: Parameter | None,
) -> Band:
    arguments = _arguments(universe, given)
    universes = [universe, other] if other else [universe]
    level = check_level(level)
    if unit := units.unit_of(z):
        z = real_array("z", z) * units.factor("z", unit, "")

    def band(z: Array) -> Band:
        # Cautions change no number, so they should cause no compilation of their own.
        plain = list(map(without_cautions, universes))
        return propagate(_Quantity(plain, z, arguments, quantity), level)

    delicate = any(u.source.quantity.needs_float64 for u in universes)
    check = partial(_check_redshifts, quantity, universes)
    return evaluate_at_user_points(band, z, (universes, arguments, level), "", delicate, check)


def _check_redshifts(
    quantity: Callable[..., Derived], universes: list[Expansion], z: Numbers
) -> None:
    for each in universes:
        # Above the data a continued history follows a model, not the formula.
        source = each.source.quantity
        local = quantity in derived.WITHOUT_TODAY[source.kind] and "h0" not in each.assumed
        source.check_reach(z if local else np.append(z, 0), "omega_m" not in each.assumed)
        points = np.ravel(z)
        if "omega_m" in each.assumed and not is_traced(source):
            points = points[points <= source.x_range[1]]
        cautions_in(each).warn_of(quantity, points)


def fitted_values(universe: Expansion) -> dict[str, Scalar]:
    """The parameters of the mean curve that were fitted with it."""
    histories, weights = histories_of(universe.source.average), universe.source.weights
    return histories.picked(lambda values: weights @ values) if histories else {}


def drawn_values(
    universe: Expansion, quantity: Callable[..., Derived], z: Numbers, **given: Parameter | None
) -> Derived:
    """`quantity` in each draw of `universe`, on a first axis."""
    _check_redshifts(quantity, [universe], z)
    with in_float64():
        arguments = _arguments(universe, given)
        formula = _Quantity([without_cautions(universe)], np.asarray(z, float), arguments, quantity)
        return on_host(each_draw(formula))


def _arguments(
    universe: Expansion, given: dict[str, Parameter | None]
) -> dict[str, Parameter | None]:
    """`given`, checked. `None` stands for each draw's own value."""
    histories = histories_of(universe.source.average)
    for name, value in given.items():
        if value is None and not (histories and name in histories.parameters):
            raise InputError(
                f"give {name}, as a number or a Prior: it was not fitted with this curve"
            )
    checked = {n: None if value is None else _checked(n, value) for n, value in given.items()}
    for name, value in checked.items():
        _warn_if_replaced(universe.source, name, value)
    return checked


def _warn_if_replaced(source: Curve, name: str, given: Parameter | None) -> None:
    """Warn if `given` takes the place of a parameter that the curve was fitted with."""
    histories = histories_of(source.average)
    if given is None or histories is None or name not in histories.parameters:
        return
    if not isinstance(given, Prior) and not is_traced((source, given)):
        own: Scalar = histories.parameters[name]
        if not source.uncertainty.draw_count:
            own = histories.picked(lambda values: source.weights @ values)[name]
        if np.allclose(own, given, rtol=1e-6, atol=0):
            return
    warn(
        f"this curve was fitted together with its own {name}, and the one given replaces that, "
        f"so the result no longer follows the data; leave {name} out, or give it to infer_jointly"
    )


def history_of(universe: Expansion, variation: Variation) -> tuple[History, dict[str, Scalar]]:
    """The history of one draw, and its fitted parameters. `variation` is of `as_read(source)`."""
    quantity, histories = universe.source.quantity, histories_of(universe.source.average)
    own = histories.picked(variation.pick) if histories else {}
    given = {name: variation.value(name, value) for name, value in universe.assumed.items()}
    z_max = jnp.asarray(quantity.x_range[1], variation.dtype)
    factor, omega_k = to_standard(quantity, quantity.kind), (own | given).get("omega_k", 0.0)

    def curve(z: Array, order: int) -> Array:
        values = factor * variation.curve(z, order)
        return values + given["zero_point"] if order == 0 and "zero_point" in given else values

    history: History
    if histories and histories.kind.has_matter:

        def density(z: Array, order: int) -> Array:
            return variation.curve(z, order) / own.get("h0", 1.0) ** 2

        today = jnp.asarray((own | given).get("h0", 1.0), variation.dtype)
        history = FromContents(contents_of(own), density, today, z_max, not universe.calibrated)
        history.gamma = own.get("gamma")
        return history, own
    if quantity.kind is DISTANCE_MODULUS:
        history = FromModulus(curve, omega_k, z_max)
    else:
        history = FromHubble(curve, omega_k, z_max, quantity.relative)
    if "h0" in given:
        history = Rescaled(history, given["h0"])
    return Continued(history, given["omega_m"]) if "omega_m" in given else history, own


class _Quantity(Formula):
    """`quantity` of one history or two, at `z`. An argument that is `None` is each draw's own."""

    universes: list[Expansion]
    z: Numbers
    arguments: dict[str, Parameter | None]
    quantity: Callable[..., Derived] = eqx.field(static=True)

    names: ClassVar[tuple[str, ...]] = ("omega_k", "omega_m", "sigma8", "h0", "zero_point")

    @property
    def curves(self) -> list[Curve]:
        return [as_read(universe.source) for universe in self.universes]

    @property
    def todays(self) -> list[float]:
        of_modulus = (u.source.quantity.kind is DISTANCE_MODULUS for u in self.universes)
        return [FromModulus.today_reach(self.dtype) * each for each in of_modulus]

    @property
    def dtype(self) -> DTypeLike:
        return self.z.dtype

    def of(self, variations: list[Variation]) -> Derived:
        (history, own), *others = map(history_of, self.universes, variations)
        values = {
            name: own[name] if value is None else variations[0].value(name, value)
            for name, value in self.arguments.items()
        }
        return self.quantity(history, self.z, *(other for other, _ in others), **values)


def _expansion(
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
        right = "from_" + quantity.kind.replace("-", "_")
        raise InputError(f"this is a reconstruction of kind '{quantity.kind}'; use {right}")
    to_standard(quantity, kind)
    if omega_k is not None and quantity.open_ended:
        raise InputError("a dark energy curve has its own curvature; give omega_k to infer_jointly")
    if omega_k is None and histories_of(result.average) is None:
        omega_k = quantity.assumed.get("omega_k", 0.0)
    given = {name: v for name, v in {"omega_k": omega_k, "h0": h0}.items() if v is not None}
    # The data stay behind, so that no covariance is carried into each call.
    source = Curve(*result.average, dataclasses.replace(quantity, kind=kind), result.uncertainty)
    assumed = {name: _checked(name, value) for name, value in given.items()}
    _warn_if_replaced(source, "omega_k", assumed.get("omega_k"))
    if kind is DISTANCE_MODULUS and isinstance(result, DrawnFit):
        error = zero_point_error(result.likelihood.datasets[0])
        assumed |= {"zero_point": Prior(0.0, error)} if error else {}
    cautions = cautions_of(result, kind) if cautious else Cautions()
    return Expansion(source, assumed, last_free_redshift(result), cautions)


def _checked(name: str, parameter: Parameter) -> Parameter:
    """`parameter`, refused if it is a known number that makes no sense."""
    if unit := units.unit_of(parameter):
        wanted = STANDARD_UNITS[HUBBLE] if name == "h0" else ""
        parameter = (real_array(name, parameter) * units.factor(name, unit, wanted))[()]
    value = central_value(parameter)
    if not isinstance(value, Real | np.ndarray | jax.Array) or getattr(value, "shape", ()) != ():
        raise InputError(f"{name} must be one number or a Prior, not {parameter!r}")
    low, high = BOUNDS[name]
    if isinstance(value, Real) and not low <= float(value) < high:
        raise InputError(f"{name} must lie between {low} and {high}, not {value}")
    if isinstance(parameter, Prior):
        # Without its name, every prior shares one compilation.
        return Prior(parameter.mean, parameter.sigma)
    return float(value) if isinstance(value, Real) else value


def _positive(z: ArrayLike, quantity: str) -> ArrayLike:
    if not is_traced(z) and np.any(real_array("z", z) <= 0):
        raise InputError(f"{quantity} is defined only for z > 0")
    return z
