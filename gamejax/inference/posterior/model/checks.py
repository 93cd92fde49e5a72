"""What is amiss in the posterior of a model, in plain words."""

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.posterior.model.curves import CurveSettings
from gamejax.inference.posterior.model.observations import NoiseKind, Prediction
from gamejax.inference.shape import Shape
from gamejax.likelihood.base import Residuals
from gamejax.results.diagnostics import is_bad_fit
from gamejax.results.fit import Fit
from gamejax.results.residual_checks import check_low_chi2, has_pattern

# With fewer, the draws place a mean no better than to a tenth of its σ.
FEWEST_EFFECTIVE = 100
_POINTS_FOR_RANGE = 64
_WHAT_TO_TRY = (
    "If the fit is bad too, mend the model first. Otherwise narrow the y of a Smooth or the Prior "
    "of a parameter that the data hardly fix, and compare another seed."
)


def check_sampling(is_exact: bool, effective_size: float) -> list[str]:
    """A warning if the draws cannot stand for the posterior."""
    if not is_exact:
        return [
            "This is not the posterior of the exact model. Either no linearisation came close "
            "enough to correct, or a separate solution fits about as well and is left out, as when "
            f"the data cannot tell a sign. The bands may be too narrow. {_WHAT_TO_TRY}"
        ]
    if effective_size < FEWEST_EFFECTIVE:
        return [
            f"The draws count as only {effective_size:.0f} independent ones, so the edges of the "
            f"bands are rough. {_WHAT_TO_TRY}"
        ]
    return []


def check_observation(prediction: Prediction, degrees_used: float) -> list[str]:
    """What the residuals of one observation say against the model.

    `degrees_used` is the effective number of parameters of the whole model.
    """
    # Nothing is known of how such rows should scatter.
    if prediction.noise is NoiseKind.CUSTOM:
        return []
    residuals = _compare_without_outliers(prediction)
    is_counts = prediction.noise is NoiseKind.POISSON
    tested = residuals
    if is_counts:
        tested = compute_quantile_residuals(prediction)
    elif prediction.shared is not None or prediction.limits.any():
        tested = residuals = _describe_scores(prediction, prediction.compute_pulls())
    rows = int(np.sum(~prediction.is_outlier))

    warnings = []
    if is_bad_fit(tested.chi2, rows):
        statistic = "the deviance" if is_counts else "χ²"
        cause = (
            "The counts may scatter more than Poisson's"
            if is_counts
            else "The errors may be too small"
        )
        warnings.append(
            f"The fit to {prediction.name!r} is bad: {statistic} is {residuals.chi2:.1f} for "
            f"{rows} points. {cause}, or the model may not describe these data; no band here can "
            "be trusted."
        )
    elif has_pattern(tested):
        cause = "The model may miss something in these data"
        if prediction.shared is not None:
            cause += ", or their noise is smoother than the correlated noise that was fitted"
        elif is_counts or prediction.data.cov is not None:
            cause += ", or their noise is correlated"
        else:
            cause += ", or their noise is correlated, which noise='correlated' allows for"
        warnings.append(
            f"Neighbouring residuals of {prediction.name!r} lie on the same side. {cause}; the "
            "bands are then too narrow."
        )
    if prediction.noise is NoiseKind.GIVEN and check_low_chi2(residuals, degrees_used):
        warnings.append(
            f"The χ² of {prediction.name!r} is far too low: {residuals.chi2:.3g} for {rows} "
            "points. The errors are much larger than the scatter, or rows share an error that was "
            "given as independent."
        )
    return warnings


def suspect_shape(prediction: Prediction, curve_name: str, shape: Shape) -> list[str]:
    """A warning if data that see the curve only through the model are fitted badly."""
    if not check_observation(prediction, degrees_used=len(prediction.data)):
        return []
    residuals = _compare_without_outliers(prediction)
    worst = prediction.data.x[np.argmax(np.abs(residuals.residuals / residuals.data.sigma))]
    return [
        f"The data of {prediction.name!r} may contradict the shape of {curve_name!r}, which is "
        f"{' and '.join(shape.names)}: they are fitted worst at x = {worst:.4g}. "
        "Compare the fit without that shape."
    ]


def _compare_without_outliers(prediction: Prediction) -> Residuals:
    """The residuals, with 0 for each outlier."""
    return prediction.compare(np.where(prediction.is_outlier, prediction.data.y, prediction.mean))


def compute_quantile_residuals(prediction: Prediction) -> Residuals:
    """Residuals of counts that are standard normal however few the counts, as deviances are not.

    Each is Φ⁻¹(u), with u uniform between P(Y < y) and P(Y ≤ y): Dunn and Smyth's randomised
    quantile residual.
    """
    from scipy.special import gammaincc, ndtri

    counts = prediction.data.y
    expected = np.maximum(prediction.mean, np.finfo(float).tiny)
    below = np.where(counts > 0, gammaincc(np.maximum(counts, 1), expected), 0)
    up_to = gammaincc(counts + 1, expected)
    uniforms = below + np.random.default_rng(0).random(len(counts)) * (up_to - below)
    scores = ndtri(np.clip(uniforms, 1e-15, 1 - 1e-15))
    return _describe_scores(prediction, scores)


def _describe_scores(prediction: Prediction, scores: np.ndarray) -> Residuals:
    """Standard normal `scores`, as the residuals of rows whose errors are 1."""
    data = Dataset(prediction.data.x, scores, 1.0, about=prediction.data.about)
    return Residuals(data, scores, float(scores @ scores), offset=0.0)


def check_plausible_range(curve: Fit, settings: CurveSettings) -> list[str]:
    """A warning if the curve's band leaves its plausible range by more than that range's width.

    The range of a positive curve is measured in logarithms, as its prior is.
    """
    low, high = settings.y_range
    x = curve.quantity.grid(_POINTS_FOR_RANGE)
    band = curve.band(x)
    lower = np.asarray(band.lower, float)
    upper = np.asarray(band.upper, float)
    if settings.shape == "positive" and low > 0:
        is_far = (lower > high * high / low) | (upper < low * low / high)
    else:
        is_far = (lower > high + (high - low)) | (upper < low - (high - low))
    if not is_far.any():
        return []
    values = np.asarray(band.value, float)
    distances = np.where(is_far, np.maximum(values - high, low - values), -np.inf)
    farthest = np.argmax(distances)
    return [
        f"The curve {settings.name!r} is {values[farthest]:.3g} at "
        f"{curve.quantity.place_text(x[farthest])}, far outside y=({low:g}, {high:g}), which "
        "scales its prior. Check the units of the model, or widen that range and infer again."
    ]
