"""Formulas as nested tuples: hashable, so that JAX can take one as a static argument.

A node is `(kind, *arguments)`:

- `("number", value)`, `("variable", index)`;
- `("add", *nodes)`, `("mul", *nodes)`, `("pow", base, exponent)`, `(function, *nodes)`;
- `("whole_pow", base, n)` for an integer `n`;
- in a template, whose constants are array data: `("slot",)` and `("slot_pow", base, bits)`.
"""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy
from jax import Array

from gamejax.support import limits
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError
from gamejax.symbolic.functions import FUNCTIONS, host_function, power, whole_power

Tree = tuple[Any, ...]

# Every exponent below 16 shares one template.
_FEWEST_BITS = 4
_NO_SLOTS: Iterator[Any] = iter(())


def from_sympy(expression: sympy.Expr, variables: Sequence[sympy.Symbol]) -> Tree:
    """The tree of `expression`, refusing by name what has no JAX form."""
    if expression in variables:
        return ("variable", list(variables).index(expression))
    if isinstance(expression, sympy.Expr) and expression.is_number:
        return ("number", _real(expression))
    name = type(expression).__name__
    if name not in ("Add", "Mul", "Pow", *FUNCTIONS):
        raise InputError(
            f"cannot lower {name} to JAX; the known functions are {', '.join(FUNCTIONS)}"
        )
    nodes = tuple(from_sympy(argument, variables) for argument in expression.args)
    if name == "Pow" and nodes[1][0] == "number" and nodes[1][1].is_integer():
        limits.check("an exponent", int(abs(nodes[1][1])), limits.EXPONENT)
        return ("whole_pow", nodes[0], int(nodes[1][1]))
    return (name if name in FUNCTIONS else name.lower(), *nodes)


def _real(number: sympy.Expr) -> float:
    if not math.isfinite(value := _as_float(number)):
        raise InputError(f"cannot lower the number {number}: it is not finite and real")
    return value


def on_host(tree: Tree) -> Callable[..., Any]:
    """The tree as a numpy function of its variables, for work that is too small to compile."""
    match tree:
        case ("number", value):
            return lambda *_: value
        case ("variable", index):
            return lambda *variables: variables[index]
        case ("whole_pow", base, exponent):
            return on_host(("pow", base, ("number", float(exponent))))
    function, parts = host_function(tree[0]), [on_host(node) for node in tree[1:]]
    if len(parts) == 1:
        return lambda *variables: function(parts[0](*variables))
    return lambda *variables: reduce(function, [part(*variables) for part in parts])


def evaluate(tree: Tree, variables: Sequence[Numbers], slots: Iterator[Array] = _NO_SLOTS) -> Any:
    """The tree's value. A template takes its constants from `slots`, left to right."""
    match tree:
        case ("number", value):
            return value
        case ("variable", index):
            return variables[index]
        case ("slot",):
            return next(slots)
        case ("whole_pow", base, exponent):
            return evaluate(base, variables, slots) ** exponent
        case ("slot_pow", base, bits):
            return whole_power(evaluate(base, variables, slots), next(slots), bits)
    kind, arguments = tree[0], [evaluate(node, variables, slots) for node in tree[1:]]
    if kind in ("add", "mul"):
        return reduce(getattr(operator, kind), arguments)
    return power(*arguments) if kind == "pow" else FUNCTIONS[kind](*arguments)


def to_sympy(
    tree: Tree, variables: Sequence[sympy.Expr], slots: Iterator[float] = _NO_SLOTS
) -> sympy.Expr:
    """The sympy form of what `evaluate` computes."""
    match tree:
        case ("number", value):
            return number(value)
        case ("variable", index):
            return variables[index]
        case ("slot",):
            return number(next(slots))
        case ("whole_pow", base, exponent):
            return _applied("pow", [to_sympy(base, variables, slots), number(exponent)])
        case ("slot_pow", base, _):
            return _applied("pow", [to_sympy(base, variables, slots), number(next(slots))])
    arguments = [to_sympy(node, variables, slots) for node in tree[1:]]
    if tree[0] in ("add", "mul"):
        return combine_operands(tree[0], arguments)
    return _applied(tree[0], arguments)


