"""Formulas as text and as LaTeX."""

import math
import re

import numpy as np
import sympy
from sympy.core.parameters import distribute
from sympy.printing.latex import LatexPrinter, latex_escape
from sympy.printing.str import StrPrinter

from gamejax.symbolic import tree


class _TextPrinter(StrPrinter):
    digits, symbol = 17, ""

    def _print_Symbol(self, variable: sympy.Symbol) -> str:  # noqa: N802
        return self.symbol or str(variable.name)

    def _print_Float(self, number: sympy.Float) -> str:  # noqa: N802
        return repr(float(number)) if self.digits >= 17 else f"{float(number):.{self.digits}g}"

    def _print_Mul(self, product: sympy.Mul) -> str:  # noqa: N802
        number, *rest = product.args
        if not (number.is_Float and number < 0):
            return str(super()._print_Mul(product))
        # sympy would multiply the rest out as it takes the sign off.
        return f"-{super()._print_Mul(sympy.Mul(-number, *rest, evaluate=False))}"


class _RoundingPrinter(LatexPrinter):
    digits = 15

    def _print_Float(self, number: sympy.Float) -> str:  # noqa: N802
        return str(super()._print_Float(sympy.Float(number, self.digits)))


def to_text(expression: sympy.Expr, digits: int = 17, symbol: str = "") -> str:
    """`expression` as text that `parse` reads back; by default, with every digit."""
    printer = _TextPrinter({"order": "none"})
    printer.digits, printer.symbol = digits, symbol
    with distribute(False):
        return str(printer.doprint(expression))


def to_latex(expression: sympy.Expr, symbol: str | None, digits: int) -> str:
    """`expression` as LaTeX. A variable's name is escaped, so it can be no command."""
    names = {variable: symbol or variable.name for variable in expression.free_symbols}
    safe = {
        variable: name if re.fullmatch("[A-Za-z]", name) else rf"\text{{{latex_escape(name)}}}"
        for variable, name in names.items()
    }
    printer = _RoundingPrinter({"order": "none", "symbol_names": safe})
    printer.digits = digits
    with distribute(False):
        return str(printer.doprint(expression))


def digits_for(value: float, resolution: float) -> int:
    """How many significant digits show `value` to within `resolution`."""
    if not (0 < resolution < math.inf and 0 < abs(value) < math.inf):
        return 1
    return min(max(math.ceil(math.log10(abs(value)) - math.log10(resolution)) + 1, 1), 17)


def point_text(x: float, span: float) -> str:
    """`x`, with enough digits to place it within 1/10,000 of a range of that `span`."""
    return f"{x:.{max(digits_for(x, span * 1e-4), 4)}g}"


def formula_digits(expression: sympy.Expr, x: np.ndarray, tolerance: float) -> int:
    """The fewest digits, from 6, that keep the formula at `x` within `tolerance` of itself."""

    formula = tree.from_sympy(expression, list(expression.free_symbols))

    def values(digits: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(tree.on_host(_rounded(formula, digits))(x))

    exact = values(17)
    return next((n for n in range(6, 17, 2) if np.abs(values(n) - exact).max() <= tolerance), 17)


def _rounded(formula: tree.Tree, digits: int) -> tree.Tree:
    if formula[0] == "number":
        return ("number", float(f"{formula[1]:.{digits}g}"))
    return tuple(_rounded(part, digits) if isinstance(part, tuple) else part for part in formula)
