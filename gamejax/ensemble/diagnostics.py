"""Whether to trust a fit."""

import dataclasses
import html
from collections.abc import Iterable

import numpy as np

from gamejax.likelihood.base import Residuals

# A run has converged if its χ² fell by less than this in the last third of its generations.
_SETTLED = 0.5
_DOMINANT_WEIGHT = 0.8
_UNLIKELY = 1e-3


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """What `Reconstruction.diagnostics` returns.

    Attributes:
        effective_members: 1/Σw², the number of equal members that would average as well.
        chi2: the exact χ² of the averaged curve.
        points: the number of data points.
        converged: the share of runs whose χ² fell by under 0.5 in their last third;
            `None` where there was no search.
        warnings: what is amiss, in plain words.
    """

    effective_members: float
    chi2: float
    points: int
    converged: float | None
    warnings: tuple[str, ...]


def diagnose(
    weights: np.ndarray, history: np.ndarray, residuals: dict[str, Residuals]
) -> Diagnostics:
    from scipy.special import chdtrc

    weights, history = np.asarray(weights), np.asarray(history)
    chi2 = sum(part.chi2 for part in residuals.values())
    points = sum(len(part.data) for part in residuals.values())
    converged = None
    if history.size:
        earlier = history[:, (history.shape[1] - 1) * 2 // 3]
        converged = float(np.mean(np.isfinite(earlier) & (earlier < history[:, -1] + _SETTLED)))
    warnings = []
    if len(weights) > 1 and weights.max() > _DOMINANT_WEIGHT:
        warnings.append(
            f"One member has {weights.max():.0%} of the weight, so this is hardly an average. "
            "Use more generations or more seeds."
        )
    if not chdtrc(points, chi2) > _UNLIKELY:
        warnings.append(
            f"The fit is bad: χ² is {chi2:.1f} for {points} points. The errors may be too small, "
            "or the grammar unable to follow the data; no band here can be trusted."
        )
    if converged is not None and converged < 0.5:
        warnings.append(f"Only {converged:.0%} of the runs had converged. Use more generations.")
    return Diagnostics(float(1 / np.sum(weights**2)), chi2, points, converged, tuple(warnings))


def as_html(title: str, facts: dict[str, str], warnings: Iterable[str]) -> str:
    """A small table for a notebook."""
    rows = [*facts.items(), *(("warning", text) for text in warnings)]
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    body = "".join(
        f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
        for name, text in rows
    )
    return f"<b>{title}</b><table>{body}</table>"
