"""The members of a posterior: sums of genes from several families."""

import dataclasses
import math
from functools import partial
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.inference.genes.families import GeneFamily
from gamejax.inference.genes.gaussian_process import FourierProcess
from gamejax.inference.genes.pool import formula_function
from gamejax.inference.linear.transform import Transform
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative
from gamejax.symbolic.parse import X

# Genes of one family that are evaluated together.
_BLOCK = 64


class GeneSums(Family):
    """g = level + Σ_k c_k φ_k(t) + ripple, where φ = (formula − centre)/size;
    `frame` makes f of g.

    All leaves are floats, so that `jax.grad` accepts the pytree.

    Attributes:
        family: each gene's index in `families`, shape `(n, slots)`. One past the last marks an
            empty slot.
        parameters: shape `(n, slots, MOST_PARAMETERS)`.
        centre: shape `(n, slots)`.
        size: the same.
        coefficients: shape `(n, width)`: of the slots, of the constant, then of the ripple's waves.
        length: which of the ripple's lengths each member has, shape `(n,)`.
        level: shape `(n,)`.
        axis: the low end and the span of t's axis, shape `(n, 2)`, the same in every row.
        carrier: that of a modulated ripple, shape `(n, 2)`, the same in every row.
        table: after `near`, each slot's φ and its derivatives in t there, each `(n, slots, m)`.
    """

    family: Numbers
    parameters: Numbers
    centre: Numbers
    size: Numbers
    coefficients: Numbers
    length: Numbers
    level: Numbers
    axis: Numbers
    families: tuple[GeneFamily, ...] = eqx.field(static=True)
    process: FourierProcess = eqx.field(static=True)
    transform: Transform = eqx.field(static=True)
    carrier: Numbers | None = None
    table: tuple[Array, ...] = ()

    def evaluate(self, x: Array, order: int) -> Array:
        def curves(x: Array) -> Array:
            return self.transform.curve(x[None], self.g_at(x))

        return derivative(curves, order)(x)

    @property
    def values_per_point(self) -> int:
        return self.coefficients.size

    @property
    def gene_counts(self) -> Numbers:
        """How many slots each member uses."""
        return (self.family < len(self.families)).sum(axis=1) * 1.0

    def cycles(self) -> float:
        fastest = [frequency + abs(chirp) for frequency, chirp, _ in self.typical_oscillations()]
        return float(max(fastest, default=0.0)) / (2 * math.pi)

    def typical_oscillations(self) -> list[np.ndarray]:
        """The median frequency, chirp and growth of each oscillation that most members hold."""
        if self.carrier is None:
            return []
        held = np.asarray(self.parameters)[np.asarray(self.family) == len(self.families) - 1]
        shapes = held[np.argsort(held[:, 0])][:, [0, 2, 3]]
        groups = np.split(shapes, 1 + np.flatnonzero(np.diff(shapes[:, 0]) > math.pi))
        return [np.median(group, axis=0) for group in groups if 2 * len(group) > len(self)]

    def t_of(self, x: Numbers) -> Numbers:
        return (self.transform.warp(x) - self.axis[0, 0]) / self.axis[0, 1]

    def genes_at(self, x: Array) -> Array:
        """Every φ at `x` of shape `(m,)`, as `(n, width, m)`."""
        return self.genes_of(jnp.asarray(self.t_of(x)))

    def genes_of(self, t: Array) -> Array:
        """The same, given t."""
        genes = self.slots_of(t)
        waves = self._waves_of(t)[jnp.asarray(self.length).astype(int)]
        return jnp.concatenate([genes, jnp.ones_like(genes[:, :1]), waves], axis=1)

    def g_at(
        self, x: Array, members: Array | None = None, coefficients: Numbers | None = None
    ) -> Array:
        """g of each member, or of `members` with other `coefficients`, as `(n, m)`."""
        t, rows = jnp.asarray(self.t_of(x)), slice(None) if members is None else members
        coefficients = self.coefficients if coefficients is None else coefficients
        slots = self.family.shape[1]
        of_slots, constant, of_waves = jnp.split(coefficients, [slots, slots + 1], axis=1)
        # All lengths in one product of matrices is far quicker than each member's own waves.
        waves = self._waves_of(t)
        length = jax.nn.one_hot(
            jnp.asarray(self.length)[rows].astype(int), len(waves), dtype=t.dtype
        )
        of_waves = (length[:, :, None] * of_waves[:, None]).reshape(len(length), -1)
        process = jnp.matmul(of_waves, waves.reshape(-1, len(t)), precision="highest")
        genes = jnp.sum(of_slots[..., None] * self.slots_of(t)[rows], axis=1)
        return genes + process + constant + jnp.asarray(self.level)[rows, None]

    def _waves_of(self, t: Array) -> Numbers:
        return self.process.waves(t, None if self.carrier is None else self.carrier[0])

    def slots_of(self, t: Array) -> Array:
        """The φ of the slots alone."""
        if self.table:
            # The step is 0, but its derivatives bring out those in the table.
            step = (t - jax.lax.stop_gradient(t))[None, None]
            rest = (each * step**k / math.factorial(k) for k, each in enumerate(self.table) if k)
            return sum(rest, self.table[0])
        values = _formulas(self.families, jnp.asarray(self.family), self.parameters, t)
        return (values - self.centre[..., None]) / self.size[..., None]

    def near(self, x: np.ndarray, order: int) -> Self:
        table = _table(self, x, order=max(order, 1))
        return dataclasses.replace(self, table=table[: order + 1])

    def sum_of(self, genes: Array, coefficients: Numbers) -> Array:
        """g, of shape `(n, m)`."""
        return jnp.sum(genes * coefficients[..., None], axis=1) + self.level[:, None]

    def continuous(self) -> tuple[Numbers, ...]:
        return self.coefficients, self.parameters

    def expression(self, index: int) -> sympy.Expr:
        return self._merged(np.eye(1, len(self), index % len(self))[0])

    def merged_expression(self, weights: np.ndarray) -> sympy.Expr | None:
        linear = not self.transform.log_y and abs(weights.sum() - 1) < 1e-9
        return self._merged(weights) if linear else None

    def _merged(self, weights: np.ndarray) -> sympy.Expr:
        """The frame's curve of Σ_j w_j g_j, with each distinct gene written once."""
        slots, each = self.family.shape[1], weights[:, None] * np.asarray(self.coefficients)
        factors = each[:, :slots] / self.size
        constant = weights @ self.level + each[:, slots].sum() - np.sum(factors * self.centre)
        used = (factors != 0) & (self.family < len(self.families))
        genes = np.dstack([self.family, self.parameters])[used]
        genes, places = np.unique(genes, axis=0, return_inverse=True)
        totals = np.bincount(places.ravel(), factors[used])
        frequencies = self.process.frequencies
        waves = np.eye(len(frequencies))[np.asarray(self.length, int)].T @ each[:, slots + 1 :]
        low, span = map(float, self.axis[0])
        with distribute(False):
            t = ((sympy.log(X) if self.transform.log_x else X) - tree.number(low)) / sympy.Float(
                span
            )
            terms = [
                tree.number(c)
                * tree.to_sympy(self.families[int(kind)].formula, [t, *map(tree.number, values)])
                for c, (kind, *values) in zip(totals, genes, strict=True)
            ]
            for wave, sizes in zip((sympy.sin, sympy.cos), np.split(waves, 2, 1), strict=True):
                terms += [
                    tree.number(sizes[length, pair])
                    * wave(self._phase(t, length, frequencies[length, pair]), evaluate=False)
                    for length, pair in np.argwhere(sizes)
                ]
            return self.transform.expression(sympy.Add(tree.number(float(constant)), *terms))

    def _phase(self, t: sympy.Expr, length: int, frequency: float) -> sympy.Expr:
        """That of one of the ripple's waves."""
        if self.carrier is None or not self.process.has_carrier[length]:
            return tree.number(frequency) * (t - 0.5)
        shift, chirp = map(float, self.carrier[0])
        return tree.number(frequency + shift) * (t - 0.5) + tree.number(chirp) * (t - 0.5) ** 2

    def record(self) -> Record:
        names = (
            "family",
            "parameters",
            "centre",
            "size",
            "coefficients",
            "length",
            "level",
            "axis",
        )
        oscillations = self.carrier is not None
        arrays = {name: getattr(self, name) for name in names}
        if oscillations:
            arrays["carrier"] = self.carrier
        transform = {"log_x": self.transform.log_x, "log_y": self.transform.log_y}
        return Record(
            transform | {"ripple_pairs": self.process.pairs, "oscillations": oscillations},
            arrays,
        )


