"""How data read a curve: its values, or its slopes, as linear functions of g on one grid."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from gamejax.arrays import Numbers
from gamejax.data.dataset import Dataset
from gamejax.inference.frame import Frame
from gamejax.inference.reduction import Grid, grid_of, panels_of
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


def readings_of(
    datasets: Sequence[Dataset], frame: Frame, axis: Numbers, near: Numbers
) -> list[Reading]:
    """Of values and then, if there is a second data set, of slopes. exp is expanded at `near`."""
    data, *slopes = datasets
    t = (frame.warp(data.x) - axis[0]) / axis[1]
    values = Reading(data, panels_of(t) if slopes else grid_of(t), *frame.tangent(data.x, near))
    return [values, *(_of_slopes(each, frame, axis) for each in slopes)]


def _of_slopes(data: Dataset, frame: Frame, axis: Numbers) -> Reading:
    """f′ = base′ + factor′ g + factor (dt/dx) dg/dt."""
    xp, x = np if isinstance(data.x, np.ndarray) else jnp, jnp.asarray(data.x)
    _, factor = map(xp.asarray, frame.tangent(x, x))
    base, change = map(xp.asarray, derivative(lambda x: frame.tangent(x, x), 1)(x))
    t = (frame.warp(data.x) - axis[0]) / axis[1]
    rate = factor / (axis[1] * (data.x if frame.log_x else 1))
    values, slopes = panels_of(t), panels_of(t, slopes=True)
    assert values.weights is not None and slopes.weights is not None
    weights = change[:, None] * values.weights + rate[:, None] * slopes.weights
    return Reading(data, values._replace(weights=weights), base, xp.ones_like(base))
