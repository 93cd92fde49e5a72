"""How data read a curve: its values, or its slopes, as linear functions of g on one grid."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.linear.reduction import Grid, build_panels, choose_grid
from gamejax.inference.linear.transform import Transform
from gamejax.support.arrays import Numbers
from gamejax.symbolic.functions import derivative


class Reading(NamedTuple):
    """The model of `data` is base + factor · grid.at_data(g)."""

    data: Dataset
    grid: Grid
    base: Numbers
    factor: Numbers

    def model(self, g: Numbers) -> Numbers:
        """Given g at the grid's points, on its last axis."""
        change = self.grid.at_data(g)
        leading = (None,) * (change.ndim - 1)
        return self.base[leading] + self.factor[leading] * change


def build_readings(
    datasets: Sequence[Dataset], transform: Transform, axis: Numbers, near: Numbers
) -> list[Reading]:
    """Of values and then, if there is a second data set, of slopes. exp is expanded at `near`."""
    data, *slopes = datasets
    t = (transform.warp(data.x) - axis[0]) / axis[1]
    values = Reading(
        data, build_panels(t) if slopes else choose_grid(t), *transform.tangent(data.x, near)
    )
    return [values, *(_of_slopes(each, transform, axis) for each in slopes)]


def _of_slopes(data: Dataset, transform: Transform, axis: Numbers) -> Reading:
    """f′ = base′ + factor′ g + factor (dt/dx) dg/dt."""
    xp, x = np if isinstance(data.x, np.ndarray) else jnp, jnp.asarray(data.x)
    _, factor = map(xp.asarray, transform.tangent(x, x))
    base, change = map(xp.asarray, derivative(lambda x: transform.tangent(x, x), 1)(x))
    t = (transform.warp(data.x) - axis[0]) / axis[1]
    rate = factor / (axis[1] * (data.x if transform.log_x else 1))
    values, slopes = build_panels(t), build_panels(t, slopes=True)
    assert values.weights is not None and slopes.weights is not None
    weights = change[:, None] * values.weights + rate[:, None] * slopes.weights
    return Reading(data, values._replace(weights=weights), base, xp.ones_like(base))
