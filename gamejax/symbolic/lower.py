"""Any list of sympy expressions as one jitted JAX function.

Each expression is a sum of terms, and each term is a template filled with constants. Only
the set of templates is compiled, so other expressions of the same kind reuse the program.
"""

import math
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
        def add_nothing(total: Array, _constants: Array) -> Array:
            return total

        def add_term(template: tree.Tree, total: Array, constants: Array) -> Array:
            def evaluate_term(x: Array) -> Array:
                value = tree.evaluate(template, [x], iter(constants))
                return jnp.broadcast_to(value, x.shape)

            return total + derivative(evaluate_term, order)(x)

        branches: list[Callable[..., Array]] = [add_nothing]
        branches += [partial(add_term, template) for template in self.templates]

        def add_next_term(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
            kind, constants = term
            return jax.lax.switch(kind.astype(jnp.int32), branches, total, constants), None

        def sum_terms(terms: tuple[Array, Array]) -> Array:
            total, _ = jax.lax.scan(add_next_term, jnp.zeros_like(x), terms)
            return total

        # Under vmap a switch would run every template for every term.
        return jax.lax.map(sum_terms, (self.kinds, self.constants))

    def record(self) -> Record:
        formulas = {"templates": self.templates, "symbol": self.symbol.name}
        return Record({"formulas": formulas}, {"constants": self.constants, "kinds": self.kinds})

    def continuous(self) -> tuple[Numbers, ...]:
        # Whole exponents are among them, but have no gradient.
        return (self.constants,)

    def expression(self, index: int) -> sympy.Expr:
        kinds = np.asarray(self.kinds[index])
        constants_by_term = np.asarray(self.constants[index])
        terms = []
        with distribute(False):
            for kind, constants in zip(kinds, constants_by_term, strict=True):
                if kind != _NO_TERM:
                    template = self.templates[int(kind) - 1]
                    terms.append(tree.to_sympy(template, [self.symbol], iter(constants)))
            return tree.combine_operands("add", terms)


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
    formulas = list(expressions)
    if not formulas:
        raise InputError("there are no expressions to lower; give at least one")
    symbol = _find_shared_symbol(formulas)

    # A term is a template and the constants that fill it.
    terms_by_formula = []
    for formula in formulas:
        summands = tree.split_into_terms(_convert_to_tree(formula, symbol))
        terms_by_formula.append([tree.to_template(summand) for summand in summands])
    all_terms = [term for terms in terms_by_formula for term in terms]
    templates = sorted({template for template, _ in all_terms}, key=repr)
    kind_of = {template: kind for kind, template in enumerate(templates, start=1)}

    most_terms = max(len(terms) for terms in terms_by_formula)
    most_slots = max(len(values) for _, values in all_terms)
    n_terms = _round_up(most_terms, 4)
    n_slots = _round_up(most_slots, 8)
    constants = np.zeros((len(formulas), n_terms, n_slots))
    kinds = np.full((len(formulas), n_terms), float(_NO_TERM))
    for row, terms in enumerate(terms_by_formula):
        for column, (template, values) in enumerate(terms):
            kinds[row, column] = kind_of[template]
            constants[row, column, : len(values)] = values
    return Lowered(constants, kinds, tuple(templates), symbol)


def _find_shared_symbol(expressions: list[sympy.Expr | str | float]) -> sympy.Symbol:
    symbols: set[sympy.Symbol] = set()
    for expression in expressions:
        if isinstance(expression, sympy.Basic):
            symbols |= expression.free_symbols
    if len(symbols) > 1:
        names = ", ".join(sorted(map(sympy.srepr, symbols)))
        raise InputError(f"the expressions must share one variable, but they use {names}")
    return symbols.pop() if symbols else X


def _convert_to_tree(expression: sympy.Expr | str | float, symbol: sympy.Symbol) -> tree.Tree:
    if isinstance(expression, str):
        expression = parse(expression, dict.fromkeys(["x", "z", symbol.name], symbol))
    elif isinstance(expression, Real) and not isinstance(expression, sympy.Basic):
        expression = sympy.Float(float(expression))
    elif not isinstance(expression, sympy.Basic):
        raise InputError(f"expected a sympy expression, not {type(expression).__name__}")
    return tree.from_sympy(expression, [symbol])


def _round_up(count: int, step: int) -> int:
    """The next multiple of `step`: shapes that seldom change seldom recompile."""
    return math.ceil(count / step) * step
