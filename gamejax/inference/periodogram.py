"""Finding oscillations in the data, by matching pursuit on a periodogram (Mallat and Zhang 1993).

With u = t − ½, an oscillation is

    exp(q u) · (a sin θ + b cos θ),    θ = k u + c u²,

with frequency k, chirp c and growth rate q. Oscillations are added to a polynomial trend one at a
time, for as long as each is significant. This only tells the sampler where to look: what is found
here still has to earn its place by prior × evidence.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gamejax.inference.reduction import Rows

LOWEST_FREQUENCY = 3 * math.pi
LARGEST_CHIRP = 160.0
LARGEST_GROWTH = 10.0

_MOST_OSCILLATIONS = 6
_FEWEST_ROWS = 16
# A peak of the periodogram is 2π wide in k, and about 25 wide in c.
_FREQUENCY_STEP = 1.5
_CHIRPS = np.arange(-LARGEST_CHIRP, LARGEST_CHIRP + 1, 8)
_GROWTHS = np.array([-4.0, 0.0, 4.0])
# A flexible trend can swallow an oscillation, and a stiff one can hide it, so several are tried.
_TRIAL_DEGREES = (1, 8)
_HIGHEST_DEGREE = 30
# What an oscillation must gain in −2 ln L, and what a chirp or growth must gain beyond that.
_COST_OF_AN_OSCILLATION = 16.0
_COST_OF_A_CHIRP = 8.0
_COST_OF_GROWTH = 3.0
# The same against the errors as given, which may be far larger than the scatter.
_LEAST_GAIN_IN_CHI2 = 10.0
# A fast growth leaves few rows to judge the noise by, so each unit of it must gain this much more.
_ROBUST_COST_OF_GROWTH = 4.0
_MOST_EVALUATIONS = 25
# Frequencies closer than this are one oscillation that wanders, which the ripple follows. As
# separate genes they could be combined in many ways, between which no chain could move.
_LEAST_SEPARATION = 20.0


class Oscillation(NamedTuple):
    """The best (k, φ, c, q) of exp(q u) sin(k u + φ + c u²), and their 4 × 4 precision matrix."""

    parameters: np.ndarray
    precision: np.ndarray


class _Fit(NamedTuple):
    """Oscillations on the best trend. `shapes` holds (k, c, q) for each, one to a row."""

    shapes: np.ndarray
    degree: int
    chi2: float
    cost: float


class Findings(NamedTuple):
    """The significant oscillations, and the (k, c) of the best single one; else (0, 0)."""

    oscillations: list[Oscillation]
    carrier: np.ndarray


def find_oscillations(rows: Rows, highest_frequency: float) -> Findings:
    """The oscillations in `rows`, judged against the scatter that they leave."""
    carrier = np.zeros(2)
    if rows.data_count < _FEWEST_ROWS or highest_frequency <= LOWEST_FREQUENCY:
        return Findings([], carrier)
    search = _Search(rows, highest_frequency)
    fit = search.choose_trend(np.zeros((0, 3)))
    # Each takes five numbers, and most of the rows must be left to tell the noise.
    for _ in range(min(_MOST_OSCILLATIONS, rows.data_count // _FEWEST_ROWS)):
        degrees = {min(degree, search.highest_degree) for degree in (*_TRIAL_DEGREES, fit.degree)}
        trials = [search.add_oscillation(fit, degree) for degree in sorted(degrees)]
        best = min(trials, key=lambda trial: trial.cost)
        if best.cost >= fit.cost:
            break
        fit = best
        if len(fit.shapes) == 1:
            carrier = fit.shapes[0, :2]
    return Findings(search.describe(fit), carrier)


def _separation(frequency: np.ndarray, chirp: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """How near the local frequency k + 2 c u comes to that of `shape`. Below 0, they cross."""
    return np.asarray(np.abs(frequency - shape[0]) - np.abs(chirp - shape[1]))


class _Search:
    """Least-squares fits of oscillations and a trend to whitened rows."""

    def __init__(self, rows: Rows, highest_frequency: float) -> None:
        self.rows = rows
        self.u = rows.points - 0.5
        self.highest_frequency = highest_frequency
        self.highest_degree = min(_HIGHEST_DEGREE, rows.data_count // 3)
        polynomials = rows.design @ legendre.legvander(2 * self.u, self.highest_degree)
        # Its first d + 1 columns span the whitened polynomials of degree d.
        self.trend = np.linalg.qr(polynomials)[0]
        # Exact data would leave a χ² of 0, which has no logarithm.
        self.floor = rows.floor + 1e-20 * (rows.y @ rows.y) + 1e-100
        self.frequencies = np.arange(LOWEST_FREQUENCY, highest_frequency, _FREQUENCY_STEP)
        self.carriers = np.exp(1j * np.outer(self.frequencies, self.u))

    def choose_trend(self, shapes: np.ndarray) -> _Fit:
        """These oscillations on the trend that the Bayesian information criterion prefers."""
        waves = self._whitened_waves(shapes)
        triangle = np.asarray(np.linalg.qr(np.column_stack([waves, self.trend, self.rows.y]), "r"))
        left_over = np.cumsum(triangle[::-1, -1] ** 2)[::-1]
        chi2 = left_over[waves.shape[1] + 1 :] + self.floor
        degrees = np.arange(len(chi2))
        # Dividing by the degrees of freedom keeps a nearly saturated fit from looking good.
        freedom = self.rows.data_count - degrees - 1 - 4 * len(shapes)
        costs = (
            self.rows.data_count * np.log(chi2 / freedom)
            + (math.log(self.rows.data_count) - 1) * degrees
        )
        best = int(np.argmin(costs))
        cost = costs[best] + _COST_OF_AN_OSCILLATION * len(shapes)
        return _Fit(shapes, best, float(chi2[best]), float(cost))

    def add_oscillation(self, fit: _Fit, degree: int) -> _Fit:
        """`fit` with the strongest oscillation that it leaves about a trend of that degree."""
        residuals = self._residuals(fit.shapes, degree)
        shape, gain = self._highest_peak(residuals, fit.shapes)
        if gain < _COST_OF_AN_OSCILLATION:
            return fit
        shapes = self._refine(np.vstack([fit.shapes, shape]), degree)
        if np.any(_separation(shapes[:-1, 0], shapes[:-1, 1], shapes[-1]) < _LEAST_SEPARATION / 2):
            return fit
        gained = self._residuals(shapes[:-1], degree) - self._residuals(shapes, degree)
        if gained @ gained < _LEAST_GAIN_IN_CHI2:
            return fit
        least_gain = _COST_OF_AN_OSCILLATION + _ROBUST_COST_OF_GROWTH * abs(shapes[-1, 2])
        if self._robust_gain(shapes, degree) < least_gain:
            return fit
        return self.choose_trend(shapes)

    def describe(self, fit: _Fit) -> list[Oscillation]:
        """Each oscillation with its Gauss–Newton precision, given the shapes of the others."""
        waves = self._whitened_waves(fit.shapes)
        amplitudes = self._amplitudes(waves, fit.degree)
        variance = fit.chi2 / (self.rows.data_count - fit.degree - 1 - 4 * len(fit.shapes))
        found = []
        for index, (frequency, chirp, growth) in enumerate(fit.shapes):
            a, b = amplitudes[index]
            phase = math.atan2(b, a)
            # The phase takes the place of this oscillation's cosine.
            wave = self._complex_wave(fit.shapes[index]) * complex(a, b)
            others = np.delete(waves, [2 * index, 2 * index + 1], axis=1)
            linear = np.column_stack([others, self.rows.design @ wave.imag])
            by_parameter = [
                self.u * wave.real,
                wave.real,
                self.u**2 * wave.real,
                self.u * wave.imag,
            ]
            slopes = self._project_out(
                linear, fit.degree, self.rows.design @ np.stack(by_parameter, 1)
            )
            parameters = np.array([frequency, phase, chirp, growth])
            found.append(Oscillation(parameters, slopes.T @ slopes / variance))
        return found

    def _highest_peak(self, residuals: np.ndarray, taken: np.ndarray) -> tuple[np.ndarray, float]:
        """The (k, c, q) that best matches `residuals`, and about what it gains in −2 ln L."""
        pull = residuals @ self.rows.design
        weights = np.sum(self.rows.design**2, axis=0)
        chi2 = residuals @ residuals + self.floor
        chirps = np.exp(1j * np.outer(self.u**2, _CHIRPS))
        gains = np.empty((len(self.frequencies), len(_CHIRPS), len(_GROWTHS)))
        for index, growth in enumerate(_GROWTHS):
            envelope = np.exp(growth * self.u)
            power = np.abs(self.carriers @ ((pull * envelope)[:, None] * chirps)) ** 2
            explained = 2 * power / (weights @ envelope**2) / chi2
            # The start of the series of −ln(1 − explained), since this estimate may pass 1.
            gains[..., index] = self.rows.data_count * (explained + explained**2 / 2)
        gains[:, _CHIRPS != 0] -= _COST_OF_A_CHIRP
        gains[:, :, _GROWTHS != 0] -= _COST_OF_GROWTH
        fastest = self.frequencies[:, None] + np.abs(_CHIRPS)
        gains[fastest > self.highest_frequency] = 0
        for shape in taken:
            gains[_separation(self.frequencies[:, None], _CHIRPS, shape) < _LEAST_SEPARATION] = 0
        i, j, k = np.unravel_index(np.argmax(gains), gains.shape)
        return np.array([self.frequencies[i], _CHIRPS[j], _GROWTHS[k]]), float(gains[i, j, k])

    def _robust_gain(self, shapes: np.ndarray, degree: int) -> float:
        """Wald's statistic of the last oscillation, with the sandwich variance (White 1980).

        Where the noise grows along x, part of it would otherwise pass for a growing oscillation.
        """
        residuals = self._residuals(shapes, degree)
        gained = self._residuals(shapes[:-1], degree) - residuals
        return float((gained @ gained) ** 2 / max(gained**2 @ residuals**2, 1e-300))

    def _refine(self, shapes: np.ndarray, degree: int) -> np.ndarray:
        """The least-squares shapes near these, by variable projection (Kaufman 1975)."""
        lowest = np.array([LOWEST_FREQUENCY, -LARGEST_CHIRP, -LARGEST_GROWTH])
        highest = np.array([self.highest_frequency, LARGEST_CHIRP, LARGEST_GROWTH])
        residuals = self._residuals(shapes, degree)
        step = self._gauss_newton_step(shapes, degree, residuals)
        for _ in range(_MOST_EVALUATIONS):
            trial = np.clip(shapes + step, lowest, highest)
            left = self._residuals(trial, degree)
            gain = residuals @ residuals - left @ left
            if gain < 0:
                step = step / 4
                continue
            shapes = trial
            residuals = left
            if gain < 0.01 * (left @ left + self.floor) / self.rows.data_count:
                break
            step = self._gauss_newton_step(shapes, degree, residuals)
        return shapes

    def _gauss_newton_step(
        self, shapes: np.ndarray, degree: int, residuals: np.ndarray
    ) -> np.ndarray:
        waves = self._whitened_waves(shapes)
        slopes = []
        for shape, (a, b) in zip(shapes, self._amplitudes(waves, degree), strict=True):
            wave = self._complex_wave(shape) * complex(a, b)
            slopes += [self.u * wave.real, self.u**2 * wave.real, self.u * wave.imag]
        jacobian = self._project_out(waves, degree, self.rows.design @ np.stack(slopes, axis=1))
        return np.asarray(np.linalg.lstsq(jacobian, residuals)[0].reshape(shapes.shape))

    def _complex_wave(self, shape: np.ndarray) -> np.ndarray:
        frequency, chirp, growth = shape
        return np.asarray(np.exp(growth * self.u + 1j * (frequency * self.u + chirp * self.u**2)))

    def _whitened_waves(self, shapes: np.ndarray) -> np.ndarray:
        """The sine and then the cosine of each shape, one to a column."""
        columns = np.empty((len(self.u), 2 * len(shapes)))
        for index, shape in enumerate(shapes):
            wave = self._complex_wave(shape)
            columns[:, 2 * index] = wave.imag
            columns[:, 2 * index + 1] = wave.real
        return np.asarray(self.rows.design @ columns)

    def _detrend(self, values: np.ndarray, degree: int) -> np.ndarray:
        trend = self.trend[:, : degree + 1]
        return np.asarray(values - trend @ (trend.T @ values))

    def _amplitudes(self, waves: np.ndarray, degree: int) -> np.ndarray:
        """The best a and b of each oscillation, one pair to a row."""
        return np.asarray(
            np.linalg.lstsq(self._detrend(waves, degree), self.rows.y)[0].reshape(-1, 2)
        )

    def _project_out(self, columns: np.ndarray, degree: int, values: np.ndarray) -> np.ndarray:
        """What `columns` and a trend of that degree leave of `values`."""
        columns = self._detrend(columns, degree)
        values = self._detrend(values, degree)
        return np.asarray(values - columns @ np.linalg.lstsq(columns, values)[0])

    def _residuals(self, shapes: np.ndarray, degree: int) -> np.ndarray:
        return self._project_out(self._whitened_waves(shapes), degree, self.rows.y)
