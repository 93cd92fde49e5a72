"""The terms from which a short formula is built, each written in the user's variable."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from gamejax.inference.genes.breaks import BreakPlaces
from gamejax.inference.genes.families import GENES, GeneFamily, distinct_families
from gamejax.symbolic import tree
from gamejax.symbolic.parse import X, parse

_SHAPES_WITH_A_POSITION = (
    "sin(k*x + f)",
    "tanh((x - m)/w)",
    "exp(-((x - m)/w)**2)",
    "1/(1 + ((x - m)/w)**2)",
    "sqrt(1 + ((x - m)/w)**2)",
)
# Simplest first, which settles a tie. x has its origin near the data.
_FORMULAS = (
    "1",
    "x",
    "x**2",
    "x**3",
    "1/x",
    "sqrt(x)",
    "log(x)",
    "x**4",
    "x**5",
    "exp(-x/s)",
    "x**p",
    "sin(k*x)",
    "cos(k*x)",
    "tanh(x/w)",
    "1/(x + a)",
    "log(x + a)",
    "x*exp(-x/s)",
    "(x + a)**p",
    *_SHAPES_WITH_A_POSITION,
)
# Those that say something new in ln x.
_IN_LOGARITHMS = ("x**2", "x**3", *_SHAPES_WITH_A_POSITION)
_CONSTANT_NAMES = "acfkmpsw"
_PHASES = np.linspace(0, math.pi, 6, endpoint=False)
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
        """Its values, broadcast against `x`. They are NaN or infinite where it has none."""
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
        "f": _PHASES,
    }
    formulas = _FORMULAS if u == X else _IN_LOGARITHMS
    terms = [_make_shifted_term(text, u, origin, starts) for text in formulas]
    added_genes = [line for line in genes if line not in GENES]
    for family in distinct_families(added_genes):
        terms.append(_make_gene_term(family, u, low, span))
    return terms


def build_oscillation_terms(
    oscillations: Sequence[np.ndarray], low: float, high: float
) -> list[Term]:
    """Terms that start from these (k, c, q), which are of exp(q u) sin(k u + c u²), u = t − ½."""
    span = high - low
    origin = _choose_origin(low, high)
    to_middle = (low + high) / 2 - origin
    terms = []
    for frequency, chirp, growth in oscillations:
        phase = "k*x + c*x**2 + f" if chirp else "k*x + f"
        text = f"sin({phase})"
        starts = {
            "k": np.array([frequency / span - 2 * chirp * to_middle / span**2]),
            "c": np.array([chirp / span**2]),
            "f": _PHASES,
        }
        if growth:
            text = f"exp(-x/s)*{text}"
            starts["s"] = np.array([-span / growth])
        terms.append(_make_shifted_term(text, X, origin, starts))
    return terms


def build_break_terms(breaks: Sequence[BreakPlaces]) -> list[Term]:
    """Terms that start from where these steps and kinks lie."""
    terms = []
    for is_step, x in breaks:
        text = "sign(x - m)" if is_step else "abs(x - m)"
        terms.append(_make_shifted_term(text, X, 0.0, {"m": np.quantile(x, [0.5, 0.25, 0.75])}))
    return terms


def _make_shifted_term(
    text: str, u: sympy.Expr, origin: float, starts: Mapping[str, np.ndarray]
) -> Term:
    """The formula `text` at x = u − `origin`. `starts` has values for each constant, by name."""
    expression, constants = _parse_formula(text)
    shifted = _replace_x(expression, u - tree.number(origin))
    return _make_term(shifted, constants, [starts[constant.name] for constant in constants])


def _choose_origin(low: float, high: float) -> float:
    """0, or a round number just below data that lie far from 0."""
    span = high - low
    step = 10.0 ** math.floor(math.log10(span))
    if max(abs(low), abs(high)) < 5 * span:
        return 0.0
    return math.floor(low / step) * step


def _make_gene_term(family: GeneFamily, u: sympy.Expr, low: float, span: float) -> Term:
    """The gene at t = (u − low)/span.

    Its first constants are not fitted: `low`, `span`, and the long numbers of its formula.
    """
    long_numbers: list[float] = []
    formula = _extract_long_numbers(family.formula, 1 + len(family.values), long_numbers)
    numbers = sympy.symbols(f"n:{len(long_numbers)}")
    parameters = sympy.symbols(f"c:{len(family.values)}")
    gene = tree.to_sympy(formula, [X, *parameters, *numbers])
    expression = _replace_x(gene, (u - ORIGIN) / _SCALE)

    fixed = [low, span, *long_numbers]
    fixed_values = [np.array([number]) for number in fixed]
    parameter_values = [np.array(values) for values in family.values]
    constants = (ORIGIN, _SCALE, *numbers, *parameters)
    term = _make_term(expression, constants, fixed_values + parameter_values)
    return term._replace(steps=np.r_[np.zeros(len(fixed)), term.steps[len(fixed) :]])


def _extract_long_numbers(formula: tree.Tree, first: int, numbers: list[float]) -> tree.Tree:
    """`formula` with variables, from `first` on, for the long numbers, which join `numbers`."""
    if formula[0] == "number":
        number = formula[1]
        if number != float(f"{number:.{_SHORT_DIGITS}g}"):
            numbers.append(number)
            return ("variable", first + len(numbers) - 1)
    return tuple(
        _extract_long_numbers(part, first, numbers) if isinstance(part, tuple) else part
        for part in formula
    )


def _replace_x(expression: sympy.Expr, u: sympy.Expr) -> sympy.Expr:
    """`expression` with `u` for x, and nothing multiplied out."""
    if not expression.args:
        return u if expression == X else expression
    parts = [_replace_x(part, u) for part in expression.args]
    return expression.func(*parts, evaluate=False)


@functools.cache
def _parse_formula(text: str) -> tuple[sympy.Expr, tuple[sympy.Symbol, ...]]:
    """The expression, and its constants in the order of their names."""
    symbols = {name: sympy.Symbol(name) for name in _CONSTANT_NAMES}
    expression = parse(text, {"x": X} | symbols)
    constants = sorted(expression.free_symbols - {X}, key=str)
    return expression, tuple(constants)


def _make_term(
    expression: sympy.Expr, constants: tuple[sympy.Symbol, ...], values: list[np.ndarray]
) -> Term:
    """A term that starts from the combinations of each constant's `values`, thinned if many."""
    starts = np.array(list(itertools.product(*values)))
    kept = np.linspace(0, len(starts) - 1, min(len(starts), _MOST_STARTS)).astype(int)
    typical_sizes = np.array([np.median(np.abs(choices)) for choices in values])
    steps = np.where(typical_sizes == 0, 1, typical_sizes)
    formula = tree.from_sympy(expression, [X, *constants])
    return Term(expression, constants, tree.to_numpy_function(formula), starts[kept], steps)
