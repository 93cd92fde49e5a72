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

from gamejax.inference.genes.oscillations import (
    LARGEST_CHIRP,
    LARGEST_GROWTH,
    LOWEST_FREQUENCY,
    Oscillation,
)
from gamejax.inference.linear.reduction import Rows

_MOST_OSCILLATIONS = 6
_FEWEST_ROWS = 10
_ROWS_PER_OSCILLATION = 16
# The search goes no higher, and looks for a chirp only below the second.
_HIGHEST_FREQUENCY = 3000.0
_HIGHEST_CHIRPED = 450.0
# Other peaks that are tried as aliases of each oscillation, and the χ² by which one may lose.
_MOST_ALIASES = 6
_ALIAS_EXCLUDED = 15.0
# The changes of k that are scanned for aliases.
_NEARBY = np.linspace(-50, 50, 401)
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
# An oscillation that gains this much is established, whatever its prior.
_OVERWHELMING_GAIN = 60.0
# Above this frequency, the prior that data oscillate at all falls as its inverse square. Chance
# peaks in noise are mostly fast ones, and the least doubt about one would swamp the slope's band.
ORDINARY_FREQUENCY = 30.0
_MOST_EVALUATIONS = 25
# Frequencies closer than this are one oscillation that wanders, which the Gaussian process term
# follows. As separate genes they could be combined in many ways, between which no chain could move.
_LEAST_SEPARATION = 20.0


class _Fit(NamedTuple):
    """Oscillations on the best trend. `shapes` holds (k, c, q) for each, one to a row."""

    shapes: np.ndarray
    degree: int
    chi2: float
    cost: float


class Findings(NamedTuple):
    """What the search found.

    Attributes:
        oscillations: the significant ones, and any aliases that fit about as well.
        carrier: the (k, c) of the best single one, or (0, 0).
        scatter: the noise that they leave, over the errors as given; 1 if there are none.
        gain: what the best single one gains in −2 ln L.
    """

    oscillations: list[Oscillation]
    carrier: np.ndarray
    scatter: float = 1.0
    gain: float = 0.0

    @property
    def is_established(self) -> bool:
        return self.gain > _OVERWHELMING_GAIN

    @property
    def prior_factor(self) -> float:
        """The prior that the data oscillate this fast. It is paid once, for all oscillations.

        Where they are established every member would pay it, so it is left out.
        """
        if not self.oscillations:
            return 0.0
        if self.is_established:
            return 1.0
        return min(1.0, float(ORDINARY_FREQUENCY / self.carrier[0]) ** 2)


