"""What every adapter does first."""

import importlib
from collections.abc import Collection, Iterable
from types import ModuleType

import numpy as np

from gamejax.arrays import Scalar
from gamejax.cosmology.expansion import Expansion, fitted_values
from gamejax.errors import InputError
from gamejax.parameters import Parameter, central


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
    values = fitted_values(continued) | {n: central(v) for n, v in continued.assumed.items()}
    matter = values["omega_m"] if omega_m is None else central(omega_m)
    return continued, matter, values.get("omega_k", 0.0)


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
