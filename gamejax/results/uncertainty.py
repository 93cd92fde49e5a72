"""What every kind of uncertainty can do, and the two kinds that hold nothing."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from gamejax.results.band import Band, from_variance
from gamejax.results.members import Average
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError
from gamejax.support.record import Record


class Reading(NamedTuple):
    """A curve at some points, and what its uncertainty says of them.

    Attributes:
        mean: the curve, in the shape of the points.
        spread: the draws, of shape `(draws, *mean.shape)`; or σ, for the paper's band; or `None`.
    """

    mean: Array
    spread: Any


class Uncertainty(eqx.Module):
    """How far the truth may lie from an average of members.

    It gives bands, gives `propagate` the curves to put through a formula, and says what to save.
    """

    # Its key in a summary, and its label in a figure.
    name: ClassVar[str]
    label: ClassVar[str]
    has_band: ClassVar[bool] = True
    # Whether the members are drawn from a posterior, rather than found by a search.
    is_posterior: ClassVar[bool] = False
    # How many independent standard normals move the curve in `vary`.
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

    @property
    def posterior_fingerprint(self) -> Numbers | None:
        """The same for all curves whose draws were made together, and so go in step."""
        return None

    def read(self, average: Average, x: Array, order: int) -> Reading:
        """All that `vary` needs to know of the `order`-th derivative at `x`."""
        return Reading(average.evaluate(x, order), None)

    def vary(
        self, reading: Reading, today: Array, order: int, normals: Array, draw: Array
    ) -> Array:
        """The values of `reading` as draw number `draw` has them, or as `normals` move them.

        Args:
            reading: what `read` gave.
            today: in the shape of the points; true where the curve is the same number as at 0.
            order: which derivative was read.
            normals: standard normals, at least `normal_count` of them.
            draw: the number of a draw.
        """
        return reading.mean

    def member_of(self, average: Average, draw: Array) -> Array | None:
        """Which member that draw is, where the draws are members."""
        return None

    def record(self) -> Record:
        """What a saved file holds of it."""
        return Record()


class Exact(Uncertainty):
    """No uncertainty: every band has zero width."""

    name = "none"
    label = "GAME"
    has_band = False

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        value = average.evaluate(x, order)
        return from_variance(value, np.zeros(value.shape, value.dtype), level)


class Unknown(Uncertainty):
    """An uncertainty that has not been computed. Asking for it is refused, with `advice`."""

    advice: str = eqx.field(static=True)

    name = "unknown"
    label = "GAME"
    has_band = False

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        raise InputError(self.advice)

    def read(self, average: Average, x: Array, order: int) -> Reading:
        raise InputError(self.advice)
