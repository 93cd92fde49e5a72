"""What every kind of uncertainty can do, and the two kinds that hold nothing."""

import abc
from collections.abc import Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from gamejax.arrays import CurveFunction, Numbers
from gamejax.errors import InputError
from gamejax.record import Record
from gamejax.results.band import Band, from_variance
from gamejax.results.members import Average


class Uncertainty(eqx.Module):
    """How far the truth may lie from an average of members.

    It gives bands, gives `propagate` the curves to put through a formula, and says what to save.
    """

    # Its key in a summary, and its label in a figure.
    name: ClassVar[str]
    label: ClassVar[str]
    has_band: ClassVar[bool] = True
    # Whether its bands hold at any level, so that the 95% one is worth showing.
    is_posterior: ClassVar[bool] = False
    # How many independent standard normals move the curve in `varied`.
    normal_count: ClassVar[int] = 0

    @abc.abstractmethod
    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        """The `order`-th derivative, and the interval that holds it with probability `level`."""

    @property
    def draw_count(self) -> int:
        """How many draws of the whole curve it holds. With none, errors propagate linearly."""
        return 0

    @property
    def prior_draws(self) -> Mapping[str, Numbers]:
        """For each parameter that was drawn with the curve: its value in each draw, in σ."""
        return {}

    def varied(self, average: Average, normals: Array, draw: Array, today: float) -> CurveFunction:
        """The curve as draw number `draw` has it, or as `normals` move it.

        Up to x = `today`, it is the same number as at 0.
        """
        return average.evaluate

    def member_of(self, average: Average, draw: Array) -> Array | None:
        """Which member that draw is, where the draws are members."""
        return None

    def record(self) -> Record:
        """What a saved file holds of it."""
        return Record()


class Exact(Uncertainty):
    """No uncertainty: every band has zero width."""

    name, label = "none", "GAME"
    has_band = False

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        value = average.evaluate(x, order)
        return from_variance(value, jnp.zeros_like(value), level)


class Unknown(Uncertainty):
    """An uncertainty that has not been computed. Asking for it is refused, with `advice`."""

    advice: str = eqx.field(static=True)

    name, label = "unknown", "GAME"
    has_band = False

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        raise InputError(self.advice)

    def varied(self, average: Average, normals: Array, draw: Array, today: float) -> CurveFunction:
        raise InputError(self.advice)
