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

from gamejax.arrays import Numbers
from gamejax.errors import InputError, warn
from gamejax.inference.frame import Frame
from gamejax.inference.term_search import Aim, Sum, filled, levelled, nearest_sums, rounded
from gamejax.inference.terms import oscillation_terms, terms_for
from gamejax.likelihood.base import Residuals
from gamejax.precision import in_float64
from gamejax.results.curve import POINTS
from gamejax.results.diagnostics import totals
from gamejax.results.fit import Fit, variable_of
from gamejax.symbolic.ansatz import MODULUS_ANSATZ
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
    frame: Frame


class Source(NamedTuple):
    """A fit, the frame and the families of its genes, and how another curve meets its data.

    `oscillations` holds the frequency, chirp and growth rate in t of those that the fit has found.
    """

    fit: Fit
    frame: Frame
    genes: Sequence[str]
    residuals: Callable[[Callable[[Numbers], Array]], Mapping[str, Residuals]]
    oscillations: Sequence[np.ndarray] = ()


def shortest(source: Source, tolerance: float) -> Formula:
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


def formulas_of(source: Source) -> list[Formula]:
    """By size, each with a lower χ² than the one before, up to one that is nearly the curve."""
    formulas: list[Formula] = []
    for candidate in _candidates(source, TOLERANCE / 4):
        formula = _formula(source, candidate, TOLERANCE)
        if not formulas or formula.chi2 < formulas[-1].chi2:
            formulas = [*(each for each in formulas if each.size < formula.size), formula]
    return formulas


def _candidates(source: Source, enough: float) -> Iterator[_Candidate]:
    """By size, until one is within `enough` σ. A curve of logarithms is tried without them too."""
    fit, frame, genes, *_ = source
    x, (low, high) = fit.quantity.grid(POINTS), map(float, fit.x_range)
    with in_float64():
        band = fit.band(x)
        value, sigma = np.asarray(band.value), np.asarray(band.sigma)
    terms = terms_for(X, low, high, () if frame.log_x else genes)
    if frame.log_x:
        terms += terms_for(sympy.log(X), math.log(low), math.log(high), genes)
    else:
        terms += oscillation_terms(source.oscillations, low, high)

    def search(frame: Frame) -> Iterator[_Candidate]:
        with in_float64():
            base, factor = frame.tangent(x, value)
        used = (factor != 0) & (sigma > 0)
        g, weight = (value - base)[used] / factor[used], np.abs(factor[used] / sigma[used])
        aim = Aim(x[used], g, weight, np.ones(len(g)))
        for found in nearest_sums(terms, aim):
            # No levelling can bring the largest gap below the RMS of least squares.
            in_reach = np.sqrt(np.mean(found.gaps**2)) < enough < found.deviation
            yield _Candidate(*(levelled(found, aim) if in_reach else (found, aim)), frame)

    searches = map(search, dict.fromkeys([Frame(frame.ansatz, frame.log_x), frame]))
    by_size = heapq.merge(*searches, key=lambda candidate: candidate.found.size)
    for candidate in itertools.takewhile(lambda c: c.found.size <= _MOST_CONSTANTS, by_size):
        yield candidate
        if candidate.found.deviation <= enough:
            return


def _formula(source: Source, candidate: _Candidate, tolerance: float) -> Formula:
    found, aim, frame = candidate
    allowed = found.deviation + _ROUNDING
    found = rounded(
        found, aim, min(allowed, tolerance) if found.deviation <= tolerance else allowed
    )

    def curve(x: Numbers) -> Array:
        return frame.curve(x, found.at(np.asarray(x)))

    with in_float64():
        chi2, _ = totals(source.residuals(curve))
    variable = sympy.Symbol(variable_of(source.fit))
    g = found.expression(variable)
    expression = _exponential(g, variable) if frame.log_y else _in_ansatz(frame, g, variable)
    return Formula(expression, to_latex(expression, None, 15), found.size, chi2, found.deviation)


def _in_ansatz(frame: Frame, g: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """The frame's curve of g, with no constant multiplied out."""
    if frame.ansatz == MODULUS_ANSATZ:
        hubbles_law = 5 * sympy.log(x * (1 + x)) / sympy.log(10)
        return sympy.Add(hubbles_law, *sympy.Add.make_args(g), evaluate=False)
    place = sympy.Dummy()
    return filled(frame.expression(place, x), {place: g})


def _exponential(g: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """exp(g), with exp(p ln x) written as a power."""
    terms = sympy.Add.make_args(g)
    powers = [term for term in terms if term.as_coeff_Mul()[1] == sympy.log(x)]
    factors = [x ** term.as_coeff_Mul()[0] for term in powers]
    if rest := [term for term in terms if term not in powers]:
        factors.append(sympy.exp(sympy.Add(*rest, evaluate=False), evaluate=False))
    return sympy.Mul(*factors, evaluate=False)
