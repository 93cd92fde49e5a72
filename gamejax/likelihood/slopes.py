"""Measurements of a curve's slope, beside those of its value."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import About, Dataset, with_about, with_values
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
    """`values` are at the rows of the data, then just below each slope, then just above."""

    points: Numbers
    floor: Numbers
    parts: tuple[Linear, Linear]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    def models(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """f at the rows of the data, and f′ at those of the slopes."""
        count = self.parts[0].rows
        (below, above), (low, high) = (v[count:].reshape(2, -1) for v in (values, self.points))
        return values[:count], (above - below) / (high - low)

    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        of_values, of_slopes = self.parts
        model = map(whiten, (of_values.design, of_slopes.design), self.models(values))
        target = jnp.append(of_values.target, of_slopes.target)
        unit = jnp.pad(of_values.unit, (0, of_slopes.rows))
        return of_values.offset.fit(jnp.concatenate(list(model)), target, unit)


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
        return min(d.x.min() for d in self.datasets), max(d.x.max() for d in self.datasets)

    def record(self) -> Record:
        return super().record() | Record({"slopes": True})

    def fitness(self, nodes: int | None = None) -> Differenced:  # type: ignore[override]
        (low, high), x = self.x_range, self.slopes.x
        step = _STEP * np.minimum(high - low, x if low > 0 else np.inf)
        step = np.maximum(step, 1e3 * np.spacing(np.abs(x)))
        parts = super().fitness(), Gaussian(self.slopes, None).fitness()
        return Differenced(np.r_[self.data.x, x - step, x + step], np.zeros(()), parts)

    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        fitness = self.fitness()
        models = fitness.models(np.asarray(curve(fitness.points)))
        return {
            data.about.name: Gaussian(data, None).compare(np.asarray(model))
            for data, model in zip(self.datasets, models, strict=True)
        }


def direct_likelihood(datasets: list[Dataset], offset: str | None = None) -> Gaussian:
    """Of values and then, if there is a second data set, of slopes."""
    data, *slopes = datasets
    return WithSlopes(data, slopes[0], offset) if slopes else Gaussian(data, offset)


def check_slopes(slopes: Dataset, about: About) -> Dataset:
    """A user's `slopes`, in the units of the values that `about` describes, and named apart."""
    if not isinstance(slopes, Dataset) or not slopes.has_errors:
        raise InputError("slopes must be a Dataset of x and f′(x), with their errors")
    if slopes.about.x_origin:
        slopes = _move_to_time_axis(slopes, about)
    own = slopes.about
    if own.x_unit and about.x_unit and units.factor("the slopes' x", own.x_unit, about.x_unit) != 1:
        raise InputError(
            f"the slopes' x is in {own.x_unit}; give it in {about.x_unit}, as the data"
        )
    if own.y_unit and about.y_unit:
        wanted = f"({about.y_unit}) / ({about.x_unit})" if about.x_unit else about.y_unit
        factor = units.factor("the slope", own.y_unit, wanted)
        slopes = with_values(slopes, slopes.y * factor, slopes.sigma * factor)
        slopes = with_about(slopes, y_unit=wanted)
    name = "slopes" if own.name in (About().name, about.name) else own.name
    return with_about(slopes, name=name + " 2" * (name == about.name), kind="generic")


def _move_to_time_axis(slopes: Dataset, about: About) -> Dataset:
    """Slopes at dates, with the origin and the unit of time of the values."""
    own = slopes.about
    if not about.x_origin:
        raise InputError("the slopes are at dates, but the data's x is plain numbers")
    source = TimeAxis(own.x_origin, own.x_unit)
    target = TimeAxis(about.x_origin, about.x_unit)
    if own.y_unit and not about.y_unit:
        factor = units.factor_of_rate(own.y_unit, about.x_unit)
        slopes = with_values(slopes, slopes.y * factor, slopes.sigma * factor)
        own = dataclasses.replace(own, y_unit="")
    elif not own.y_unit and source.unit != target.unit:
        warn(
            f"the slopes are taken to be per {target.unit_word}, the data's unit of time, not per "
            f"{source.unit_word}; give both sets the same About(x_unit=...) to choose"
        )
    x = target.to_x("the slopes' x", source.to_times(slopes.x))
    moved = dataclasses.replace(own, x_origin=target.origin, x_unit=target.unit)
    sigma = slopes.sigma if slopes.cov is None else None
    return Dataset(x, slopes.y, sigma, slopes.cov, about=moved)
