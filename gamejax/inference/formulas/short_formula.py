"""Short formulas for a posterior's curve."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import sympy
from jax import Array

from gamejax.inference.formulas.term_search import (
    Aim,
    Sum,
    find_nearest_sums,
    minimise_largest_gap,
    round_constants,
    substitute,
)
from gamejax.inference.formulas.terms import build_terms, oscillation_terms
from gamejax.inference.linear.transform import Transform
from gamejax.likelihood.base import Residuals
from gamejax.results.curve import POINTS
from gamejax.results.diagnostics import totals
from gamejax.results.fit import Fit, variable_of
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError, warn
from gamejax.support.precision import in_float64
from gamejax.symbolic.ansatz import added_term
from gamejax.symbolic.parse import X
from gamejax.symbolic.printing import to_latex, to_text

TOLERANCE = 0.5
_MOST_CONSTANTS = 24
# How far, in σ, rounding may move a formula.
_ROUNDING = 0.1


class Formula(NamedTuple):
    """A short formula for a curve.

    Attributes:
        expression: as sympy, in the user's variable.
        latex: the same as LaTeX.
        size: how many constants it has.
        chi2: its χ² against the data.
        deviation: its largest distance from the curve across the data, in the curve's σ.
    """

    expression: sympy.Expr
    latex: str
    size: int
    chi2: float
    deviation: float

    def __str__(self) -> str:
        return to_text(self.expression, 15)

    def __repr__(self) -> str:
        return f"<Formula {self}; chi2 = {self.chi2:.2f}, within {self.deviation:.2f} sigma>"

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


class _Candidate(NamedTuple):
    """A sum that stands for g in `frame`."""

    found: Sum
    aim: Aim
    transform: Transform


class Source(NamedTuple):
    """A fit, the frame and the families of its genes, and how another curve meets its data.

    `oscillations` holds the frequency, chirp and growth rate in t of those that the fit has found.
    """

    fit: Fit
    transform: Transform
    genes: Sequence[str]
    residuals: Callable[[Callable[[Numbers], Array]], Mapping[str, Residuals]]
    oscillations: Sequence[np.ndarray] = ()


def find_shortest_formula(source: Source, tolerance: float) -> Formula:
    """The first formula, by size, that stays within `tolerance` σ of the fit."""
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise InputError(f"tolerance must be a positive number of σ, not {tolerance!r}")
    closest = min(_candidates(source, tolerance), key=lambda c: c.found.deviation)
    formula = _formula(source, closest, tolerance)
    if formula.deviation > tolerance:
        warn(
            f"no formula of up to {_MOST_CONSTANTS} constants stays within {tolerance:g}σ of the "
            f"curve; this one is within {formula.deviation:.2g}σ"
        )
    return formula


def list_formulas(source: Source) -> list[Formula]:
    """By size, each with a lower χ² than the one before, up to one that is nearly the curve."""
    formulas: list[Formula] = []
    for candidate in _candidates(source, TOLERANCE / 4):
        formula = _formula(source, candidate, TOLERANCE)
        if not formulas or formula.chi2 < formulas[-1].chi2:
            formulas = [*(each for each in formulas if each.size < formula.size), formula]
    return formulas


def _candidates(source: Source, enough: float) -> Iterator[_Candidate]:
    """By size, until one is within `enough` σ. A curve of logarithms is tried without them too."""
    fit, transform, genes, *_ = source
    x, (low, high) = fit.quantity.grid(POINTS), map(float, fit.x_range)
    with in_float64():
        band = fit.band(x)
        value, sigma = np.asarray(band.value), np.asarray(band.sigma)
    terms = build_terms(X, low, high, () if transform.log_x else genes)
    if transform.log_x:
        terms += build_terms(sympy.log(X), math.log(low), math.log(high), genes)
    else:
        terms += oscillation_terms(source.oscillations, low, high)

    def search(transform: Transform) -> Iterator[_Candidate]:
        with in_float64():
            base, factor = transform.tangent(x, value)
        used = (factor != 0) & (sigma > 0)
        g, weight = (value - base)[used] / factor[used], np.abs(factor[used] / sigma[used])
        aim = Aim(x[used], g, weight, np.ones(len(g)))
        for found in find_nearest_sums(terms, aim):
            # No levelling can bring the largest gap below the RMS of least squares.
            in_reach = np.sqrt(np.mean(found.gaps**2)) < enough < found.deviation
            yield _Candidate(
                *(minimise_largest_gap(found, aim) if in_reach else (found, aim)), transform
            )

    searches = map(search, dict.fromkeys([Transform(transform.ansatz, transform.log_x), transform]))
    by_size = heapq.merge(*searches, key=lambda candidate: candidate.found.size)
    for candidate in itertools.takewhile(lambda c: c.found.size <= _MOST_CONSTANTS, by_size):
        yield candidate
        if candidate.found.deviation <= enough:
            return


def _formula(source: Source, candidate: _Candidate, tolerance: float) -> Formula:
    found, aim, transform = candidate
    allowed = found.deviation + _ROUNDING
    found = round_constants(
        found, aim, min(allowed, tolerance) if found.deviation <= tolerance else allowed
    )

    def curve(x: Numbers) -> Array:
        return transform.curve(x, found.at(np.asarray(x)))

    with in_float64():
        chi2, _ = totals(source.residuals(curve))
    variable = sympy.Symbol(variable_of(source.fit))
    g = found.expression(variable)
    expression = (
        _exponential(g, variable) if transform.log_y else _in_ansatz(transform, g, variable)
    )
    return Formula(expression, to_latex(expression, None, 15), found.size, chi2, found.deviation)


def _in_ansatz(transform: Transform, g: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The frame's curve of g, with no constant multiplied out."""
    term = added_term(transform.ansatz, x)
    if term is not None:
        return sympy.Add(*sympy.Add.make_args(term), *sympy.Add.make_args(g), evaluate=False)
    place = sympy.Dummy()
    return substitute(transform.expression(place, x), {place: g})


def _exponential(g: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """exp(g), with exp(p ln x) written as a power."""
    terms = sympy.Add.make_args(g)
    powers = [term for term in terms if term.as_coeff_Mul()[1] == sympy.log(x)]
    factors = [x ** term.as_coeff_Mul()[0] for term in powers]
    if rest := [term for term in terms if term not in powers]:
        factors.append(sympy.exp(sympy.Add(*rest, evaluate=False), evaluate=False))
    return sympy.Mul(*factors, evaluate=False)
