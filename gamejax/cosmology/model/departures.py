"""The draws of a second curve, as formulas."""

import dataclasses
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.cosmology.model.second_curves import SecondKind
from gamejax.inference.extension import GeneSums, load_nested_sums, nest_sums
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header, Record
from gamejax.symbolic.chunks import evaluate_in_chunks
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative
from gamejax.symbolic.parse import X


class Departures(Family):
    """η(z), M_B(z) − M_B(0) or G_eff(z)/G, which `kind` makes of the genes.

    Attributes:
        sums: g, as a function of the kind's variable.
    """

    sums: GeneSums
    kind: SecondKind = eqx.field(static=True)

    def evaluate(self, x: Array, order: int) -> Array:
        return derivative(lambda z: self.kind.to_curve(self.compute_departure(z)), order)(x)

    def compute_departure(self, z: Array) -> Array:
        """d(z), of shape `(n, m)`."""
        g = self.sums.evaluate(jnp.append(self.kind.variable(z), jnp.zeros(1, z.dtype)), 0)
        return g[:, :-1] - g[:, -1:]

    def tabulate(self, z: Numbers) -> Array:
        """The same at any `z`, in bounded memory."""
        return evaluate_in_chunks(_compute_departure, self, z, order=0)

    def near(self, x: np.ndarray, order: int) -> Self:
        with np.errstate(divide="ignore"):
            t = np.append(self.kind.variable(x), x.dtype.type(0))
        return dataclasses.replace(self, sums=self.sums.near(t, order))

    @property
    def values_per_point(self) -> int:
        return self.sums.values_per_point

    def continuous(self) -> tuple[Numbers, ...]:
        return self.sums.continuous()

    def expression(self, index: int) -> sympy.Expr:
        with distribute(False):
            g = self.sums.expression(index)
            departure = g.xreplace({X: self.kind.variable(X)}) - float(g.xreplace({X: 0}))
            return self.kind.to_curve(departure, sympy)

    def record(self) -> Record:
        return nest_sums(self.sums, self.kind.value)


@quick_jit
def _compute_departure(departures: Departures, z: Array, *, order: int) -> Array:
    return derivative(departures.compute_departure, order)(z)


def load_departures(header: Header, arrays: Arrays, name: str, count: int) -> Departures:
    """The `count` draws of that curve among a joint posterior's members, trusting neither."""
    sums = load_nested_sums(header[name], arrays, f"members.{name}")
    if len(sums) != count:
        raise InputError(f"it is corrupt: {name} has another number of draws than the expansion")
    return Departures(sums, SecondKind(name))
