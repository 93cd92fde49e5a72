"""The sums of terms that lie nearest to a curve, for each number of constants in turn."""

import itertools
import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import sympy

from gamejax.inference.formulas.terms import ORIGIN, Term
from gamejax.symbolic import tree
from gamejax.symbolic.parse import X

# Of each size, how many sums are polished, and how many are then built upon.
_POLISHED, _KEPT = 8, 3
_LEVELLINGS = 12
_UNFIT = 1e30
_PRODUCT_DIGITS = 5
_C = sympy.Dummy()


class Aim(NamedTuple):
    """Values to come near, at `x`. A gap of 1/`weight` counts as one σ.

    Least squares multiplies each gap by its `emphasis`.
    """

    x: np.ndarray
    values: np.ndarray
    weight: np.ndarray
    emphasis: np.ndarray


class Sum(NamedTuple):
    """Σ_k coefficients_k · terms_k, and its `gaps` from the aim, in σ."""

    terms: tuple[Term, ...]
    constants: np.ndarray
    coefficients: np.ndarray
    gaps: np.ndarray

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @property
    def deviation(self) -> float:
        return float(np.abs(self.gaps).max())

    @property
    def steps(self) -> np.ndarray:
        """A typical change of each constant; 0 for one that is not fitted."""
        return np.concatenate([np.zeros(0), *(term.steps for term in self.terms)])

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.coefficients @ _columns(self.terms, self.constants, x))

    def expression(self, variable: sympy.Symbol) -> sympy.Expr:
        values, parts = iter(self.constants), []
        for coefficient, term in zip(self.coefficients, self.terms, strict=True):
            numbers = {c: tree.number(next(values)) for c in term.constants} | {X: variable}
            parts.append(
                substitute(
                    sympy.Mul(_C, term.expression, evaluate=False),
                    numbers | {_C: tree.number(coefficient)},
                )
            )
        return sympy.Add(*parts, evaluate=False)


