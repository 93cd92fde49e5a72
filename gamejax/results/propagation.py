"""The error of any formula g of curves and parameters.

Where a curve has draws, this is Monte Carlo propagation: each draw goes through g, and the band is
the central interval of the results. Otherwise it is the delta method, as in section 3.1 of
Peronaci, Martinelli and Nesseris (arXiv:2602.12870):

    σ² = Σ_k (∂g/∂u_k)²,

where the u_k are the independent standard normals that move the curves and the parameters.

A formula is run twice. The first run only notes where it reads each curve. The curves are then
evaluated there, by programs that all formulas share, and the second run is given those values.
"""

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
from gamejax.results.draws import draw_stratified_normals
from gamejax.results.poles import Derived, band_of_draws, build_linear_band
from gamejax.results.uncertainty import Reading
from gamejax.support.arrays import CurveFunction, Numbers, cast, is_traced
from gamejax.support.compiling import cache_results, quick_jit
from gamejax.support.parameters import Parameter, shift_by_sigmas


class Variation(NamedTuple):
    """One curve as a draw has it, with the standard normal that moves each parameter.

    Attributes:
        curve: the drawn curve, called as `curve(x, order)`.
        normals: for each parameter's name, how many σ it lies from its prior's mean.
        dtype: the precision.
        weights: those of the curve's members, shape `(members,)`.
        member: which member this draw is, where the draws are members.
    """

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
        sigmas = self.normals.get(name)
        return jnp.asarray(shift_by_sigmas(cast(parameter, self.dtype), sigmas))


class Formula(eqx.Module):
    """A function of curves and of parameters.

    Different curves count as independent, unless they are of one posterior. A curve that is given
    twice is the same in each draw.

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
    def today_limits(self) -> list[float]:
        """For each curve, the x up to which it counts as today's value."""

    @property
    @abc.abstractmethod
    def dtype(self) -> DTypeLike:
        """The precision."""

    @abc.abstractmethod
    def of(self, variations: list[Variation]) -> Derived:
        """Its value, given one `Variation` for each curve."""


def propagate(formula: Formula, level: float) -> Band:
    """Give `formula` with the interval that holds it with probability `level`."""
    if is_traced((formula, level)):
        return _compute_band_in_one_program(formula, level)
    return _compute_band(formula, level)


def evaluate_at_each_draw(formula: Formula) -> Derived:
    """`formula` of every draw, on a first axis."""
    _, draws = _compute_centre_and_draws(formula, _read_curves(formula))
    return draws


def _compute_band(formula: Formula, level: float) -> Band:
    readings = _read_curves(formula)
    if any(curve.uncertainty.draw_count for curve in formula.curves):
        centre, draws = _compute_centre_and_draws(formula, readings)
        return band_of_draws(centre, draws, level)
    centre, variance = _compute_centre_and_variance(formula, readings)
    return build_linear_band(centre, variance, level)


_compute_band_in_one_program = jax.jit(_compute_band)


class _Request(eqx.Module):
    """Where a formula reads a curve, and which derivative."""

    x: Array
    order: int = eqx.field(static=True)


@cache_results
def _read_curves(formula: Formula) -> list[list[Reading]]:
    """Evaluate each curve for each request that the formula will make of it, in turn."""
    readings = []
    for curve, requests in zip(formula.curves, _list_requests(formula), strict=True):
        readings.append(
            [_read_curve(curve, request.x, order=request.order) for request in requests]
        )
    return readings


@cache_results
def _read_curve(curve: Curve, x: Array, *, order: int) -> Reading:
    return curve.uncertainty.read(curve.average, x, order)


@quick_jit
def _list_requests(formula: Formula) -> list[list[_Request]]:
    """Run the formula on stand-ins for its curves, to learn what it asks of each."""

    def note_request(requests: list[_Request], x: Array, order: int) -> Array:
        requests.append(_Request(x, order))
        return jnp.ones_like(x)

    requests_by_curve = []
    stand_ins = []
    for curve in formula.curves:
        requests: list[_Request] = []
        stand_in = _memoise(partial(note_request, requests))
        requests_by_curve.append(requests)
        stand_ins.append(Variation(stand_in, {}, formula.dtype, curve.weights))
    formula.of(stand_ins)
    return requests_by_curve


def _memoise(curve: CurveFunction) -> CurveFunction:
    """Let `curve` be called once for each array and order, however often a formula asks."""
    # An entry holds its x, so that no other array can take that id.
    cache: dict[tuple[int, int], tuple[Array, Array]] = {}

    def look_up(x: Array, order: int) -> Array:
        key = (id(x), order)
        if key not in cache:
            cache[key] = (x, curve(x, order))
        _, values = cache[key]
        return values

    return look_up


def _evaluate_centre(formula: Formula, readings: list[list[Reading]]) -> Derived:
    """Evaluate `formula` with the mean curves and the parameters' central values."""

    def replay_mean(curve: Curve, curve_readings: list[Reading]) -> Variation:
        remaining = iter(curve_readings)
        mean = _memoise(lambda x, order: next(remaining).mean)
        return Variation(mean, {}, formula.dtype, curve.weights)

    pairs = zip(formula.curves, readings, strict=True)
    return formula.of([replay_mean(curve, curve_readings) for curve, curve_readings in pairs])


