"""Whether the residuals of a fit look like the noise that it assumed.

Each check names a cause and what to try. Each needs both a significance that chance gives about
once in a thousand fits, and a size that matters, so that a million rows do not report trifles.

The checks read the standardised residuals in order of x. Most use their normal scores, which makes
them rank tests that an outlier cannot sway:

    step          a scan of the contrast between two adjacent windows
    cycle         the highest peak of the periodogram
    correlation   the autocorrelation at lag 1
    spread        a regression of the residuals' sizes on a quartic
    outliers      the largest residual, against a Bonferroni threshold

Models are compared by the Bayesian information criterion (Schwarz 1978, "Estimating the dimension
of a model", Annals of Statistics 6, 461).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gamejax.data.dataset import Dataset
from gamejax.data.dates import TimeAxis
from gamejax.likelihood.base import Residuals
from gamejax.likelihood.gaussian import whiten

# The p-value below which a check speaks, and the same in σ on one side.
UNLIKELY = 1e-3
_UNLIKELY_SIGMAS = 3.1
_FEWEST_ROWS = 16
_LEAST_CORRELATION = 0.1
_LEAST_CHANGE_OF_SPREAD = 1.6
# Published errors are often generous, so a low χ² must be rarer still before it is reported.
_FAR_TOO_LOW = 1e-4
_LEAST_EXCESS_OF_ERRORS = 1.4
_STEP_WINDOWS = (1, 2, 4, 8, 16, 32)
# Slower cycles are not told from correlated noise.
_FEWEST_CYCLES = 10
# Four fifths of a Gaussian lie within this many σ.
_FOUR_FIFTHS_SIGMAS = 1.2816
# Keeps a logarithm or a quotient finite.
_TINY = 1e-300

# The rival model: a polynomial under AR(1) noise.
_RIVAL_CORRELATIONS = (0.3, 0.45, 0.6, 0.75, 0.85, 0.95)
_RIVAL_DEGREE = 14
# In the information criterion: what it must gain on white noise, and may lose to the curve.
_RIVAL_GAIN = 10.0
_RIVAL_LOSS = 12.0
_MOST_RIVAL_ROWS = 20_000

_ALLOW_FOR_CORRELATION = (
    "Let infer fit such noise with noise='correlated' (--noise correlated), or give its covariance "
    "(cov=, --cov)."
)


class _Series(NamedTuple):
    """One data set's residuals in order of x. Each array has shape `(rows,)`.

    Attributes:
        data: the data set, in its own order.
        x: the sorted x.
        pulls: the standardised residuals, whitened if the data have a covariance.
        scores: their normal scores.
    """

    data: Dataset
    x: np.ndarray
    pulls: np.ndarray
    scores: np.ndarray


def _format_duration(data: Dataset, length: float) -> str:
    about = data.about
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
    spacings = np.diff(np.unique(x))
    return float(0.9 * np.pi / np.quantile(spacings, 0.25))


def check_residuals(fit: Residuals, degrees_used: float | None = None) -> list[str]:
    """What is amiss in the residuals of one data set, in plain words.

    `degrees_used` is the curve's effective number of parameters, where that is known.
    """
    if not _is_a_series(fit):
        return []
    series = _build_series(fit)
    warnings = []
    pattern = _check_patterns(series)
    if pattern:
        warnings.append(pattern)
    elif degrees_used and correlated_noise_fits_as_well(fit, degrees_used):
        warnings.append(
            "The curve's wiggles may be noise: a smoother curve, with noise that is correlated "
            "along x, explains these data about as well. If the noise is correlated, the band is "
            f"too narrow and the slope means little. {_ALLOW_FOR_CORRELATION}"
        )
    # Where the noise is larger, its rows would pass for outliers.
    uneven_noise = _check_spread(series) or _check_outliers(series)
    if uneven_noise:
        warnings.append(uneven_noise)
    return warnings


def check_low_chi2(fit: Residuals, degrees_used: float) -> list[str]:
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


def check_skew(fit: Residuals, measure_error_of_mean: Callable[[], float]) -> list[str]:
    """A warning if skewed noise, whose size was fitted along x, has led the curve off the mean.

    Rows in the long tail then pass for patches of large noise, and count for too little.

    Args:
        fit: the residuals, with the fitted errors.
        measure_error_of_mean: gives the posterior σ of the curve's mean over the rows.
    """
    if not _is_a_series(fit):
        return []
    pulls = _build_series(fit).pulls
    skewness = np.mean((pulls - pulls.mean()) ** 3) / max(pulls.std() ** 3, _TINY)
    if abs(skewness) < _UNLIKELY_SIGMAS * math.sqrt(6 / len(pulls)):
        return []
    gap = float(np.mean(fit.residuals))
    if np.sign(skewness) * gap < measure_error_of_mean():
        return []
    return [
        f"The noise is skewed, and the curve lies {'below' if gap > 0 else 'above'} the data by "
        f"{abs(gap):.2g} on average, which is more than its error. Varying noise gives the rows in "
        "the long tail too little weight, so the curve may not be the mean of y. Compare "
        "noise='constant' (--noise constant), or fit the logarithm of y."
    ]


def has_pattern(fit: Residuals) -> bool:
    """Whether the residuals hold something that a more flexible curve could follow."""
    if not _is_a_series(fit):
        return False
    series = _build_series(fit)
    if _check_rounding(series):
        return False
    return bool(_check_step(series) or _check_correlation(series))


def information_criterion(fit: Residuals, degrees_used: float) -> float:
    """The Bayesian one, n ln χ² + k ln n, for errors with a free scale. Lower is better."""
    rows = len(fit.data)
    return rows * math.log(max(fit.chi2, _TINY)) + degrees_used * math.log(rows)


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
    if _measure_autocorrelation(_build_series(fit)) + degrees_used / rows < 1 / math.sqrt(rows):
        return False
    unit_x = 2 * (data.x - data.x.min()) / np.ptp(data.x) - 1
    polynomials = legendre.legvander(unit_x, min(_RIVAL_DEGREE, rows // 3))
    columns = np.column_stack([polynomials, data.y]) / data.sigma[:, None]
    columns = columns[_order_along(data.x)]

    of_curve = information_criterion(fit, degrees_used)
    of_rival = min(_score_polynomials(columns, correlation) for correlation in _RIVAL_CORRELATIONS)
    of_white_noise = _score_polynomials(columns, 0.0)
    return of_rival < min(of_curve + _RIVAL_LOSS, of_white_noise - _RIVAL_GAIN)


def _score_polynomials(columns: np.ndarray, correlation: float) -> float:
    """The lowest information criterion of a polynomial of any degree, under AR(1) noise.

    Args:
        columns: the Legendre polynomials and then y, all divided by the errors and in order of x;
            shape `(rows, degree + 2)`.
        correlation: that of the noise between neighbouring rows.
    """
    rows = len(columns)
    # The Prais–Winsten transform, which makes AR(1) noise white.
    innovations = columns.copy()
    innovations[1:] -= correlation * columns[:-1]
    innovations[0] *= math.sqrt(1 - correlation**2)

    # R's last column is y in an orthonormal basis, so the sums of its tail are each degree's χ².
    projections = np.asarray(np.linalg.qr(innovations, "r"))[:, -1]
    tail_sums = np.cumsum(projections[::-1] ** 2)[::-1]
    chi2 = tail_sums[1:]

    parameter_counts = np.arange(1, len(chi2) + 1)
    if correlation > 0:
        parameter_counts += 1
    criteria = rows * np.log(np.maximum(chi2, _TINY)) + math.log(rows) * parameter_counts
    return float(criteria.min() - math.log(1 - correlation**2))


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


def _build_series(fit: Residuals) -> _Series:
    data = fit.data
    whitener = np.asarray(data.whitener)
    residuals = np.asarray(fit.residuals, float)
    pulls = np.asarray(whiten(whitener, residuals))
    order = _order_along(data.x)
    return _Series(data, data.x[order], pulls[order], _compute_normal_scores(pulls[order]))


def _order_along(x: np.ndarray) -> np.ndarray:
    """Rows at one x come in a random order, since a file may have them sorted by y."""
    shuffled = np.random.default_rng(0).permutation(len(x))
    return shuffled[np.argsort(x[shuffled], kind="stable")]


def _compute_normal_scores(values: np.ndarray) -> np.ndarray:
    """Ranks made Gaussian, so an outlier counts no more than a high value. Ties share a rank."""
    from scipy.special import ndtri

    in_order = np.sort(values)
    count_below = np.searchsorted(in_order, values)
    count_up_to = np.searchsorted(in_order, values, "right")
    ranks = (count_below + count_up_to) / 2
    return np.asarray(ndtri(ranks / len(values)))


def _estimate_scale(values: np.ndarray) -> float:
    """The standard deviation of Gaussian values, from the lower four fifths of their sizes."""
    return float(np.quantile(np.abs(values), 0.8) / _FOUR_FIFTHS_SIGMAS)


def _estimate_local_scale(pulls: np.ndarray) -> np.ndarray:
    """The size of the noise near each row: that of its own block of rows, or of all if larger."""
    block_count = int(np.clip(len(pulls) // 40, 1, 16))
    blocks = np.array_split(pulls, block_count)
    sizes = np.concatenate([np.full(len(block), _estimate_scale(block)) for block in blocks])
    overall_size = max(_estimate_scale(pulls), _TINY)
    return np.asarray(np.maximum(sizes, overall_size))


def _compute_threshold(trials: int) -> float:
    """The number of σ that the largest of `trials` normal deviates seldom passes."""
    from scipy.special import ndtri

    return float(-ndtri(UNLIKELY / (2 * trials)))


def _check_patterns(series: _Series) -> str:
    """These causes mimic one another, so only the first that applies is named."""
    for check in (_check_rounding, _check_step, _check_cycle, _check_correlation):
        warning = check(series)
        if warning:
            return warning
    return ""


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
    pulls = series.pulls / _estimate_local_scale(series.pulls)
    best_size = 0.0
    best_row = 0
    for window in _STEP_WINDOWS:
        if 4 * window > len(pulls):
            break
        rows, sizes = _scan_for_steps(pulls, window)
        if sizes.max() > best_size:
            best_size = float(sizes.max())
            best_row = int(rows[np.argmax(sizes)])
    if best_size < _compute_threshold(4 * len(pulls)):
        return ""
    step_x = series.x[best_row - 1 : best_row + 1].mean()
    return (
        f"The data seem to step near {place_text(series.data, step_x)}, "
        "or to peak there, more sharply than the curve can follow. The band and the slope are "
        "wrong beside it. Fit each side of a step apart, or a narrow range about a peak."
    )


def _scan_for_steps(pulls: np.ndarray, window: int) -> tuple[np.ndarray, np.ndarray]:
    """Contrast the `window` rows before each row with the `window` rows that start at it.

    Returns:
        The rows, and the size in σ of a step just before each; 0 where it looks like no step.
    """
    running_sum = np.append(0, np.cumsum(pulls))
    window_sums = (running_sum[window:] - running_sum[:-window]) / math.sqrt(window)
    before = window_sums[:-window]
    after = window_sums[window:]
    rows = window + np.arange(len(before))
    contrasts = np.abs(after - before) / math.sqrt(2)

    # An outlier lifts one side alone.
    both_sides = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > 2)
    # Correlated noise also changes sign, but it does so everywhere, and does not jump.
    jumps = np.abs(pulls[rows] - pulls[rows - 1]) > contrasts / math.sqrt(2 * window)
    sizes = contrasts / max(_estimate_scale(contrasts), 1)
    return rows, np.where(both_sides & jumps, sizes, 0)


def _measure_autocorrelation(series: _Series) -> float:
    """The autocorrelation of the normal scores at lag 1."""
    scores = series.scores - series.scores.mean()
    return float(scores[1:] @ scores[:-1] / max(scores @ scores, _TINY))


def _check_correlation(series: _Series) -> str:
    correlation = _measure_autocorrelation(series)
    if correlation < max(_LEAST_CORRELATION, _UNLIKELY_SIGMAS / math.sqrt(len(series.x))):
        return ""
    return (
        f"The residuals are correlated along x, by {correlation:.2f} between neighbours. Either "
        "the noise is correlated, or the curve has detail too fine to follow; the band is too "
        f"narrow in both cases. {_ALLOW_FOR_CORRELATION}"
    )


def _check_cycle(series: _Series) -> str:
    """Whether a peak of the periodogram stands out, from white noise and from its surroundings."""
    rows = len(series.x)
    span = series.x[-1] - series.x[0]
    nyquist_cycles = nyquist_frequency(series.x) * span / (2 * np.pi)
    most_cycles = min(nyquist_cycles, 4 * rows, 2**17)

    # Rows go to the nearest of eight bins a cycle, and padding gives two frequencies a peak:
    # power[k] is that at k/2 cycles over the span.
    bin_count = int(8 * most_cycles) + 1
    bin_of_row = np.round((series.x - series.x[0]) / span * bin_count).astype(int)
    spectrum = np.fft.rfft(np.bincount(bin_of_row, series.scores), 2 * bin_count)
    power = np.abs(spectrum[: int(2 * most_cycles) + 1]) ** 2 / rows

    slowest = 2 * _FEWEST_CYCLES
    if len(power) <= slowest:
        return ""
    peak = slowest + int(np.argmax(power[slowest:]))
    # Power is exponentially distributed about the continuum, so its median is ln 2 of that.
    surroundings = power[peak // 2 : 3 * peak // 2 + 1]
    continuum = np.median(surroundings) / math.log(2)
    if power[peak] < math.log(len(power) / UNLIKELY) * max(continuum, 1):
        return ""
    period = _format_duration(series.data, 2 * span / peak)
    return (
        f"The residuals hold a cycle with a period near {period}, which "
        "the curve did not follow. Fit a shorter range, or average the rows over each cycle."
    )


def _check_spread(series: _Series) -> str:
    """Whether the ranks of the residuals' sizes follow a quartic in the rank of x."""
    from scipy.special import chdtrc

    # Correlated noise comes in runs of large and small values, and its innovations do not.
    correlation = max(_measure_autocorrelation(series), 0)
    previous_pulls = np.append(0, series.pulls[:-1])
    innovations = series.pulls - correlation * previous_pulls
    sizes = _compute_normal_scores(np.abs(innovations))

    quartic_basis = legendre.legvander(np.linspace(-1, 1, len(sizes)), 4)
    orthonormal, _ = np.linalg.qr(quartic_basis)
    trends = orthonormal[:, 1:]
    explained = np.cumsum((sizes @ trends) ** 2)
    # A steady change is the likeliest, so it is tried alone too.
    p_linear = chdtrc(1, explained[0])
    p_quartic = chdtrc(4, explained[3])
    if min(p_linear, p_quartic) > UNLIKELY:
        return ""

    block_count = int(np.clip(len(sizes) // 12, 2, 6))
    blocks = np.array_split(np.arange(len(sizes)), block_count)
    spreads = [max(_estimate_scale(series.pulls[block]), _TINY) for block in blocks]
    ratio = max(spreads) / min(spreads)
    if ratio < _LEAST_CHANGE_OF_SPREAD:
        return ""
    centres = [np.median(series.x[block]) for block in blocks]
    widest = place_text(series.data, centres[np.argmax(spreads)])
    narrowest = place_text(series.data, centres[np.argmin(spreads)])
    return (
        f"The spread of the residuals changes along x: against the errors, it is {ratio:.2g} times "
        f"as large near {widest} as near {narrowest}. The band is too narrow at the first and too "
        "wide at the second. Give each row its own error (sigma=, --sigma), or let infer fit how "
        "it changes with noise='varying' (--noise varying)."
    )


def _check_outliers(series: _Series) -> str:
    sizes = np.abs(series.pulls) / _estimate_local_scale(series.pulls)
    # The typical size is itself uncertain where rows are few.
    is_outlier = sizes > _compute_threshold(len(sizes)) * (1 + 10 / len(sizes))
    count = is_outlier.sum()
    if count == 0:
        return ""
    worst = int(np.argmax(sizes))
    place = place_text(series.data, series.x[worst])
    others = f", and {count - 1} more rows are far out too" if count > 1 else ""
    return (
        f"The row at {place} lies {sizes[worst]:.0f} times the typical "
        f"residual from the curve{others}. If such rows are wild, infer can set them aside with "
        "outliers=True (--outliers)."
    )