def substitute(node: sympy.Expr, values: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """`node` with `values` put in. sympy's own way would turn x/1.7 into 0.588235294117647*x."""
    if not node.args:
        return values.get(node, node)
    parts = [substitute(part, values) for part in node.args]
    if node.is_Pow and parts[0].is_Number and parts[1].is_Number and parts[1] < 0:
        return _write_reciprocal(parts[0], -parts[1])
    if node.is_Mul or node.is_Add:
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
    if math.isclose(product, float(f"{float(product):.{_PRODUCT_DIGITS}g}"), rel_tol=1e-14):
        return [] if product == 1 else [product]
    decimals = [number for number in numbers if number.is_Float]
    exact = [number for number in numbers if not number.is_Float]
    signs = [sympy.sign(number) for number in decimals[1:]]
    factors = [sympy.Mul(*exact, *signs, *decimals[:1]), *map(abs, decimals[1:])]
    return [factor for factor in factors if factor != 1]


def _add_numbers(numbers: list[sympy.Expr]) -> list[sympy.Expr]:
    """Their sum, unless it is 0. In binary, 100.37 − 100 would be 0.370000000000005."""
    total = sum(Decimal(repr(float(number))) for number in numbers)
    return [tree.number(float(total))] if total else []


def find_nearest_sums(terms: Sequence[Term], aim: Aim) -> Iterator[Sum]:
    """For 1, 2, 3, ... constants, the sum of least Σ gap² that a beam search finds."""
    tables = [t.at(aim.x[None], list(t.starts.T[:, :, None])) * aim.weight for t in terms]
    beams = [[Sum((), np.zeros(0), np.zeros(0), aim.values * aim.weight)]]
    for size in itertools.count(1):
        grown = [
            _grown(parent, term, table, aim)
            for term, table in zip(terms, tables, strict=True)
            for parent in (beams[size - term.size] if term.size <= size else ())
        ]
        polished = [_polished(each, aim) for each in _best(grown, _POLISHED)]
        beams.append(_best(polished, _KEPT))
        yield from beams[-1][:1]


def minimise_largest_gap(found: Sum, aim: Aim) -> tuple[Sum, Aim]:
    """The same terms with a smaller largest gap, and the aim whose `emphasis` gives that.

    It is Lawson's method: least squares again, with more emphasis where the gaps were large.
    """
    best = found, aim
    for _ in range(_LEVELLINGS):
        emphasis = aim.emphasis * np.sqrt(np.abs(found.gaps) + 0.1 * found.deviation + 1e-9)
        aim = aim._replace(emphasis=emphasis / emphasis.max())
        found = _polished(_solved(found.terms, found.constants, aim), aim)
        best = min(best, (found, aim), key=lambda pair: pair[0].deviation)
    return best


def round_constants(found: Sum, aim: Aim, allowed: float) -> Sum:
    """Each number in turn with the fewest digits that keep the deviation within `allowed`.

    The coefficients that are not yet rounded make up for each change. Constants that are not
    fitted go first, so that the fitted ones can make up for them too.
    """
    for unfitted in np.flatnonzero(found.steps == 0):
        found = _round_unfitted_constant(found, int(unfitted), aim, allowed)
    count = len(found.constants)
    for place in range(count + len(found.terms)):
        numbers = np.r_[found.constants, found.coefficients]
        for digits in range(1, 17):
            trial = numbers.copy()
            trial[place] = float(f"{numbers[place]:.{digits}g}")
            candidate = _solved(found.terms, trial[:count], aim, trial[count : place + 1])
            if candidate.deviation <= allowed:
                found = candidate
                break
    return found


def _round_unfitted_constant(found: Sum, place: int, aim: Aim, allowed: float) -> Sum:
    """`found` with the shortest number at `place` that the fitted ones can make up for."""
    # Most of the room is left for the fitted numbers, which would else need many digits.
    limit = found.deviation + (allowed - found.deviation) / 4
    shortened = [float(f"{found.constants[place]:.{digits}g}") for digits in range(1, 17)]
    symbols = [symbol for term in found.terms for symbol in term.constants]
    if symbols[place] == ORIGIN:
        shortened.insert(0, 0.0)
    for number in dict.fromkeys(shortened):
        constants = found.constants.copy()
        constants[place] = number
        candidate = _solved(found.terms, constants, aim)
        if limit < candidate.deviation < _UNFIT:
            candidate = _polished(candidate, aim)
        if candidate.deviation <= limit:
            return candidate
    return found


def _best(sums: list[Sum], count: int) -> list[Sum]:
    """The closest, each set of terms once. Of two that are as close, the first stays ahead."""
    distinct: dict[tuple[int, ...], Sum] = {}
    for each in sorted(sums, key=lambda s: float(f"{s.gaps @ s.gaps:.4g}")):
        distinct.setdefault(tuple(sorted(map(id, each.terms))), each)
    return [each for each in distinct.values() if each.deviation < _UNFIT][:count]


def _columns(terms: Sequence[Term], constants: np.ndarray, x: np.ndarray) -> np.ndarray:
    values = iter(constants)
    rows = [term.at(x, [next(values) for _ in term.constants]) for term in terms]
    return np.array(rows).reshape(len(terms), len(x))


def _solved(
    terms: tuple[Term, ...],
    constants: np.ndarray,
    aim: Aim,
    held: Sequence[float] | np.ndarray = (),
) -> Sum:
    """The coefficients by least squares, but for the first few, which are `held`."""
    count = len(held)
    # A column that overflows is refused just below.
    with np.errstate(over="ignore"):
        columns = _columns(terms, constants, aim.x) * aim.weight
    sizes = np.abs(columns).max(axis=1)
    if not ((sizes > 1e-150) & (sizes < 1e150)).all():
        return Sum(terms, constants, np.zeros(len(terms)), np.full(len(aim.x), _UNFIT))
    rest = aim.values * aim.weight - held @ columns[:count]
    design = (columns * aim.emphasis / sizes[:, None])[count:].T
    free = np.linalg.lstsq(design, rest * aim.emphasis, 1e-11)[0] / sizes[count:]
    return Sum(terms, constants, np.r_[held, free], rest - free @ columns[count:])


def _grown(parent: Sum, term: Term, table: np.ndarray, aim: Aim) -> Sum:
    """`parent` with `term`, at the start that gains most."""
    basis = np.linalg.qr((_columns(parent.terms, parent.constants, aim.x) * aim.weight).T)[0]
    with np.errstate(all="ignore"):
        left = table - table @ basis @ basis.T
        gains = (left @ parent.gaps) ** 2 / np.sum(left**2 + 1e-20 * table**2, axis=1)
    start = term.starts[np.argmax(np.where(np.isfinite(gains), gains, -1))]
    return _solved((*parent.terms, term), np.r_[parent.constants, start], aim)


def _polished(found: Sum, aim: Aim) -> Sum:
    """By variable projection: the constants are searched, and the coefficients solved for."""
    from scipy.optimize import leastsq

    fitted = np.flatnonzero(found.steps)
    if not len(fitted):
        return found
    steps = found.steps[fitted]

    def moved(change: np.ndarray) -> Sum:
        constants = found.constants.copy()
        constants[fitted] += (change - 1) * steps
        return _solved(found.terms, constants, aim)

    start, most = np.ones(len(steps)), 12 * (len(steps) + 1)
    options = {"full_output": True, "ftol": 1e-4, "maxfev": most, "factor": 0.1}
    return moved(leastsq(lambda change: moved(change).gaps * aim.emphasis, start, **options)[0])
