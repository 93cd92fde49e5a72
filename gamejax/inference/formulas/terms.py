"""The terms from which a short formula is built, each written in the user's variable."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from gamejax.inference.genes.families import GENES, GeneFamily, distinct_families
from gamejax.symbolic import tree
from gamejax.symbolic.parse import X, parse

# Simplest first, which settles a tie. x has its origin near the data.
_FORMULAS = (
    *("1", "x", "x**2", "x**3", "1/x", "sqrt(x)", "log(x)", "x**4", "x**5"),
    *("exp(-x/s)", "x**p", "sin(k*x)", "cos(k*x)", "tanh(x/w)", "1/(x + a)", "log(x + a)"),
    *("x*exp(-x/s)", "(x + a)**p", "sin(k*x + f)", "tanh((x - m)/w)", "exp(-((x - m)/w)**2)"),
    *("1/(1 + ((x - m)/w)**2)", "sqrt(1 + ((x - m)/w)**2)"),
)
# Those that say something new in ln x.
_IN_LOGARITHMS = ("x**2", "x**3", *_FORMULAS[-5:])
_MOST_STARTS = 1024
# A number in a gene that needs more digits, as π does, is rounded with the constants.
_SHORT_DIGITS = 3
# In the term of a user's gene, t = (x − ORIGIN)/_SCALE.
ORIGIN = sympy.Symbol("origin")
_SCALE = sympy.Symbol("scale")


class Term(NamedTuple):
    """A formula of x with some constants, and values of them to start a fit from.

    Attributes:
        expression: in x and the `constants`.
        constants: its symbols.
        function: the same for numpy, as `function(x, *constants)`.
        starts: shape `(starts, len(constants))`.
        steps: a typical change of each constant. It is 0 for one that is rounded but not fitted.
    """

    expression: sympy.Expr
    constants: tuple[sympy.Symbol, ...]
    function: Callable[..., np.ndarray]
    starts: np.ndarray
    steps: np.ndarray

    @property
    def size(self) -> int:
        """How many fitted constants it adds to a formula, with its coefficient."""
        return 1 + int(np.count_nonzero(self.steps))

    def at(self, x: np.ndarray, constants: Sequence[float | np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.function(x, *constants) + 0 * x)


def build_terms(u: sympy.Expr, low: float, high: float, genes: Sequence[str]) -> list[Term]:
    """The terms in `u`, which is x or ln x and runs from `low` to `high`, and a user's genes."""
    span = high - low
    origin = _choose_origin(low, high)
    rates = np.geomspace(0.1, 30, 24)
    starts = {
        "m": low - origin + span * np.linspace(-0.1, 1.1, 49),
        "w": span * np.geomspace(0.012, 2, 14),
        "s": span / np.r_[rates, -rates],
        "a": np.r_[origin - low + span / rates],
        "p": np.linspace(-3.1, 4.1, 25),
        "k": np.r_[0.5:150:1] / span,
        "f": np.linspace(0, math.pi, 6, endpoint=False),
    }
    terms = []
    for text in _FORMULAS if u == X else _IN_LOGARITHMS:
        expression, constants = _parsed(text)
        shifted = _in_terms_of(expression, u - tree.number(origin))
        terms.append(_term(shifted, constants, [starts[c.name] for c in constants]))
    for family in distinct_families([line for line in genes if line not in GENES]):
        terms.append(_make_gene_term(family, u, low, span))
    return terms


def oscillation_terms(oscillations: Sequence[np.ndarray], low: float, high: float) -> list[Term]:
    """Terms that start from these (k, c, q), which are of exp(q u) sin(k u + c u²), u = t − ½."""
    span = high - low
    origin = _choose_origin(low, high)
    terms = []
    for frequency, chirp, growth in oscillations:
        phase = "k*x + c*x**2 + f" if chirp else "k*x + f"
        envelope = "exp(-x/s)*" if growth else ""
        expression, constants = _parsed(f"{envelope}sin({phase})")
        to_middle = (low + high) / 2 - origin
        starts = {
            "k": [frequency / span - 2 * chirp * to_middle / span**2],
            "c": [chirp / span**2],
            "s": [-span / (growth or 1)],
            "f": np.linspace(0, math.pi, 6, endpoint=False),
        }
        shifted = _in_terms_of(expression, X - tree.number(origin))
        terms.append(_term(shifted, constants, [np.array(starts[c.name]) for c in constants]))
    return terms


def _choose_origin(low: float, high: float) -> float:
    """0, or a round number just below data that lie far from 0."""
    span = high - low
    step = 10.0 ** math.floor(math.log10(span))
    return 0.0 if max(abs(low), abs(high)) < 5 * span else math.floor(low / step) * step


def _make_gene_term(family: GeneFamily, u: sympy.Expr, low: float, span: float) -> Term:
    """The gene at t = (u − low)/span.

    Its first constants are not fitted: `low`, `span`, and the long numbers of its formula.
    """
    long_numbers: list[float] = []
    formula = _extract_long_numbers(family.formula, 1 + len(family.values), long_numbers)
    numbers = sympy.symbols(f"n:{len(long_numbers)}")
    parameters = sympy.symbols(f"c:{len(family.values)}")
    gene = tree.to_sympy(formula, [X, *parameters, *numbers])
    expression = _in_terms_of(gene, (u - ORIGIN) / _SCALE)

    fixed = [low, span, *long_numbers]
    values = [np.array([number]) for number in fixed] + list(map(np.array, family.values))
    term = _term(expression, (ORIGIN, _SCALE, *numbers, *parameters), values)
    return term._replace(steps=np.r_[np.zeros(len(fixed)), term.steps[len(fixed) :]])


def _extract_long_numbers(formula: tree.Tree, first: int, numbers: list[float]) -> tree.Tree:
    """`formula` with variables, from `first` on, for the long numbers, which join `numbers`."""
    if formula[0] == "number" and formula[1] != float(f"{formula[1]:.{_SHORT_DIGITS}g}"):
        numbers.append(formula[1])
        return ("variable", first + len(numbers) - 1)
    return tuple(
        _extract_long_numbers(part, first, numbers) if isinstance(part, tuple) else part
        for part in formula
    )


def _in_terms_of(expression: sympy.Expr, u: sympy.Expr) -> sympy.Expr:
    if not expression.args:
        return u if expression == X else expression
    return expression.func(*(_in_terms_of(part, u) for part in expression.args), evaluate=False)


@functools.cache
def _parsed(text: str) -> tuple[sympy.Expr, tuple[sympy.Symbol, ...]]:
    expression = parse(text, {"x": X} | {name: sympy.Symbol(name) for name in "acfkmpsw"})
    return expression, tuple(sorted(expression.free_symbols - {X}, key=str))


def _term(
    expression: sympy.Expr, constants: tuple[sympy.Symbol, ...], values: list[np.ndarray]
) -> Term:
    starts = np.array(list(itertools.product(*values)))
    kept = np.linspace(0, len(starts) - 1, min(len(starts), _MOST_STARTS)).astype(int)
    steps = np.array([np.median(np.abs(each)) or 1 for each in values])
    formula = tree.from_sympy(expression, [X, *constants])
    return Term(expression, constants, tree.on_host(formula), starts[kept], steps)
