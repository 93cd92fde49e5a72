"""The members of a posterior: sums of genes from several families."""

import dataclasses
import math
from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.inference.genes.breaks import BreakPlaces
from gamejax.inference.genes.families import OSCILLATIONS, GeneFamily, parse_family
from gamejax.inference.genes.gaussian_process import FourierProcess
from gamejax.inference.genes.pool import formula_function
from gamejax.inference.linear.transform import Transform
from gamejax.support.arrays import Numbers, take
from gamejax.support.compiling import cache_results, quick_jit
from gamejax.support.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family, Shared
from gamejax.symbolic.functions import derivative
from gamejax.symbolic.parse import X

# Genes of one family that are evaluated together.
_BLOCK = 64
# A gene is usually held by more members than this.
_USUAL_REPEATS = 3
# Where an oscillation's frequency, chirp and growth rate stand among its parameters.
_OSCILLATION_SHAPE = [0, 2, 3]
# Places that are further apart in t belong to different breaks.
_LEAST_BREAK_SEPARATION = 0.02
_SAVED_FIELDS = (
    "family",
    "parameters",
    "centre",
    "size",
    "coefficients",
    "length",
    "level",
    "axis",
)


class GeneSums(Family):
    """n curves g = level + Σ_k c_k φ_k(t) + a Gaussian process term, in a Fourier basis.

    A gene is φ = (formula − centre)/size, and t is x or ln x, mapped to [0, 1]. `transform` makes
    f of g.

    All leaves are floats, so that `jax.grad` accepts the pytree.

    Attributes:
        family: each gene's index in `families`, shape `(n, slots)`. One past the last marks an
            empty slot.
        parameters: shape `(n, slots, MOST_PARAMETERS)`.
        centre: shape `(n, slots)`.
        size: shape `(n, slots)`.
        coefficients: shape `(n, width)`: of the slots, of the constant, then of the waves.
        length: which of the process's length scales each member has, shape `(n,)`.
        level: shape `(n,)`.
        axis: the low end and the span of t's axis, shape `(n, 2)`, the same in every row.
        families: the formulas of the genes. With a `carrier`, that of oscillations follows them,
            and with `cuts` that of breaks comes last.
        process: the basis of the Gaussian process term.
        transform: that of x and y.
        carrier: the frequency and chirp of a modulated process, `(n, 2)`, the same in every row.
        cuts: the t at which panels are cut for steps and kinks, `(n, cuts)`, the same in every row.
        table: after `near`, each distinct gene's φ and its derivatives in t, each `(genes, m)`.
        table_rows: after `near`, each slot's row in `table`, shape `(n, slots)`.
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
    cuts: Numbers | None = None
    table: Shared | None = None
    table_rows: Numbers | None = None

    def evaluate(self, x: Array, order: int) -> Array:
        def curves(x: Array) -> Array:
            return self.transform.curve(x[None], self.g_at(x))

        return derivative(curves, order)(x)

    @property
    def values_per_point(self) -> int:
        return self.coefficients.size

    @property
    def gene_counts(self) -> Numbers:
        """How many slots each member uses, as floats of shape `(n,)`."""
        is_used = self.family < len(self.families)
        return is_used.sum(axis=1) * 1.0

    def cycles(self) -> float:
        fastest = [frequency + abs(chirp) for frequency, chirp, _ in self.typical_oscillations()]
        return float(max(fastest, default=0.0)) / (2 * math.pi)

    def typical_oscillations(self) -> list[np.ndarray]:
        """The median frequency, chirp and growth of each oscillation that most members hold."""
        if self.carrier is None:
            return []
        is_oscillation = np.asarray(self.family) == self.families.index(parse_family(OSCILLATIONS))
        parameters = np.asarray(self.parameters)[is_oscillation]
        by_frequency = np.argsort(parameters[:, 0])
        shapes = parameters[by_frequency][:, _OSCILLATION_SHAPE]
        # Frequencies more than half a cycle apart belong to different oscillations.
        group_starts = 1 + np.flatnonzero(np.diff(shapes[:, 0]) > math.pi)
        groups = np.split(shapes, group_starts)
        return [np.median(group, axis=0) for group in groups if 2 * len(group) > len(self)]

    def typical_breaks(self) -> list[BreakPlaces]:
        """The x at which each step or kink lies that most members hold."""
        if self.cuts is None:
            return []
        parameters = np.asarray(self.parameters)[np.asarray(self.family) == len(self.families) - 1]
        low, span = np.asarray(self.axis[0], float)
        breaks = []
        for is_step in (True, False):
            t = np.sort(parameters[(parameters[:, 1] != 0) == is_step, 0])
            for group in np.split(t, 1 + np.flatnonzero(np.diff(t) > _LEAST_BREAK_SEPARATION)):
                if 2 * len(group) > len(self):
                    x = self.transform.unwarp(low + span * group)
                    breaks.append(BreakPlaces(is_step, np.asarray(x)))
        return breaks

    @property
    def panel_cuts(self) -> Numbers | None:
        """One row of `cuts`."""
        return None if self.cuts is None else self.cuts[0]

    def t_of(self, x: Numbers) -> Numbers:
        """The genes' variable at `x`."""
        return (self.transform.warp(x) - self.axis[0, 0]) / self.axis[0, 1]

    def genes_at(self, x: Array) -> Array:
        """What each coefficient multiplies at `x` of shape `(m,)`, as `(n, width, m)`."""
        return self.genes_of(jnp.asarray(self.t_of(x)))

    def genes_of(self, t: Array) -> Array:
        """The same as `genes_at`, given t."""
        genes = self.evaluate_slots(t)
        waves = self._evaluate_waves(t)[jnp.asarray(self.length).astype(int)]
        constant = jnp.ones_like(genes[:, :1])
        return jnp.concatenate([genes, constant, waves], axis=1)

    def sum_of(self, genes: Array, coefficients: Numbers) -> Array:
        """g, of shape `(n, m)`, from the result of `genes_of`."""
        return jnp.sum(genes * coefficients[..., None], axis=1) + self.level[:, None]

    def g_at(
        self, x: Array, members: Array | None = None, coefficients: Numbers | None = None
    ) -> Array:
        """g of each member, or of `members` with other `coefficients`, as `(n, m)`."""
        t = jnp.asarray(self.t_of(x))
        rows = slice(None) if members is None else members
        if coefficients is None:
            coefficients = self.coefficients
        slots = self.family.shape[1]
        gene_coefficients, constant, wave_coefficients = jnp.split(
            coefficients, [slots, slots + 1], axis=1
        )

        # All lengths in one product of matrices is far quicker than each member's own waves.
        waves = self._evaluate_waves(t)
        lengths = jnp.asarray(self.length)[rows].astype(int)
        has_length = jax.nn.one_hot(lengths, len(waves), dtype=t.dtype)
        by_length = (has_length[:, :, None] * wave_coefficients[:, None]).reshape(len(lengths), -1)
        process = jnp.matmul(by_length, waves.reshape(-1, len(t)), precision="highest")

        genes = jnp.sum(gene_coefficients[..., None] * self.evaluate_slots(t)[rows], axis=1)
        return genes + process + constant + jnp.asarray(self.level)[rows, None]

    def _evaluate_waves(self, t: Array) -> Numbers:
        """The basis of the Gaussian process term, of shape `(lengths, waves, m)`."""
        carrier = None if self.carrier is None else self.carrier[0]
        return self.process.waves(t, carrier)

    def evaluate_slots(self, t: Array) -> Array:
        """The φ of the slots, of shape `(n, slots, m)`."""
        if self.table is not None:
            # A Taylor series. Its step is 0, but its derivatives bring out those in the table.
            step = (t - jax.lax.stop_gradient(t))[None]
            series, *derivatives = self.table.arrays
            for order, values in enumerate(derivatives, 1):
                series = series + values * step**order / math.factorial(order)
            return take(series, jnp.asarray(self.table_rows))
        values = _evaluate_formulas(self.families, jnp.asarray(self.family), self.parameters, t)
        return (values - self.centre[..., None]) / self.size[..., None]

    def near(self, x: np.ndarray, order: int) -> Self:
        genes, rows = _find_distinct_genes(self)
        # Orders 0 and 1 share one compilation.
        table = _tabulate_derivatives(genes, x, order=max(order, 1))
        return dataclasses.replace(self, table=Shared(table[: order + 1]), table_rows=rows)

    def continuous(self) -> tuple[Numbers, ...]:
        return self.coefficients, self.parameters

    def expression(self, index: int) -> sympy.Expr:
        weights = np.zeros(len(self))
        weights[index % len(self)] = 1
        return self._write_weighted_sum(weights)

    def merged_expression(self, weights: np.ndarray) -> sympy.Expr | None:
        is_linear = not self.transform.log_y and abs(weights.sum() - 1) < 1e-9
        return self._write_weighted_sum(weights) if is_linear else None

    def _write_weighted_sum(self, weights: np.ndarray) -> sympy.Expr:
        """The transform's curve of Σ_j w_j g_j, with each distinct gene written once."""
        slots = self.family.shape[1]
        coefficients = weights[:, None] * np.asarray(self.coefficients)
        factors = coefficients[:, :slots] / self.size
        constant = (
            weights @ self.level + coefficients[:, slots].sum() - np.sum(factors * self.centre)
        )
        low, span = map(float, self.axis[0])
        with distribute(False):
            variable = sympy.log(X) if self.transform.log_x else X
            t = (variable - tree.number(low)) / sympy.Float(span)
            genes = self._write_genes(t, factors)
            waves = self._write_waves(t, coefficients[:, slots + 1 :])
            g = sympy.Add(tree.number(float(constant)), *genes, *waves)
            return self.transform.expression(g)

    def _write_genes(self, t: sympy.Expr, factors: np.ndarray) -> list[sympy.Expr]:
        """A term for each distinct gene, given the factor on each formula, `(n, slots)`."""
        is_used = (factors != 0) & (self.family < len(self.families))
        genes = np.dstack([self.family, self.parameters])[is_used]
        distinct_genes, places = np.unique(genes, axis=0, return_inverse=True)
        totals = np.bincount(places.ravel(), factors[is_used])
        terms = []
        for total, gene in zip(totals, distinct_genes, strict=True):
            family = self.families[int(gene[0])]
            parameters = [tree.number(value) for value in gene[1:]]
            terms.append(tree.number(total) * tree.to_sympy(family.formula, [t, *parameters]))
        return terms

    def _write_waves(self, t: sympy.Expr, coefficients: np.ndarray) -> list[sympy.Expr]:
        """A term for each wave in use, given the members' `coefficients`, `(n, waves)`."""
        frequencies = self.process.frequencies
        has_length = np.eye(len(frequencies))[np.asarray(self.length, int)]
        of_sines, of_cosines = np.split(has_length.T @ coefficients, 2, axis=1)
        terms = []
        for wave, amplitudes in ((sympy.sin, of_sines), (sympy.cos, of_cosines)):
            for length, pair in np.argwhere(amplitudes):
                phase = self._write_phase(t, length, frequencies[length, pair])
                terms.append(tree.number(amplitudes[length, pair]) * wave(phase, evaluate=False))
        return terms

    def _write_phase(self, t: sympy.Expr, length: int, frequency: float) -> sympy.Expr:
        if self.carrier is None or not self.process.has_carrier[length]:
            return tree.number(frequency) * (t - 0.5)
        shift, chirp = map(float, self.carrier[0])
        return tree.number(frequency + shift) * (t - 0.5) + tree.number(chirp) * (t - 0.5) ** 2

    def record(self) -> Record:
        arrays = {name: getattr(self, name) for name in _SAVED_FIELDS}
        if self.carrier is not None:
            arrays["carrier"] = self.carrier
        if self.cuts is not None:
            arrays["cuts"] = self.cuts
        header = {
            "log_x": self.transform.log_x,
            "log_y": self.transform.log_y,
            "ripple_pairs": self.process.pairs,
            "oscillations": self.carrier is not None,
        }
        return Record(header, arrays)


