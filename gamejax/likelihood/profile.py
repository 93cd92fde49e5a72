"""Errors of a least-squares fit that hold where χ² is far from a parabola.

The profile of a parameter is the least χ² over all the others. Its 68% interval is where the
profile lies within 1 of the best fit's χ². For a parabola, that is the Gaussian error.

Reference: Bates and Watts, Nonlinear Regression Analysis and Its Applications (1988), chapter 6.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# From the parameters `(p,)` to the whitened residuals `(rows,)` and their Jacobian `(rows, p)`.
Tangent = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

# A Gaussian error stands if √Δχ² at both of its ends is within this factor of 1.
_PARABOLA_TOLERANCE = 1.25
# A profile that has not risen by 1 after so many doublings of the step sets no bound.
_MOST_DOUBLINGS = 16
_BISECTIONS = 8
# Another valley is followed if Δχ² there is below this at the end of the first.
_CLEARLY_INSIDE = 0.95
_BELOW = -1
_ABOVE = 1
_SIDES = (_BELOW, _ABOVE)


class Interval(NamedTuple):
    """How far a parameter can go below and above its best value. Either may be infinite."""

    below: float
    above: float


def minimise_chi2(tangent: Tangent, start: np.ndarray, ftol: float) -> tuple[np.ndarray, float]:
    """The parameters of the least χ² near `start`, and that χ²; infinite if it is so at `start`."""
    from scipy.optimize import least_squares

    # scipy asks for the residuals and the Jacobian apart, and one call gives both.
    cache: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def evaluate(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = parameters.tobytes()
        if key not in cache:
            cache[key] = tangent(parameters)
        return cache[key]

    residuals, jacobian = evaluate(start)
    if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
        return start, np.inf
    solution = least_squares(
        fun=lambda parameters: evaluate(parameters)[0],
        x0=start,
        jac=lambda parameters: evaluate(parameters)[1],
        x_scale="jac",
        ftol=ftol,
    )
    return solution.x, 2 * solution.cost


def find_intervals(tangent: Tangent, best: np.ndarray, indices: Sequence[int]) -> list[Interval]:
    """The 68% intervals of the parameters at `indices`, about the best fit `best`.

    Each is the Gaussian one where the profile bears that out, and otherwise the profile's own.
    """
    residuals, jacobian = tangent(best)
    inverse = np.linalg.pinv(jacobian)
    covariance = inverse @ inverse.T
    intervals = {}
    skewed = []
    for index in indices:
        # The error with all else fixed, which no degeneracy inflates.
        step = 1 / np.linalg.norm(jacobian[:, index])
        profile = _Profile(tangent, best, float(residuals @ residuals), index, float(step))
        if profile.is_parabola(covariance):
            sigma = float(np.sqrt(covariance[index, index]))
            intervals[index] = Interval(sigma, sigma)
        else:
            skewed.append(profile)

    ends = {}
    for profile in skewed:
        for side in _SIDES:
            ends[profile.index, side] = profile.walk_to_end(best, side)
    # A curved valley can leave a parameter's range and return beyond it, where another's end lies.
    starts = [end.point for end in ends.values()]
    for profile in skewed:
        below = profile.widen(ends[profile.index, _BELOW], _BELOW, starts)
        above = profile.widen(ends[profile.index, _ABOVE], _ABOVE, starts)
        intervals[profile.index] = Interval(below.distance, above.distance)
    return [intervals[index] for index in indices]


class _End(NamedTuple):
    """The farthest point found with Δχ² < 1, and the interval's length on that side."""

    point: np.ndarray
    distance: float


@dataclasses.dataclass(frozen=True)
class _Profile:
    """The profile of χ² along the parameter at `index`."""

    tangent: Tangent
    best: np.ndarray
    least_chi2: float
    index: int
    first_step: float

    def refit(self, value: float, start: np.ndarray) -> tuple[np.ndarray, float]:
        """The best point near `start` at which the parameter is `value`, and its Δχ²."""

        def tangent_of_others(others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            residuals, jacobian = self.tangent(np.insert(others, self.index, value))
            return residuals, np.delete(jacobian, self.index, axis=1)

        # Far from the best fit a trial step may overflow, and is then rejected.
        with np.errstate(all="ignore"):
            others, chi2 = minimise_chi2(tangent_of_others, np.delete(start, self.index), 1e-7)
        return np.insert(others, self.index, value), chi2 - self.least_chi2

    def is_parabola(self, covariance: np.ndarray) -> bool:
        """Whether Δχ² is near 1 at both ends of the Gaussian error."""
        variance = covariance[self.index, self.index]
        if not variance > 0:
            return False
        shift = covariance[self.index] / np.sqrt(variance)
        for side in _SIDES:
            start = self.best + side * shift
            _, rise = self.refit(start[self.index], start)
            if not _PARABOLA_TOLERANCE**-2 < rise < _PARABOLA_TOLERANCE**2:
                return False
        return True

    def walk_to_end(self, inside: np.ndarray, side: int) -> _End:
        """Follow the valley from `inside` to Δχ² = 1, doubling the step and then halving it."""
        if not np.isfinite(self.first_step):
            return _End(inside, np.inf)
        step = side * self.first_step
        for _ in range(_MOST_DOUBLINGS):
            point, rise = self.refit(inside[self.index] + step, inside)
            if rise >= 1:
                break
            inside = point
            step *= 2
        else:
            return _End(inside, np.inf)
        for _ in range(_BISECTIONS):
            step /= 2
            point, rise = self.refit(inside[self.index] + step, inside)
            if rise < 1:
                inside = point
        crossing = inside[self.index] + step / 2
        return _End(inside, float(abs(crossing - self.best[self.index])))

    def widen(self, end: _End, side: int, starts: Sequence[np.ndarray]) -> _End:
        """`end`, or a farther one in a valley that one of `starts` leads to."""
        for start in starts:
            if np.isinf(end.distance):
                break
            point, rise = self.refit(end.point[self.index], start)
            if rise < _CLEARLY_INSIDE:
                end = self.walk_to_end(point, side)
        return end
