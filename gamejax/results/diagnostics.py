"""Whether to trust a fit."""

import dataclasses
import html
from collections.abc import Iterable, Mapping

import numpy as np

from gamejax.likelihood.base import Residuals
from gamejax.results.residual_checks import UNLIKELY, check_low_chi2, check_residuals
from gamejax.support.terminal import in_ascii

# What a smooth curve takes from χ², where its own number of parameters is not known.
_USUAL_DEGREES = 4.0
FIT_THE_ERRORS = (
    "infer can fit the errors too, with noise='scaled', noise='scatter' or outliers=True "
    "(--noise scaled, --noise scatter, --outliers)."
)


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """What a fit's `diagnostics` returns.

    Attributes:
        effective_members: 1/Σw², the number of equal members that would average as well; for a
            `Posterior`, the effective size of its chains.
        chi2: the exact χ² of the averaged curve.
        points: the number of data points.
        converged: the share of runs whose χ² fell by under 0.5 in their last third;
            `None` where there was no search.
        warnings: what is amiss, in plain words.
        r_hat: how far the chains of a `Posterior` disagree, where 1 is not at all; else `None`.
    """

    effective_members: float
    chi2: float
    points: int
    converged: float | None
    warnings: tuple[str, ...]
    r_hat: float | None = None

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return in_ascii(f"Diagnostics({fields})")


def sum_chi2_and_points(residuals: Mapping[str, Residuals]) -> tuple[float, int]:
    """χ² and the number of points, over all data sets."""
    chi2 = sum(part.chi2 for part in residuals.values())
    points = sum(len(part.data) for part in residuals.values())
    return chi2, points


def is_bad_fit(chi2: float, points: int) -> bool:
    """Whether chance would give so high a χ² less than once in a thousand times."""
    return bool(are_bad_fits(np.asarray(chi2), points))


def are_bad_fits(chi2: np.ndarray, points: int) -> np.ndarray:
    """`is_bad_fit`, for each of many fits. A χ² that is NaN is bad."""
    from scipy.special import chdtrc

    return np.asarray(~(chdtrc(points, chi2) > UNLIKELY))


def fit_warnings(
    residuals: Mapping[str, Residuals],
    bad_fit: str,
    degrees_used: float | None = None,
    noise_is_fitted: bool = False,
) -> list[str]:
    """List what the residuals say against a fit.

    Args:
        residuals: those of each data set, by name.
        bad_fit: what to say if χ² is too high. The other findings are joined to it as its causes.
        degrees_used: the curve's effective number of parameters, where that is known.
        noise_is_fitted: whether the size of the errors was fitted too.
    """
    single = len(residuals) == 1
    warnings = []
    for name, part in residuals.items():
        findings = []
        if not noise_is_fitted:
            findings = check_low_chi2(part, degrees_used or _USUAL_DEGREES)
        # Errors that are far too large leave a pattern too, which has the same cause.
        if not findings:
            findings = check_residuals(part, degrees_used if single else None)
        prefix = "" if single else f"In {name}: "
        warnings += [prefix + text for text in findings]

    chi2, points = sum_chi2_and_points(residuals)
    # Noise that was fitted to the only data set leaves χ² nothing to test.
    chi2_is_a_test = not (noise_is_fitted and single)
    if is_bad_fit(chi2, points) and chi2_is_a_test:
        return [" ".join([bad_fit, *warnings])]
    return warnings


def format_html_table(title: str, facts: dict[str, str], warnings: Iterable[str]) -> str:
    """Write a fit's facts and warnings as a small table for a notebook."""
    rows = [_format_html_row(name, text) for name, text in facts.items()]
    rows += [_format_html_row("warning", text) for text in warnings]
    body = "".join(rows)
    return f"<b>{title}</b><table>{body}</table>"


def _format_html_row(name: str, text: str) -> str:
    heading = f'<th style="text-align:left">{html.escape(name)}</th>'
    cell = f'<td style="text-align:left">{html.escape(text)}</td>'
    return f"<tr>{heading}{cell}</tr>"
