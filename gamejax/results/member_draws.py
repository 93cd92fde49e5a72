"""Uncertainty where each member is itself a draw."""

import contextlib
import hashlib

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.results.draws import Draws, principal_components
from gamejax.results.members import Average, choose_members
from gamejax.support.arrays import Numbers, is_traced, library_for
from gamejax.support.precision import in_float64
from gamejax.symbolic.family import evaluate_family


class MemberDraws(Draws):
    """The draws are the members, taken in proportion to their weights.

    Attributes:
        count: how many there are.
        points: where the members are compared, to find their principal components; shape
            `(points,)`.
        origin: the `fingerprint_draws` that all curves of one posterior share, if it has several.
    """

    count: int = eqx.field(static=True)
    points: Numbers
    origin: Numbers | None = None

    name = "posterior"
    label = "posterior"
    is_posterior = True

    @property
    def draw_count(self) -> int:
        return self.count

    @property
    def posterior_fingerprint(self) -> Numbers | None:
        return self.origin

    def member_of(self, average: Average, draw: Array) -> Array:
        return choose_members(average.weights, self.count)[draw]

    def values(self, average: Average, x: Array, order: int) -> Array:
        return _evaluate_draws(average, x, order)

    def realise(self, average: Average, latent: Numbers) -> Average:
        precision = contextlib.nullcontext() if is_traced((self, average)) else in_float64()
        with precision:
            modes = _find_modes(average, self.points)
        return Average(average.members, average.weights + latent @ modes[: len(latent)])


def fingerprint_draws(*draws: Numbers) -> np.ndarray:
    """A few whole numbers that tell these draws from any others. float32 holds them exactly."""
    digest = hashlib.sha256()
    for array in draws:
        digest.update(np.asarray(array).tobytes())
    return np.frombuffer(digest.digest()[:8], np.uint16).astype(float)


def _evaluate_draws(average: Average, x: Numbers, order: int) -> Array:
    """Each draw's `order`-th derivative, of shape `(draws, *x.shape)`."""
    member_values = evaluate_family(average.members, x, order=order)
    member_of_draw = choose_members(average.weights, len(average.weights))
    xp = library_for((member_values, member_of_draw))
    return xp.asarray(member_values)[member_of_draw]


def _find_modes(average: Average, points: Numbers) -> Numbers:
    """Find the principal components of the curves and of the parameters drawn with them.

    They are weights on the members, of shape `(MODES, members)`.
    """
    xp = library_for((average, points))
    member_count = len(average.weights)
    member_of_draw = choose_members(average.weights, member_count)

    columns = [_evaluate_draws(average, xp.asarray(points), 0)]
    for companion in average.members.shapes.companions():
        columns.append(xp.asarray(companion)[member_of_draw])
    values = xp.column_stack(columns)
    if xp is not np:
        values = jax.lax.stop_gradient(values)
    # About one draw, what is fixed is exactly 0, and not rounding to be scaled up.
    modes = principal_components(values - values[:1])

    # A member's weight is the sum over the draws that are that member.
    if xp is np:
        return np.array([np.bincount(member_of_draw, mode, member_count) for mode in modes])
    return jnp.zeros_like(modes).at[:, member_of_draw].add(modes)
