"""The constant that data may leave free, set to its best value: the paper's (2.8) to (2.12).

Residuals are formed before squaring, since A − B²/C cancels badly when y/σ is large.
"""

import enum
from typing import NamedTuple

import numpy as np
from jax import Array

from gamejax.support.arrays import Numbers, library_for
from gamejax.support.errors import InputError


class OffsetFit(NamedTuple):
    """The best `scale * candidate + shift`, and the whitened residuals that it leaves."""

    residuals: Numbers
    scale: Array
    shift: Array


class Offset(enum.Enum):
    """Which constant is free. Its value is what a user calls it."""

    MULTIPLICATIVE = "multiplicative"
    ADDITIVE = "additive"
    NONE = None

    @classmethod
    def named(cls, name: str | None) -> "Offset":
        """The offset that a user calls `name`."""
        if name not in [offset.value for offset in cls]:
            raise InputError(f"offset must be 'multiplicative', 'additive' or None, not {name!r}")
        return cls(name)

    @np.errstate(all="ignore")
    def fit(self, model: Array, target: Numbers, unit: Numbers) -> OffsetFit:
        """Find the offset of least χ²: scale = m·t / m·m, or shift = u·(t − m) / u·u.

        Args:
            model: m, the whitened model, of shape `(rows,)`.
            target: t, the whitened data, of that shape.
            unit: u, the whitened constant 1, of that shape.

        Returns:
            The residuals and the offset. A scale that is not free is 1, and such a shift is 0.
        """
        xp = library_for((model, target, unit))
        one = xp.ones((), model.dtype)
        zero = xp.zeros((), model.dtype)
        if self is Offset.MULTIPLICATIVE:
            scale = (model @ target) / (model @ model)
            return OffsetFit(target - scale * model, scale, zero)
        residuals = target - model
        if self is Offset.ADDITIVE:
            shift = xp.sum(residuals * unit) / xp.sum(unit * unit)
            return OffsetFit(residuals - shift * unit, one, shift)
        return OffsetFit(residuals, one, zero)
