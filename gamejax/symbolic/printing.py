"""Formulas as text and as LaTeX."""

import math
import re

import numpy as np
import sympy
from sympy.core.parameters import distribute
from sympy.printing.latex import LatexPrinter, latex_escape
from sympy.printing.str import StrPrinter

from gamejax.symbolic import tree

# This many significant digits identify any float64.
_ALL_DIGITS = 17


class _TextPrinter(StrPrinter):
    digits = _ALL_DIGITS
    symbol = ""

    def _print_Symbol(self, variable: sympy.Symbol) -> str:  # noqa: N802
        return self.symbol or str(variable.name)

    def _print_Float(self, number: sympy.Float) -> str:  # noqa: N802
        if self.digits >= _ALL_DIGITS:
            return repr(float(number))
        return f"{float(number):.{self.digits}g}"

    def _print_Mul(self, product: sympy.Mul) -> str:  # noqa: N802
        coefficient = product.args[0]
        if not (coefficient.is_Float and coefficient < 0):
            return str(super()._print_Mul(product))
        # sympy would multiply the other factors out as it takes the sign off.
        other_factors = product.args[1:]
        negated = sympy.Mul(-coefficient, *other_factors, evaluate=False)
        return f"-{super()._print_Mul(negated)}"


class _RoundingPrinter(LatexPrinter):
    digits = 15

    def _print_Float(self, number: sympy.Float) -> str:  # noqa: N802
        return str(super()._print_Float(sympy.Float(number, self.digits)))


def to_text(expression: sympy.Expr, digits: int = _ALL_DIGITS, symbol: str = "") -> str:
    """`expression` as text that `parse` reads back; by default, with every digit."""
    printer = _TextPrinter({"order": "none"})
    printer.digits = digits
    printer.symbol = symbol
    with distribute(False):
        return str(printer.doprint(expression))


def to_latex(expression: sympy.Expr, symbol: str | None, digits: int) -> str:
    """`expression` as LaTeX. A variable's name is escaped, so it can be no command."""
    latex_names = {}
    for variable in expression.free_symbols:
        name = symbol or variable.name
        if re.fullmatch("[A-Za-z]", name):
            latex_names[variable] = name
        else:
            latex_names[variable] = rf"\text{{{latex_escape(name)}}}"
    printer = _RoundingPrinter({"order": "none", "symbol_names": latex_names})
    printer.digits = digits
    with distribute(False):
        return str(printer.doprint(expression))


def count_digits(value: float, resolution: float) -> int:
    """How many significant digits show `value` to within `resolution`."""
    if not (0 < resolution < math.inf and 0 < abs(value) < math.inf):
        return 1
    decades = math.log10(abs(value)) - math.log10(resolution)
    digits = math.ceil(decades) + 1
    return min(max(digits, 1), _ALL_DIGITS)


def format_point(x: float, span: float) -> str:
    """`x`, with enough digits to place it within 1/10,000 of a range of that `span`."""
    digits = max(count_digits(x, span * 1e-4), 4)
    return f"{x:.{digits}g}"


def formula_digits(expression: sympy.Expr, x: np.ndarray, tolerance: float) -> int:
    """The fewest digits, from 6, that keep the formula at `x` within `tolerance` of itself."""
    formula = tree.from_sympy(expression, list(expression.free_symbols))

    def evaluate_with_digits(digits: int) -> np.ndarray:
        function = tree.to_numpy_function(_round_numbers(formula, digits))
        with np.errstate(all="ignore"):
            return np.asarray(function(x))

    exact = evaluate_with_digits(_ALL_DIGITS)
    for digits in range(6, _ALL_DIGITS, 2):
        error = np.abs(evaluate_with_digits(digits) - exact).max()
        if error <= tolerance:
            return digits
    return _ALL_DIGITS


def _round_numbers(formula: tree.Tree, digits: int) -> tree.Tree:
    if formula[0] == "number":
        return ("number", float(f"{formula[1]:.{digits}g}"))
    return tuple(
        _round_numbers(part, digits) if isinstance(part, tuple) else part for part in formula
    )
