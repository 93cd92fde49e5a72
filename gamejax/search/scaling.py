"""Gene ranges suit x and y of order 1. For other data, this moves the ranges to the data."""

import math

import numpy as np

from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.offsets import Offset
from gamejax.search.genes import Ranges
from gamejax.search.setup import Setup

# Rescaled x reaches this far, like the redshifts for which the ranges were chosen.
_REACH = 2.0


def scale_ranges(setup: Setup, likelihood: Likelihood) -> Ranges:
    """The bounds that `setup` puts on a gene's fields, in the units of the data."""
    origin = 0.0
    x_unit = 1.0
    y_unit = 1.0
    if setup.rescale:
        low, high = likelihood.x_range
        origin, x_unit = _choose_x_scale(float(low), float(high))
        # An ansatz sets the units of g itself.
        if setup.ansatz == "g":
            y_unit = _choose_y_unit(likelihood)
    return Ranges(
        coefficient=np.array(setup.coefficient_range) * y_unit,
        argument=np.array(setup.argument_range) / x_unit,
        power=np.array(setup.power_range, np.int32),
        origin=np.array(origin),
    )


def _choose_x_scale(low: float, high: float) -> tuple[float, float]:
    """The origin and the unit of x."""
    starts_near_zero = 0 <= low <= high / 2
    if starts_near_zero:
        is_of_order_one = _REACH / 4 <= high <= _REACH * 2
        unit = 1.0 if is_of_order_one else high / _REACH
        return 0.0, unit
    # A round number just below the data: log stays finite, and cpl's pole stays outside.
    span = high - low
    decimals = 2 - math.floor(math.log10(span))
    origin = round(low - span / 20, decimals)
    return origin, (high - origin) / _REACH


def _choose_y_unit(likelihood: Likelihood) -> float:
    """The size of y that the genes must reach, or 1 if that is near enough."""
    y = np.concatenate([data.y for data in likelihood.datasets])
    is_shifted = likelihood.offset is Offset.ADDITIVE
    size = float(np.ptp(y) / 2) if is_shifted else float(np.abs(y).max())
    # A factor is marginalised anyway; the unit then only keeps squares within float32's range.
    tolerated_ratio = 1e6 if likelihood.offset is Offset.MULTIPLICATIVE else 2.0
    if size == 0 or 1 / tolerated_ratio <= size <= tolerated_ratio:
        return 1.0
    return size
