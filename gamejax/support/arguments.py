"""Checks of the plain arguments that many functions share."""

import enum
import keyword
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Self

from gamejax.support import limits
from gamejax.support.errors import InputError


class Choice(enum.StrEnum):
    """One of a few options, which a user gives as its text."""

    @classmethod
    def named(cls, argument: str, text: object) -> Self:
        if not isinstance(text, str) or text not in list(cls):
            raise InputError(f"{argument} must be one of {', '.join(cls)}, not {text!r}")
        return cls(text)


def is_plain_name(name: str) -> bool:
    """Whether it is an identifier. Other text could be run by code that writes Python."""
    return name.isidentifier() and not keyword.iskeyword(name)


def check_name(name: object) -> str:
    """`name`, if it is plain."""
    if not isinstance(name, str) or not is_plain_name(name):
        raise InputError(f"a name must be a plain identifier, such as z, not {name!r:.80}")
    return name


def check_count(name: str, value: object, least: int) -> int:
    """`value`, if it is a whole number and at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def check_seed(seed: object) -> int:
    """`seed`, if it is a whole number that a float64 can hold."""
    whole = check_count("seed", seed, 0)
    limits.check("seed", whole, limits.SEED)
    return whole


def check_order(order: object) -> int:
    """`order`, if it is that of a derivative."""
    if not isinstance(order, Integral) or int(order) < 0:
        raise InputError(f"order must be a whole number, 0 or more, not {order!r}")
    return int(order)


def check_interval(name: str, bounds: object) -> tuple[float, float]:
    """`bounds`, if they are two finite numbers in order."""
    pair = as_tuple(bounds)
    finite = all(isinstance(bound, Real) and math.isfinite(bound) for bound in pair)
    if len(pair) != 2 or not finite or pair[0] > pair[1]:
        raise InputError(f"{name} must be two finite numbers (low, high), not {bounds!r}")
    return float(pair[0]), float(pair[1])


def is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def as_tuple(value: Any) -> tuple[Any, ...]:
    """The entries of a list, or a single value as the only entry."""
    return tuple(value) if is_list(value) else (value,)
