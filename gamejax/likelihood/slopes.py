"""Measurements of a curve's slope, beside those of its value.

The two sets are independent, so their χ² add. A `Fitness` sees only a curve's values, so it takes
the slope as the central difference f′(x) ≈ (f(x + h) − f(x − h))/2h.
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import About, Dataset, require_plain_rows, with_about, with_values
from gamejax.data.dates import TimeAxis
from gamejax.likelihood.base import Fitness, Noise, Residuals
from gamejax.likelihood.gaussian import Gaussian, Linear, whiten
from gamejax.likelihood.offsets import OffsetFit
from gamejax.support import units
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError, warn
from gamejax.support.record import Record

# Of the range of x. In float64, a central difference is then good to a part in 10⁸ or so.
_STEP = 1e-6


class Differenced(Fitness):
    """The χ² of values and of slopes, the slopes by central differences.

    Attributes:
        points: the x of the values, then just below each slope, then just above.
        parts: the χ² of the values, and that of the slopes.
    """

    points: Numbers
    floor: Numbers
    parts: tuple[Linear, Linear]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    def predict(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """f at the rows of the data, and f′ at those of the slopes."""
        value_rows = self.parts[0].rows
        f_below, f_above = values[value_rows:].reshape(2, -1)
        x_below, x_above = self.points[value_rows:].reshape(2, -1)
        return values[:value_rows], (f_above - f_below) / (x_above - x_below)

    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        value_part, slope_part = self.parts
        heights, slopes = self.predict(values)
        target = jnp.append(value_part.target, slope_part.target)
        # A shift of the curve leaves its slope alone.
        unit = jnp.pad(value_part.unit, (0, slope_part.rows))
        model = jnp.concatenate(
            [whiten(value_part.design, heights), whiten(slope_part.design, slopes)]
        )
        return value_part.offset.fit(model, target, unit)


class WithSlopes(Gaussian):
    """Direct measurements of f, and independent ones of f′."""

    slopes: Dataset

    def __init__(self, data: Dataset, slopes: Dataset, offset: str | None) -> None:
        super().__init__(data, offset)
        self.slopes = slopes

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        return self.data, self.slopes

    @property
    def slope_data(self) -> tuple[Dataset, ...]:
        return (self.slopes,)

    @property
    def x_range(self) -> tuple[Scalar, Scalar]:
        low = min(self.data.x.min(), self.slopes.x.min())
        high = max(self.data.x.max(), self.slopes.x.max())
        return low, high

    def record(self) -> Record:
        return super().record() | Record({"slopes": True})

    def fitness(self, nodes: int | None = None) -> Differenced:  # type: ignore[override]
        low, high = self.x_range
        x = self.slopes.x
        # A curve of positive x may be one of log x, which changes on the scale of x itself.
        scale = np.minimum(high - low, x if low > 0 else np.inf)
        # The step must stand well clear of the rounding of x.
        step = np.maximum(_STEP * scale, 1e3 * np.spacing(np.abs(x)))
        points = np.concatenate([self.data.x, x - step, x + step])
        value_part = super().fitness()
        slope_part = Gaussian(self.slopes, None).fitness()
        return Differenced(points, floor=np.zeros(()), parts=(value_part, slope_part))

    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        fitness = self.fitness()
        models = fitness.predict(np.asarray(curve(fitness.points)))
        return {
            data.about.name: Gaussian(data, None).compare(np.asarray(model))
            for data, model in zip(self.datasets, models, strict=True)
        }


def direct_likelihood(datasets: list[Dataset], offset: str | None = None) -> Gaussian:
    """The likelihood of values and then, if there is a second data set, of slopes."""
    if len(datasets) == 1:
        return Gaussian(datasets[0], offset)
    return WithSlopes(datasets[0], datasets[1], offset)


def check_slopes(slopes: Dataset, about: About) -> Dataset:
    """A user's `slopes`, in the units of the values that `about` describes, and named apart."""
    if not isinstance(slopes, Dataset) or not slopes.has_errors:
        raise InputError("slopes must be a Dataset of x and f′(x), with their errors")
    require_plain_rows(slopes, "slopes=")
    if slopes.about.x_origin:
        slopes = _move_to_time_axis(slopes, about)
    x_unit = slopes.about.x_unit
    if x_unit and about.x_unit and units.factor("the slopes' x", x_unit, about.x_unit) != 1:
        raise InputError(f"the slopes' x is in {x_unit}; give it in {about.x_unit}, as the data")
    if slopes.about.y_unit and about.y_unit:
        slope_unit = f"({about.y_unit}) / ({about.x_unit})" if about.x_unit else about.y_unit
        factor = units.factor("the slope", slopes.about.y_unit, slope_unit)
        slopes = with_about(_rescale(slopes, factor), y_unit=slope_unit)

    name = slopes.about.name
    if name in (About().name, about.name):
        name = "slopes"
    if name == about.name:
        name += " 2"
    return with_about(slopes, name=name, kind="generic")


def _rescale(slopes: Dataset, factor: float) -> Dataset:
    return with_values(slopes, slopes.y * factor, slopes.sigma * factor)


def _move_to_time_axis(slopes: Dataset, about: About) -> Dataset:
    """Slopes at dates, with the origin and the unit of time of the values."""
    slopes_about = slopes.about
    if not about.x_origin:
        raise InputError("the slopes are at dates, but the data's x is plain numbers")
    source = TimeAxis(slopes_about.x_origin, slopes_about.x_unit)
    target = TimeAxis(about.x_origin, about.x_unit)
    if slopes_about.y_unit and not about.y_unit:
        factor = units.factor_of_rate(slopes_about.y_unit, about.x_unit)
        slopes = _rescale(slopes, factor)
        slopes_about = dataclasses.replace(slopes_about, y_unit="")
    elif not slopes_about.y_unit and source.unit != target.unit:
        warn(
            f"the slopes are taken to be per {target.unit_word}, the data's unit of time, not per "
            f"{source.unit_word}; give both sets the same About(x_unit=...) to choose"
        )
    x = target.to_x("the slopes' x", source.to_times(slopes.x))
    moved_about = dataclasses.replace(slopes_about, x_origin=target.origin, x_unit=target.unit)
    sigma = slopes.sigma if slopes.cov is None else None
    return Dataset(x, slopes.y, sigma, slopes.cov, about=moved_about)
