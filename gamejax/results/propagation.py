"""The error of any formula of curves and parameters: by draws, or else linearly."""

import abc
import functools
import itertools
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from gamejax.results.band import Band
from gamejax.results.curve import Curve
from gamejax.results.draws import even_normals
from gamejax.results.poles import Derived, band_of_draws, linear_band
from gamejax.results.uncertainty import Reading
from gamejax.support.arrays import CurveFunction, Numbers, cast, is_traced
from gamejax.support.compiling import cache_results, quick_jit
from gamejax.support.parameters import Parameter, shift_by_sigmas


class Variation(NamedTuple):
    """One curve as a draw has it, with the standard normal that moves each parameter."""

    curve: CurveFunction
    normals: Mapping[str, Array]
    dtype: DTypeLike
    weights: Numbers
    member: Array | None = None

    def pick(self, values: Numbers) -> Array:
        """Of `values`, a row to a member: this draw's if it is a member, and else their mean."""
        values = jnp.asarray(values, self.dtype)
        if self.member is not None:
            return values[self.member]
        return jnp.tensordot(jnp.asarray(self.weights, self.dtype), values, 1, precision="highest")

    def value(self, name: str, parameter: Parameter) -> Array:
        """`parameter` in this draw. All uses of one name move together."""
        return jnp.asarray(shift_by_sigmas(cast(parameter, self.dtype), self.normals.get(name)))


class Formula(eqx.Module):
    """A function of curves and of parameters.

    Different curves count as independent. A curve that is given twice is the same in each draw.

    Where it reads a curve must not depend on a curve or on a parameter. The curves can then be
    read first, by programs that all formulas share.

    Attributes:
        names: the parameters that may have a prior. Each curve has its own.
    """

    names: eqx.AbstractClassVar[tuple[str, ...]]

    @property
    @abc.abstractmethod
    def curves(self) -> list[Curve]:
        """What it reads."""

    @property
    @abc.abstractmethod
    def todays(self) -> list[float]:
        """For each curve, the x up to which it counts as today's value."""

    @property
    @abc.abstractmethod
    def dtype(self) -> DTypeLike:
        """The precision."""

    @abc.abstractmethod
    def of(self, variations: list[Variation]) -> Derived:
        """Its value, given one `Variation` for each curve."""


def propagate(formula: Formula, level: float) -> Band:
    """`formula`, with the interval that holds it with probability `level`.

    If any curve has draws, each goes through the formula, and the band is their central
    interval. Otherwise σ² = Σ_k (∂ formula/∂ u_k)² over the independent standard normals u_k
    that move the curves and the parameters, as in the paper's section 3.1.
    """
    if is_traced((formula, level)):
        return _in_one_program(formula, level)
    return _propagated(formula, level)


def each_draw(formula: Formula) -> Derived:
    """`formula` of every draw, on a first axis."""
    return _centre_and_draws(formula, _readings(formula))[1]


def _propagated(formula: Formula, level: float) -> Band:
    if any(curve.uncertainty.draw_count for curve in formula.curves):
        return band_of_draws(*_centre_and_draws(formula, _readings(formula)), level)
    return linear_band(*_centre_and_variance(formula, _readings(formula)), level)


_in_one_program = jax.jit(_propagated)


class _Request(eqx.Module):
    x: Array
    order: int = eqx.field(static=True)


@cache_results
def _readings(formula: Formula) -> list[list[Reading]]:
    """For each curve, what the formula will ask of it, in turn."""
    each = zip(formula.curves, _requests(formula), strict=True)
    return [[_read(curve, r.x, order=r.order) for r in requests] for curve, requests in each]


@cache_results
def _read(curve: Curve, x: Array, *, order: int) -> Reading:
    return curve.uncertainty.read(curve.average, x, order)


@quick_jit
def _requests(formula: Formula) -> list[list[_Request]]:
    requests: list[list[_Request]] = [[] for _ in formula.curves]

    def noting(own: list[_Request], x: Array, order: int) -> Array:
        own.append(_Request(x, order))
        return jnp.ones_like(x)

    formula.of(
        [
            Variation(_once(partial(noting, own)), {}, formula.dtype, curve.weights)
            for curve, own in zip(formula.curves, requests, strict=True)
        ]
    )
    return requests


def _once(curve: CurveFunction) -> CurveFunction:
    """`curve`, asked once for each array and order, however often a formula asks."""
    known: dict[tuple[int, int], tuple[Array, Array]] = {}

    def asking(x: Array, order: int) -> Array:
        if (id(x), order) not in known:
            known[id(x), order] = x, curve(x, order)
        return known[id(x), order][1]

    return asking


