"""The pool: the dictionary of basis functions that a chain may hold.

Each gene is a family's formula at one point of its lattice, standardised over the data's range:

    φ(t) = (formula(t) − centre) / size,    with roughness ρ = √∫ φ″² dt.

A chain proposes a gene by picking one entry of a long list, the *tickets*, in which each gene
stands as often as it should be proposed.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.families import (
    BREAKS,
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
# The tickets of each gene of a break.
_BREAK_TICKETS = 32
_GRID_POINTS = 192
_BEYOND_DATA = np.r_[
    np.linspace(-0.5, 0, 16, endpoint=False), np.linspace(1.5, 1, 16, endpoint=False)
]
# A gene that grows past this many times its RMS just beyond the data would swamp the mean there.
_LARGEST_EXCURSION = 1000.0


class Pool(NamedTuple):
    """Genes φ(t) = (formula − centre)/size, which have mean 0 and RMS 1 over 0 ≤ t ≤ 1.

    Attributes:
        families: the formulas.
        family: each gene's index in them, shape `(genes,)`.
        parameters: shape `(genes, MOST_PARAMETERS)`.
        centre: the formula's mean, shape `(genes,)`.
        size: its standard deviation, shape `(genes,)`.
        roughness: ρ, the RMS of φ″, shape `(genes,)`.
        prior: each gene's probability, shape `(genes,)`. It is 0 for a gene that cannot be used.
        tickets: the genes, each listed as often as it should be proposed, shape `(tickets,)`.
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
        return _evaluate_pool(
            self.parameters, self.centre, self.size, usable, t, families=self.families
        )

    def evaluate_genes(self, genes: Numbers, t: np.ndarray) -> np.ndarray:
        """Some genes at `t`. It works in numpy, so that no length of `t` is compiled.

        Args:
            genes: indices in the pool, of any shape.
            t: shape `(points,)`.

        Returns:
            Their values, of shape `(*genes.shape, points)`.
        """
        distinct, positions = np.unique(genes, return_inverse=True)
        values = np.empty((len(distinct), len(t)))
        for index, family in enumerate(self.families):
            in_family = self.family[distinct] == index
            parameters = self.parameters[distinct[in_family]].T[..., None]
            values[in_family] = tree.to_numpy_function(family.formula)(t[None], *parameters)
        standardised = ((values.T - self.centre[distinct]) / self.size[distinct]).T
        return np.asarray(standardised[positions])

    def with_oscillations(self, parameters: np.ndarray, rms: np.ndarray, prior: np.ndarray) -> Self:
        """The same pool, with these genes in the places that it keeps for oscillations.

        Args:
            parameters: shape `(oscillations, MOST_PARAMETERS)`.
            rms: the size of each formula, shape `(oscillations,)`.
            prior: each gene's probability, shape `(oscillations,)`.
        """
        first = len(self.prior) - len(prior)
        indices = first + np.arange(len(prior), dtype=np.int32)
        tickets = np.repeat(indices, _OSCILLATION_TICKETS)
        return self._replace(
            parameters=np.concatenate([self.parameters[:first], parameters]),
            size=np.concatenate([self.size[:first], rms]),
            prior=np.concatenate([self.prior[:first], prior]),
            tickets=np.concatenate([self.tickets[: -len(tickets)], tickets]),
        )

    def with_breaks(self, parameters: np.ndarray, prior: np.ndarray) -> "Pool":
        """A larger pool, which ends in these genes for steps and kinks.

        Args:
            parameters: shape `(breaks, MOST_PARAMETERS)`, as many as the lattice of `BREAKS` has.
            prior: each gene's probability, shape `(breaks,)`.
        """
        family = parse_family(BREAKS)
        count = len(prior)
        # The ends are among the points, so that even a break beside one has a size.
        t = np.linspace(0, 1, _GRID_POINTS)
        values = tree.to_numpy_function(family.formula)(t[None], *parameters.T[..., None])
        indices = len(self.prior) + np.arange(count, dtype=np.int32)
        return Pool(
            families=(*self.families, family),
            family=np.append(self.family, np.full(count, len(self.families))),
            parameters=np.concatenate([self.parameters, parameters]),
            centre=np.append(self.centre, values.mean(axis=1)),
            size=np.append(self.size, values.std(axis=1)),
            # No cap holds a break down, so it does not make the rest of the curve rough.
            roughness=np.append(self.roughness, np.zeros(count)),
            prior=np.append(self.prior, prior),
            tickets=np.append(self.tickets, np.repeat(indices, _BREAK_TICKETS)),
            strides=np.concatenate([self.strides, np.ones((count, DIRECTIONS), np.int32)]),
        )


def formula_function(family: GeneFamily, parameters: Array) -> Callable[[Array], Array]:
    """A family's formula as a function of t alone.

    Args:
        family: gives the formula.
        parameters: shape `(genes, MOST_PARAMETERS)`.

    Returns:
        A function from t of shape `(points,)` to values of shape `(genes, points)`.
    """

    def evaluate(t: Array) -> Array:
        values = tree.evaluate(family.formula, [t[None], *parameters.T[:, :, None]])
        return jnp.broadcast_to(values, (len(parameters), len(t)))

    return evaluate


