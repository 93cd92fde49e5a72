"""Genes, and the candidates that they make.

A candidate is f(x) = ansatz(x, g), with g = Σ_i c_i · basis_i(k_i · (x − origin))^p_i. Each term
is a gene, with a coefficient c, a basis, an argument k and a whole power p.
"""

import dataclasses
import itertools
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from jaxtyping import Float
from sympy.core.parameters import distribute

from gamejax.search.grammar import parse_basis
from gamejax.search.setup import Setup
from gamejax.support.arrays import Numbers
from gamejax.support.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.ansatz import parse_ansatz
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative, whole_power
from gamejax.symbolic.parse import X


class Gene(NamedTuple):
    """The fields of any number of genes. `basis` is an index into `Form.bases`."""

    coefficient: Numbers
    basis: Numbers
    argument: Numbers
    power: Numbers


# In the search a gene is 64 random bits: the first bit and the width of each field.
_LAYOUT = {"coefficient": (0, 21), "basis": (21, 11), "argument": (32, 21), "power": (53, 11)}
FIELD_MASKS = np.array([(2**width - 1) << start for start, width in _LAYOUT.values()], np.uint64)

# From this many points on, speed matters more than the time to compile.
_MANY_POINTS = 4096
# The most pairs of a basis and a power that get a compiled loop each.
_MOST_KINDS = 128
_NO_ANSATZ = parse_ansatz("g")


@dataclasses.dataclass(frozen=True)
class Form:
    """What all candidates of a `Setup` share, and so what is compiled.

    Attributes:
        bases: every basis in use, as a formula of u.
        ansatz: the curve, as a formula of x and g.
        power_bits: how many bits the largest |p| needs.
        negative_powers: whether p may be below 0.
    """

    bases: tuple[tree.Tree, ...]
    ansatz: tree.Tree
    power_bits: int
    negative_powers: bool

    def evaluate_genes(self, gene: Gene, x: Numbers) -> Array:
        """The values of genes of shape `(n,)` at `x - origin` of shape `(m,)`, as `(n, m)`."""
        coefficient, basis, argument, power = (field[:, None] for field in gene)
        u = argument * x[None]
        value = jnp.ones_like(u)
        for index, formula in enumerate(self.bases):
            # A basis that is not in use gets a harmless argument, or its NaN would reach gradients.
            used = (basis == index) & (power != 0)
            value = jnp.where(used, tree.evaluate(formula, [jnp.where(used, u, 1)]), value)
        if self.negative_powers:
            value = jnp.where(power < 0, 1 / jnp.where(power < 0, value, 1), value)
            power = jnp.abs(power)
        return jnp.multiply(coefficient, whole_power(value, power, self.power_bits))

    def apply_ansatz(self, x: Numbers, total: Array) -> Array:
        """The candidate at `x`, given the sum of its genes there."""
        return jnp.asarray(tree.evaluate(self.ansatz, [x, total]))


def list_basis_names(setup: Setup) -> list[str]:
    """Every basis that `setup` uses, in the order of `Form.bases`."""
    return sorted({basis for grammar in setup.grammars for basis in grammar})


def build_form(setup: Setup) -> Form:
    """The formulas and the range of powers that the candidates of `setup` share."""
    lowest_power, highest_power = setup.power_range
    largest_power = max(-lowest_power, highest_power)
    return Form(
        bases=tuple(parse_basis(name) for name in list_basis_names(setup)),
        ansatz=parse_ansatz(setup.ansatz),
        power_bits=max(largest_power.bit_length(), 1),
        negative_powers=lowest_power < 0,
    )


class Ranges(NamedTuple):
    """The bounds of each field, in the user's units, and the x from which genes measure."""

    coefficient: Numbers
    argument: Numbers
    power: Numbers
    origin: Numbers


def decode(bits: Numbers, ranges: Ranges, grammar: Numbers, grammar_size: Numbers) -> Gene:
    """The genes that `bits` stand for. It takes numpy arrays as well as JAX's.

    Args:
        bits: a 64-bit word for each gene, shape `(n,)`.
        ranges: the bounds over which each field is uniform.
        grammar: the indices of the bases that the run may use.
        grammar_size: how many of those indices count.

    Returns:
        Fields of shape `(n,)`.
    """
    dtype = ranges.coefficient.dtype
    integers = {}
    for name, (start, width) in _LAYOUT.items():
        integers[name] = ((bits >> start) & (2**width - 1)).astype(np.int32)

    def decode_real(name: str) -> Numbers:
        low, high = getattr(ranges, name)
        _, width = _LAYOUT[name]
        fraction = (integers[name].astype(dtype) + 0.5) / 2**width
        return low + fraction * (high - low)

    def decode_index(name: str, count: Numbers) -> Numbers:
        _, width = _LAYOUT[name]
        return (integers[name] * count) >> width

    lowest_power, highest_power = ranges.power
    return Gene(
        coefficient=decode_real("coefficient"),
        basis=grammar[decode_index("basis", grammar_size)],
        argument=decode_real("argument"),
        power=lowest_power + decode_index("power", highest_power - lowest_power + 1),
    )


