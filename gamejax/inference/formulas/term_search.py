"""The sums of terms that lie nearest to a curve, for each number of constants in turn.

A sum Σ_k c_k φ_k(x; θ_k) is fitted to an aim by weighted least squares in its gaps,

    gap(x) = weight(x) · (values(x) − Σ_k c_k φ_k(x; θ_k)).

A beam search adds one term at a time. The coefficients c are solved for exactly, and the constants
θ are searched with c projected out: the variable projection of Golub and Pereyra (1973, SIAM J.
Numer. Anal. 10, 413).
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from gamejax.inference.formulas.substitution import substitute
from gamejax.inference.formulas.terms import Term
from gamejax.symbolic import tree
from gamejax.symbolic.parse import X

# Every gap of a sum that cannot be fitted.
UNFIT = 1e30
# Of each size, how many sums are polished, and how many are then built upon.
_SUMS_TO_POLISH = 8
_BEAM_WIDTH = 3
_LAWSON_STEPS = 12
_COEFFICIENT = sympy.Dummy()


class Aim(NamedTuple):
    """Values to come near. Each field has the shape `(m,)`.

    Attributes:
        x: where they lie.
        values: those of g.
        weight: 1/σ of each.
        emphasis: a further factor on each gap, for least squares alone.
    """

    x: np.ndarray
    values: np.ndarray
    weight: np.ndarray
    emphasis: np.ndarray


class Sum(NamedTuple):
    """Σ_k coefficients_k · terms_k.

    Attributes:
        terms: the φ_k.
        constants: those of all the terms in turn, in one flat array.
        coefficients: shape `(len(terms),)`.
        gaps: the aim less the sum, in σ, shape `(m,)`.
    """

    terms: tuple[Term, ...]
    constants: np.ndarray
    coefficients: np.ndarray
    gaps: np.ndarray

    @property
    def size(self) -> int:
        """How many fitted numbers it has."""
        return sum(term.size for term in self.terms)

    @property
    def deviation(self) -> float:
        """The largest gap, in σ."""
        return float(np.abs(self.gaps).max())

    @property
    def steps(self) -> np.ndarray:
        """A typical change of each constant; 0 for one that is not fitted."""
        return np.array([step for term in self.terms for step in term.steps], float)

    def at(self, x: np.ndarray) -> np.ndarray:
        """Its values at `x`, of shape `(m,)`."""
        return np.asarray(self.coefficients @ _evaluate_terms(self.terms, self.constants, x))

    def expression(self, variable: sympy.Symbol) -> sympy.Expr:
        """The sum as sympy, in `variable`, with its numbers as they are."""
        constants = iter(self.constants)
        parts = []
        for coefficient, term in zip(self.coefficients, self.terms, strict=True):
            values = {symbol: tree.number(next(constants)) for symbol in term.constants}
            values[X] = variable
            values[_COEFFICIENT] = tree.number(coefficient)
            product = sympy.Mul(_COEFFICIENT, term.expression, evaluate=False)
            parts.append(substitute(product, values))
        return sympy.Add(*parts, evaluate=False)


def find_nearest_sums(terms: Sequence[Term], aim: Aim) -> Iterator[Sum]:
    """For 1, 2, 3, ... constants, the sum of least Σ gap² that a beam search finds."""
    tables = [_tabulate_starts(term, aim) for term in terms]
    empty_sum = Sum((), np.zeros(0), np.zeros(0), gaps=aim.values * aim.weight)
    beams_by_size = [[empty_sum]]
    for size in itertools.count(1):
        candidates = []
        for term, table in zip(terms, tables, strict=True):
            if term.size <= size:
                for parent in beams_by_size[size - term.size]:
                    candidates.append(_add_term(parent, term, table, aim))
        promising = _select_closest(candidates, _SUMS_TO_POLISH)
        polished = [polish_constants(term_sum, aim) for term_sum in promising]
        beam = _select_closest(polished, _BEAM_WIDTH)
        beams_by_size.append(beam)
        if beam:
            yield beam[0]


def minimise_largest_gap(term_sum: Sum, aim: Aim) -> tuple[Sum, Aim]:
    """The same terms with a smaller largest gap, and the aim whose `emphasis` gives that.

    It is Lawson's method: least squares again, with more emphasis where the gaps were large.
    """
    best_sum = term_sum
    best_aim = aim
    for _ in range(_LAWSON_STEPS):
        emphasis = aim.emphasis * np.sqrt(np.abs(term_sum.gaps) + 0.1 * term_sum.deviation + 1e-9)
        aim = aim._replace(emphasis=emphasis / emphasis.max())
        term_sum = fit_coefficients(term_sum.terms, term_sum.constants, aim)
        term_sum = polish_constants(term_sum, aim)
        if term_sum.deviation < best_sum.deviation:
            best_sum = term_sum
            best_aim = aim
    return best_sum, best_aim


def fit_coefficients(
    terms: tuple[Term, ...],
    constants: np.ndarray,
    aim: Aim,
    held: Sequence[float] | np.ndarray = (),
) -> Sum:
    """The sum whose coefficients come from least squares, but for the first few, `held`."""
    # A column that overflows is refused just below.
    with np.errstate(over="ignore"):
        columns = _evaluate_terms(terms, constants, aim.x) * aim.weight
    sizes = np.abs(columns).max(axis=1)
    is_usable = (sizes > 1e-150) & (sizes < 1e150)
    if not is_usable.all():
        return Sum(terms, constants, np.zeros(len(terms)), np.full(len(aim.x), UNFIT))

    held_count = len(held)
    remainder = aim.values * aim.weight - held @ columns[:held_count]
    design = (columns * aim.emphasis / sizes[:, None])[held_count:].T
    solution = np.linalg.lstsq(design, remainder * aim.emphasis, rcond=1e-11)[0]
    free = solution / sizes[held_count:]
    gaps = remainder - free @ columns[held_count:]
    return Sum(terms, constants, np.r_[held, free], gaps)


def polish_constants(term_sum: Sum, aim: Aim) -> Sum:
    """The same terms with constants from a few Levenberg–Marquardt steps."""
    from scipy.optimize import leastsq

    fitted = np.flatnonzero(term_sum.steps)
    if len(fitted) == 0:
        return term_sum
    steps = term_sum.steps[fitted]

    # Positions count in steps and start at 1, since the first move is sized by the start's length.
    def fit_at(position: np.ndarray) -> Sum:
        constants = term_sum.constants.copy()
        constants[fitted] += (position - 1) * steps
        return fit_coefficients(term_sum.terms, constants, aim)

    def measure_gaps(position: np.ndarray) -> np.ndarray:
        return fit_at(position).gaps * aim.emphasis

    # With its full output, leastsq does not warn when its evaluations run out.
    most_evaluations = 12 * (len(steps) + 1)
    start = np.ones(len(steps))
    best_position = leastsq(
        measure_gaps, start, full_output=True, ftol=1e-4, maxfev=most_evaluations, factor=0.1
    )[0]
    return fit_at(best_position)


def _tabulate_starts(term: Term, aim: Aim) -> np.ndarray:
    """The weighted term at each of its starts, of shape `(starts, m)`."""
    constants = [values[:, None] for values in term.starts.T]
    return term.at(aim.x[None], constants) * aim.weight


def _add_term(parent: Sum, term: Term, table: np.ndarray, aim: Aim) -> Sum:
    """`parent` with `term`, at the start in its `table` that lowers Σ gap² most."""
    columns = _evaluate_terms(parent.terms, parent.constants, aim.x) * aim.weight
    basis = np.linalg.qr(columns.T).Q
    with np.errstate(all="ignore"):
        orthogonal = table - table @ basis @ basis.T
        squared_norms = np.sum(orthogonal**2 + 1e-20 * table**2, axis=1)
        gains = (orthogonal @ parent.gaps) ** 2 / squared_norms
    best = np.argmax(np.where(np.isfinite(gains), gains, -1))
    constants = np.r_[parent.constants, term.starts[best]]
    return fit_coefficients((*parent.terms, term), constants, aim)


def _select_closest(sums: list[Sum], count: int) -> list[Sum]:
    """The closest, each set of terms once. Of two that are as close, the first stays ahead."""

    def round_misfit(term_sum: Sum) -> float:
        return float(f"{term_sum.gaps @ term_sum.gaps:.4g}")

    closest_by_terms: dict[tuple[int, ...], Sum] = {}
    for term_sum in sorted(sums, key=round_misfit):
        term_identities = tuple(sorted(id(term) for term in term_sum.terms))
        closest_by_terms.setdefault(term_identities, term_sum)
    usable = [term_sum for term_sum in closest_by_terms.values() if term_sum.deviation < UNFIT]
    return usable[:count]


def _evaluate_terms(terms: Sequence[Term], constants: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each term at `x`, with its share of the `constants`, of shape `(len(terms), len(x))`."""
    remaining = iter(constants)
    rows = []
    for term in terms:
        constants_of_term = [next(remaining) for _ in term.constants]
        rows.append(term.at(x, constants_of_term))
    return np.array(rows).reshape(len(terms), len(x))
