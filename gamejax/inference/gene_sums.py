"""The members of a posterior: sums of genes from several families."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from sympy.core.parameters import distribute

from gamejax.arrays import Numbers
from gamejax.inference.families import GeneFamily
from gamejax.inference.frame import Frame
from gamejax.inference.pool import formula_of
from gamejax.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative
from gamejax.symbolic.parse import X

# Genes of one family that are evaluated together.
_BLOCK = 64


class GeneSums(Family):
    """g = level + Σ_k c_k φ_k(t), where φ = (formula − centre)/size; `frame` makes f of g.

    All leaves are floats, so that `jax.grad` accepts the pytree.

    Attributes:
        family: each gene's index in `families`, shape `(n, slots)`. One past the last marks an
            empty slot.
        parameters: shape `(n, slots, MOST_PARAMETERS)`.
        centre: shape `(n, slots)`.
        size: the same.
        coefficients: shape `(n, slots + 1)`. The last is that of the constant, φ = 1.
        level: shape `(n,)`.
        axis: the low end and the span of t's axis, shape `(n, 2)`, the same in every row.
    """

    family: Numbers
    parameters: Numbers
    centre: Numbers
    size: Numbers
    coefficients: Numbers
    level: Numbers
    axis: Numbers
    families: tuple[GeneFamily, ...] = eqx.field(static=True)
    frame: Frame = eqx.field(static=True)

    def evaluate(self, x: Array, order: int) -> Array:
        def curves(x: Array) -> Array:
            return self.frame.curve(x[None], self.sum_of(self.genes_at(x), self.coefficients))

        return derivative(curves, order)(x)

    @property
    def values_per_point(self) -> int:
        return self.coefficients.size

    def t_of(self, x: Numbers) -> Numbers:
        return (self.frame.warp(x) - self.axis[0, 0]) / self.axis[0, 1]

    def genes_at(self, x: Array) -> Array:
        """Every φ at `x` of shape `(m,)`, as `(n, slots + 1, m)`."""
        return self.genes_of(jnp.asarray(self.t_of(x)))

    def genes_of(self, t: Array) -> Array:
        """The same, given t."""
        values = _formulas(self.families, jnp.asarray(self.family), self.parameters, t)
        genes = (values - self.centre[..., None]) / self.size[..., None]
        return jnp.concatenate([genes, jnp.ones_like(genes[:, :1])], axis=1)

    def sum_of(self, genes: Array, coefficients: Numbers) -> Array:
        """g, of shape `(n, m)`."""
        return jnp.sum(genes * coefficients[..., None], axis=1) + self.level[:, None]

    def continuous(self) -> tuple[Numbers, ...]:
        return self.coefficients, self.parameters

    def expression(self, index: int) -> sympy.Expr:
        factors = np.asarray(self.coefficients[index, :-1] / self.size[index])
        constant = self.level[index] + self.coefficients[index, -1] - factors @ self.centre[index]
        each = zip(np.asarray(self.family[index]), factors, self.parameters[index], strict=True)
        low, span = map(float, self.axis[index])
        with distribute(False):
            t = ((sympy.log(X) if self.frame.log_x else X) - tree.number(low)) / sympy.Float(span)
            terms = (
                tree.number(c)
                * tree.to_sympy(self.families[int(kind)].formula, [t, *map(tree.number, values)])
                for kind, c, values in each
                if kind < len(self.families)
            )
            return self.frame.expression(sympy.Add(tree.number(float(constant)), *terms))

    def record(self) -> Record:
        names = ("family", "parameters", "centre", "size", "coefficients", "level", "axis")
        frame = {"log_x": self.frame.log_x, "log_y": self.frame.log_y}
        return Record(frame, {name: getattr(self, name) for name in names})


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
        return formula_of(family, parameters)(t)

    branches = [partial(formula, each) for each in families]
    nothing = jnp.zeros((_BLOCK, len(t)), t.dtype)
    values = jax.lax.map(
        lambda block: jax.lax.switch(block[0], [*branches, lambda _: nothing], block[1]),
        (block_kinds, flat[sources].reshape(blocks, _BLOCK, -1)),
    )
    return values.reshape(-1, len(t))[places].reshape(*family.shape, len(t))
