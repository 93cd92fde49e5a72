"""Whether to trust a fit."""

import dataclasses
import html
from collections.abc import Iterable, Mapping

from gamejax.likelihood.base import Residuals
from gamejax.results.residual_checks import low_chi2_warning, residual_warnings
from gamejax.support.terminal import in_ascii

_UNLIKELY = 1e-3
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


def totals(residuals: Mapping[str, Residuals]) -> tuple[float, int]:
    """χ² and the number of points, over all data sets."""
    parts = residuals.values()
    return sum(part.chi2 for part in parts), sum(len(part.data) for part in parts)


def is_bad_fit(chi2: float, points: int) -> bool:
    """Whether chance would give so high a χ² less than once in a thousand times."""
    from scipy.special import chdtrc

    return not chdtrc(points, chi2) > _UNLIKELY


def fit_warnings(
    residuals: Mapping[str, Residuals],
    bad_fit: str,
    degrees_used: float | None = None,
    noise_is_fitted: bool = False,
) -> list[str]:
    """What the residuals say against a fit. If χ² is too high, it is `bad_fit` with its causes.

    `degrees_used` is the curve's effective number of parameters, where that is known.
    """
    alone = len(residuals) == 1
    found = []
    for name, part in residuals.items():
        own = []
        if not noise_is_fitted:
            own = low_chi2_warning(part, degrees_used or _USUAL_DEGREES)
        # Errors that are far too large leave a pattern too, which has the same cause.
        own = own or residual_warnings(part, degrees_used if alone else None)
        found += own if alone else [f"In {name}: {text}" for text in own]
    # Noise that was fitted to the only data set leaves χ² nothing to test.
    if is_bad_fit(*totals(residuals)) and not (noise_is_fitted and alone):
        return [" ".join([bad_fit, *found])]
    return found


def as_html(title: str, facts: dict[str, str], warnings: Iterable[str]) -> str:
    """A small table for a notebook."""
    rows = [*facts.items(), *(("warning", text) for text in warnings)]
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    body = "".join(
        f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
        for name, text in rows
    )
    return f"<b>{title}</b><table>{body}</table>"