@quick_jit
def _table(sums: GeneSums, x: Array, *, order: int) -> tuple[Array, ...]:
    def up_to(order: int, t: Array) -> tuple[Array, ...]:
        if order == 0:
            return (sums.slots_of(t),)
        values, slopes = jax.jvp(partial(up_to, order - 1), (t,), (jnp.ones_like(t),))
        return *values, slopes[-1]

    return up_to(order, jnp.asarray(sums.t_of(x)))


def _formulas(
    families: tuple[GeneFamily, ...], family: Array, parameters: Numbers, t: Array
) -> Array:
    """Each gene's formula at `t`. Sorted into blocks of one family, each pays for its own alone."""
    kinds, empty = family.astype(jnp.int32).ravel(), len(families)
    belongs = kinds[:, None] == jnp.arange(empty + 1)[None]
    ranks = jnp.cumsum(belongs, axis=0, dtype=jnp.int32)
    ends = jnp.cumsum(-(-ranks[-1] // _BLOCK))
    starts = _BLOCK * jnp.append(0, ends[:-1])
    places = jnp.sum(jnp.where(belongs, starts[None] + ranks - 1, 0), axis=1)
    blocks = -(-len(kinds) // _BLOCK) + empty
    block_kinds = jnp.minimum(jnp.sum(jnp.arange(blocks)[:, None] >= ends[None], axis=1), empty)
    # A place that no gene takes repeats one of its block's, or its NaN could reach a gradient.
    first = jnp.argmax(belongs, axis=0)[block_kinds]
    sources = jnp.repeat(first, _BLOCK).at[places].set(jnp.arange(len(kinds)))
    flat = jnp.asarray(parameters).reshape(len(kinds), -1)

    def formula(family: GeneFamily, parameters: Array) -> Array:
        return formula_function(family, parameters)(t)

    branches = [partial(formula, each) for each in families]
    nothing = jnp.zeros((_BLOCK, len(t)), t.dtype)
    values = jax.lax.map(
        lambda block: jax.lax.switch(block[0], [*branches, lambda _: nothing], block[1]),
        (block_kinds, flat[sources].reshape(blocks, _BLOCK, -1)),
    )
    return values.reshape(-1, len(t))[places].reshape(*family.shape, len(t))
