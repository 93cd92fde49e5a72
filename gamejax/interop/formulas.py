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

    `tolerance` is in the units of y; by default 1% of the curve's rise over the data's range.
    Of equally heavy members, as a `Posterior` has, those that come closest go first. Its own
    `formula()` is shorter still, since that is fitted anew.
    """
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance must not be negative, not {tolerance}")
    with float64():
        x = fit.quantity.grid(512)
        values = np.array([fit.members(x, derivative) for derivative in (0, 1)])
    weights = np.asarray(fit.weights)
    tolerance = 0.01 * np.ptp(weights @ values[0]) if tolerance is None else tolerance
    order = _heaviest_first(weights, values[0], tolerance)
    weights, values = weights[order, None], values[:, order]
    averages = np.cumsum(weights * values, axis=1) / np.cumsum(weights, axis=0)
    errors = np.abs(averages - averages[:, -1:]).max(axis=2)
    count = int(np.argmax(errors[0] <= tolerance)) + 1
    kept = weights[:count, 0]
    short = plain_curve(Average(fit.members.take(order[:count]), kept / kept.sum()), fit.quantity)
    error, slope_error = map(float, errors[:, count - 1])
    expression = short.expression
    digits = formula_digits(expression, fit.quantity.grid(3), 1e-3 * np.ptp(averages[0, -1]))
    return ShortFormula(expression, to_latex(expression, symbol, digits), count, error, slope_error)


def _heaviest_first(weights: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
    """The members' order. Until `tolerance` is met, a tie goes to the one that helps most."""
    order = np.argsort(-weights, kind="stable")
    pulls = weights[:, None] * (values - weights @ values / weights.sum())
    pull = np.zeros(values.shape[1])
    for place in range(len(order)):
        tied = place + np.flatnonzero(weights[order[place:]] == weights[order[place]])
        best = tied[np.argmin(np.abs(pull + pulls[order[tied]]).max(axis=1))]
        order[[place, best]] = order[[best, place]]
        pull += pulls[order[place]]
        if np.abs(pull).max() <= tolerance * weights[order[: place + 1]].sum():
            break
    return order
