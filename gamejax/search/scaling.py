"""Gene ranges suit x and y of order 1. For other data, this moves the ranges to the data."""

import math

import numpy as np

from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.offsets import Offset
from gamejax.search.genes import Ranges
from gamejax.search.setup import Setup

# Rescaled x reaches this far, like the redshifts for which the ranges were chosen.
_REACH = 2.0


def ranges_for(setup: Setup, likelihood: Likelihood) -> Ranges:
    origin, x_unit = _x_scale(*map(float, likelihood.x_range)) if setup.rescale else (0.0, 1.0)
    # An ansatz sets the units of g itself.
    y_unit = _y_unit(likelihood) if setup.rescale and setup.ansatz == "g" else 1.0
    return Ranges(
        coefficient=np.array(setup.coefficient_range) * y_unit,
        argument=np.array(setup.argument_range) / x_unit,
        power=np.array(setup.power_range, np.int32),
        origin=np.array(origin),
    )


def _x_scale(low: float, high: float) -> tuple[float, float]:
    """The origin and the unit of x."""
    if 0 <= low <= high / 2:
        return 0.0, (1.0 if _REACH / 4 <= high <= _REACH * 2 else high / _REACH)
    # A round number just below the data: log stays finite, and cpl's pole stays outside.
    span = high - low
    origin = round(low - span / 20, 2 - math.floor(math.log10(span)))
    return origin, (high - origin) / _REACH


def _y_unit(likelihood: Likelihood) -> float:
    y = np.concatenate([data.y for data in likelihood.datasets])
    size = float(np.ptp(y) / 2 if likelihood.offset is Offset.ADDITIVE else np.abs(y).max())
    # A factor is marginalised anyway; the unit then only keeps squares within float32's range.
    tolerated = 1e6 if likelihood.offset is Offset.MULTIPLICATIVE else 2.0
    return 1.0 if size == 0 or 1 / tolerated <= size <= tolerated else size