def _evaluate_draw(
    formula: Formula, readings: list[list[Reading]], normals: Array, draws: Array
) -> Derived:
    """Evaluate `formula` with its curves and parameters moved.

    Args:
        formula: what to evaluate.
        readings: from `_read_curves`.
        normals: shape `(curves, normals)`. A row moves the parameters in `formula.names` first,
            and the rest of it moves the curve.
        draws: which draw of each curve to take, shape `(curves,)`.
    """
    normals, draws = _pair_repeated_curves(formula.curves, normals, draws)

    def replay_draw(index: int, curve: Curve) -> Variation:
        remaining = iter(readings[index])
        uncertainty = curve.uncertainty

        def give_next_values(x: Array, order: int) -> Array:
            today = jnp.abs(x) <= formula.today_limits[index]
            curve_normals = normals[index, len(formula.names) :]
            return uncertainty.vary(next(remaining), today, order, curve_normals, draws[index])

        parameter_normals = {name: normals[index, k] for k, name in enumerate(formula.names)}
        member = uncertainty.member_of(curve.average, draws[index])
        drawn_curve = _memoise(give_next_values)
        return Variation(drawn_curve, parameter_normals, formula.dtype, curve.weights, member)

    return formula.of([replay_draw(index, curve) for index, curve in enumerate(formula.curves)])


def _pair_repeated_curves(curves: list[Curve], normals: Array, draws: Array) -> tuple[Array, Array]:
    """Give a curve that repeats an earlier one the normals and the draw of that one.

    Another curve of the same posterior takes only its draw.
    """
    for first, later in itertools.combinations(range(len(curves)), 2):
        same = _have_same_draws(curves[first], curves[later])
        normals = normals.at[later].set(jnp.where(same, normals[first], normals[later]))
        in_step = same | _share_a_posterior(curves[first], curves[later])
        draws = draws.at[later].set(jnp.where(in_step, draws[first], draws[later]))
    return normals, draws


def _share_a_posterior(one: Curve, other: Curve) -> Array:
    ours = one.uncertainty.posterior_fingerprint
    theirs = other.uncertainty.posterior_fingerprint
    if ours is None or theirs is None:
        return jnp.asarray(False)
    return jnp.array_equal(ours, theirs)


def _have_same_draws(one: Curve, other: Curve) -> Array:
    """By their numbers, so that a copy, such as a loaded file, counts as the same."""
    ours, our_structure = jax.tree.flatten((one.members, one.uncertainty))
    theirs, their_structure = jax.tree.flatten((other.members, other.uncertainty))
    if our_structure != their_structure:  # type: ignore[operator]
        return jnp.asarray(False)
    equal = [jnp.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True)]
    return jnp.stack(equal).all()


def _count_normals(formula: Formula) -> int:
    """How many normals each curve has: those of the parameters, and then its own."""
    return len(formula.names) + max(curve.uncertainty.normal_count for curve in formula.curves)


@quick_jit
def _compute_centre_and_variance(
    formula: Formula, readings: list[list[Reading]]
) -> tuple[Derived, Derived]:
    """The delta method: differentiate along each normal, and sum the squares."""
    curve_count = len(readings)
    origin = jnp.zeros((curve_count, _count_normals(formula)), formula.dtype)
    evaluate = partial(_evaluate_draw, formula, readings, draws=jnp.zeros(curve_count, int))

    def differentiate_along(direction: Array) -> tuple[Derived, Derived]:
        return jax.jvp(evaluate, (origin,), (direction,))

    directions = jnp.eye(origin.size, dtype=formula.dtype).reshape(-1, *origin.shape)
    centre, derivatives = jax.vmap(differentiate_along, out_axes=(None, 0))(directions)
    variance = jax.tree.map(lambda derivative: jnp.sum(derivative**2, axis=0), derivatives)
    return centre, variance


@quick_jit
def _compute_centre_and_draws(
    formula: Formula, readings: list[list[Reading]]
) -> tuple[Derived, Derived]:
    """Monte Carlo propagation, with as many draws as the curve that has the fewest."""
    curves = formula.curves
    draw_counts = [curve.uncertainty.draw_count for curve in curves]
    count = min(draw_count for draw_count in draw_counts if draw_count > 0)

    # Each curve's draws are shifted, in case two different ones were made with one seed.
    shifted = [np.roll(np.arange(count), index * (count // 3)) for index in range(len(curves))]
    draws = np.array(shifted).T

    normals = _make_normals(count, len(curves), _count_normals(formula))
    moves = jnp.asarray(normals, formula.dtype)
    # A parameter that was drawn with a curve keeps the value that it had in that draw.
    for index, curve in enumerate(curves):
        for name, sigmas in curve.uncertainty.prior_draws.items():
            if name in formula.names:
                drawn_sigmas = jnp.asarray(sigmas, formula.dtype)[draws[:, index]]
                moves = moves.at[:, index, formula.names.index(name)].set(drawn_sigmas)

    of_draws = jax.vmap(partial(_evaluate_draw, formula, readings))(moves, jnp.asarray(draws))
    return _evaluate_centre(formula, readings), of_draws


@functools.cache
def _make_normals(draw_count: int, curve_count: int, normal_count: int) -> np.ndarray:
    """Standard normals of shape `(draw_count, curve_count, normal_count)`.

    Each column has its own seed, so none depends on how many others there are.
    """
    normals = np.empty((draw_count, curve_count, normal_count))
    for curve, normal in itertools.product(range(curve_count), range(normal_count)):
        generator = np.random.default_rng((normal, curve))
        normals[:, curve, normal] = draw_stratified_normals(draw_count, generator)
    return normals
