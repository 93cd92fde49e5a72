"""Whether to trust a search and its average."""

from collections.abc import Mapping

import numpy as np

from gamejax.likelihood.base import Residuals
from gamejax.results.diagnostics import (
    FIT_THE_ERRORS,
    Diagnostics,
    fit_warnings,
    sum_chi2_and_points,
)
from gamejax.support.arrays import Numbers

# A run has converged if its χ² fell by less than this in the last third of its generations.
_SETTLED_CHI2 = 0.5
_DOMINANT_WEIGHT = 0.8
_INFER = "`infer` (`gamejax infer`)"


def diagnose(weights: Numbers, history: Numbers, residuals: Mapping[str, Residuals]) -> Diagnostics:
    """Check the goodness of fit, the spread of the weights and the convergence of the runs.

    Args:
        weights: the members' weights, shape `(n,)`.
        history: each run's best χ², shape `(n, generations)`; empty if there was no search.
        residuals: those of the average, for each data set.

    Returns:
        The numbers, and a warning for each check that fails.
    """
    weights = np.asarray(weights)
    history = np.asarray(history)
    chi2, points = sum_chi2_and_points(residuals)
    converged = _measure_converged_share(history) if history.size else None
    warnings = dominance_warnings(weights)
    bad_fit = (
        f"The fit is bad: χ² is {chi2:.1f} for {points} points. The errors may be too small, "
        "or the grammar unable to follow the data; no band here can be trusted. "
        f"Try {_INFER}, which adapts its genes to the data; {FIT_THE_ERRORS}"
    )
    warnings += fit_warnings(residuals, bad_fit)
    if converged is not None and converged < 0.5:
        warnings.append(f"Only {converged:.0%} of the runs had converged. Use more generations.")
    effective_members = float(1 / np.sum(weights**2))
    return Diagnostics(effective_members, chi2, points, converged, tuple(warnings))


def _measure_converged_share(history: np.ndarray) -> float:
    two_thirds = (history.shape[1] - 1) * 2 // 3
    earlier_chi2 = history[:, two_thirds]
    final_chi2 = history[:, -1]
    has_converged = np.isfinite(earlier_chi2) & (earlier_chi2 < final_chi2 + _SETTLED_CHI2)
    return float(np.mean(has_converged))


def dominance_warnings(weights: Numbers) -> list[str]:
    """A warning if one member of several is nearly the whole average."""
    if len(weights) == 1 or weights.max() <= _DOMINANT_WEIGHT:
        return []
    return [
        f"One member has {weights.max():.0%} of the weight, so this is hardly an average. "
        f"Use more generations or more seeds, or {_INFER}, which samples the posterior."
    ]
