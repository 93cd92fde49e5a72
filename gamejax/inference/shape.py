"""The shape of a curve: the signs of its value, its slope and its curvature."""

from collections.abc import Sequence
from typing import NamedTuple

from gamejax.support.errors import InputError

ShapeNames = str | Sequence[str] | None

# The derivative that each name gives a sign, and that sign.
_MEANINGS = {
    "positive": (0, 1),
    "increasing": (1, 1),
    "decreasing": (1, -1),
    "convex": (2, 1),
    "concave": (2, -1),
}


class Shape(NamedTuple):
    """The sign of f, f′ and f″, each 0 where it is free. `shape[order]` is that derivative's."""

    value: int = 0
    slope: int = 0
    curvature: int = 0

    @property
    def order(self) -> int:
        """The highest derivative that has a sign, or 0."""
        return 2 if self.curvature else abs(self.slope)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, (order, sign) in _MEANINGS.items() if self[order] == sign)

    @property
    def label(self) -> str | tuple[str, ...] | None:
        """As a user writes it: `None`, one name, or several."""
        return self.names if len(self.names) > 1 else next(iter(self.names), None)

    def name_of(self, order: int) -> str:
        """The name for the sign of that derivative, which must have one."""
        return next(name for name in self.names if _MEANINGS[name][0] == order)


def parse_shape(names: object) -> Shape:
    """The shape that has all these `names`."""
    if names is None:
        return Shape()
    signs = [0, 0, 0]
    for name in names if isinstance(names, list | tuple | set | frozenset) else [names]:
        if not isinstance(name, str) or name not in _MEANINGS:
            choices = ", ".join(map(repr, _MEANINGS))
            raise InputError(f"shape must be one of {choices}, or a list of them, not {name!r}")
        order, sign = _MEANINGS[name]
        if signs[order] == -sign:
            raise InputError(f"a curve cannot be both {Shape(*signs).name_of(order)} and {name}")
        signs[order] = sign
    return Shape(*signs)
