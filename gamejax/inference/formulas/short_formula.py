"""Short formulas for a posterior's curve.

It is symbolic regression on the posterior, and not on the data. With μ and σ the curve's mean and
error, a formula f is close enough where its *deviation*

    max_x |f(x) − μ(x)| / σ(x)

is within a tolerance. Formulas are tried by their number of constants, and the first is rounded.
"""

import heapq
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import sympy
from jax import Array

from gamejax.inference.formulas.rounding import round_constants
from gamejax.inference.formulas.substitution import substitute
from gamejax.inference.formulas.term_search import Aim, Sum, find_nearest_sums, minimise_largest_gap
from gamejax.inference.formulas.terms import (
    Term,
    build_break_terms,
    build_oscillation_terms,
    build_terms,
)
from gamejax.inference.genes.breaks import BreakPlaces
from gamejax.inference.linear.transform import Transform
from gamejax.likelihood.base import Residuals
from gamejax.results.curve import POINTS
from gamejax.results.diagnostics import sum_chi2_and_points
from gamejax.results.fit import Fit, name_variable
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64
from gamejax.symbolic.ansatz import added_term
from gamejax.symbolic.parse import X
from gamejax.symbolic.printing import to_latex, to_text

TOLERANCE = 0.5
_MOST_CONSTANTS = 24
_POINTS_PER_CYCLE = 5.3
# How far, in σ, rounding may move a formula.
_ROUNDING = 0.1
# The numbers are rounded already, so printing must cut none short.
_PRINTED_DIGITS = 15


class Formula(NamedTuple):
    """A short formula for a curve.

    Attributes:
        expression: as sympy, in the user's variable.
        latex: the same as LaTeX.
        size: how many constants it has.
        chi2: its χ² against the data. It is NaN for a curve that the data see only through a
            model, since a posterior does not keep that.
        deviation: its largest distance from the curve across the data, in the curve's σ.
    """

    expression: sympy.Expr
    latex: str
    size: int
    chi2: float
    deviation: float

    def __str__(self) -> str:
        return to_text(self.expression, _PRINTED_DIGITS)

    def __repr__(self) -> str:
        fit = "" if math.isnan(self.chi2) else f"chi2 = {self.chi2:.2f}, "
        return f"<Formula {self}; {fit}within {self.deviation:.2f} sigma>"

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


class _Candidate(NamedTuple):
    """A sum that stands for g in `transform`, and the aim that it was fitted to."""

    term_sum: Sum
    aim: Aim
    transform: Transform


class Source(NamedTuple):
    """What the search needs of a fit.

    Attributes:
        fit: gives the curve and its σ.
        transform: that of x and y, in which its genes were summed.
        genes: the families of its genes.
        residuals: gives those of another curve against its data, by data set; `None` if that
            cannot be done.
        oscillations: the frequency, chirp and growth rate in t of those that it has found.
        breaks: its steps and kinks.
    """

    fit: Fit
    transform: Transform
    genes: Sequence[str]
    residuals: Callable[[Callable[[Numbers], Array]], Mapping[str, Residuals]] | None
    oscillations: Sequence[np.ndarray] = ()
    breaks: Sequence[BreakPlaces] = ()


def find_shortest_formula(source: Source, tolerance: float) -> Formula:
    """The first formula, by size, that stays within `tolerance` σ of the fit."""
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be a positive number of σ, not {tolerance!r}")
    candidates = _generate_candidates(source, tolerance)
    closest = min(candidates, key=lambda candidate: candidate.term_sum.deviation)
    formula = _write_formula(source, closest, tolerance)
    if formula.deviation > tolerance:
        warn(
            f"no formula of up to {_MOST_CONSTANTS} constants stays within {tolerance:g}σ of the "
            f"curve; this one is within {formula.deviation:.2g}σ"
        )
    return formula


def list_formulas(source: Source) -> list[Formula]:
    """By size, each with a lower χ² than the one before, up to one that is nearly the curve.

    Where there is no χ², each has a lower deviation.
    """
    misfit = operator.attrgetter("chi2" if source.residuals else "deviation")
    formulas: list[Formula] = []
    for candidate in _generate_candidates(source, TOLERANCE / 4):
        formula = _write_formula(source, candidate, TOLERANCE)
        if not formulas or misfit(formula) < misfit(formulas[-1]):
            formulas = [earlier for earlier in formulas if earlier.size < formula.size]
            formulas.append(formula)
    return formulas


