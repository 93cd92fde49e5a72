"""The pool: every gene that a chain may hold, with its prior and its roughness."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.families import (
    GENES,
    OSCILLATIONS,
    GeneFamily,
    distinct_families,
    parse_family,
)
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError
from gamejax.support.precision import in_float64
from gamejax.symbolic import tree
from gamejax.symbolic.functions import derivative

# How many directions a gene may move in, on its family's lattice.
DIRECTIONS = 4

_TICKETS = 2**18
# How many more tickets each gene of an oscillation has. They make a fifth of all candidates.
_OSCILLATION_TICKETS = 32
_GRID = 192
_BEYOND = np.r_[np.linspace(-0.5, 0, 16, endpoint=False), np.linspace(1.5, 1, 16, endpoint=False)]
# A gene that grows past this many times its RMS just beyond the data would swamp the mean there.
_WILDEST = 1000.0


class Pool(NamedTuple):
    """Genes φ(t) = (formula − centre)/size, which have mean 0 and RMS 1 over 0 ≤ t ≤ 1.

    Attributes:
        families: the formulas.
        family: each gene's index in them.
        parameters: shape `(genes, MOST_PARAMETERS)`.
        centre: the formula's mean.
        size: its standard deviation.
        roughness: ρ, the RMS of φ″.
        prior: each gene's probability.
        tickets: the genes, each listed as often as it should be proposed.
        strides: steps of the index that lead to similar genes, shape `(genes, DIRECTIONS)`.
    """

    families: tuple[GeneFamily, ...]
    family: np.ndarray
    parameters: np.ndarray
    centre: np.ndarray
    size: np.ndarray
    roughness: np.ndarray
    prior: np.ndarray
    tickets: np.ndarray
    strides: np.ndarray

    def values(self, t: Numbers) -> Array:
        """Every gene at `t`, of shape `(genes, len(t))`. Call it with float64 enabled."""
        usable = self.prior > 0
        return _unit_values(
            self.parameters, self.centre, self.size, usable, t, families=self.families
        )

    def some_values(self, genes: Numbers, t: np.ndarray) -> np.ndarray:
        """Those `genes` at `t`, on a last axis. It is in numpy, so no length of `t` is compiled."""
        distinct, places = np.unique(genes, return_inverse=True)
        values = np.empty((len(distinct), len(t)))
        for index, family in enumerate(self.families):
            own = self.family[distinct] == index
            parameters = self.parameters[distinct[own]].T[..., None]
            values[own] = tree.on_host(family.formula)(t[None], *parameters)
        return np.asarray(((values.T - self.centre[distinct]) / self.size[distinct]).T[places])

    def with_oscillations(self, parameters: np.ndarray, rms: np.ndarray, prior: np.ndarray) -> Self:
        """The same pool, with these genes in the places that it keeps for oscillations."""
        first = len(self.prior) - len(prior)
        tickets = np.repeat(first + np.arange(len(prior), dtype=np.int32), _OSCILLATION_TICKETS)
        return self._replace(
            parameters=np.concatenate([self.parameters[:first], parameters]),
            size=np.concatenate([self.size[:first], rms]),
            prior=np.concatenate([self.prior[:first], prior]),
            tickets=np.concatenate([self.tickets[: -len(tickets)], tickets]),
        )


def formula_function(family: GeneFamily, parameters: Array) -> Callable[[Array], Array]:
    """From t of shape `(m,)` to the formula's values for each row of `parameters`, as `(n, m)`."""

    def formula(t: Array) -> Array:
        values = tree.evaluate(family.formula, [t[None], *parameters.T[:, :, None]])
        return jnp.broadcast_to(values, (len(parameters), len(t)))

    return formula


def _each_formula(families: tuple[GeneFamily, ...], parameters: Array, t: Array) -> Array:
    ends = np.cumsum([len(family.lattice()) for family in families])
    parts = jnp.split(parameters, ends[:-1])
    return jnp.concatenate(
        [formula_function(*each)(t) for each in zip(families, parts, strict=True)]
    )


@quick_jit
def _unit_values(
    parameters: Array,
    centre: Array,
    size: Array,
    usable: Array,
    t: Array,
    *,
    families: tuple[GeneFamily, ...],
) -> Array:
    values = (_each_formula(families, parameters, t) - centre[:, None]) / size[:, None]
    return jnp.where(usable[:, None], values, 0)