class Genomes(Family):
    """Finished candidates. Their sympy expressions are built only when asked for."""

    # Fields of shape (n, genes), all floats, so that `jax.grad` accepts the pytree.
    genes: Gene
    origin: Float[np.ndarray, " n"]
    form: Form = eqx.field(static=True)

    def evaluate(self, x: Array, order: int) -> Array:
        def evaluate_member(genes: Gene, origin: Numbers) -> Array:
            def evaluate_candidate(x: Array) -> Array:
                if len(x) < _MANY_POINTS:
                    total = self.form.evaluate_genes(genes, x - origin).sum(0)
                    return self.form.apply_ansatz(x, total)
                # Gene by gene, XLA fuses the sum into one loop: faster, but slower to compile.
                single_genes = []
                for i in range(len(genes.coefficient)):
                    single_genes.append(Gene._make(field[i, None] for field in genes))
                values = [self.form.evaluate_genes(gene, x - origin)[0] for gene in single_genes]
                return self.form.apply_ansatz(x, sum(values[1:], values[0]))

            return derivative(evaluate_candidate, order)(x)

        return jax.vmap(evaluate_member)(self.genes, self.origin)

    def sums_in_turn(self, points: int) -> bool:
        kinds = len(self.form.bases) * len(self._powers)
        return not self.has_ansatz and points >= _MANY_POINTS and kinds <= _MOST_KINDS

    @property
    def _powers(self) -> range:
        """Every power that `Form.power_bits` can hold."""
        limit = 2**self.form.power_bits
        lowest = 1 - limit if self.form.negative_powers else 0
        return range(lowest, limit)

    def weighted(self, weights: Array, x: Array, order: int) -> Array:
        """At many points, each gene is added in turn, by a loop for its own basis and power."""
        if weights.ndim > 1 or not self.sums_in_turn(len(x)):
            return super().weighted(weights, x, order)

        def add_gene(basis: tree.Tree, power: int, total: Array, constants: Array) -> Array:
            """`constants` holds the weighted coefficient, the argument and the origin."""

            def evaluate_gene(x: Array) -> Array:
                value = tree.evaluate(basis, [constants[1] * (x - constants[2])])
                return value**power if power else jnp.ones_like(x)

            return total + constants[0] * derivative(evaluate_gene, order)(x)

        powers = self._powers
        branches = [
            partial(add_gene, basis, power)
            for basis, power in itertools.product(self.form.bases, powers)
        ]

        def add_next_gene(total: Array, gene: tuple[Array, Array]) -> tuple[Array, None]:
            kind, constants = gene
            return jax.lax.switch(kind, branches, total, constants), None

        genes = self.genes
        # A gene's kind is the index of its branch.
        kinds = (genes.basis * len(powers) + genes.power - powers[0]).astype(jnp.int32).ravel()
        columns = jnp.broadcast_arrays(
            weights[:, None] * genes.coefficient, genes.argument, self.origin[:, None]
        )
        zeros = jnp.zeros_like(x)
        constants = jnp.stack(columns, axis=-1).reshape(len(kinds), -1)
        total, _ = jax.lax.scan(add_next_gene, zeros, (kinds, constants))
        return total

    @property
    def has_ansatz(self) -> bool:
        return self.form.ansatz != _NO_ANSATZ

    def gene_curvature(self, x: Array) -> Array:
        """g″ ∂f/∂g, which is f″ for f = g, and has the units of f″ for any ansatz."""
        bare_form = dataclasses.replace(self.form, ansatz=_NO_ANSATZ)
        gene_sums = dataclasses.replace(self, form=bare_form)
        apply_ansatz = partial(self.form.apply_ansatz, x[None])
        g = gene_sums.evaluate(x, 0)
        g_curvature = gene_sums.evaluate(x, 2)
        _, curvature = jax.jvp(apply_ansatz, (g,), (g_curvature,))
        return curvature

    def record(self) -> Record:
        return Record(arrays={**self.genes._asdict(), "origin": self.origin})

    def continuous(self) -> tuple[Numbers, ...]:
        return self.genes.coefficient, self.genes.argument

    def expression(self, index: int) -> sympy.Expr:
        fields = [np.asarray(field[index]) for field in self.genes]
        # Multiplying out k*(x - 2000) would lose digits, or overflow inside exp.
        with distribute(False):
            x = X - tree.number(self.origin[index])
            terms = []
            for coefficient, basis, argument, power in zip(*fields, strict=True):
                u = sympy.Float(float(argument)) * x
                basis_at_u = tree.to_sympy(self.form.bases[int(basis)], [u])
                terms.append(sympy.Float(float(coefficient)) * basis_at_u ** int(power))
            return tree.to_sympy(self.form.ansatz, [X, sympy.Add(*terms)])