def _generate_candidates(source: Source, enough: float) -> Iterator[_Candidate]:
    """By size, until one is within `enough` σ. A curve of ln y is tried as one of y too."""
    # A coarser grid would let a formula match a fast cycle at its points alone.
    point_count = max(POINTS, int(_POINTS_PER_CYCLE * source.fit.members.shapes.cycles()))
    x = source.fit.quantity.grid(point_count)
    for is_step, places in source.breaks:
        if is_step:
            # Where members disagree about the side of a step, their mean is like none of them.
            x = x[(x < places[0]) | (x > places[-1])]
    with in_float64():
        band = source.fit.band(x)
        value = np.asarray(band.value)
        sigma = np.asarray(band.sigma)
    terms = _collect_terms(source) + build_break_terms(source.breaks)

    transforms = [Transform(source.transform.ansatz, source.transform.log_x)]
    if source.transform.log_y:
        transforms.append(source.transform)
    searches = [
        _search_in_transform(terms, _build_aim(transform, x, value, sigma), transform, enough)
        for transform in transforms
    ]
    for candidate in heapq.merge(*searches, key=lambda candidate: candidate.term_sum.size):
        if candidate.term_sum.size > _MOST_CONSTANTS:
            return
        yield candidate
        if candidate.term_sum.deviation <= enough:
            return


def _collect_terms(source: Source) -> list[Term]:
    low, high = map(float, source.fit.x_range)
    if source.transform.log_x:
        terms_in_x = build_terms(X, low, high, genes=())
        return terms_in_x + build_terms(sympy.log(X), math.log(low), math.log(high), source.genes)
    terms_in_x = build_terms(X, low, high, source.genes)
    return terms_in_x + build_oscillation_terms(source.oscillations, low, high)


def _build_aim(transform: Transform, x: np.ndarray, value: np.ndarray, sigma: np.ndarray) -> Aim:
    """The g that gives the curve `value` ± `sigma`, where f ≈ base + factor · g."""
    with in_float64():
        base, factor = transform.tangent(x, value)
    used = (factor != 0) & (sigma > 0)
    g = (value - base)[used] / factor[used]
    weight = np.abs(factor[used] / sigma[used])
    return Aim(x[used], g, weight, emphasis=np.ones(len(g)))


def _search_in_transform(
    terms: Sequence[Term], aim: Aim, transform: Transform, enough: float
) -> Iterator[_Candidate]:
    for term_sum in find_nearest_sums(terms, aim):
        # No fit can bring the largest gap below the RMS gap of least squares.
        rms_gap = np.sqrt(np.mean(term_sum.gaps**2))
        if rms_gap < enough < term_sum.deviation:
            minimax_sum, minimax_aim = minimise_largest_gap(term_sum, aim)
            yield _Candidate(minimax_sum, minimax_aim, transform)
        else:
            yield _Candidate(term_sum, aim, transform)


def _write_formula(source: Source, candidate: _Candidate, tolerance: float) -> Formula:
    """`candidate`, rounded. If it is within `tolerance`, it stays so."""
    term_sum, aim, transform = candidate
    allowed = term_sum.deviation + _ROUNDING
    if term_sum.deviation <= tolerance:
        allowed = min(allowed, tolerance)
    rounded = round_constants(term_sum, aim, allowed)

    def curve(x: Numbers) -> Array:
        return transform.curve(x, rounded.at(np.asarray(x)))

    chi2 = math.nan
    if source.residuals is not None:
        with in_float64():
            chi2, _ = sum_chi2_and_points(source.residuals(curve))
    variable = sympy.Symbol(name_variable(source.fit))
    g = rounded.expression(variable)
    if transform.log_y:
        expression = _write_exponential(g, variable)
    else:
        expression = _write_in_ansatz(transform, g, variable)
    latex = to_latex(expression, None, _PRINTED_DIGITS)
    return Formula(expression, latex, rounded.size, chi2, rounded.deviation)


def _write_in_ansatz(transform: Transform, g: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The transform's curve of g, with no constant multiplied out."""
    term = added_term(transform.ansatz, x)
    if term is not None:
        return sympy.Add(*sympy.Add.make_args(term), *sympy.Add.make_args(g), evaluate=False)
    placeholder = sympy.Dummy()
    return substitute(transform.expression(placeholder, x), {placeholder: g})


def _write_exponential(g: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """exp(g), with exp(p ln x) written as a power."""
    factors = []
    other_terms = []
    for term in sympy.Add.make_args(g):
        coefficient, function = term.as_coeff_Mul()
        if function == sympy.log(x):
            factors.append(x**coefficient)
        else:
            other_terms.append(term)
    if other_terms:
        factors.append(sympy.exp(sympy.Add(*other_terms, evaluate=False), evaluate=False))
    return sympy.Mul(*factors, evaluate=False)