@cache_results
def _find_distinct_genes(sums: GeneSums) -> tuple[GeneSums, Array]:
    """`sums` with its distinct genes as one row of slots, and each old slot's place in that row.

    Members of one chain share most of their genes. The row has one of two lengths, so that few
    programs are compiled, and ends in empty slots.
    """
    fields = (sums.family, sums.centre, sums.size, sums.parameters)
    genes = np.dstack(jax.device_get(fields)).reshape(sums.family.size, -1)
    # Any generic sum puts equal genes side by side, far sooner than sorting by each column.
    order = np.argsort(np.einsum("gk,k->g", genes, np.sqrt(2 + np.arange(genes.shape[1]))))
    genes = genes[order]
    is_new = np.append(True, np.any(genes[1:] != genes[:-1], axis=1))
    places = np.empty(len(genes), np.int32)
    places[order] = np.cumsum(is_new) - 1

    count = is_new.sum()
    short_length = len(genes) // _USUAL_REPEATS
    row = np.ones((1, short_length if count <= short_length else len(genes), genes.shape[1]))
    row[..., 0] = len(sums.families)
    row[0, :count] = genes[is_new]
    row = row.astype(genes.dtype)
    family, centre, size = jax.device_put([row[..., 0], row[..., 1], row[..., 2]])
    distinct = dataclasses.replace(
        sums, family=family, centre=centre, size=size, parameters=jax.device_put(row[..., 3:])
    )
    return distinct, jax.device_put(places.reshape(sums.family.shape))


