"""The checks of the parameters and redshifts that a user gives to an `Expansion`."""

from numbers import Real

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.cosmology.background.units import STANDARD_UNITS
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.model.histories import histories_of
from gamejax.cosmology.model.unknowns import BOUNDS
from gamejax.results.curve import Curve
from gamejax.support import units
from gamejax.support.arrays import Scalar, is_traced, real_array
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter, Prior, central_value

# Parameters by name. `None` stands for the value that each draw was fitted with.
Arguments = dict[str, Parameter | None]


def check_arguments(source: Curve, arguments: Arguments) -> Arguments:
    """`arguments`, checked. Only a parameter that was fitted with `source` may be `None`."""
    histories = histories_of(source.average)
    fitted_names = histories.parameters.keys() if histories else set()
    for name, value in arguments.items():
        if value is None and name not in fitted_names:
            raise InputError(
                f"give {name}, as a number or a Prior: it was not fitted with this curve"
            )

    checked: Arguments = {}
    for name, value in arguments.items():
        checked[name] = None if value is None else check_parameter(name, value)
    for name, value in checked.items():
        warn_if_replaced(source, name, value)
    return checked


def check_parameter(name: str, parameter: Parameter) -> Parameter:
    """`parameter` in the standard unit, refused if it is a known number that makes no sense."""
    unit = units.unit_of(parameter)
    if unit:
        standard_unit = STANDARD_UNITS[HUBBLE] if name == "h0" else ""
        converted = real_array(name, parameter) * units.factor(name, unit, standard_unit)
        parameter = converted[()]

    value = central_value(parameter)
    is_numeric = isinstance(value, Real | np.ndarray | jax.Array)
    if not is_numeric or getattr(value, "shape", ()) != ():
        raise InputError(f"{name} must be one number or a Prior, not {parameter!r}")
    low, high = BOUNDS[name]
    if isinstance(value, Real) and not low <= float(value) < high:
        raise InputError(f"{name} must lie between {low} and {high}, not {value}")

    if isinstance(parameter, Prior):
        # Without its name, every prior shares one compilation.
        return Prior(parameter.mean, parameter.sigma)
    return float(value) if isinstance(value, Real) else value


def warn_if_replaced(source: Curve, name: str, value: Parameter | None) -> None:
    """Warn if `value` takes the place of a parameter that the curve was fitted with."""
    histories = histories_of(source.average)
    if value is None or histories is None or name not in histories.parameters:
        return
    if not isinstance(value, Prior) and not is_traced((source, value)):
        fitted: Scalar = histories.parameters[name]
        if not source.uncertainty.draw_count:
            fitted = average_parameters(source)[name]
        if np.allclose(fitted, value, rtol=1e-6, atol=0):
            return
    warn(
        f"this curve was fitted together with its own {name}, and the one given replaces that, "
        f"so the result no longer follows the data; leave {name} out, or give it to infer_jointly"
    )


def average_parameters(source: Curve) -> dict[str, Scalar]:
    """The weighted mean of each parameter that was fitted with `source`, by name."""
    histories = histories_of(source.average)
    if not histories:
        return {}
    return histories.map_parameters(lambda values: source.weights @ values)


def require_positive(z: ArrayLike, quantity: str) -> None:
    """Refuse a known z ≤ 0, where `quantity` is not defined."""
    if not is_traced(z) and np.any(real_array("z", z) <= 0):
        raise InputError(f"{quantity} is defined only for z > 0")
