"""Rounding the numbers of a sum of terms, one after another, to as few digits as will do."""

import numpy as np

from gamejax.inference.formulas.term_search import (
    UNFIT,
    Aim,
    Sum,
    fit_coefficients,
    polish_constants,
)
from gamejax.inference.formulas.terms import ORIGIN

_MOST_DIGITS = 16


def round_constants(term_sum: Sum, aim: Aim, allowed: float) -> Sum:
    """Each number in turn with the fewest digits that keep the deviation within `allowed` σ.

    The coefficients that are not yet rounded make up for each change. Constants that are not
    fitted go first, so that the fitted ones can make up for them too.
    """
    for place in np.flatnonzero(term_sum.steps == 0).tolist():
        term_sum = _round_unfitted_constant(term_sum, place, aim, allowed)
    for place in range(len(term_sum.constants) + len(term_sum.terms)):
        term_sum = _round_number(term_sum, place, aim, allowed)
    return term_sum


def _list_roundings(number: float) -> list[float]:
    """`number` to 1, 2, 3, ... significant digits."""
    return [float(f"{number:.{digits}g}") for digits in range(1, _MOST_DIGITS + 1)]


def _round_number(term_sum: Sum, place: int, aim: Aim, allowed: float) -> Sum:
    """Round the number at `place`, counting the constants and then the coefficients."""
    constant_count = len(term_sum.constants)
    numbers = np.r_[term_sum.constants, term_sum.coefficients]
    for rounded in _list_roundings(numbers[place]):
        trial = numbers.copy()
        trial[place] = rounded
        constants = trial[:constant_count]
        rounded_coefficients = trial[constant_count : place + 1]
        candidate = fit_coefficients(term_sum.terms, constants, aim, held=rounded_coefficients)
        if candidate.deviation <= allowed:
            return candidate
    return term_sum


def _round_unfitted_constant(term_sum: Sum, place: int, aim: Aim, allowed: float) -> Sum:
    """`term_sum` with the shortest constant at `place` that the fitted ones can make up for."""
    # Most of the room is left for the fitted numbers, which would else need many digits.
    limit = term_sum.deviation + (allowed - term_sum.deviation) / 4
    roundings = _list_roundings(term_sum.constants[place])
    symbols = [symbol for term in term_sum.terms for symbol in term.constants]
    if symbols[place] == ORIGIN:
        roundings.insert(0, 0.0)
    distinct_roundings = dict.fromkeys(roundings)
    for rounded in distinct_roundings:
        constants = term_sum.constants.copy()
        constants[place] = rounded
        candidate = fit_coefficients(term_sum.terms, constants, aim)
        if limit < candidate.deviation < UNFIT:
            candidate = polish_constants(candidate, aim)
        if candidate.deviation <= limit:
            return candidate
    return term_sum
