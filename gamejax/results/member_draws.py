"""Uncertainty where each member is itself a draw."""

import contextlib

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.results.draws import Draws, principal_components
from gamejax.results.members import Average, choose_members
from gamejax.support.arrays import Numbers, is_traced, library_for
from gamejax.support.precision import in_float64
from gamejax.symbolic.family import values_at


class MemberDraws(Draws):
    """The draws are the members, taken in proportion to their weights.

    Attributes:
        count: how many there are.
        points: where the members are compared, to find their principal components.
    """

    count: int = eqx.field(static=True)
    points: Numbers

    name, label = "posterior", "posterior"
    is_posterior = True

    @property
    def draw_count(self) -> int:
        return self.count

    def member_of(self, average: Average, draw: Array) -> Array:
        return choose_members(average.weights, self.count)[draw]

    def values(self, average: Average, x: Array, order: int) -> Array:
        return _values(average, x, order)

    def realise(self, average: Average, latent: Numbers) -> Average:
        with contextlib.nullcontext() if is_traced((self, average)) else in_float64():
            modes = _modes(average, self.points)
        return Average(average.members, average.weights + latent @ modes[: len(latent)])


def _values(average: Average, x: Numbers, order: int) -> Array:
    each = values_at(average.members, x, order=order)
    index = choose_members(average.weights, len(average.weights))
    return library_for((each, index)).asarray(each)[index]


def _modes(average: Average, points: Numbers) -> Numbers:
    """The principal components of the curves and their companions, as weights on the members."""
    xp, index = (
        library_for((average, points)),
        choose_members(average.weights, len(average.weights)),
    )
    companions = (xp.asarray(each)[index] for each in average.members.shapes.companions())
    values = xp.column_stack([_values(average, xp.asarray(points), 0), *companions])
    values = values if xp is np else jax.lax.stop_gradient(values)
    # About one draw, what is fixed is exactly 0, and not rounding to be scaled up.
    modes = principal_components(values - values[:1])
    if xp is np:
        return np.array([np.bincount(index, mode, len(index)) for mode in modes])
    return jnp.zeros_like(modes).at[:, index].add(modes)