@quick_jit
def _tabulate_derivatives(sums: GeneSums, x: Array, *, order: int) -> tuple[Array, ...]:
    """The φ of one row of slots at `x`, and its derivatives in t to `order`, each `(slots, m)`."""

    def differentiate_up_to(order: int, t: Array) -> tuple[Array, ...]:
        if order == 0:
            return (sums.evaluate_slots(t)[0],)
        lower_orders, slopes = jax.jvp(
            partial(differentiate_up_to, order - 1), (t,), (jnp.ones_like(t),)
        )
        return (*lower_orders, slopes[-1])

    return differentiate_up_to(order, jnp.asarray(sums.t_of(x)))


class _BlockLayout(NamedTuple):
    """Genes sorted into blocks of `_BLOCK` places, each of one family.

    Attributes:
        families: the index of each block's family, shape `(blocks,)`.
        sources: the gene in each place, shape `(blocks * _BLOCK,)`.
        places: the place of each gene, shape `(genes,)`.
    """

    families: Array
    sources: Array
    places: Array


def _sort_into_blocks(family: Array, family_count: int) -> _BlockLayout:
    """Lay out genes by `family`, of shape `(genes,)`, in which `family_count` marks no gene."""
    belongs = family[:, None] == jnp.arange(family_count + 1)[None]
    ranks = jnp.cumsum(belongs, axis=0, dtype=jnp.int32)
    blocks_per_family = -(-ranks[-1] // _BLOCK)  # Rounded up.
    block_ends = jnp.cumsum(blocks_per_family)
    first_places = _BLOCK * jnp.append(0, block_ends[:-1])
    places = jnp.sum(jnp.where(belongs, first_places[None] + ranks - 1, 0), axis=1)

    # A fixed number, which suffices even if every family's last block is nearly empty.
    block_count = math.ceil(len(family) / _BLOCK) + family_count
    families_ended = jnp.sum(jnp.arange(block_count)[:, None] >= block_ends[None], axis=1)
    block_families = jnp.minimum(families_ended, family_count)

    # A place that no gene takes repeats one of its block's, or its NaN could reach a gradient.
    fillers = jnp.argmax(belongs, axis=0)[block_families]
    sources = jnp.repeat(fillers, _BLOCK).at[places].set(jnp.arange(len(family)))
    return _BlockLayout(block_families, sources, places)


def _evaluate_formulas(
    families: tuple[GeneFamily, ...], family: Array, parameters: Numbers, t: Array
) -> Array:
    """Each gene's formula at `t`, of shape `(n, slots, m)`.

    Sorted into blocks of one family, each gene pays for its own formula alone.
    """
    layout = _sort_into_blocks(family.astype(jnp.int32).ravel(), len(families))
    gene_parameters = jnp.asarray(parameters).reshape(family.size, -1)
    zeros = jnp.zeros((_BLOCK, len(t)), t.dtype)

    def evaluate_family(family: GeneFamily, parameters: Array) -> Array:
        return formula_function(family, parameters)(t)

    def evaluate_empty_slots(_parameters: Array) -> Array:
        return zeros

    def evaluate_block(block: tuple[Array, Array]) -> Array:
        index, parameters = block
        branches = [partial(evaluate_family, family) for family in families]
        return jax.lax.switch(index, [*branches, evaluate_empty_slots], parameters)

    block_parameters = gene_parameters[layout.sources].reshape(len(layout.families), _BLOCK, -1)
    values = jax.lax.map(evaluate_block, (layout.families, block_parameters))
    return values.reshape(-1, len(t))[layout.places].reshape(*family.shape, len(t))
