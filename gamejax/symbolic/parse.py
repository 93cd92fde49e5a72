"""Text to sympy. Python's parser builds a tree; nothing in it is ever run.

Numbers are folded as floats and all else is left unevaluated, since sympy's exact arithmetic
and its simplifications can take unbounded time.
"""

import ast
import math
import warnings
from collections.abc import Mapping
from typing import Any

import sympy

from gamejax.support import limits
from gamejax.support.errors import InputError
from gamejax.symbolic.functions import FUNCTIONS
from gamejax.symbolic.tree import number

X = sympy.Symbol("x")

_CONSTANTS = {"pi": math.pi, "E": math.e}
_ALIASES = {"ln": "log", "abs": "Abs"}
_LOG_BASES = {"log10": 10, "log2": 2}
_ARGUMENT_COUNTS = {"log": (1, 2), "Max": range(2, 9), "Min": range(2, 9)}
_SUM, _PRODUCT = (ast.Add, ast.Sub), (ast.Mult, ast.Div)


def parse(text: str, variables: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    """The formula in `text`, which may use the names in `variables`."""
    limits.check("the formula's length", len(text), limits.FORMULA_LENGTH)
    shown = repr(text if len(text) <= 60 else text[:57] + "...")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
        return _convert(tree.body, variables, depth=0, power=1)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"cannot read the formula {shown}: {error.args[0]}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"cannot read the formula {shown}: it is too long or too deep") from None


def _convert(
    node: ast.expr, variables: Mapping[str, sympy.Symbol], depth: int, power: float
) -> sympy.Expr:
    """`power` is the product of the exponents around `node`."""
    limits.check("its depth", depth, limits.FORMULA_DEPTH)

    def inner(child: ast.expr, power: float = power) -> sympy.Expr:
        return _convert(child, variables, depth + 1, power)

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _finite(value)
        case ast.Name(id=name) if name in variables:
            return variables[name]
        case ast.Name(id=name) if name in _CONSTANTS:
            return _finite(_CONSTANTS[name])
        case ast.Name(id=name):
            raise InputError(f"unknown name {name!r} (use {', '.join(variables)})")
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return inner(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _negative(inner(operand))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = [_negative(inner(t)) if minus else inner(t) for t, minus in _chain(node, _SUM)]
            return _apply(sympy.Add, *terms)
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            factors = [
                _inverse(inner(f)) if over else inner(f) for f, over in _chain(node, _PRODUCT)
            ]
            return _apply(sympy.Mul, *factors)
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            exponent = inner(right, 1)
            power *= max(abs(float(exponent)), 1) if exponent.is_Number else 1
            limits.check("an exponent", math.ceil(min(power, 1e18)), limits.EXPONENT)
            return _apply(sympy.Pow, inner(left, power), exponent)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(_ALIASES.get(name, name), [inner(argument) for argument in arguments])
    raise InputError("only numbers, names, + - * / ** and function calls are allowed")


def _chain(node: ast.expr, operators: tuple[type, type]) -> list[tuple[ast.expr, bool]]:
    """The operands of `a + b - c ...`, flat, so that a long sum does not count as deep."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        operands.append((node.right, isinstance(node.op, operators[1])))
        node = node.left
    return [(node, False), *reversed(operands)]


def _call(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    if name not in (*FUNCTIONS, *_LOG_BASES, "sqrt"):
        raise InputError(f"unknown function {name!r}")
    if len(arguments) not in _ARGUMENT_COUNTS.get(name, (1,)):
        raise InputError(f"{name} cannot take {len(arguments)} arguments")
    if name == "sqrt":
        return _apply(sympy.Pow, *arguments, sympy.S.Half)
    if name in _LOG_BASES:
        return _apply(sympy.Mul, _finite(1 / sympy.log(_LOG_BASES[name])), _call("log", arguments))
    if name == "log" and len(arguments) == 2:
        above, below = (_apply(sympy.log, argument) for argument in arguments)
        return _apply(sympy.Mul, _inverse(below), above)
    return _apply(getattr(sympy, name), *arguments)


def _negative(value: sympy.Expr) -> sympy.Expr:
    return _apply(sympy.Mul, sympy.S.NegativeOne, value)


def _inverse(value: sympy.Expr) -> sympy.Expr:
    if value == 0:
        raise InputError("it divides by zero")
    if value.is_Pow and value.exp.is_Number:
        return _apply(sympy.Pow, value.base, -value.exp)
    return _apply(sympy.Pow, value, sympy.S.NegativeOne)


def _apply(operation: Any, *arguments: sympy.Expr) -> sympy.Expr:
    if operation is sympy.Mul:
        arguments = tuple(factor for each in arguments for factor in sympy.Mul.make_args(each))
    if not all(argument.is_Number for argument in arguments):
        return operation(*arguments, evaluate=False)
    try:
        return _finite(operation(*(sympy.Float(float(argument)) for argument in arguments)))
    except (ArithmeticError, ValueError):
        return _finite(math.nan)


def _finite(value: Any) -> sympy.Expr:
    try:
        real = float(value)
    except (TypeError, OverflowError):
        real = math.nan
    if not math.isfinite(real):
        raise InputError("it holds a number that is not finite and real")
    return number(real)
