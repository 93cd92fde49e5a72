"""What the adapters share: the history that they pass on, its checks, and its grids of z."""

import importlib
from collections.abc import Collection, Iterable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from gamejax.cosmology.expansion.cautions import warn_of_lost_curves
from gamejax.cosmology.expansion.expansion import Expansion, fitted_values
from gamejax.support.arrays import Scalar, is_traced
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter, central_value
from gamejax.support.precision import in_float64

HIGHEST_Z = 1e5
_POINTS_OVER_DATA = 4000
_POINTS_ABOVE_DATA = 2000
# What an adapter assumes where neither the user nor the fit gives a value.
_USUAL_OMEGA_B = 0.049
_USUAL_SIGMA8 = 0.81


class Background(NamedTuple):
    """A history without errors, continued above its data, and the Ωm and Ω_k that go with it."""

    history: Expansion
    omega_m: Scalar
    omega_k: Scalar


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this adapter needs {module} ({error}); install the extra gamejax[{extra}], "
            f"as in pip install '.[{extra}]' from a clone"
        ) from error


def prepare_background(
    universe: Expansion, omega_m: Parameter | None, needs_scale: bool = True
) -> Background:
    """Check an adapter's arguments, and take their central values.

    Args:
        universe: the user's expansion.
        omega_m: Ωm, or `None` for the fit's own.
        needs_scale: whether to refuse a history whose H₀ is unknown.
    """
    if not isinstance(universe, Expansion):
        raise InputError(f"an adapter takes an Expansion, not {type(universe).__name__}")
    if needs_scale and not universe.calibrated:
        raise InputError("the scale of this H(z) is unknown; give h0 when making the Expansion")
    warn_of_lost_curves(universe.source)
    history = universe.continued(omega_m).central
    assumed = {name: central_value(value) for name, value in history.assumed.items()}
    values = fitted_values(history) | assumed
    matter = values["omega_m"] if omega_m is None else central_value(omega_m)
    return Background(history, matter, values.get("omega_k", 0.0))


def drop_error(parameter: Parameter | None) -> Scalar | None:
    """The central value of `parameter`. `None`, which stands for the fit's own, stays so."""
    return None if parameter is None else central_value(parameter)


def table_redshifts(history: Expansion) -> np.ndarray:
    """Rising from 0. They are dense over the data and just past, where a continued w jumps."""
    edge = np.log1p(history.z_range[1]) + 0.05
    last = max(np.log1p(HIGHEST_Z), edge + 1)
    over_data = np.linspace(0, edge, _POINTS_OVER_DATA, endpoint=False)
    above_data = np.linspace(edge, last, _POINTS_ABOVE_DATA)
    return np.asarray(np.expm1(np.r_[over_data, above_data]))


def check_expanding(history: Expansion) -> None:
    """Refuse a history whose H is not positive at every z, as where a negative density wins."""
    if is_traced(history):
        return
    z = table_redshifts(history)
    with in_float64():
        hubble = np.asarray(history.hubble(z).value)
    expands = np.isfinite(hubble) & (hubble > 0)
    if not expands.all():
        raise InputError(
            f"this H(z) is not finite and positive at z = {z[~expands][0]:.3g}, so it is no "
            "history of an expanding universe; try another omega_m or omega_k, or another curve"
        )


def read_density(history: Expansion, omega_m: Parameter | None) -> np.ndarray:
    """The dark energy density over today's, at the `table_redshifts`."""
    with in_float64():
        z = table_redshifts(history)
        return np.asarray(history.dark_energy_density(z, drop_error(omega_m)).value)


def find_sign_change(history: Expansion, density: np.ndarray) -> float | None:
    """The lowest z, within the data or above, at which `read_density` is no longer positive."""
    changed = table_redshifts(history)[density <= 0]
    return float(changed[0]) if changed.size else None


def warn_of_sign_change(history: Expansion, omega_m: Parameter | None, affected: str) -> None:
    """Warn if the density changes sign, which the w0 and wa that `affected` uses cannot follow."""
    if is_traced((history, omega_m)):
        return
    z = find_sign_change(history, read_density(history, omega_m))
    if z is not None:
        warn(
            f"the dark energy density crosses zero at z = {z:.3g}. Distances and growth follow "
            f"that, but {affected} know only w0 and wa, whose density keeps its sign"
        )


def choose_omega_b(
    universe: Expansion, omega_b: Scalar | None, default: float = _USUAL_OMEGA_B
) -> Scalar:
    """Ω_b: the user's, or else the fit's ω_b/h², or else `default`."""
    if omega_b is not None:
        return omega_b
    fitted = fitted_values(universe)
    if "omega_b" not in fitted:
        return default
    return fitted["omega_b"] / (fitted["h0"] / 100) ** 2


def choose_sigma8(universe: Expansion, sigma8: Scalar | None) -> Scalar:
    """σ8: the user's, or else the fit's, or else a usual value."""
    if sigma8 is not None:
        return sigma8
    return fitted_values(universe).get("sigma8", _USUAL_SIGMA8)


def check_omega_b(omega_b: float, omega_m: Scalar) -> None:
    """Refuse baryons that are not a part of the matter."""
    if not 0 < omega_b < omega_m:
        raise InputError(f"omega_b must lie between 0 and omega_m, not {omega_b}")


def refuse_fixed(parameters: Iterable[str], fixed: Collection[str], adapter: str) -> None:
    """Refuse a library's parameter that the history sets itself, which would else be dropped."""
    for name in parameters:
        if name in fixed:
            raise InputError(
                f"{adapter} sets {name} from the history and its own arguments; leave it out"
            )


def scale_factors(earliest: float, count: int = 512) -> np.ndarray:
    """Rising to 1. Even in √(−ln a), they are densest at low z, where interpolation matters."""
    return np.asarray(np.exp(np.log(earliest) * np.linspace(1, 0, count) ** 2))