def combine_operands(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    """The sum, for `"add"`, or the product, for `"mul"`."""
    # Beside an infinity, sympy asks for the sign of all the rest.
    infinite = any(each.has(sympy.oo, -sympy.oo, sympy.zoo) for each in arguments)
    return _built(name.capitalize(), arguments, not (infinite and _sign_is_costly(arguments)))


def _applied(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    """A function, or `"pow"`. sympy's exact arithmetic has no bound, so it gets none to do."""
    if all(each.is_number for each in arguments):
        function, numbers = host_function(name), np.array([_as_float(a) for a in arguments])
        with np.errstate(all="ignore"):
            value = reduce(function, numbers) if len(numbers) > 1 else function(numbers[0])
        return number(float(value))
    added = [each.as_coeff_Add()[0] for each in arguments]
    if any(c is sympy.nan or (c.is_finite and math.isinf(c)) for c in added):
        raise InputError("cannot write out this formula: a number in it is undefined, or too large")
    if name in ("pow", "log"):
        # A whole factor would be raised exactly, also by way of exp(n log).
        factor, rest = arguments[0].as_coeff_Mul()
        if factor not in (0, 1, -1):
            arguments[0] = combine_operands("mul", [sympy.Float(factor), rest])
    return _built("Pow" if name == "pow" else name, arguments, not _sign_is_costly(arguments))


def _built(name: str, arguments: list[sympy.Expr], simplify: bool) -> sympy.Expr:
    operation = getattr(sympy, name)
    try:
        return operation(*arguments, evaluate=simplify)
    except (RecursionError, OverflowError):
        # Where products are not multiplied out, sympy can take a minus sign off a sum for ever.
        return operation(*arguments, evaluate=False)
    except ValueError as error:
        raise InputError(f"cannot write out this formula: {error}") from None


def _sign_is_costly(expressions: list[sympy.Expr]) -> bool:
    """To learn the sign of a hyperbolic function, sympy multiplies out all the powers in it."""
    return any(each.has(sympy.sinh, sympy.cosh, sympy.tanh) for each in expressions)


def _as_float(value: sympy.Expr) -> float:
    try:
        return float(value)
    except TypeError:
        return math.nan


def number(value: float) -> sympy.Expr:
    """A float as sympy's, with small whole numbers kept whole so that formulas read well."""
    value = float(value)
    whole = value.is_integer() and abs(value) < 10**6
    return sympy.Integer(int(value)) if whole else sympy.Float(value)


def to_template(tree: Tree) -> tuple[Tree, list[float]]:
    """The tree's structure and its constants. Trees that differ only in constants share one."""
    match tree:
        case ("number", value):
            return ("slot",), [value]
        case ("variable", _):
            return tree, []
        case ("whole_pow", base, exponent):
            template, constants = to_template(base)
            if exponent < 0:
                template = ("whole_pow", template, -1)
            bits = max(abs(exponent).bit_length(), _FEWEST_BITS)
            return ("slot_pow", template, bits), [*constants, float(abs(exponent))]
    parts = [to_template(node) for node in tree[1:]]
    if tree[0] in ("add", "mul"):
        parts.sort(key=lambda part: repr(part[0]))
    return (tree[0], *(part[0] for part in parts)), [c for part in parts for c in part[1]]


def terms(tree: Tree, coefficient: float = 1.0) -> list[Tree]:
    """The tree as a sum of terms, each a number times factors."""
    if tree[0] == "add":
        return [term for node in tree[1:] for term in terms(node, coefficient)]
    nodes = tree[1:] if tree[0] == "mul" else (tree,)
    factors = [node for node in nodes if node[0] != "number"]
    coefficient *= math.prod(node[1] for node in nodes if node[0] == "number")
    if len(factors) == 1 and factors[0][0] == "add":
        return terms(factors[0], coefficient)
    # As a power, x shares its template with x**2.
    factors = [("whole_pow", f, 1) if f[0] == "variable" else f for f in factors]
    return [("mul", ("number", coefficient), *factors)]


def check_template(nested: Any, constants: np.ndarray) -> Tree:
    """The template that JSON's `nested` lists hold, if each row of `constants` can fill it."""
    slots = iter(constants.T)

    def convert(node: Any, depth: int) -> Tree:
        limits.check("a formula's depth", depth, 4 * limits.FORMULA_DEPTH)
        match node:
            case ["variable", 0]:
                return ("variable", 0)
            case ["slot"] if next(slots, None) is not None:
                return ("slot",)
            case ["whole_pow", base, -1]:
                return ("whole_pow", convert(base, depth + 1), -1)
            case ["slot_pow", base, int(bits)] if 0 < bits <= limits.EXPONENT.bit_length():
                base, exponents = convert(base, depth + 1), next(slots, None)
                if exponents is not None and np.isin(exponents, np.arange(2**bits)).all():
                    return ("slot_pow", base, bits)
            case [str(kind), *arguments] if kind in ("add", "mul", "pow", *FUNCTIONS):
                variadic = kind in ("add", "mul", "Max", "Min") and arguments
                if variadic or len(arguments) == (2 if kind == "pow" else 1):
                    return (kind, *(convert(argument, depth + 1) for argument in arguments))
        raise InputError("it is corrupt: a formula is malformed")

    return convert(nested, 0)
