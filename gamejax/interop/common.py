"""What every adapter does first."""

import importlib
from collections.abc import Collection, Iterable
from types import ModuleType

import numpy as np

from gamejax.cosmology.expansion.expansion import Expansion, fitted_values
from gamejax.support.arrays import Scalar, is_traced
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter, central_value
from gamejax.support.precision import in_float64

HIGHEST_Z = 1e5
_POINTS_OVER_DATA = 4000
_POINTS_ABOVE_DATA = 2000


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this adapter needs {module} ({error}); install the extra gamejax[{extra}], "
            f"as in pip install '.[{extra}]' from a clone"
        ) from error


def background(
    universe: Expansion, omega_m: Parameter | None, needs_scale: bool = True
) -> tuple[Expansion, Scalar, Scalar]:
    """The continued history without errors, and the Ωm and Ω_k that go with it."""
    if not isinstance(universe, Expansion):
        raise InputError(f"an adapter takes an Expansion, not {type(universe).__name__}")
    if needs_scale and not universe.calibrated:
        raise InputError("the scale of this H(z) is unknown; give h0 when making the Expansion")
    continued = universe.continued(omega_m).central
    values = fitted_values(continued) | {n: central_value(v) for n, v in continued.assumed.items()}
    matter = values["omega_m"] if omega_m is None else central_value(omega_m)
    return continued, matter, values.get("omega_k", 0.0)


def table_redshifts(history: Expansion) -> np.ndarray:
    """Rising from 0. They are dense over the data and just past, where a continued w jumps."""
    edge = np.log1p(history.z_range[1]) + 0.05
    last = max(np.log1p(HIGHEST_Z), edge + 1)
    over_data = np.linspace(0, edge, _POINTS_OVER_DATA, endpoint=False)
    return np.asarray(np.expm1(np.r_[over_data, np.linspace(edge, last, _POINTS_ABOVE_DATA)]))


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
    matter = None if omega_m is None else central_value(omega_m)
    with in_float64():
        return np.asarray(history.dark_energy_density(table_redshifts(history), matter).value)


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


def fitted_or(universe: Expansion, name: str, given: Scalar | None, usual: float) -> Scalar:
    """`given`; or else the fit's own value, with ω_b turned into Ω_b; or else `usual`."""
    values = fitted_values(universe)
    if given is not None or name not in values:
        return usual if given is None else given
    return values[name] / (values["h0"] / 100) ** 2 if name == "omega_b" else values[name]


def refuse_fixed(parameters: Iterable[str], fixed: Collection[str], adapter: str) -> None:
    """Refuse a library's parameter that the history sets itself, which would else be dropped."""
    if clash := [name for name in parameters if name in fixed]:
        raise InputError(
            f"{adapter} sets {clash[0]} from the history and its own arguments; leave it out"
        )


def scale_factors(earliest: float, count: int = 512) -> np.ndarray:
    """Rising to 1. Even in √(−ln a), they are densest at low z, where interpolation matters."""
    return np.asarray(np.exp(np.log(earliest) * np.linspace(1, 0, count) ** 2))
