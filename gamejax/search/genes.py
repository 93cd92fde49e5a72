"""Genes `c * basis(k * (x - origin))**p`, and the candidates that they make."""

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

from gamejax.search.grammar import basis_tree
from gamejax.search.setup import Setup
from gamejax.support.arrays import Numbers
from gamejax.support.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.ansatz import ansatz_tree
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

_MANY_POINTS, _MOST_KINDS = 4096, 128
_PLAIN = ansatz_tree("g")


@dataclasses.dataclass(frozen=True)
class Form:
    """What all candidates of a `Setup` share, and so what is compiled."""

    bases: tuple[tree.Tree, ...]
    ansatz: tree.Tree
    power_bits: int
    negative_powers: bool

    def gene_values(self, gene: Gene, x: Numbers) -> Array:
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

    def candidate(self, x: Numbers, total: Array) -> Array:
        """The candidate at `x`, given the sum of its genes there."""
        return jnp.asarray(tree.evaluate(self.ansatz, [x, total]))


def basis_names(setup: Setup) -> list[str]:
    """Every basis that `setup` uses, in the order of `Form.bases`."""
    return sorted({basis for grammar in setup.grammars for basis in grammar})


def form_of(setup: Setup) -> Form:
    low, high = setup.power_range
    bases = tuple(map(basis_tree, basis_names(setup)))
    return Form(bases, ansatz_tree(setup.ansatz), max(max(-low, high).bit_length(), 1), low < 0)


class Ranges(NamedTuple):
    """The bounds of each field, in the user's units, and the x from which genes measure."""

    coefficient: Numbers
    argument: Numbers
    power: Numbers
    origin: Numbers


def decode(bits: Numbers, ranges: Ranges, grammar: Numbers, grammar_size: Numbers) -> Gene:
    """The genes that `bits` stand for. It takes numpy arrays as well as JAX's."""
    dtype = ranges.coefficient.dtype
    fields = ((bits >> start) & (2**width - 1) for start, width in _LAYOUT.values())
    raw = Gene(*(field.astype(np.int32) for field in fields))

    def uniform(name: str) -> Numbers:
        low, high = getattr(ranges, name)
        fraction = (getattr(raw, name).astype(dtype) + 0.5) / 2 ** _LAYOUT[name][1]
        return low + fraction * (high - low)

    low, high = ranges.power
    return Gene(
        coefficient=uniform("coefficient"),
        basis=grammar[(raw.basis * grammar_size) >> _LAYOUT["basis"][1]],
        argument=uniform("argument"),
        power=low + ((raw.power * (high - low + 1)) >> _LAYOUT["power"][1]),
    )


class Genomes(Family):
    """Finished candidates. Their sympy expressions are built only when asked for."""

    # Fields of shape (n, genes), all floats, so that `jax.grad` accepts the pytree.
    genes: Gene
    origin: Float[np.ndarray, " n"]
    form: Form = eqx.field(static=True)

    def evaluate(self, x: Array, order: int) -> Array:
        def one(genes: Gene, origin: Numbers) -> Array:
            def candidate(x: Array) -> Array:
                if len(x) < _MANY_POINTS:
                    return self.form.candidate(x, self.form.gene_values(genes, x - origin).sum(0))
                # Gene by gene, XLA fuses the sum into one loop: faster, but slower to compile.
                parts = [Gene(*(field[i, None] for field in genes)) for i in range(len(genes[0]))]
                values = [self.form.gene_values(part, x - origin)[0] for part in parts]
                return self.form.candidate(x, sum(values[1:], values[0]))

            return derivative(candidate, order)(x)

        return jax.vmap(one)(self.genes, self.origin)

    def sums_in_turn(self, points: int) -> bool:
        kinds = len(self.form.bases) * len(self._powers)
        return not self.has_ansatz and points >= _MANY_POINTS and kinds <= _MOST_KINDS

    @property
    def _powers(self) -> range:
        most = 2**self.form.power_bits
        return range(1 - most if self.form.negative_powers else 0, most)

    def weighted(self, weights: Array, x: Array, order: int) -> Array:
        """At many points, each gene is added in turn, by a loop for its own basis and power."""
        if weights.ndim > 1 or not self.sums_in_turn(len(x)):
            return super().weighted(weights, x, order)
        powers = self._powers
        kinds = itertools.product(self.form.bases, powers)

        def added(basis: tree.Tree, power: int, total: Array, constants: Array) -> Array:
            def gene(x: Array) -> Array:
                value = tree.evaluate(basis, [constants[1] * (x - constants[2])])
                return value**power if power else jnp.ones_like(x)

            return total + constants[0] * derivative(gene, order)(x)

        coefficient, basis, argument, power = self.genes
        kind = (basis * len(powers) + power - powers[0]).astype(jnp.int32).ravel()
        each = jnp.broadcast_arrays(weights[:, None] * coefficient, argument, self.origin[:, None])
        branches = [partial(added, *each) for each in kinds]
        return jax.lax.scan(
            lambda total, gene: (jax.lax.switch(gene[0], branches, total, gene[1]), None),
            jnp.zeros_like(x),
            (kind, jnp.stack(each, axis=-1).reshape(len(kind), -1)),
        )[0]

    @property
    def has_ansatz(self) -> bool:
        return self.form.ansatz != _PLAIN

    def gene_curvature(self, x: Array) -> Array:
        """g″ ∂f/∂g, which is f″ for f = g, and has the units of f″ for any ansatz."""
        genes = dataclasses.replace(self, form=dataclasses.replace(self.form, ansatz=_PLAIN))
        candidate = partial(self.form.candidate, x[None])
        return jax.jvp(candidate, (genes.evaluate(x, 0),), (genes.evaluate(x, 2),))[1]

    def record(self) -> Record:
        return Record(arrays={**self.genes._asdict(), "origin": self.origin})

    def continuous(self) -> tuple[Numbers, ...]:
        return self.genes.coefficient, self.genes.argument

    def expression(self, index: int) -> sympy.Expr:
        fields = (np.asarray(field[index]) for field in self.genes)
        # Multiplying out k*(x - 2000) would lose digits, or overflow inside exp.
        with distribute(False):
            x = X - tree.number(self.origin[index])
            total = sympy.Add(
                *(
                    sympy.Float(float(c))
                    * tree.to_sympy(self.form.bases[int(b)], [sympy.Float(float(k)) * x]) ** int(p)
                    for c, b, k, p in zip(*fields, strict=True)
                )
            )
            return tree.to_sympy(self.form.ansatz, [X, total])
