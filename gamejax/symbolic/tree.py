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
from gamejax.symbolic.functions import FUNCTIONS, get_host_function, power, whole_power

Tree = tuple[Any, ...]

# Every exponent below 16 shares one template.
_FEWEST_BITS = 4
_NO_SLOTS: Iterator[Any] = iter(())


def from_sympy(expression: sympy.Expr, variables: Sequence[sympy.Symbol]) -> Tree:
    """The tree of `expression`, refusing by name what has no JAX form."""
    if expression in variables:
        return ("variable", list(variables).index(expression))
    if isinstance(expression, sympy.Expr) and expression.is_number:
        return ("number", _check_real(expression))
    name = type(expression).__name__
    if name not in ("Add", "Mul", "Pow", *FUNCTIONS):
        raise InputError(
            f"cannot lower {name} to JAX; the known functions are {', '.join(FUNCTIONS)}"
        )
    nodes = tuple(from_sympy(argument, variables) for argument in expression.args)
    kind = name if name in FUNCTIONS else name.lower()
    match (kind, *nodes):
        case ("pow", base, ("number", exponent)) if exponent.is_integer():
            limits.check("an exponent", int(abs(exponent)), limits.EXPONENT)
            return ("whole_pow", base, int(exponent))
    return (kind, *nodes)


def _check_real(number: sympy.Expr) -> float:
    value = _convert_to_float(number)
    if not math.isfinite(value):
        raise InputError(f"cannot lower the number {number}: it is not finite and real")
    return value


def to_numpy_function(tree: Tree) -> Callable[..., Any]:
    """The tree as a numpy function of its variables, for work that is too small to compile."""
    match tree:
        case ("number", value):
            return lambda *_: value
        case ("variable", index):
            return lambda *variables: variables[index]
        case ("whole_pow", base, exponent):
            return to_numpy_function(("pow", base, ("number", float(exponent))))
    function = get_host_function(tree[0])
    operands = [to_numpy_function(node) for node in tree[1:]]
    if len(operands) == 1:
        return lambda *variables: function(operands[0](*variables))
    return lambda *variables: reduce(function, [operand(*variables) for operand in operands])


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
    kind = tree[0]
    arguments = [evaluate(node, variables, slots) for node in tree[1:]]
    if kind in ("add", "mul"):
        return reduce(getattr(operator, kind), arguments)
    if kind == "pow":
        return power(*arguments)
    return FUNCTIONS[kind](*arguments)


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
            return _apply_function("pow", [to_sympy(base, variables, slots), number(exponent)])
        case ("slot_pow", base, _):
            return _apply_function("pow", [to_sympy(base, variables, slots), number(next(slots))])
    arguments = [to_sympy(node, variables, slots) for node in tree[1:]]
    kind = tree[0]
    if kind in ("add", "mul"):
        return combine_operands(kind, arguments)
    return _apply_function(kind, arguments)


def combine_operands(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    """The sum, for `"add"`, or the product, for `"mul"`."""
    # Beside an infinity, sympy asks for the sign of all the rest.
    has_infinity = any(argument.has(sympy.oo, -sympy.oo, sympy.zoo) for argument in arguments)
    is_costly = has_infinity and _sign_is_costly(arguments)
    return _build_operation(name.capitalize(), arguments, simplify=not is_costly)


def _apply_function(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    """A function, or `"pow"`. sympy's exact arithmetic has no bound, so it gets none to do."""
    if all(argument.is_number for argument in arguments):
        function = get_host_function(name)
        numbers = np.array([_convert_to_float(argument) for argument in arguments])
        with np.errstate(all="ignore"):
            value = reduce(function, numbers) if len(numbers) > 1 else function(numbers[0])
        return number(float(value))
    for argument in arguments:
        constant, _ = argument.as_coeff_Add()
        # A number that is finite to sympy can still overflow a float.
        if constant is sympy.nan or (constant.is_finite and math.isinf(constant)):
            raise InputError(
                "cannot write out this formula: a number in it is undefined, or too large"
            )
    if name in ("pow", "log"):
        # A whole factor would be raised exactly, also by way of exp(n log).
        factor, rest = arguments[0].as_coeff_Mul()
        if factor not in (0, 1, -1):
            arguments[0] = combine_operands("mul", [sympy.Float(factor), rest])
    sympy_name = "Pow" if name == "pow" else name
    return _build_operation(sympy_name, arguments, simplify=not _sign_is_costly(arguments))


def _build_operation(name: str, arguments: list[sympy.Expr], simplify: bool) -> sympy.Expr:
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
    return any(expression.has(sympy.sinh, sympy.cosh, sympy.tanh) for expression in expressions)


def _convert_to_float(value: sympy.Expr) -> float:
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
    kind = tree[0]
    operands = [to_template(node) for node in tree[1:]]
    if kind in ("add", "mul"):
        # Sorted by template, a + b and b + a are the same.
        operands.sort(key=lambda operand: repr(operand[0]))
    templates = []
    all_constants = []
    for template, constants in operands:
        templates.append(template)
        all_constants.extend(constants)
    return (kind, *templates), all_constants


def split_into_terms(tree: Tree, coefficient: float = 1.0) -> list[Tree]:
    """The tree as a sum of terms, each a number times factors."""
    if tree[0] == "add":
        terms = []
        for node in tree[1:]:
            terms.extend(split_into_terms(node, coefficient))
        return terms
    nodes = tree[1:] if tree[0] == "mul" else (tree,)
    numbers = [node[1] for node in nodes if node[0] == "number"]
    factors = [node for node in nodes if node[0] != "number"]
    coefficient *= math.prod(numbers)
    if len(factors) == 1 and factors[0][0] == "add":
        return split_into_terms(factors[0], coefficient)
    for position, factor in enumerate(factors):
        if factor[0] == "variable":
            # As a power, x shares its template with x**2.
            factors[position] = ("whole_pow", factor, 1)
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
                base = convert(base, depth + 1)
                exponents = next(slots, None)
                if exponents is not None and np.isin(exponents, np.arange(2**bits)).all():
                    return ("slot_pow", base, bits)
            case [str(kind), *arguments] if kind in ("add", "mul", "pow", *FUNCTIONS):
                if _accepts_argument_count(kind, len(arguments)):
                    nodes = [convert(argument, depth + 1) for argument in arguments]
                    return (kind, *nodes)
        raise InputError("it is corrupt: a formula is malformed")

    return convert(nested, 0)


def _accepts_argument_count(kind: str, count: int) -> bool:
    if kind in ("add", "mul", "Max", "Min"):
        return count >= 1
    if kind == "pow":
        return count == 2
    return count == 1
