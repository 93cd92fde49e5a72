"""Whether the residuals of a fit look like the noise that it assumed.

Each check names a cause and what to try. Each needs both a significance that chance gives about
once in a thousand fits, and a size that matters, so that a million rows do not report trifles.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gamejax.data.dataset import Dataset
from gamejax.data.dates import TimeAxis
from gamejax.likelihood.base import Residuals

_FEWEST_ROWS = 16
_UNLIKELY = 1e-3
_UNLIKELY_SIGMAS = 3.1
_LEAST_CORRELATION = 0.1
_LEAST_CHANGE_OF_SPREAD = 1.6
# Published errors are often generous, so a low χ² must be rarer still before it is reported.
_FAR_TOO_LOW = 1e-4
_LEAST_EXCESS_OF_ERRORS = 1.4
_STEP_WINDOWS = (1, 2, 4, 8, 16, 32)
# Slower cycles are not told from correlated noise.
_FEWEST_CYCLES = 10

# The rival model: a polynomial under AR(1) noise.
_RIVAL_CORRELATIONS = (0.3, 0.45, 0.6, 0.75, 0.85, 0.95)
_RIVAL_DEGREE = 14
# In the information criterion: what it must gain on white noise, and may lose to the curve.
_RIVAL_GAIN = 10.0
_RIVAL_LOSS = 12.0
_MOST_RIVAL_ROWS = 20_000

_GIVE_A_COVARIANCE = "Give their covariance (cov=, --cov), or average neighbouring rows."


class _Series(NamedTuple):
    """Residuals in order of x, in units of their errors, and the same as normal scores."""

    data: Dataset
    x: np.ndarray
    pulls: np.ndarray
    scores: np.ndarray

    def place(self, x: float) -> str:
        return place_text(self.data, x)

    def duration(self, length: float) -> str:
        about = self.data.about
        if about.x_origin:
            return f"{length:.3g} {TimeAxis(about.x_origin, about.x_unit).unit_word}s"
        return f"{length:.3g} in x"


def place_text(data: Dataset, x: float) -> str:
    """A point as the user knows it: as a date, where the data had dates."""
    about = data.about
    if about.x_origin:
        return TimeAxis(about.x_origin, about.x_unit).to_text(x, float(np.ptp(data.x)))
    return f"x = {x:.6g}"


def nyquist_frequency(x: np.ndarray) -> float:
    """The angular frequency up to which samples at `x` tell a cycle from its aliases.

    Uneven samples reach beyond their mean spacing, so it is set by their closer pairs.
    """
    return float(0.9 * np.pi / np.quantile(np.diff(np.unique(x)), 0.25))


def residual_warnings(fit: Residuals, degrees_used: float | None = None) -> list[str]:
    """What is amiss in the residuals of one data set, in plain words.

    `degrees_used` is the curve's effective number of parameters, where that is known.
    """
    if not _is_a_series(fit):
        return []
    series = _series_of(fit)
    # These causes mimic one another, so only the first that applies is named.
    checks = _check_rounding, _check_step, _check_cycle, _check_correlation
    found = [next(filter(None, (check(series) for check in checks)), "")]
    if not found[0] and degrees_used and correlated_noise_fits_as_well(fit, degrees_used):
        found.append(
            "The curve's wiggles may be noise: a smoother curve, with noise that is correlated "
            "along x, explains these data about as well. If the noise is correlated, the band is "
            f"too narrow and the slope means little. {_GIVE_A_COVARIANCE}"
        )
    found.append(_check_spread(series) or _check_outliers(series))
    return [text for text in found if text]


def low_chi2_warning(fit: Residuals, degrees_used: float) -> list[str]:
    """A warning if the errors are far larger than the scatter about the curve."""
    from scipy.special import chdtr

    degrees = len(fit.data) - degrees_used
    if degrees < 1 or chdtr(degrees, fit.chi2) > _FAR_TOO_LOW:
        return []
    if fit.chi2 * _LEAST_EXCESS_OF_ERRORS**2 > degrees:
        return []
    return [
        f"χ² is far too low: {fit.chi2:.3g} for {len(fit.data)} points. The errors are much larger "
        "than the scatter, or rows share an error that was given as independent, or the values "
        "were smoothed. Give the covariance (cov=, --cov), or let infer fit a factor on the errors "
        "with noise='scaled' (--noise scaled)."
    ]


def has_pattern(fit: Residuals) -> bool:
    """Whether the residuals hold something that a more flexible curve could follow."""
    if not _is_a_series(fit):
        return False
    series = _series_of(fit)
    return not _check_rounding(series) and bool(_check_step(series) or _check_correlation(series))


def information_criterion(fit: Residuals, degrees_used: float) -> float:
    """The Bayesian one, n ln χ² + k ln n, for errors with a free scale. Lower is better."""
    rows = len(fit.data)
    return rows * math.log(max(fit.chi2, 1e-300)) + degrees_used * math.log(rows)


def correlated_noise_fits_as_well(fit: Residuals, degrees_used: float) -> bool:
    """Whether a polynomial under AR(1) noise rivals the curve, and beats any under white noise.

    A flexible curve follows correlated noise, and so leaves residuals that look white. The models
    are compared by the Bayesian information criterion, each with a free scale on the errors.
    """
    data = fit.data
    rows = len(data)
    if data.cov is not None or rows > _MOST_RIVAL_ROWS or not _is_a_series(fit):
        return False
    # Each number that a curve fits lowers the correlation of white residuals by about 1/rows.
    if _lag_correlation(_series_of(fit)) + degrees_used / rows < 1 / math.sqrt(rows):
        return False
    order = _order_along(data.x)
    u = 2 * (data.x - data.x.min()) / np.ptp(data.x) - 1
    columns = np.column_stack([legendre.legvander(u, min(_RIVAL_DEGREE, rows // 3)), data.y])
    columns = (columns / data.sigma[:, None])[order]
    penalty = math.log(rows)

    def criterion(correlation: float) -> float:
        innovations = columns.copy()
        innovations[1:] -= correlation * columns[:-1]
        innovations[0] *= math.sqrt(1 - correlation**2)
        last_column = np.asarray(np.linalg.qr(innovations, "r"))[:, -1]
        chi2 = np.cumsum(last_column[::-1] ** 2)[::-1][1:]
        counts = np.arange(1, len(chi2) + 1) + (correlation > 0)
        costs = rows * np.log(np.maximum(chi2, 1e-300)) + penalty * counts
        return float(costs.min() - math.log(1 - correlation**2))

    own = information_criterion(fit, degrees_used)
    rival = min(map(criterion, _RIVAL_CORRELATIONS))
    return rival < min(own + _RIVAL_LOSS, criterion(0.0) - _RIVAL_GAIN)


def rounding_step(x: np.ndarray, y: np.ndarray) -> float:
    """The step to which `y` was rounded, if it is so coarse that most neighbours tie; else 0."""
    in_order = y[np.argsort(x, kind="stable")]
    gaps = np.diff(np.unique(y))
    if len(gaps) < 2 or np.mean(np.diff(in_order) == 0) < 0.5:
        return 0.0
    multiples = gaps / gaps.min()
    on_a_lattice = np.allclose(multiples, multiples.round(), rtol=0, atol=1e-3)
    return float(gaps.min()) if on_a_lattice else 0.0


def _is_a_series(fit: Residuals) -> bool:
    """Whether there are enough rows, all of one quantity, and residuals above rounding error."""
    data = fit.data
    size = np.max(np.abs(fit.residuals))
    if len(data) < _FEWEST_ROWS or len(set(data.about.quantities)) > 1:
        return False
    return bool(np.isfinite(size) and size > 1e-7 * np.ptp(data.y))


def _series_of(fit: Residuals) -> _Series:
    data = fit.data
    whitener = np.asarray(data.whitener)
    residuals = np.asarray(fit.residuals, float)
    pulls = residuals * whitener if data.cov is None else whitener @ residuals
    order = _order_along(data.x)
    return _Series(data, data.x[order], pulls[order], _normal_scores(pulls[order]))


def _order_along(x: np.ndarray) -> np.ndarray:
    """Rows at one x come in a random order, since a file may have them sorted by y."""
    shuffled = np.random.default_rng(0).permutation(len(x))
    return shuffled[np.argsort(x[shuffled], kind="stable")]


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Ranks made Gaussian, so that a wild row counts no more than a high one. Ties share a rank."""
    from scipy.special import ndtri

    in_order = np.sort(values)
    ranks = (np.searchsorted(in_order, values) + np.searchsorted(in_order, values, "right")) / 2
    return np.asarray(ndtri(ranks / len(values)))


