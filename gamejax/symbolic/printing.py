"""Formulas as text and as LaTeX."""

import re

import sympy
from sympy.core.parameters import distribute
from sympy.printing.latex import LatexPrinter, latex_escape
from sympy.printing.str import StrPrinter


class _ExactPrinter(StrPrinter):
    def _print_Float(self, number: sympy.Float) -> str:  # noqa: N802
        return repr(float(number))


class _RoundingPrinter(LatexPrinter):
    digits = 15

    def _print_Float(self, number: sympy.Float) -> str:  # noqa: N802
        return str(super()._print_Float(sympy.Float(number, self.digits)))


def to_text(expression: sympy.Expr) -> str:
    """`expression` as text that `parse` reads back with every digit."""
    with distribute(False):
        return str(_ExactPrinter({"order": "none"}).doprint(expression))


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
