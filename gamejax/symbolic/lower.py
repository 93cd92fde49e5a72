"""Any list of sympy expressions as one jitted JAX function.

Each expression is a sum of terms, and each term is a template filled with constants. Only
the set of templates is compiled, so other expressions of the same kind reuse the program.
"""

from collections.abc import Callable, Iterable
from functools import partial
from numbers import Real

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import sympy
from jax import Array
from jaxtyping import Float
from sympy.core.parameters import distribute

from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError
from gamejax.support.record import Record
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.functions import derivative
from gamejax.symbolic.parse import X, parse

_NO_TERM = 0


class Lowered(Family):
    """What `lower` returns: call it with `x` and, for a derivative, `order`."""

    constants: Float[np.ndarray, "n terms slots"]
    # Each term's template, counted from 1. Floats, so that `jax.grad` accepts the pytree.
    kinds: Float[np.ndarray, "n terms"]
    templates: tuple[tree.Tree, ...] = eqx.field(static=True)
    symbol: sympy.Symbol = eqx.field(static=True)

    def evaluate(self, x: Array, order: int) -> Array:
        def add_term(template: tree.Tree, total: Array, constants: Array) -> Array:
            def term(x: Array) -> Array:
                return jnp.broadcast_to(tree.evaluate(template, [x], iter(constants)), x.shape)

            return total + derivative(term, order)(x)

        branches: list[Callable[..., Array]] = [lambda total, _: total]
        branches += [partial(add_term, template) for template in self.templates]

        def step(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
            return jax.lax.switch(term[0].astype(jnp.int32), branches, total, term[1]), None

        # Under vmap a switch would run every template for every term.
        return jax.lax.map(
            lambda terms: jax.lax.scan(step, jnp.zeros_like(x), terms)[0],
            (self.kinds, self.constants),
        )

    def record(self) -> Record:
        formulas = {"templates": self.templates, "symbol": self.symbol.name}
        return Record({"formulas": formulas}, {"constants": self.constants, "kinds": self.kinds})

    def continuous(self) -> tuple[Numbers, ...]:
        # Whole exponents are among them, but have no gradient.
        return (self.constants,)

    def expression(self, index: int) -> sympy.Expr:
        terms = zip(np.asarray(self.kinds[index]), np.asarray(self.constants[index]), strict=True)
        with distribute(False):
            written = [
                tree.to_sympy(self.templates[int(kind) - 1], [self.symbol], iter(constants))
                for kind, constants in terms
                if kind != _NO_TERM
            ]
            return tree.combine_operands("add", written)


def lower(expressions: Iterable[sympy.Expr | str | float]) -> Lowered:
    """Turn sympy expressions of one variable into one jitted JAX function.

    Args:
        expressions: sympy expressions that share a variable, numbers, or text in `x` or `z`.

    Returns:
        A pytree `f`. `f(x, order=0)` has shape `(len(expressions), *x.shape)` and holds the
        derivatives of that order, by autodiff, in the precision of `x`.

    >>> import sympy, gamejax as gj
    >>> x = sympy.Symbol("x")
    >>> gj.lower([x**3, sympy.exp(2 * x)])(0.0, order=3).tolist()
    [6.0, 8.0]
    """
    if isinstance(expressions, sympy.Basic | str):
        expressions = [expressions]
    given = list(expressions)
    if not given:
        raise InputError("there are no expressions to lower; give at least one")
    symbol = _shared_symbol(given)
    split = [
        [tree.to_template(term) for term in tree.terms(_as_tree(expression, symbol))]
        for expression in given
    ]
    templates = sorted({template for terms in split for template, _ in terms}, key=repr)
    kind_of = {template: kind for kind, template in enumerate(templates, start=1)}
    n_terms = _padded(max(map(len, split)), 4)
    n_slots = _padded(max(len(values) for terms in split for _, values in terms), 8)
    constants = np.zeros((len(split), n_terms, n_slots))
    kinds = np.full((len(split), n_terms), float(_NO_TERM))
    for row, terms in enumerate(split):
        for column, (template, values) in enumerate(terms):
            kinds[row, column] = kind_of[template]
            constants[row, column, : len(values)] = values
    return Lowered(constants, kinds, tuple(templates), symbol)


def _shared_symbol(expressions: list[sympy.Expr | str | float]) -> sympy.Symbol:
    symbols = {s for e in expressions if isinstance(e, sympy.Basic) for s in e.free_symbols}
    if len(symbols) > 1:
        names = ", ".join(sorted(map(sympy.srepr, symbols)))
        raise InputError(f"the expressions must share one variable, but they use {names}")
    return symbols.pop() if symbols else X


def _as_tree(expression: sympy.Expr | str | float, symbol: sympy.Symbol) -> tree.Tree:
    if isinstance(expression, str):
        expression = parse(expression, dict.fromkeys(["x", "z", symbol.name], symbol))
    elif isinstance(expression, Real) and not isinstance(expression, sympy.Basic):
        expression = sympy.Float(float(expression))
    elif not isinstance(expression, sympy.Basic):
        raise InputError(f"expected a sympy expression, not {type(expression).__name__}")
    return tree.from_sympy(expression, [symbol])


def _padded(count: int, step: int) -> int:
    """The next multiple of `step`: shapes that seldom change seldom recompile."""
    return -(-count // step) * step
