"""The members of a joint posterior: expansion histories, each with its own parameters."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.arrays import CurveFunction, Numbers, Scalar, cast
from gamejax.cosmology.curves import CurveKind, contents_of
from gamejax.inference.gene_sums import GeneSums
from gamejax.record import Record
from gamejax.results.members import Average, in_chunks
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative
from gamejax.symbolic.parse import X

# From one value for each member, on a first axis, to that of one draw or of the average.
Pick = Callable[[Numbers], Numbers]


class Histories(Family):
    """H(z) = H₀ E(z), where `kind` makes E of the genes and the parameters. Without `h0` it is E.

    They are averaged in H², as densities are, so that the average obeys Friedmann's equation with
    the mean of each density.

    Attributes:
        sums: g, as a function of the kind's variable.
        parameters: by name, each of shape `(n,)`.
    """

    sums: GeneSums
    parameters: dict[str, Numbers]
    kind: CurveKind = eqx.field(static=True)

    averaged_in_squares: ClassVar[bool] = True

    def evaluate(self, x: Array, order: int) -> Array:
        def hubble(z: Array) -> Array:
            expansion = self.kind.expansion(z[None], self.rise(z), contents_of(self._columns))
            return jnp.asarray(self._columns.get("h0", 1.0) * expansion)

        return derivative(hubble, order)(x)

    def rise(self, z: Array) -> Array:
        """g(z) − g(0), of shape `(n, m)`."""
        g = self.sums.evaluate(self.kind.variable(jnp.append(z, jnp.zeros(1, z.dtype))), 0)
        return g[:, :-1] - g[:, -1:]

    def dark_energy(self, z: Array) -> Array:
        """Its part of each member's H², of shape `(n, m)`."""
        density = self.kind.dark_energy(self.rise(z), contents_of(self._columns))
        return jnp.asarray(self._columns.get("h0", 1.0) ** 2 * density)

    def picked(self, pick: Pick) -> dict[str, Scalar]:
        """The parameters of one draw, or of the average, whose densities Ω h² are the means."""
        squared = self.parameters.get("h0", np.ones(len(self))) ** 2
        found: dict[str, Scalar] = {name: pick(each) for name, each in self.parameters.items()}
        for name in found.keys() & {"omega_m", "omega_k"}:
            found[name] = pick(self.parameters[name] * squared) / pick(squared)
        return found | ({"h0": pick(squared) ** 0.5} if "h0" in found else {})

    @property
    def values_per_point(self) -> int:
        return self.sums.values_per_point

    def companions(self) -> list[Numbers]:
        return list(self.parameters.values())

    def continuous(self) -> tuple[Numbers, ...]:
        return self.sums.continuous()

    def expression(self, index: int) -> sympy.Expr:
        parameters = {name: float(each[index]) for name, each in self.parameters.items()}
        with distribute(False):
            g = self.sums.expression(index)
            rise = g.xreplace({X: self.kind.variable(X, sympy)}) - float(g.xreplace({X: 0}))
            expansion = self.kind.expansion(X, rise, contents_of(parameters), sympy)
            return tree.number(parameters.get("h0", 1.0)) * expansion

    def record(self) -> Record:
        own = Record(
            {"curve": self.kind.value, "parameters": list(self.parameters)}, self.parameters
        )
        return self.sums.record() | own.under("parameter")

    @property
    def _columns(self) -> dict[str, Numbers]:
        return {name: each[:, None] for name, each in self.parameters.items()}


def histories_of(average: Average) -> Histories | None:
    """The members of `average`, if they are those of a joint posterior."""
    shapes = average.members.shapes
    return shapes if isinstance(shapes, Histories) else None


def dark_energy_of(average: Average) -> CurveFunction:
    """Any derivative of each member's `dark_energy`, at z of any shape. Use it in one trace only.

    A formula asks again and again at one z, and XLA would compile and run each request.
    """
    known: dict[tuple[int, int], tuple[Array, Array]] = {}

    def remembering(z: Array, order: int) -> Array:
        if (id(z), order) not in known:
            known[id(z), order] = z, _dark_energy(histories_of(average), z, order)
        return known[id(z), order][1]

    return remembering


@partial(jax.jit, static_argnames="order")
def _dark_energy(histories: Histories, z: Array, order: int) -> Array:
    histories = cast(histories, z.dtype)
    return in_chunks(derivative(histories.dark_energy, order), z, histories.values_per_point)