def _typical_size(values: np.ndarray) -> float:
    """The standard deviation of Gaussian values, from the lower four fifths of their sizes."""
    return float(np.quantile(np.abs(values), 0.8) / 1.2816)


def _local_scale(pulls: np.ndarray) -> np.ndarray:
    """The size of the noise near each row: that of its own block of rows, or of all if larger."""
    blocks = np.array_split(pulls, int(np.clip(len(pulls) // 40, 1, 16)))
    sizes = np.concatenate([np.full(len(block), _typical_size(block)) for block in blocks])
    return np.asarray(np.maximum(sizes, max(_typical_size(pulls), 1e-300)))


def _threshold(trials: int) -> float:
    """The number of σ that the largest of `trials` normal deviates seldom passes."""
    from scipy.special import ndtri

    return float(-ndtri(_UNLIKELY / (2 * trials)))


def _check_rounding(series: _Series) -> str:
    step = rounding_step(series.data.x, series.data.y)
    if not step or not _check_correlation(series):
        return ""
    return (
        f"The values are rounded to steps of {step:.6g}, which is coarser than their noise. "
        "Neighbouring rows then share their error, so the band is too narrow, and the curve may "
        "follow the stairs. Use the unrounded values, or keep one row from the middle of each "
        "stair."
    )


def _check_step(series: _Series) -> str:
    """A smooth curve through a step leaves residuals of opposite signs on its two sides."""
    pulls = series.pulls / _local_scale(series.pulls)
    running = np.append(0, np.cumsum(pulls))
    best_size = 0.0
    best_row = 0
    for window in (each for each in _STEP_WINDOWS if 4 * each <= len(pulls)):
        sums = (running[window:] - running[:-window]) / math.sqrt(window)
        before = sums[:-window]
        after = sums[window:]
        # An outlier lifts one side alone.
        both_sides = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > 2)
        rows = window + np.arange(len(before))
        # Correlated noise also changes sign, but it does so everywhere, and does not jump.
        contrasts = np.abs(after - before) / math.sqrt(2)
        jumps = np.abs(pulls[rows] - pulls[rows - 1]) > contrasts / math.sqrt(2 * window)
        sizes = np.where(both_sides & jumps, contrasts / max(_typical_size(contrasts), 1), 0)
        if sizes.max() > best_size:
            best_size = float(sizes.max())
            best_row = int(rows[np.argmax(sizes)])
    if best_size < _threshold(4 * len(pulls)):
        return ""
    return (
        f"The data seem to step near {series.place(series.x[best_row - 1 : best_row + 1].mean())}, "
        "or to peak there, more sharply than the curve can follow. The band and the slope are "
        "wrong beside it. Fit each side of a step apart, or a narrow range about a peak."
    )


def _lag_correlation(series: _Series) -> float:
    scores = series.scores - series.scores.mean()
    return float(scores[1:] @ scores[:-1] / max(scores @ scores, 1e-300))


def _check_correlation(series: _Series) -> str:
    correlation = _lag_correlation(series)
    if correlation < max(_LEAST_CORRELATION, _UNLIKELY_SIGMAS / math.sqrt(len(series.x))):
        return ""
    return (
        f"The residuals are correlated along x, by {correlation:.2f} between neighbours. Either "
        "the noise is correlated, or the curve has detail too fine to follow; the band is too "
        f"narrow in both cases. {_GIVE_A_COVARIANCE}"
    )


def _check_cycle(series: _Series) -> str:
    """Whether a peak of the periodogram stands out, from white noise and from its surroundings."""
    span = series.x[-1] - series.x[0]
    most_cycles = min(nyquist_frequency(series.x) * span / (2 * np.pi), 4 * len(series.x), 2**17)
    # Rows go to the nearest of eight bins a cycle, and padding gives two frequencies a peak.
    bins = int(8 * most_cycles) + 1
    places = np.round((series.x - series.x[0]) / span * bins).astype(int)
    spectrum = np.fft.rfft(np.bincount(places, series.scores), 2 * bins)
    power = np.abs(spectrum[: int(2 * most_cycles) + 1]) ** 2 / len(series.x)
    if len(power) <= 2 * _FEWEST_CYCLES:
        return ""
    peak = 2 * _FEWEST_CYCLES + int(np.argmax(power[2 * _FEWEST_CYCLES :]))
    # Power is exponentially distributed about the continuum, so its median is ln 2 of that.
    continuum = np.median(power[peak // 2 : 3 * peak // 2 + 1]) / math.log(2)
    if power[peak] < math.log(len(power) / _UNLIKELY) * max(continuum, 1):
        return ""
    return (
        f"The residuals hold a cycle with a period near {series.duration(2 * span / peak)}, which "
        "the curve did not follow. Fit a shorter range, or average the rows over each cycle."
    )


def _check_spread(series: _Series) -> str:
    """Whether the ranks of the residuals' sizes follow a quartic in the rank of x."""
    from scipy.special import chdtrc

    # Correlated noise comes in runs of large and small values, and its innovations do not.
    innovations = series.pulls - max(_lag_correlation(series), 0) * np.append(0, series.pulls[:-1])
    sizes = _normal_scores(np.abs(innovations))
    shapes = np.linalg.qr(legendre.legvander(np.linspace(-1, 1, len(sizes)), 4))[0][:, 1:]
    squares = np.cumsum((sizes @ shapes) ** 2)
    # A steady change is the likeliest, so it is tried alone too.
    if min(chdtrc(1, squares[0]), chdtrc(4, squares[3])) > _UNLIKELY:
        return ""
    parts = np.array_split(np.arange(len(sizes)), int(np.clip(len(sizes) // 12, 2, 6)))
    spreads = [max(_typical_size(series.pulls[part]), 1e-300) for part in parts]
    ratio = max(spreads) / min(spreads)
    if ratio < _LEAST_CHANGE_OF_SPREAD:
        return ""
    widest = series.place(np.median(series.x[parts[np.argmax(spreads)]]))
    narrowest = series.place(np.median(series.x[parts[np.argmin(spreads)]]))
    return (
        f"The spread of the residuals changes along x: against the errors, it is {ratio:.2g} times "
        f"as large near {widest} as near {narrowest}. The band is too narrow at the first and too "
        "wide at the second. Give each row its own error (sigma=, --sigma), or take the "
        "logarithm of y first if the noise grows with y."
    )


def _check_outliers(series: _Series) -> str:
    sizes = np.abs(series.pulls) / _local_scale(series.pulls)
    # The typical size is itself uncertain where rows are few.
    wild = sizes > _threshold(len(sizes)) * (1 + 10 / len(sizes))
    if not wild.any():
        return ""
    worst = int(np.argmax(sizes))
    others = f", and {wild.sum() - 1} more rows are far out too" if wild.sum() > 1 else ""
    return (
        f"The row at {series.place(series.x[worst])} lies {sizes[worst]:.0f} times the typical "
        f"residual from the curve{others}. If such rows are wild, infer can set them aside with "
        "outliers=True (--outliers)."
    )
