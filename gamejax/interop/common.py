"""What every adapter does first."""

import importlib
from types import ModuleType

from gamejax.arrays import Scalar
from gamejax.cosmology.expansion import Expansion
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
    universe: Expansion, omega_m: Parameter, needs_scale: bool = True
) -> tuple[Expansion, Scalar, Scalar]:
    """The continued history without errors, and the Ωm and Ω_k that go with it."""
    if not isinstance(universe, Expansion):
        raise InputError(f"an adapter takes an Expansion, not {type(universe).__name__}")
    if needs_scale and not universe.calibrated:
        raise InputError("the scale of this H(z) is unknown; give h0 when making the Expansion")
    continued = universe.continued(omega_m).central
    return continued, central(omega_m), central(continued.assumed["omega_k"])
