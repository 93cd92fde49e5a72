"""The error of any formula of curves and parameters: by draws, or else linearly."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from gamejax.arrays import CurveFunction, Numbers, cast
from gamejax.parameters import Parameter, drawn
from gamejax.results.band import Band
from gamejax.results.curve import Curve
from gamejax.results.draws import even_normals
from gamejax.results.poles import Derived, band_of_draws, linear_band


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
        return jnp.asarray(drawn(cast(parameter, self.dtype), self.normals.get(name)))


Formula = Callable[[list[Variation]], Derived]


def propagate(
    formula: Formula,
    sources: Sequence[tuple[Curve, float]],
    names: Sequence[str],
    dtype: DTypeLike,
    level: float,
) -> Band:
    """`formula` of independent curves, with its error.

    If any curve has draws, each goes through the formula, and the band is their central
    interval. Otherwise σ² = Σ_k (∂ formula/∂ u_k)² over the independent standard normals u_k
    that move the curves and the parameters, as in the paper's section 3.1.

    Args:
        formula: takes one `Variation` for each curve.
        sources: each curve, with the x up to which it counts as today's value.
        names: the parameters that may have a prior. Each curve has its own.
        dtype: the precision.
        level: the probability of the interval.
    """
    curves = [curve for curve, _ in sources]
    if any(curve.uncertainty.draw_count for curve in curves):
        value = formula([Variation(c.average.evaluate, {}, dtype, c.weights) for c in curves])
        return band_of_draws(value, each_draw(formula, sources, names, dtype), level)
    varied, width = _varying(formula, sources, names, dtype)
    unmoved, no_draws = jnp.zeros((len(curves), width), dtype), jnp.zeros(len(curves), int)
    value, change = jax.linearize(lambda normals: varied(normals, no_draws), unmoved)
    changes = jax.vmap(change)(jnp.eye(unmoved.size, dtype=dtype).reshape(-1, *unmoved.shape))
    return linear_band(value, jax.tree.map(lambda c: jnp.sum(c**2, axis=0), changes), level)


def each_draw(
    formula: Formula, sources: Sequence[tuple[Curve, float]], names: Sequence[str], dtype: DTypeLike
) -> Derived:
    """`formula` of every draw, on a first axis. The arguments are those of `propagate`."""
    curves, (varied, width) = (
        [curve for curve, _ in sources],
        _varying(formula, sources, names, dtype),
    )
    count = min(curve.uncertainty.draw_count for curve in curves if curve.uncertainty.draw_count)
    # Each curve's draws are shifted, in case two were made with one seed.
    draws = np.array([np.roll(np.arange(count), i * (count // 3)) for i in range(len(curves))]).T
    normals = jnp.asarray(_normals(count, len(curves), width), dtype)
    for i, curve in enumerate(curves):
        for name, values in curve.uncertainty.prior_draws.items():
            if name in names:
                own = jnp.asarray(values, dtype)[draws[:, i]]
                normals = normals.at[:, i, names.index(name)].set(own)
    return jax.vmap(varied)(normals, jnp.asarray(draws))


def _varying(
    formula: Formula, sources: Sequence[tuple[Curve, float]], names: Sequence[str], dtype: DTypeLike
) -> tuple[Callable[[Array, Array], Derived], int]:
    """`formula` as a function of each curve's normals and draw, and how many normals each has."""

    def varied(normals: Array, draws: Array) -> Derived:
        return formula(
            [
                Variation(
                    curve.uncertainty.varied(curve.average, own[len(names) :], draw, today),
                    dict(zip(names, own[: len(names)], strict=True)),
                    dtype,
                    curve.weights,
                    curve.uncertainty.member_of(curve.average, draw),
                )
                for (curve, today), own, draw in zip(sources, normals, draws, strict=True)
            ]
        )

    return varied, len(names) + max(curve.uncertainty.normal_count for curve, _ in sources)


@functools.cache
def _normals(count: int, curves: int, width: int) -> np.ndarray:
    """Shape `(count, curves, width)`. No column depends on how many others there are."""
    generators = [[np.random.default_rng((k, i)) for k in range(width)] for i in range(curves)]
    return np.array([[even_normals(count, g) for g in row] for row in generators]).transpose(
        2, 0, 1
    )
