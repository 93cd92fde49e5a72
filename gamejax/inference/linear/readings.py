"""How data read a curve: its values, or its slopes, as linear functions of g on one grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.linear.reduction import Grid, build_panels, choose_grid
from gamejax.inference.linear.transform import Transform
from gamejax.support.arrays import Numbers
from gamejax.symbolic.functions import derivative


class Reading(NamedTuple):
    """The model of `data` is base + factor · grid.at_data(g).

    `base` and `factor` have shape `(data,)`.
    """

    data: Dataset
    grid: Grid
    base: Numbers
    factor: Numbers

    def model(self, g: Numbers) -> Numbers:
        """The model at the data, given g at the grid's points on its last axis."""
        g_at_data = self.grid.at_data(g)
        new_axes = (None,) * (g_at_data.ndim - 1)
        return self.base[new_axes] + self.factor[new_axes] * g_at_data


def build_readings(
    datasets: Sequence[Dataset],
    transform: Transform,
    axis: Numbers,
    near: Numbers,
    cuts: Numbers | None = None,
) -> list[Reading]:
    """Write each data set as a linear function of g.

    Args:
        datasets: the values, and then any slopes.
        transform: how f and t follow from g and x.
        axis: the low end and the span, from `Transform.axis`.
        near: f at the values, about which exp is expanded, shape `(data,)`.
        cuts: the t at which the curve may step or kink. Slopes allow none.

    Returns:
        A reading for each data set, all at the same points.
    """
    values = datasets[0]
    slopes = datasets[1:]
    t = _convert_to_t(values.x, transform, axis)
    # Only panels give a derivative, and the values must share their points.
    grid = build_panels(t) if slopes else choose_grid(t, cuts)
    base, factor = transform.tangent(values.x, near)
    readings = [Reading(values, grid, base, factor)]
    for data in slopes:
        readings.append(_build_slope_reading(data, transform, axis))
    return readings


def _build_slope_reading(data: Dataset, transform: Transform, axis: Numbers) -> Reading:
    """f′ = base′ + factor′ g + factor (dt/dx) dg/dt."""
    xp = np if isinstance(data.x, np.ndarray) else jnp
    x = jnp.asarray(data.x)

    def tangent_at(x: Numbers) -> Any:
        # y is never in logarithms beside slopes, so the point of expansion gives only a shape.
        return transform.tangent(x, near=x)

    factor = xp.asarray(tangent_at(x).factor)
    base_slope, factor_slope = map(xp.asarray, derivative(tangent_at, 1)(x))
    span = axis[1]
    dx_dt = span * data.x if transform.log_x else span

    t = _convert_to_t(data.x, transform, axis)
    value_grid = build_panels(t)
    slope_grid = build_panels(t, slopes=True)
    assert value_grid.weights is not None and slope_grid.weights is not None
    from_g = factor_slope[:, None] * value_grid.weights
    from_slope_of_g = (factor / dx_dt)[:, None] * slope_grid.weights
    grid = value_grid._replace(weights=from_g + from_slope_of_g)
    return Reading(data, grid, base_slope, xp.ones_like(base_slope))


def _convert_to_t(x: Numbers, transform: Transform, axis: Numbers) -> Numbers:
    low = axis[0]
    span = axis[1]
    return (transform.warp(x) - low) / span
