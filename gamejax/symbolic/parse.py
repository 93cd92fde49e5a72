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
# An operator, and its inverse.
_SUM = (ast.Add, ast.Sub)
_PRODUCT = (ast.Mult, ast.Div)


def parse(text: str, variables: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    """The formula in `text`, which may use the names in `variables`."""
    limits.check("the formula's length", len(text), limits.FORMULA_LENGTH)
    quoted = repr(text if len(text) <= 60 else text[:57] + "...")
    try:
        with warnings.catch_warnings():
            # No more than these, since filters are shared with other threads.
            warnings.simplefilter("ignore", SyntaxWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            one_line = " ".join(text.replace("^", "**").split())
            tree = ast.parse(one_line, mode="eval")
        return _convert(tree.body, variables, depth=0, power=1)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"cannot read the formula {quoted}: {error.args[0]}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"cannot read the formula {quoted}: it is too long or too deep") from None


def _convert(
    node: ast.expr, variables: Mapping[str, sympy.Symbol], depth: int, power: float
) -> sympy.Expr:
    """The sympy form of `node`. `power` is the product of the exponents around it."""
    limits.check("its depth", depth, limits.FORMULA_DEPTH)

    def convert_child(child: ast.expr, power: float = power) -> sympy.Expr:
        return _convert(child, variables, depth + 1, power)

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return _make_finite_number(value)
        case ast.Name(id=name) if name in variables:
            return variables[name]
        case ast.Name(id=name) if name in _CONSTANTS:
            return _make_finite_number(_CONSTANTS[name])
        case ast.Name(id=name):
            raise InputError(f"unknown name {name!r} (use {', '.join(variables)})")
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return convert_child(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _negate(convert_child(operand))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = []
            for operand, is_subtracted in _flatten_chain(node, _SUM):
                term = convert_child(operand)
                terms.append(_negate(term) if is_subtracted else term)
            return _apply_operation(sympy.Add, *terms)
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            factors = []
            for operand, is_divisor in _flatten_chain(node, _PRODUCT):
                factor = convert_child(operand)
                factors.append(_invert(factor) if is_divisor else factor)
            return _apply_operation(sympy.Mul, *factors)
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            exponent = convert_child(right, 1)
            if exponent.is_Number:
                power *= max(abs(float(exponent)), 1)
            limits.check("an exponent", math.ceil(min(power, 1e18)), limits.EXPONENT)
            return _apply_operation(sympy.Pow, convert_child(left, power), exponent)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            operands = [convert_child(argument) for argument in arguments]
            return _apply_function(_ALIASES.get(name, name), operands)
    raise InputError("only numbers, names, + - * / ** and function calls are allowed")


def _flatten_chain(node: ast.expr, operators: tuple[type, type]) -> list[tuple[ast.expr, bool]]:
    """The operands of `a + b - c ...`, flat, so that a long sum does not count as deep.

    Each comes with whether the inverse operator stands before it.
    """
    _, inverse_operator = operators
    from_the_right = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        from_the_right.append((node.right, isinstance(node.op, inverse_operator)))
        node = node.left
    from_the_right.append((node, False))
    return from_the_right[::-1]


def _apply_function(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    if name not in (*FUNCTIONS, *_LOG_BASES, "sqrt"):
        raise InputError(f"unknown function {name!r}")
    if len(arguments) not in _ARGUMENT_COUNTS.get(name, (1,)):
        raise InputError(f"{name} cannot take {len(arguments)} arguments")
    if name == "sqrt":
        return _apply_operation(sympy.Pow, *arguments, sympy.S.Half)
    if name in _LOG_BASES:
        factor = _make_finite_number(1 / sympy.log(_LOG_BASES[name]))
        return _apply_operation(sympy.Mul, factor, _apply_function("log", arguments))
    if name == "log" and len(arguments) == 2:
        value, base = arguments
        numerator = _apply_operation(sympy.log, value)
        denominator = _apply_operation(sympy.log, base)
        return _apply_operation(sympy.Mul, _invert(denominator), numerator)
    return _apply_operation(getattr(sympy, name), *arguments)


def _negate(value: sympy.Expr) -> sympy.Expr:
    return _apply_operation(sympy.Mul, sympy.S.NegativeOne, value)


def _invert(value: sympy.Expr) -> sympy.Expr:
    if value == 0:
        raise InputError("it divides by zero")
    if value.is_Pow and value.exp.is_Number:
        return _apply_operation(sympy.Pow, value.base, -value.exp)
    return _apply_operation(sympy.Pow, value, sympy.S.NegativeOne)


def _apply_operation(operation: Any, *arguments: sympy.Expr) -> sympy.Expr:
    """The operation, unevaluated; or its value as a float, if all its arguments are numbers."""
    if operation is sympy.Mul:
        factors: list[sympy.Expr] = []
        for argument in arguments:
            factors.extend(sympy.Mul.make_args(argument))
        arguments = tuple(factors)
    if not all(argument.is_Number for argument in arguments):
        return operation(*arguments, evaluate=False)
    try:
        floats = [sympy.Float(float(argument)) for argument in arguments]
        value = operation(*floats)
    except (ArithmeticError, ValueError):
        value = math.nan
    return _make_finite_number(value)


def _make_finite_number(value: Any) -> sympy.Expr:
    try:
        real = float(value)
    except (TypeError, OverflowError):
        real = math.nan
    if not math.isfinite(real):
        raise InputError("it holds a number that is not finite and real")
    return number(real)
