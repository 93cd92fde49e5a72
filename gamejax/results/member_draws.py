"""Uncertainty where each member is itself a draw."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.arrays import CurveFunction, Numbers, is_traced
from gamejax.precision import in_float64
from gamejax.results.draws import Draws, principal_components
from gamejax.results.members import Average, chosen, reduce_members


class MemberDraws(Draws):
    """The draws are the members, taken in proportion to their weights.

    Attributes:
        count: how many there are.
        points: where the members are compared, to find their principal components.
    """

    count: int = eqx.field(static=True)
    points: Numbers

    name, label = "posterior", "posterior, 68%"
    is_posterior = True

    @property
    def draw_count(self) -> int:
        return self.count

    def member_of(self, average: Average, draw: Array) -> Array:
        return chosen(average.weights, self.count)[draw]

    def values(self, average: Average, x: Array, order: int) -> Array:
        return _values(average, x, order)

    def varied(self, average: Average, normals: Array, draw: Array, today: float) -> CurveFunction:
        # Under vmap, all draws then share one evaluation of the members.
        return lambda x, order: _values(average, x, order)[draw]

    def realise(self, average: Average, latent: Numbers) -> Average:
        if is_traced((self, average)):
            modes = _modes(average, jnp.asarray(self.points))
        else:
            with in_float64():
                modes = np.asarray(_modes(average, jnp.asarray(self.points)))
        return Average(average.members, average.weights + latent @ modes[: len(latent)])


@partial(jax.jit, static_argnames="order")
def _values(average: Average, x: Array, order: int) -> Array:
    index = chosen(average.weights, len(average.weights))
    return reduce_members(lambda values: values[index], average.members, x, order)


@jax.jit
def _modes(average: Average, points: Array) -> Numbers:
    """The principal components of the curves and their companions, as weights on the members."""
    index = chosen(average.weights, len(average.weights))
    companions = (each[index] for each in average.members.shapes.companions())
    values = jax.lax.stop_gradient(jnp.column_stack([_values(average, points, 0), *companions]))
    # About one draw, what is fixed is exactly 0, and not rounding to be scaled up.
    modes = jnp.asarray(principal_components(values - values[:1]))
    return jnp.zeros_like(modes).at[:, index].add(modes)
