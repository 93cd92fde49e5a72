"""Putting rounded numbers into a sympy expression, so that they stay short."""

import math
from decimal import Decimal

import sympy

from gamejax.symbolic import tree

# Decimals are multiplied out only if their product has at most so many digits.
_PRODUCT_DIGITS = 5


def substitute(node: sympy.Expr, values: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """`node` with `values` put in. sympy's own way would turn x/1.7 into 0.588235294117647*x."""
    if not node.args:
        return values.get(node, node)
    parts = [substitute(part, values) for part in node.args]
    if node.is_Pow:
        base, exponent = parts
        if base.is_Number and exponent.is_Number and exponent < 0:
            return _write_reciprocal(base, -exponent)
    if node.is_Mul or node.is_Add:
        # A product within a product, or a sum within a sum, is opened up.
        parts = [inner for part in parts for inner in node.func.make_args(part)]
        numbers = [part for part in parts if part.is_Number]
        others = [part for part in parts if not part.is_Number]
        if node.is_Mul:
            parts = [*_multiply_numbers(numbers), *others]
        else:
            parts = [*others, *_add_numbers(numbers)]
    return node.func(*parts, evaluate=False)


def _write_reciprocal(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """1/base^exponent, in a form that no printer multiplies out."""
    denominator = sympy.Float(abs(base))
    if exponent != 1:
        denominator = sympy.Pow(denominator, exponent, evaluate=False)
    size = sympy.Pow(denominator, -1, evaluate=False)
    is_negative = base < 0 and float(exponent) % 2 == 1
    return sympy.Mul(-1, size, evaluate=False) if is_negative else size


def _multiply_numbers(numbers: list[sympy.Expr]) -> list[sympy.Expr]:
    """Their product as factors. Decimals stay apart where their product would be long."""
    product = sympy.Mul(*numbers)
    short_product = float(f"{float(product):.{_PRODUCT_DIGITS}g}")
    if math.isclose(product, short_product, rel_tol=1e-14):
        return [] if product == 1 else [product]
    decimals = [number for number in numbers if number.is_Float]
    exact = [number for number in numbers if not number.is_Float]
    # The first decimal takes in the exact numbers, and the signs of the later ones.
    later_decimals = decimals[1:]
    signs = [sympy.sign(number) for number in later_decimals]
    leading = sympy.Mul(*exact, *signs, *decimals[:1])
    factors = [leading] + [abs(number) for number in later_decimals]
    return [factor for factor in factors if factor != 1]


def _add_numbers(numbers: list[sympy.Expr]) -> list[sympy.Expr]:
    """Their sum, unless it is 0. In binary, 100.37 − 100 would be 0.370000000000005."""
    total = sum(Decimal(repr(float(number))) for number in numbers)
    return [tree.number(float(total))] if total else []
