"""Whether to trust a search and its average."""

from collections.abc import Mapping

import numpy as np

from gamejax.likelihood.base import Residuals
from gamejax.results.diagnostics import FIT_THE_ERRORS, Diagnostics, fit_warnings, totals
from gamejax.support.arrays import Numbers

# A run has converged if its χ² fell by less than this in the last third of its generations.
_SETTLED = 0.5
_DOMINANT_WEIGHT = 0.8
_INFER = "`infer` (`gamejax infer`)"


def diagnose(weights: Numbers, history: Numbers, residuals: Mapping[str, Residuals]) -> Diagnostics:
    weights, history = np.asarray(weights), np.asarray(history)
    chi2, points = totals(residuals)
    converged = None
    if history.size:
        earlier = history[:, (history.shape[1] - 1) * 2 // 3]
        converged = float(np.mean(np.isfinite(earlier) & (earlier < history[:, -1] + _SETTLED)))
    warnings = dominance_warnings(weights)
    bad_fit = (
        f"The fit is bad: χ² is {chi2:.1f} for {points} points. The errors may be too small, "
        "or the grammar unable to follow the data; no band here can be trusted. "
        f"Try {_INFER}, which adapts its genes to the data; {FIT_THE_ERRORS}"
    )
    warnings += fit_warnings(residuals, bad_fit)
    if converged is not None and converged < 0.5:
        warnings.append(f"Only {converged:.0%} of the runs had converged. Use more generations.")
    return Diagnostics(float(1 / np.sum(weights**2)), chi2, points, converged, tuple(warnings))


def dominance_warnings(weights: Numbers) -> list[str]:
    """A warning if one member of several is nearly the whole average."""
    if len(weights) == 1 or weights.max() <= _DOMINANT_WEIGHT:
        return []
    return [
        f"One member has {weights.max():.0%} of the weight, so this is hardly an average. "
        f"Use more generations or more seeds, or {_INFER}, which samples the posterior."
    ]
