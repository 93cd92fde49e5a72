"""The axes in which genes are summed: x or its logarithm, and y or its logarithm."""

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
from gamejax.symbolic.ansatz import ansatz_tree
from gamejax.symbolic.parse import X

# A logarithm is tried where the values span more than this factor. Below it, it changes little.
_WIDE = 8.0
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
        """u."""
        xp = np if isinstance(x, np.ndarray) else jnp
        return xp.log(x) if self.log_x else x

    def unwarp(self, u: Numbers) -> Numbers:
        xp = np if isinstance(u, np.ndarray) else jnp
        return xp.exp(u) if self.log_x else u

    def axis(self, datasets: Sequence[Dataset]) -> np.ndarray:
        """low and span. The axis of a curve that is wanted down to x = 0 starts there."""
        low, high = self.warp(_range_of(datasets))
        if find_kind(datasets[0].about.kind).starts_at_zero:
            low = min(low, 0)
        return np.array([low, high - low])

    def curve(self, x: Numbers, g: Numbers) -> Any:
        """f, from g at `x`."""
        if is_traced((x, g)):
            return jnp.exp(g) if self.log_y else jnp.asarray(tree.evaluate(self._formula, [x, g]))
        with np.errstate(all="ignore"):
            x, values = np.asarray(x), np.asarray(g)
            return np.exp(values) if self.log_y else tree.on_host(self._formula)(x, values)

    def expression(self, g: sympy.Expr, x: sympy.Symbol = X) -> sympy.Expr:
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
        base, raised = (xp.asarray(self.curve(x, np.full(x.shape, g))) for g in (0.0, 1.0))
        return Tangent(base, raised - base)

    @property
    def _formula(self) -> tree.Tree:
        return ansatz_tree(self.ansatz)


class Tangent(NamedTuple):
    """f = base + factor · g, at each row of the data."""

    base: Numbers
    factor: Numbers


def _range_of(datasets: Sequence[Dataset]) -> np.ndarray:
    return np.array([min(d.x.min() for d in datasets), max(d.x.max() for d in datasets)])


def candidate_transforms(datasets: Sequence[Dataset], ansatz: str) -> list[Transform]:
    """The frames worth comparing for values, and any slopes, the plain one first.

    Call it with float64 enabled.
    """
    if ansatz != "g":
        for data in datasets:
            _check_ansatz(Transform(ansatz), data)
    (data, *slopes), (low, high), y = datasets, _range_of(datasets), datasets[0].y
    # The origin of dates is arbitrary, so their logarithm means nothing.
    has_origin = not (find_kind(data.about.kind).starts_at_zero or data.about.x_origin)
    log_x = has_origin and 0 < _WIDE * low < high
    positive = (y > _CLEARLY_POSITIVE * data.sigma).all() and y.max() > _WIDE * y.min()
    # exp is expanded about the values, which slopes at other x do not have.
    log_y = ansatz == "g" and positive and not slopes
    return [
        Transform(ansatz, in_x, in_y)
        for in_y in sorted({False, bool(log_y)})
        for in_x in sorted({False, bool(log_x)})
    ]


def _check_ansatz(transform: Transform, data: Dataset) -> None:
    with np.errstate(invalid="ignore"):
        base, factor = transform.tangent(data.x, data.y)
    others = {g: np.asarray(transform.curve(data.x, np.full(len(data), g))) for g in (-2.5, 7.0)}
    undefined = ~np.isfinite([base, factor, *others.values()]).all(axis=0)
    if undefined.any() and not undefined.all():
        raise InputError(
            f"the ansatz {transform.ansatz!r} is not finite at x = {data.x[undefined][0]:g}; "
            "remove that row, or give another ansatz"
        )
    tolerance = 1e-9 * (np.abs(base) + np.abs(factor))
    if not np.any(factor) or not all(
        (np.abs(values - base - g * factor) <= tolerance).all() for g, values in others.items()
    ):
        raise InputError(
            f"the ansatz {transform.ansatz!r} must be finite and linear in g, as 'log(x) + x*g' "
            "is, so that the coefficients can be integrated out; reconstruct takes any ansatz"
        )
