"""The GAME step on formulas from another symbolic regression package, gplearn."""

import operator
from collections.abc import Iterator
from typing import Any

import sympy
from gplearn.genetic import SymbolicRegressor

import gamejax as gj

OPERATIONS = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}


def to_sympy(nodes: Iterator[Any]) -> sympy.Expr:
    """gplearn holds a program in prefix order, with integers for variables."""
    node = next(nodes)
    if isinstance(node, int):
        return sympy.Symbol("z")
    if isinstance(node, float):
        return sympy.Float(node)
    return OPERATIONS[node.name](to_sympy(nodes), to_sympy(nodes))


data = gj.datasets.cosmic_chronometers()
formulas = []
for seed in range(10):
    search = SymbolicRegressor(
        population_size=300,
        generations=10,
        function_set=tuple(OPERATIONS),
        metric="mse",
        random_state=seed,
    )
    search.fit(data.x[:, None], data.y / 100, sample_weight=data.sigma**-2)
    formulas.append(sympy.expand(to_sympy(iter(search._program.program))))  # noqa: SLF001

fit = gj.combine(formulas, data, offset="multiplicative")
print(fit)
print("H(z) =", fit.expression.evalf(4))
print("H'(0.5) =", fit.band(0.5, order=1))
assert fit.diagnostics().chi2 < len(data)