def find_oscillations(rows: Rows, highest_frequency: float) -> Findings:
    """Find the oscillations in `rows`, judged against the scatter that they leave.

    Args:
        rows: the whitened data.
        highest_frequency: the highest angular frequency in t to search.
    """
    carrier = np.zeros(2)
    gain = 0.0
    if rows.data_count < _FEWEST_ROWS or highest_frequency <= LOWEST_FREQUENCY:
        return Findings([], carrier)
    search = _Search(rows, min(highest_frequency, _HIGHEST_FREQUENCY))
    fit = search.choose_trend(np.zeros((0, 3)))
    # Each takes five numbers, and most of the rows must be left to tell the noise.
    most_oscillations = np.clip(rows.data_count // _ROWS_PER_OSCILLATION, 1, _MOST_OSCILLATIONS)
    for _ in range(int(most_oscillations)):
        degrees = {min(degree, search.highest_degree) for degree in (*_TRIAL_DEGREES, fit.degree)}
        trials = [search.add_oscillation(fit, degree) for degree in sorted(degrees)]
        best = min(trials, key=lambda trial: trial.cost)
        if best.cost >= fit.cost:
            break
        if len(best.shapes) == 1:
            carrier = best.shapes[0, :2]
            gain = fit.cost - best.cost + _COST_OF_AN_OSCILLATION
        fit = best
    if not len(fit.shapes):
        return Findings([], carrier)
    oscillations = []
    for index in range(len(fit.shapes)):
        for variant in [fit, *search.find_aliases(fit, index)]:
            oscillations.append(search.approximate_posterior(variant, index))
    return Findings(oscillations, carrier, math.sqrt(search.variance(fit)), gain)


def _find_local_maxima(values: np.ndarray) -> np.ndarray:
    """The places of the local maxima, highest first."""
    padded = np.pad(values, 1)
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return np.asarray(peaks[np.argsort(-values[peaks])])


def _separation(frequency: np.ndarray, chirp: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """How near the local frequency k + 2 c u comes to that of `shape`. Below 0, they cross."""
    return np.asarray(np.abs(frequency - shape[0]) - np.abs(chirp - shape[1]))


def _robust_gain(change: np.ndarray, residuals: np.ndarray) -> float:
    """Wald's statistic of a `change` in the fit, with the sandwich variance (White 1980).

    Where the noise grows along x, part of it would otherwise pass for a growing oscillation.
    """
    variance = max(change**2 @ residuals**2, 1e-300)
    return float((change @ change) ** 2 / variance)


class _Search:
    """Least-squares fits of oscillations and a trend to whitened rows."""

    def __init__(self, rows: Rows, highest_frequency: float) -> None:
        self.rows = rows
        self.u = rows.points - 0.5
        self.highest_frequency = highest_frequency
        self.highest_degree = min(_HIGHEST_DEGREE, (rows.data_count - 4) // 3)
        polynomials = rows.design @ legendre.legvander(2 * self.u, self.highest_degree)
        # Its first d + 1 columns span the whitened polynomials of degree d.
        self.trend = np.linalg.qr(polynomials)[0]
        # Exact data would leave a χ² of 0, which has no logarithm.
        self.floor = rows.floor + 1e-20 * (rows.y @ rows.y) + 1e-100
        self.frequencies = np.arange(LOWEST_FREQUENCY, highest_frequency, _FREQUENCY_STEP)
        self.carriers = np.exp(1j * np.outer(self.frequencies, self.u))

    def choose_trend(self, shapes: np.ndarray) -> _Fit:
        """These oscillations on the trend that the Bayesian information criterion prefers."""
        waves = self._whiten_waves(shapes)
        augmented = np.column_stack([waves, self.trend, self.rows.y])
        triangle = np.asarray(np.linalg.qr(augmented, "r"))
        # Entry j is what the first j columns leave of |y|², so one QR serves every degree.
        unexplained = np.cumsum(triangle[::-1, -1] ** 2)[::-1]
        chi2 = unexplained[waves.shape[1] + 1 :] + self.floor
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
        shapes, gains = self._find_peaks(residuals, fit.shapes)
        # A wider range of frequencies gives chance more tries.
        look_elsewhere = 2 * math.log(max(self.highest_frequency / _HIGHEST_CHIRPED, 1))
        if not len(gains) or gains[0] < _COST_OF_AN_OSCILLATION + look_elsewhere:
            return fit
        shapes = self._refine(np.vstack([fit.shapes, shapes[0]]), degree)
        separations = _separation(shapes[:-1, 0], shapes[:-1, 1], shapes[-1])
        if np.any(separations < _LEAST_SEPARATION / 2):
            return fit
        residuals = self._residuals(shapes, degree)
        change = self._residuals(shapes[:-1], degree) - residuals
        if change @ change < _LEAST_GAIN_IN_CHI2:
            return fit
        least_gain = _COST_OF_AN_OSCILLATION + _ROBUST_COST_OF_GROWTH * abs(shapes[-1, 2])
        if _robust_gain(change, residuals) < least_gain:
            return fit
        return self.choose_trend(shapes)

    def find_aliases(self, fit: _Fit, index: int) -> list[_Fit]:
        """Fits as good as `fit` with another frequency for one oscillation, as gaps in x allow."""
        others = np.delete(fit.shapes, index, axis=0)
        residuals = self._residuals(others, fit.degree)
        shapes, gains = self._find_peaks(residuals, others)
        is_strong = gains > 0.6 * gains.max(initial=0)
        far = shapes[is_strong][:_MOST_ALIASES]
        near = self._scan_nearby(fit, index, residuals)[:_MOST_ALIASES]
        frequencies = [fit.shapes[index, 0]]
        aliases = []
        for shape in [*near, *far]:
            if abs(shape[0] - frequencies[0]) < math.pi:
                continue
            refined = self._refine(np.insert(others, index, shape, axis=0), fit.degree)
            chi2 = float(np.sum(self._residuals(refined, fit.degree) ** 2) + self.floor)
            is_new = np.abs(np.array(frequencies) - refined[index, 0]).min() > math.pi
            if is_new and chi2 < fit.chi2 + _ALIAS_EXCLUDED * self.variance(fit):
                frequencies.append(refined[index, 0])
                aliases.append(fit._replace(shapes=refined))
        return aliases

    def variance(self, fit: _Fit) -> float:
        """χ² over its degrees of freedom."""
        return fit.chi2 / (self.rows.data_count - fit.degree - 1 - 4 * len(fit.shapes))

    def approximate_posterior(self, fit: _Fit, index: int) -> Oscillation:
        """One oscillation with its Gauss–Newton precision, given the shapes of the others."""
        waves = self._whiten_waves(fit.shapes)
        a, b = self._fit_amplitudes(waves, fit.degree)[index]
        wave = self._complex_wave(fit.shapes[index]) * complex(a, b)
        # The phase takes the place of this oscillation's cosine.
        others = np.delete(waves, [2 * index, 2 * index + 1], axis=1)
        linear = np.column_stack([others, self.rows.design @ wave.imag])
        by_parameter = [self.u * wave.real, wave.real, self.u**2 * wave.real, self.u * wave.imag]
        slopes = self._project_out(linear, fit.degree, self.rows.design @ np.stack(by_parameter, 1))
        frequency, chirp, growth = fit.shapes[index]
        parameters = np.array([frequency, math.atan2(b, a), chirp, growth])
        return Oscillation(parameters, slopes.T @ slopes / self.variance(fit))

    def _find_peaks(
        self, residuals: np.ndarray, taken: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (k, c, q) of the periodogram's peaks, best first, and their gains in −2 ln L."""
        explained = self._estimate_shares(residuals)
        # The share is an estimate, which may pass 1.
        capped = 0.97 * explained / max(explained.max(), 1)
        gains = -self.rows.data_count * np.log1p(-capped)
        gains[:, _CHIRPS != 0] -= _COST_OF_A_CHIRP
        gains[:, :, _GROWTHS != 0] -= _COST_OF_GROWTH
        fastest = self.frequencies[:, None] + np.abs(_CHIRPS)
        gains[fastest > self.highest_frequency] = 0
        for shape in taken:
            gains[_separation(self.frequencies[:, None], _CHIRPS, shape) < _LEAST_SEPARATION] = 0

        by_frequency = gains.reshape(len(gains), -1)
        best = by_frequency.max(axis=1)
        peaks = _find_local_maxima(best)
        chirps, growths = np.divmod(by_frequency[peaks].argmax(axis=1), len(_GROWTHS))
        shapes = np.column_stack([self.frequencies[peaks], _CHIRPS[chirps], _GROWTHS[growths]])
        return shapes, best[peaks]

    def _scan_nearby(self, fit: _Fit, index: int, residuals: np.ndarray) -> np.ndarray:
        """The good minima of χ² near one oscillation's frequency, best first, as (k, c, q).

        A long gap gives a comb of aliases, which the periodogram is too coarse to rank.
        """
        shapes = fit.shapes[index] + np.outer(_NEARBY, [1, 0, 0])
        waves = self._detrend(self._whiten_waves(shapes), fit.degree)
        pairs = waves.T.reshape(len(shapes), 2, -1)
        pulls = pairs @ residuals
        gains = np.einsum("si,sij,sj->s", pulls, np.linalg.pinv(pairs @ pairs.mT), pulls)
        peaks = _find_local_maxima(gains)
        return np.asarray(shapes[peaks[gains[peaks] > 0.8 * gains.max()]])

    def _estimate_shares(self, residuals: np.ndarray) -> np.ndarray:
        """About what share of χ² each oscillation explains, on axes `(k, c, q)`."""
        pull = residuals @ self.rows.design
        weights = np.sum(self.rows.design**2, axis=0)
        chi2 = residuals @ residuals + self.floor
        chirps = np.exp(1j * np.outer(self.u**2, _CHIRPS))
        slow = np.searchsorted(self.frequencies, _HIGHEST_CHIRPED)
        no_chirp = len(_CHIRPS) // 2
        shares = np.zeros((len(self.frequencies), len(_CHIRPS), len(_GROWTHS)))
        for index, growth in enumerate(_GROWTHS):
            envelope = np.exp(growth * self.u)
            signal = pull * envelope * np.sqrt(2 / (weights @ envelope**2) / chi2)
            shares[:slow, :, index] = np.abs(self.carriers[:slow] @ (signal[:, None] * chirps)) ** 2
            shares[slow:, no_chirp, index] = np.abs(self.carriers[slow:] @ signal) ** 2
        return shares

    def _refine(self, shapes: np.ndarray, degree: int) -> np.ndarray:
        """The least-squares shapes near these, by variable projection (Kaufman 1975)."""
        lowest = np.array([LOWEST_FREQUENCY, -LARGEST_CHIRP, -LARGEST_GROWTH])
        highest = np.array([self.highest_frequency, LARGEST_CHIRP, LARGEST_GROWTH])
        residuals = self._residuals(shapes, degree)
        step = self._gauss_newton_step(shapes, degree, residuals)
        for _ in range(_MOST_EVALUATIONS):
            trial = np.clip(shapes + step, lowest, highest)
            trial_residuals = self._residuals(trial, degree)
            trial_chi2 = trial_residuals @ trial_residuals
            gain = residuals @ residuals - trial_chi2
            if gain < 0:
                step = step / 4
                continue
            shapes = trial
            residuals = trial_residuals
            if gain < 0.01 * (trial_chi2 + self.floor) / self.rows.data_count:
                break
            step = self._gauss_newton_step(shapes, degree, residuals)
        return shapes

    def _gauss_newton_step(
        self, shapes: np.ndarray, degree: int, residuals: np.ndarray
    ) -> np.ndarray:
        waves = self._whiten_waves(shapes)
        slopes = []
        for shape, (a, b) in zip(shapes, self._fit_amplitudes(waves, degree), strict=True):
            wave = self._complex_wave(shape) * complex(a, b)
            slopes += [self.u * wave.real, self.u**2 * wave.real, self.u * wave.imag]
        jacobian = self._project_out(waves, degree, self.rows.design @ np.stack(slopes, axis=1))
        return np.asarray(np.linalg.lstsq(jacobian, residuals)[0].reshape(shapes.shape))

    def _complex_wave(self, shape: np.ndarray) -> np.ndarray:
        frequency, chirp, growth = shape
        return np.asarray(np.exp(growth * self.u + 1j * (frequency * self.u + chirp * self.u**2)))

    def _whiten_waves(self, shapes: np.ndarray) -> np.ndarray:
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

    def _fit_amplitudes(self, waves: np.ndarray, degree: int) -> np.ndarray:
        """The best a and b of each oscillation, one pair to a row."""
        amplitudes = np.linalg.lstsq(self._detrend(waves, degree), self.rows.y)[0]
        return np.asarray(amplitudes.reshape(-1, 2))

    def _project_out(self, columns: np.ndarray, degree: int, values: np.ndarray) -> np.ndarray:
        """What `columns` and a trend of that degree leave of `values`."""
        columns = self._detrend(columns, degree)
        values = self._detrend(values, degree)
        return np.asarray(values - columns @ np.linalg.lstsq(columns, values)[0])

    def _residuals(self, shapes: np.ndarray, degree: int) -> np.ndarray:
        return self._project_out(self._whiten_waves(shapes), degree, self.rows.y)