def _varied(
    formula: Formula, readings: list[list[Reading]], normals: Array | None, draws: Array | None
) -> Derived:
    """`formula` with each curve's normals and draw; without them, of the mean curves."""
    if normals is not None and draws is not None:
        normals, draws = _pair_repeated_curves(formula.curves, normals, draws)

    def variation(i: int, curve: Curve) -> Variation:
        remaining, uncertainty, names = iter(readings[i]), curve.uncertainty, formula.names
        if normals is None or draws is None:
            mean = _once(lambda *_: next(remaining).mean)
            return Variation(mean, {}, formula.dtype, curve.weights)

        def values(x: Array, order: int) -> Array:
            today, own = jnp.abs(x) <= formula.todays[i], normals[i, len(names) :]
            return uncertainty.varied(next(remaining), today, order, own, draws[i])

        moves = {name: normals[i, k] for k, name in enumerate(names)}
        member = uncertainty.member_of(curve.average, draws[i])
        return Variation(_once(values), moves, formula.dtype, curve.weights, member)

    return formula.of(list(itertools.starmap(variation, enumerate(formula.curves))))


def _pair_repeated_curves(curves: list[Curve], normals: Array, draws: Array) -> tuple[Array, Array]:
    """Give a curve that repeats an earlier one the normals and the draw of that one."""
    for first, later in itertools.combinations(range(len(curves)), 2):
        same = _have_same_draws(curves[first], curves[later])
        normals = normals.at[later].set(jnp.where(same, normals[first], normals[later]))
        draws = draws.at[later].set(jnp.where(same, draws[first], draws[later]))
    return normals, draws


def _have_same_draws(one: Curve, other: Curve) -> Array:
    """By their numbers, so that a copy, such as a loaded file, counts as the same."""
    ours, our_structure = jax.tree.flatten((one.members, one.uncertainty))
    theirs, their_structure = jax.tree.flatten((other.members, other.uncertainty))
    if our_structure != their_structure:  # type: ignore[operator]
        return jnp.asarray(False)
    equal = [jnp.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True)]
    return jnp.stack(equal).all()


def _width(formula: Formula) -> int:
    """How many normals each curve has."""
    return len(formula.names) + max(curve.uncertainty.normal_count for curve in formula.curves)


@quick_jit
def _centre_and_variance(
    formula: Formula, readings: list[list[Reading]]
) -> tuple[Derived, Derived]:
    unmoved = jnp.zeros((len(readings), _width(formula)), formula.dtype)
    varied = partial(_varied, formula, readings, draws=jnp.zeros(len(readings), int))
    steps = jnp.eye(unmoved.size, dtype=formula.dtype).reshape(-1, *unmoved.shape)
    along = jax.vmap(lambda step: jax.jvp(varied, (unmoved,), (step,)), out_axes=(None, 0))
    value, changes = along(steps)
    return value, jax.tree.map(lambda change: jnp.sum(change**2, axis=0), changes)


@quick_jit
def _centre_and_draws(formula: Formula, readings: list[list[Reading]]) -> tuple[Derived, Derived]:
    curves, names, dtype = formula.curves, formula.names, formula.dtype
    count = min(curve.uncertainty.draw_count for curve in curves if curve.uncertainty.draw_count)
    # Each curve's draws are shifted, in case two different ones were made with one seed.
    draws = np.array([np.roll(np.arange(count), i * (count // 3)) for i in range(len(curves))]).T
    normals = jnp.asarray(_normals(count, len(curves), _width(formula)), dtype)
    for i, curve in enumerate(curves):
        for name, values in curve.uncertainty.prior_draws.items():
            if name in names:
                own = jnp.asarray(values, dtype)[draws[:, i]]
                normals = normals.at[:, i, names.index(name)].set(own)
    each = jax.vmap(partial(_varied, formula, readings))(normals, jnp.asarray(draws))
    return _varied(formula, readings, None, None), each


@functools.cache
def _normals(count: int, curves: int, width: int) -> np.ndarray:
    """Shape `(count, curves, width)`. No column depends on how many others there are."""
    generators = [[np.random.default_rng((k, i)) for k in range(width)] for i in range(curves)]
    return np.array([[even_normals(count, g) for g in row] for row in generators]).transpose(
        2, 0, 1
    )
