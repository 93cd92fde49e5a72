"""An ansatz: the curve as a formula of its variable and of g, the sum of the genes."""

import functools
import math

import sympy

from gamejax.support.errors import InputError
from gamejax.symbolic import tree
from gamejax.symbolic.parse import X, parse

_G = sympy.Symbol("g")


@functools.lru_cache(maxsize=256)
def parse_ansatz(ansatz: str) -> tree.Tree:
    """The formula `ansatz`, whose variables are x and g."""
    expression = parse(ansatz, {"x": X, "z": X, "g": _G})
    if not expression.has(_G):
        raise InputError(f"the ansatz {ansatz!r} must use g, the sum of the genes")
    return tree.from_sympy(expression, [X, _G])


def added_term(ansatz: str, x: sympy.Symbol) -> sympy.Expr | None:
    """What `ansatz` adds to g, exactly and in the variable `x`; `None` if it does anything else."""
    term = parse(ansatz, {"x": x, "z": x, "g": _G}) - _G
    if term == 0 or term.has(_G):
        return None
    # The parser writes log10 with a decimal factor, which would be printed in full.
    factors = [n for n in term.atoms(sympy.Float) if math.isclose(n, 1 / math.log(10))]
    return term.xreplace(dict.fromkeys(factors, 1 / sympy.log(10)))


def check_ansatz(ansatz: object) -> str:
    """`ansatz`, if it is the text of one."""
    if not isinstance(ansatz, str):
        raise InputError(f"the ansatz must be text, such as 'log(x) + g', not {ansatz!r}")
    parse_ansatz(ansatz)
    return ansatz.strip()
