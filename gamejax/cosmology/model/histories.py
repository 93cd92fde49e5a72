"""The members of a joint posterior: expansion histories, each with its own parameters."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.cosmology.background.tabulated import name_departure
from gamejax.cosmology.model.curves import contents_of
from gamejax.cosmology.model.departures import Departures
from gamejax.cosmology.model.parametric import AnyCurve, Parametric
from gamejax.inference.extension import GeneSums
from gamejax.results.curve import Curve
from gamejax.results.members import Average
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import quick_jit
from gamejax.support.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.chunks import evaluate_in_chunks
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
        sums: g, as a function of the kind's variable; `None` for a `Parametric` kind.
        parameters: by name, each of shape `(n,)`.
        second: the draws of each second curve, by name.
    """

    sums: GeneSums | None
    parameters: dict[str, Numbers]
    kind: AnyCurve = eqx.field(static=True)
    second: dict[str, Departures] = eqx.field(default_factory=dict)

    averaged_in_squares: ClassVar[bool] = True

    def evaluate(self, x: Array, order: int) -> Array:
        def compute_hubble(z: Array) -> Array:
            rise = self.rise(z)
            expansion = self.kind.expansion(z[None], rise, contents_of(self._parameter_columns))
            return jnp.asarray(self._parameter_columns.get("h0", 1.0) * expansion)

        return derivative(compute_hubble, order)(x)

    def rise(self, z: Array) -> Array:
        """g(z) − g(0), of shape `(n, m)`."""
        if isinstance(self.kind, Parametric):
            flat = jnp.zeros((len(self), len(z)), z.dtype)
            return jnp.asarray(flat + self.kind.rise(z[None], self._parameter_columns))
        assert self.sums is not None
        z_and_today = jnp.append(z, jnp.zeros(1, z.dtype))
        g = self.sums.evaluate(self.kind.variable(z_and_today), 0)
        return g[:, :-1] - g[:, -1:]

    def near(self, x: np.ndarray, order: int) -> Self:
        if self.sums is None:
            return self
        variable = self.kind.free_curve.variable(np.append(x, x.dtype.type(0)), np)
        return dataclasses.replace(self, sums=self.sums.near(variable, order))

    def map_parameters(self, pick: Pick) -> dict[str, Scalar]:
        """The parameters of one draw, or of the average, whose densities Ω h² are the means."""
        h0_squared = self.parameters.get("h0", np.ones(len(self))) ** 2
        values: dict[str, Scalar] = {}
        for name, draws in self.parameters.items():
            if name == "h0":
                values[name] = pick(h0_squared) ** 0.5
            elif name in ("omega_m", "omega_k"):
                values[name] = pick(draws * h0_squared) / pick(h0_squared)
            else:
                values[name] = pick(draws)
        return values

    def tabulate_departures(self, z: Numbers) -> dict[str, Array]:
        """Each second curve at the nodes `z`, of shape `(n, m)`, as a `Tabulated` takes it."""
        return {name_departure(name): draws.tabulate(z) for name, draws in self.second.items()}

    def map_departures(self, pick: Pick) -> dict[str, Callable[[Array], Array]]:
        """The `departures` of a history: those of one draw, or of the average."""

        def read(draws: Departures, z: Array) -> Array:
            return jnp.asarray(pick(draws.tabulate(z)))

        return {name: partial(read, draws) for name, draws in self.second.items()}

    @property
    def values_per_point(self) -> int:
        return self.sums.values_per_point if self.sums else len(self) * len(self.parameters)

    def companions(self) -> list[Numbers]:
        return list(self.parameters.values())

    def continuous(self) -> tuple[Numbers, ...]:
        return self.sums.continuous() if self.sums else ()

    def expression(self, index: int) -> sympy.Expr:
        parameters = {name: float(draws[index]) for name, draws in self.parameters.items()}
        with distribute(False):
            rise = self._write_rise(index, parameters)
            expansion = self.kind.expansion(X, rise, contents_of(parameters), sympy)
            return tree.number(parameters.get("h0", 1.0)) * expansion

    def record(self) -> Record:
        header = {"curve": self.kind.value, "parameters": list(self.parameters)}
        of_genes = self.sums.record() if self.sums else Record()
        record = of_genes | Record(header, self.parameters).under("parameter")
        for departures in self.second.values():
            record |= departures.record()
        return record

    def _write_rise(self, index: int, parameters: dict[str, float]) -> sympy.Expr:
        if isinstance(self.kind, Parametric):
            return self.kind.rise(X, parameters, sympy)
        assert self.sums is not None
        g = self.sums.expression(index)
        g_at_z = g.xreplace({X: self.kind.variable(X, sympy)})
        return g_at_z - float(g.xreplace({X: 0}))

    @property
    def _parameter_columns(self) -> dict[str, Numbers]:
        """The parameters in the shape `(n, 1)`, to broadcast against redshifts."""
        return {name: draws[:, None] for name, draws in self.parameters.items()}


def rise_at(histories: Histories, z: np.ndarray, order: int = 0) -> np.ndarray:
    """That derivative of each member's g(z) − g(0), of shape `(n, *z.shape)`."""
    return np.asarray(evaluate_in_chunks(_differentiate_rise, histories, z, order=order))


@quick_jit
def _differentiate_rise(histories: Histories, z: Array, *, order: int) -> Array:
    return derivative(histories.rise, order)(z)


def histories_of(average: Average) -> Histories | None:
    """The members of `average`, if they are those of a joint posterior."""
    shapes = average.members.shapes
    return shapes if isinstance(shapes, Histories) else None


class Densities(Histories):
    """Dark energy's part of each history's H²."""

    averaged_in_squares: ClassVar[bool] = False

    def evaluate(self, x: Array, order: int) -> Array:
        def compute_density(z: Array) -> Array:
            relative = self.kind.dark_energy(self.rise(z), contents_of(self._parameter_columns))
            return jnp.asarray(self._parameter_columns.get("h0", 1.0) ** 2 * relative)

        return derivative(compute_density, order)(x)


def to_underlying_curve(curve: Curve) -> Curve:
    """What a history is built on: `curve`, or for one of dark energy, its density."""
    histories = histories_of(curve.average)
    if histories is None or not histories.kind.has_matter:
        return curve
    members = dataclasses.replace(curve.members, shapes=Densities(**vars(histories)))
    return dataclasses.replace(curve, members=members)
