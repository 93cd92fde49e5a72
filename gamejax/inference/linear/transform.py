"""The transform under which genes are summed: x or its logarithm, and y or its logarithm."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import sympy

from gamejax.data.dataset import Dataset
from gamejax.data.kinds import find_kind
from gamejax.support.arrays import Numbers, is_traced
from gamejax.support.errors import InputError
from gamejax.symbolic import tree
from gamejax.symbolic.ansatz import parse_ansatz
from gamejax.symbolic.parse import X

# A logarithm is tried where the values span more than this factor. Below it, it changes little.
WIDE_RATIO = 8.0
# ln y is tried only if every y is this many errors above 0.
_CLEARLY_POSITIVE = 3.0


@dataclasses.dataclass(frozen=True)
class Transform:
    """f = ansatz(x, g), or exp(g) with `log_y`, where g is a sum of genes of t.

    t = (u − low)/span, where u is x, or ln x with `log_x`.
    """

    ansatz: str = "g"
    log_x: bool = False
    log_y: bool = False

    def warp(self, x: Numbers) -> Numbers:
        """u, from x."""
        xp = np if isinstance(x, np.ndarray) else jnp
        return xp.log(x) if self.log_x else x

    def unwarp(self, u: Numbers) -> Numbers:
        """x, from u."""
        xp = np if isinstance(u, np.ndarray) else jnp
        return xp.exp(u) if self.log_x else u

    def axis(self, datasets: Sequence[Dataset]) -> np.ndarray:
        """The array (low, span). The axis of a curve that is wanted down to x = 0 starts there."""
        low, high = self.warp(_find_x_range(datasets))
        if find_kind(datasets[0].about.kind).starts_at_zero:
            low = min(low, 0)
        return np.array([low, high - low])

    def curve(self, x: Numbers, g: Numbers) -> Any:
        """f, from g at `x`."""
        if is_traced((x, g)):
            if self.log_y:
                return jnp.exp(g)
            return jnp.asarray(tree.evaluate(self._formula, [x, g]))
        with np.errstate(all="ignore"):
            if self.log_y:
                return np.exp(np.asarray(g))
            return tree.to_numpy_function(self._formula)(np.asarray(x), np.asarray(g))

    def expression(self, g: sympy.Expr, x: sympy.Symbol = X) -> sympy.Expr:
        """The formula of f, from that of g."""
        if self.log_y:
            return sympy.exp(g, evaluate=False)
        return g if self.ansatz == "g" else tree.to_sympy(self._formula, [x, g])

    def tangent(self, x: Numbers, near: Numbers) -> "Tangent":
        """f as a linear function of g: exact for an ansatz, while exp is expanded at `near`."""
        xp = np if isinstance(near, np.ndarray) else jnp
        if self.log_y:
            return Tangent(near * (1 - xp.log(near)), near)
        if self.ansatz == "g":
            return Tangent(xp.zeros_like(near), xp.ones_like(near))
        at_zero = xp.asarray(self.curve(x, np.zeros(x.shape)))
        at_one = xp.asarray(self.curve(x, np.ones(x.shape)))
        return Tangent(at_zero, at_one - at_zero)

    @property
    def _formula(self) -> tree.Tree:
        return parse_ansatz(self.ansatz)


class Tangent(NamedTuple):
    """f = base + factor · g, at each row of the data."""

    base: Numbers
    factor: Numbers


def _find_x_range(datasets: Sequence[Dataset]) -> np.ndarray:
    low = min(data.x.min() for data in datasets)
    high = max(data.x.max() for data in datasets)
    return np.array([low, high])


def candidate_transforms(datasets: Sequence[Dataset], ansatz: str) -> list[Transform]:
    """List the transforms that are worth comparing. Call it with float64 enabled.

    Args:
        datasets: the values, and then any slopes.
        ansatz: f as a formula of x that is linear in g.

    Returns:
        The transforms, with the one that takes no logarithm first.
    """
    if ansatz != "g":
        for data in datasets:
            _check_ansatz(Transform(ansatz), data)
    log_x_options = [False, True] if may_take_log_x(datasets) else [False]
    log_y_options = [False, True] if _may_take_log_y(datasets, ansatz) else [False]
    return [Transform(ansatz, log_x, log_y) for log_y in log_y_options for log_x in log_x_options]


def may_take_log_x(datasets: Sequence[Dataset]) -> bool:
    """Whether x is positive, spans a wide ratio, and has an origin that means something."""
    about = datasets[0].about
    if find_kind(about.kind).starts_at_zero:
        return False
    # The origin of dates is arbitrary, so their logarithm means nothing.
    if about.x_origin:
        return False
    low, high = _find_x_range(datasets)
    return bool(0 < WIDE_RATIO * low < high)


def _may_take_log_y(datasets: Sequence[Dataset], ansatz: str) -> bool:
    # exp is expanded about the values, which slopes at other x do not have.
    has_slopes = len(datasets) > 1
    if ansatz != "g" or has_slopes:
        return False
    return bool(suits_logarithm(datasets[0].y, datasets[0].sigma))


def suits_logarithm(y: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Whether the values on the last axis of `y` are clearly positive, and span a wide ratio."""
    is_positive = (y > _CLEARLY_POSITIVE * sigma).all(axis=-1)
    is_wide = y.max(axis=-1) > WIDE_RATIO * y.min(axis=-1)
    return np.asarray(is_positive & is_wide)


def _check_ansatz(transform: Transform, data: Dataset) -> None:
    """Refuse an ansatz that is not finite at the data, or that leaves its tangent at other g."""
    with np.errstate(invalid="ignore"):
        base, factor = transform.tangent(data.x, data.y)
    trials = {g: np.asarray(transform.curve(data.x, np.full(len(data), g))) for g in (-2.5, 7.0)}
    undefined = ~np.isfinite([base, factor, *trials.values()]).all(axis=0)
    if undefined.any() and not undefined.all():
        raise InputError(
            f"the ansatz {transform.ansatz!r} is not finite at x = {data.x[undefined][0]:g}; "
            "remove that row, or give another ansatz"
        )
    tolerance = 1e-9 * (np.abs(base) + np.abs(factor))
    is_linear = all(
        (np.abs(values - base - g * factor) <= tolerance).all() for g, values in trials.items()
    )
    if not (np.any(factor) and is_linear):
        raise InputError(
            f"the ansatz {transform.ansatz!r} must be finite and linear in g, as 'log(x) + x*g' "
            "is, so that the coefficients can be integrated out; reconstruct takes any ansatz"
        )
