"""astropy's units, held as text. astropy is imported only where a unit is met."""

import contextlib
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gamejax.support.errors import InputError, warn

F = TypeVar("F")


def unit_of(values: object) -> str:
    """The unit of a quantity or a column; "" for none, or for one that astropy cannot read."""
    unit = getattr(values, "unit", None)
    if unit is None or str(unit) == "redshift":
        return ""
    from astropy import units

    known = units.Unit(str(unit), parse_strict="silent")
    return "" if isinstance(known, units.UnrecognizedUnit) else str(unit)


def factor(name: str, unit: str, wanted: str) -> float:
    """What takes numbers in `unit` to `wanted`. Numbers with no unit are taken to be in it."""
    if unit in ("", wanted):
        return 1.0
    from astropy import units

    try:
        return float(units.Unit(unit).to(wanted))
    except (ValueError, TypeError):
        raise InputError(
            f"{name} is in {unit}, which cannot be converted to {wanted or 'a pure number'}"
        ) from None


def factor_if_any(text: str, wanted: str) -> float:
    """`factor`, for text that may be no unit at all; 1 where there is no conversion."""
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        # astropy dislikes km/s/Mpc, for its two slashes.
        warnings.simplefilter("ignore")
        return factor("", text, wanted)
    return 1.0


def factor_of_rate(unit: str, time: str) -> float:
    """What takes a rate in `unit`, such as m/s, to the same thing per `time`."""
    from astropy import units

    rate = units.Unit(unit)
    for base, power in zip(rate.bases, rate.powers, strict=True):
        if power < 0 and base.is_equivalent("s"):
            return factor("the time", time, str(base))
    raise InputError(f"the slope is in {unit}, which is not per unit of time")


def convert_values(name: str, values: np.ndarray, unit: str, wanted: str) -> np.ndarray:
    """`values`, which are in `unit`, in `wanted`."""
    if unit and not wanted:
        warn(f"{name} is in {unit}, but the data had no unit to convert it to; it is used as it is")
        return values
    return np.asarray(values * factor(name, unit, wanted))


def square_unit(unit: str) -> str:
    from astropy import units

    return str(units.Unit(unit, parse_strict="silent") ** 2)


def root_unit(unit: str) -> str:
    if not unit:
        return ""
    from astropy import units

    return str(units.Unit(unit) ** 0.5)


def returns_unit(unit: str) -> Callable[[F], F]:
    """Mark a function as giving plain numbers that are in `unit`, which `unit_of` then reads."""

    def mark(function: F) -> F:
        vars(function)["unit"] = unit
        return function

    return mark