def _evaluate_formulas(families: tuple[GeneFamily, ...], parameters: Array, t: Array) -> Array:
    """Every gene before it is standardised, of shape `(genes, len(t))`."""
    family_ends = np.cumsum([len(family.lattice()) for family in families])
    lattices = jnp.split(parameters, family_ends[:-1])
    values = []
    for family, lattice in zip(families, lattices, strict=True):
        values.append(formula_function(family, lattice)(t))
    return jnp.concatenate(values)


@quick_jit
def _evaluate_pool(
    parameters: Array,
    centre: Array,
    size: Array,
    usable: Array,
    t: Array,
    *,
    families: tuple[GeneFamily, ...],
) -> Array:
    values = (_evaluate_formulas(families, parameters, t) - centre[:, None]) / size[:, None]
    return jnp.where(usable[:, None], values, 0)


@quick_jit
def _measure_formulas(parameters: Array, *, families: tuple[GeneFamily, ...]) -> list[Array]:
    """Each formula's mean, deviation and RMS curvature, and how far it strays beyond the data."""
    t = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
    values = _evaluate_formulas(families, parameters, jnp.asarray(np.r_[t, _BEYOND_DATA]))
    inside = values[:, :_GRID_POINTS]
    centre = inside.mean(axis=1)
    curvature = jnp.diff(inside, 2) * _GRID_POINTS**2
    excursion = jnp.nanmax(jnp.abs(values - centre[:, None]), axis=1)
    deviation = inside.std(axis=1)
    rms_curvature = jnp.sqrt(jnp.mean(curvature**2, axis=1))
    return [centre, deviation, rms_curvature, excursion]


@functools.lru_cache(maxsize=8)
def build_pool(genes: tuple[str, ...]) -> Pool:
    """The pool of these lines. Each line has the same prior, shared equally by its genes."""
    families = distinct_families(genes)
    lattices = [family.lattice() for family in families]
    family_of_gene = np.repeat(np.arange(len(families)), [len(lattice) for lattice in lattices])
    parameters = np.concatenate(lattices)
    with in_float64():
        for family in families:
            if family.text not in GENES:
                _refuse_poles(family)
        measures = _measure_formulas(parameters, families=families)
        centre, size, curvature, excursion = jax.device_get(measures)

    varies = size > 1e-6 * np.abs(centre)
    usable = varies & (excursion < _LARGEST_EXCURSION * size)
    usable_per_family = np.bincount(family_of_gene, usable)
    if not usable_per_family.all():
        empty_family = families[np.argmin(usable_per_family)]
        raise InputError(
            f"every gene of the family {empty_family.name!r} is constant for t from "
            "0 to 1, or grows a thousandfold just outside"
        )
    size = np.where(usable, size, 1)

    family_shares = np.array([genes.count(family.text) for family in families]) / len(genes)
    gene_shares = (family_shares / usable_per_family)[family_of_gene]
    rounded_tickets = np.ceil(_TICKETS * usable * gene_shares - 0.5)
    # Every usable gene has at least one ticket.
    tickets_per_gene = rounded_tickets.clip(usable).astype(int)
    tickets = np.repeat(np.arange(len(parameters), dtype=np.int32), tickets_per_gene)

    family_strides = np.array([_list_strides(family) for family in families], np.int32)
    return Pool(
        families=families,
        family=family_of_gene,
        parameters=parameters,
        centre=centre,
        size=size,
        roughness=curvature / size,
        prior=tickets_per_gene / len(tickets),
        tickets=tickets,
        strides=family_strides[family_of_gene],
    )


@functools.lru_cache(maxsize=8)
def pool_with_room_for_oscillations(genes: tuple[str, ...]) -> Pool:
    """The pool of these lines, and after them places for oscillations, with no prior as yet.

    Its arrays keep their shapes once those are filled, so all data share one compilation.
    """
    pool = build_pool(genes)
    family = parse_family(OSCILLATIONS)
    count = len(family.lattice())
    # Until then, the spare tickets go to an even selection of the ordinary genes.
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


def _list_strides(family: GeneFamily) -> list[int]:
    """`DIRECTIONS` steps of the index: along each axis of the lattice, then along its diagonals."""
    shape = family.lattice_shape or (1,)
    along_axes = [int(np.prod(shape[axis + 1 :])) for axis in range(len(shape))]
    strides = list(along_axes)
    for slow, fast in itertools.combinations(along_axes, 2):
        strides += [slow + fast, slow - fast]
    nonzero = [stride for stride in strides if stride != 0]
    return list(np.resize(nonzero, DIRECTIONS))


def _refuse_poles(family: GeneFamily) -> None:
    """At a pole ∫φ″² dt diverges, so two grids disagree about it."""
    formula = formula_function(family, jnp.asarray(family.lattice()))

    def integrate_squared_curvature(points: int) -> np.ndarray:
        curvature = np.asarray(derivative(formula, 2)(jnp.linspace(0, 1, points)))
        return np.asarray(np.mean(curvature**2, axis=1))

    coarse = integrate_squared_curvature(1009)
    fine = integrate_squared_curvature(2003)
    values = formula(jnp.linspace(0, 1, 1009))
    is_finite = np.isfinite(values).all() and np.isfinite([coarse, fine]).all()
    if not (is_finite and np.allclose(coarse, fine, rtol=0.5, atol=1e-12)):
        raise InputError(
            f"the gene family {family.name!r} has a pole, a gap or an infinite curvature for t "
            "from 0 to 1, which is the range of the data; narrow its priors"
        )