@quick_jit
def _moments(parameters: Array, *, families: tuple[GeneFamily, ...]) -> list[Array]:
    """Each formula's mean, deviation and RMS curvature, and how far it strays beyond the data."""
    t = (np.arange(_GRID) + 0.5) / _GRID
    values = _each_formula(families, parameters, jnp.asarray(np.r_[t, _BEYOND]))
    inside, centre = values[:, :_GRID], values[:, :_GRID].mean(axis=1)
    curvature = jnp.diff(inside, 2) * _GRID**2
    beyond = jnp.nanmax(jnp.abs(values - centre[:, None]), axis=1)
    return [centre, inside.std(axis=1), jnp.sqrt(jnp.mean(curvature**2, axis=1)), beyond]


@functools.lru_cache(maxsize=8)
def build_pool(genes: tuple[str, ...]) -> Pool:
    """The pool of these lines. Each line has the same prior, shared equally by its genes."""
    families = distinct_families(genes)
    lattices = [family.lattice() for family in families]
    index = np.repeat(np.arange(len(families)), list(map(len, lattices)))
    parameters = np.concatenate(lattices)
    with in_float64():
        for family in families:
            if family.text not in GENES:
                _refuse_poles(family)
        centre, size, curvature, beyond = jax.device_get(_moments(parameters, families=families))
    usable = (size > 1e-6 * np.abs(centre)) & (beyond < _WILDEST * size)
    counts = np.bincount(index, usable)
    if not counts.all():
        raise InputError(
            f"every gene of the family {families[np.argmin(counts)].name!r} is constant for t from "
            "0 to 1, or grows a thousandfold just outside"
        )
    shares = np.array([genes.count(family.text) for family in families]) / len(genes)
    size = np.where(usable, size, 1)
    strides = np.array([_strides(family) for family in families], np.int32)[index]
    listings = np.ceil(_TICKETS * usable * (shares / counts)[index] - 0.5).clip(usable).astype(int)
    tickets = np.repeat(np.arange(len(index), dtype=np.int32), listings)
    prior = listings / len(tickets)
    return Pool(
        families, index, parameters, centre, size, curvature / size, prior, tickets, strides
    )


@functools.lru_cache(maxsize=8)
def pool_with_room_for_oscillations(genes: tuple[str, ...]) -> Pool:
    """The pool of these lines, and after them places for oscillations, with no prior as yet.

    Its arrays keep their shapes once those are filled, so all data share one compilation.
    """
    pool = build_pool(genes)
    family = parse_family(OSCILLATIONS)
    count = len(family.lattice())
    stand_ins = np.linspace(0, len(pool.tickets) - 1, count * _OSCILLATION_TICKETS).astype(int)
    return Pool(
        families=(*pool.families, family),
        family=np.append(pool.family, np.full(count, len(pool.families))),
        parameters=np.concatenate([pool.parameters, family.lattice()]),
        centre=np.append(pool.centre, np.zeros(count)),
        size=np.append(pool.size, np.ones(count)),
        # No cap holds an oscillation down, so it does not make the rest of the curve rough.
        roughness=np.append(pool.roughness, np.zeros(count)),
        prior=np.append(pool.prior, np.zeros(count)),
        tickets=np.append(pool.tickets, pool.tickets[stand_ins]),
        strides=np.concatenate([pool.strides, np.ones((count, DIRECTIONS), np.int32)]),
    )


def _strides(family: GeneFamily) -> list[int]:
    """Along each axis of the lattice, then along its diagonals."""
    shape = family.lattice_shape or (1,)
    axes = [int(np.prod(shape[i + 1 :])) for i in range(len(shape))]
    diagonals = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    return list(np.resize([step for step in (*axes, *diagonals) if step], DIRECTIONS))


def _refuse_poles(family: GeneFamily) -> None:
    """At a pole ∫φ″² dt diverges, so two grids disagree about it."""
    formula = formula_function(family, jnp.asarray(family.lattice()))
    grids = (jnp.linspace(0, 1, points) for points in (1009, 2003))
    coarse, fine = (np.mean(np.asarray(derivative(formula, 2)(t)) ** 2, axis=1) for t in grids)
    finite = (
        np.isfinite(formula(jnp.linspace(0, 1, 1009))).all() and np.isfinite([coarse, fine]).all()
    )
    if not (finite and np.allclose(coarse, fine, rtol=0.5, atol=1e-12)):
        raise InputError(
            f"the gene family {family.name!r} has a pole, a gap or an infinite curvature for t "
            "from 0 to 1, which is the range of the data; narrow its priors"
        )
