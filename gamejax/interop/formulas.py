"""A formula short enough to print."""

from typing import NamedTuple

import numpy as np
import sympy

from gamejax.results.curve import Curve, plain_curve
from gamejax.results.members import Average
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.symbolic.printing import formula_digits, to_latex


class ShortFormula(NamedTuple):
    """The heaviest members of an average, and what leaving out the rest costs.

    Attributes:
        expression: their average, with the weights scaled to sum to 1.
        latex: the same as LaTeX, to six digits, or more where rounding would move the curve.
        members: how many were kept.
        error: the largest change in f over the data's range, in the units of y.
        slope_error: the same for f′.
    """

    expression: sympy.Expr
    latex: str
    members: int
    error: float
    slope_error: float


def short_formula(
    fit: Curve, tolerance: float | None = None, symbol: str | None = None
) -> ShortFormula:
    """Keep the fewest of the heaviest members that stay within `tolerance` of the curve.

    Of equally heavy members, as a `Posterior` has, those that come closest go first. Its own
    `formula()` is shorter still, since that is fitted anew.

    Args:
        fit: the curve, which is a weighted average of members.
        tolerance: in the units of y; by default 1% of the curve's rise over the data's range.
        symbol: the name of the variable in the LaTeX.
    """
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance must not be negative, not {tolerance}")
    with float64():
        x = fit.quantity.grid(512)
        # Of shape (2, members, points): f, then f′.
        values = np.array([fit.members(x, derivative) for derivative in (0, 1)])
    weights = np.asarray(fit.weights)
    if tolerance is None:
        tolerance = 0.01 * np.ptp(weights @ values[0])

    order = _order_by_weight(weights, values[0], tolerance)
    weights = weights[order, None]
    values = values[:, order]
    # The average of the first 1, 2, ... members, of which the last is the whole curve.
    averages = np.cumsum(weights * values, axis=1) / np.cumsum(weights, axis=0)
    errors, slope_errors = np.abs(averages - averages[:, -1:]).max(axis=2)
    count = int(np.argmax(errors <= tolerance)) + 1

    kept_members = fit.members.take(order[:count])
    kept_weights = weights[:count, 0]
    average = Average(kept_members, kept_weights / kept_weights.sum())
    expression = plain_curve(average, fit.quantity).expression
    rise = np.ptp(averages[0, -1])
    digits = formula_digits(expression, fit.quantity.grid(3), 1e-3 * rise)
    return ShortFormula(
        expression=expression,
        latex=to_latex(expression, symbol, digits),
        members=count,
        error=float(errors[count - 1]),
        slope_error=float(slope_errors[count - 1]),
    )


def _order_by_weight(weights: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
    """The members, heaviest first. Until `tolerance` is met, a tie goes to the one that helps most.

    `weights` has shape `(members,)`, and `values` has shape `(members, points)`.
    """
    order = np.argsort(-weights, kind="stable")
    mean = weights @ values / weights.sum()
    # An average of some members misses the mean by the sum of their pulls, over their weight.
    pulls = weights[:, None] * (values - mean)
    total_pull = np.zeros(values.shape[1])
    for place in range(len(order)):
        is_tied = weights[order[place:]] == weights[order[place]]
        tied_places = place + np.flatnonzero(is_tied)
        misses = np.abs(total_pull + pulls[order[tied_places]]).max(axis=1)
        best_place = tied_places[np.argmin(misses)]
        order[[place, best_place]] = order[[best_place, place]]

        total_pull += pulls[order[place]]
        total_weight = weights[order[: place + 1]].sum()
        if np.abs(total_pull).max() <= tolerance * total_weight:
            break
    return order
