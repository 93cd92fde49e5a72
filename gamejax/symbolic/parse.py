"""Text to sympy. Python's parser builds a tree; nothing in it is ever run."""

import ast
import math
import warnings
from collections.abc import Callable, Mapping

import sympy
from sympy.core.parameters import distribute

from gamejax import limits
from gamejax.errors import InputError
from gamejax.symbolic.functions import FUNCTIONS

X = sympy.Symbol("x")

_CONSTANTS = {"pi": sympy.pi, "E": sympy.E}
_CALLS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in FUNCTIONS},
    "sqrt": sympy.sqrt,
    "abs": sympy.Abs,
    "ln": sympy.log,
    "log10": lambda x: sympy.log(x, 10),
    "log2": lambda x: sympy.log(x, 2),
}
_SUM, _PRODUCT = (ast.Add, ast.Sub), (ast.Mult, ast.Div)
# Past this sympy's exact arithmetic (roots, gamma) can take unbounded time.
_LARGEST_EXACT = 10**6


def parse(text: str, variables: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    """The formula in `text`, which may use the names in `variables`."""
    limits.check("the formula's length", len(text), limits.FORMULA_LENGTH)
    shown = repr(text if len(text) <= 60 else text[:57] + "...")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval")
    except (SyntaxError, ValueError) as error:
        raise InputError(f"cannot read the formula {shown}: {error.args[0]}") from None
    except (RecursionError, MemoryError):
        raise InputError(f"the formula {shown} is nested too deeply") from None
    try:
        # Multiplying out k*(x - 2000) would lose digits, or overflow inside exp.
        with distribute(False):
            return _convert(tree.body, variables, depth=0)
    except InputError as error:
        raise InputError(f"cannot read the formula {shown}: {error}") from None


def _convert(node: ast.expr, variables: Mapping[str, sympy.Symbol], depth: int) -> sympy.Expr:
    limits.check("its depth", depth, limits.FORMULA_DEPTH)

    def inner(child: ast.expr) -> sympy.Expr:
        return _convert(child, variables, depth + 1)

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            result = sympy.Integer(value) if isinstance(value, int) else sympy.Float(value)
        case ast.Name(id=name) if name in variables or name in _CONSTANTS:
            return {**_CONSTANTS, **variables}[name]
        case ast.Name(id=name):
            raise InputError(f"unknown name {name!r} (use {', '.join(variables)})")
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            result = -inner(operand) if isinstance(sign, ast.USub) else inner(operand)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            terms = _chain(node, _SUM)
            result = sympy.Add(*(-inner(t) if minus else inner(t) for t, minus in terms))
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            factors = _chain(node, _PRODUCT)
            result = sympy.Mul(*(_power(inner(f), -1 if over else 1) for f, over in factors))
        case ast.BinOp(op=ast.Pow(), left=left, right=right):
            result = _power(inner(left), inner(right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            result = _call(name, [inner(argument) for argument in arguments])
        case _:
            raise InputError("only numbers, names, + - * / ** and function calls are allowed")
    return _checked(result)


def _chain(node: ast.expr, operators: tuple[type, type]) -> list[tuple[ast.expr, bool]]:
    """The operands of `a + b - c ...`, flat, so that a long sum does not count as deep."""
    operands = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, operators):
        operands.append((node.right, isinstance(node.op, operators[1])))
        node = node.left
    return [(node, False), *reversed(operands)]


def _power(base: sympy.Expr, exponent: sympy.Expr | int) -> sympy.Expr:
    if not isinstance(exponent, int) and exponent.is_number:
        _check_exponent(exponent)
    if base.is_zero and sympy.sympify(exponent, strict=True).is_negative:
        raise InputError("it divides by zero")
    return sympy.Pow(base, exponent)


def _check_exponent(exponent: sympy.Expr) -> None:
    if abs(complex(exponent)) > limits.EXPONENT:
        raise InputError(f"an exponent is past the limit of {limits.EXPONENT}")


def _call(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    if name not in _CALLS:
        raise InputError(f"unknown function {name!r}")
    allowed = {"log": (1, 2), "Max": range(2, 9), "Min": range(2, 9)}.get(name, (1,))
    if len(arguments) not in allowed:
        raise InputError(f"{name} cannot take {len(arguments)} arguments")
    if name in ("gamma", "loggamma") and arguments[0].is_number:
        arguments = [arguments[0].evalf()]
    try:
        return _CALLS[name](*arguments)
    except (ValueError, TypeError, ArithmeticError):
        raise InputError(f"{name} is not defined for its argument") from None


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """`expression`, with every number in it real and within reach of a float."""
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
        raise InputError("it holds a number that is not finite and real")
    if expression.is_number:
        value = complex(expression)
        if value.imag or not math.isfinite(value.real):
            raise InputError("it holds a number that is not finite and real")
    for power in expression.atoms(sympy.Pow):
        if power.exp.is_number:
            _check_exponent(power.exp)
    large = {
        number: sympy.Float(number, 17)
        for number in expression.atoms(sympy.Rational)
        if max(abs(number.p), number.q) > _LARGEST_EXACT
    }
    return expression.xreplace(large) if large else expression
