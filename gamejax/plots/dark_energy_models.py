"""The figure of a comparison of models of dark energy."""

import math
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from gamejax.cosmology.analysis.comparison import ComparedModel, ModelComparison
from gamejax.cosmology.expansion.cautions import last_free_redshift
from gamejax.plots import marks, style
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.curve import POINTS
from gamejax.support.errors import InputError

_MOST_COLUMNS = 4
_PANEL_INCHES = 2.4
_TITLES = {"w0wa": "$w_0w_a$CDM"}
# Bands that the data do not bound run off the axes here.
_W_LIMITS = (-3.0, 1.0)


@apply_style
def models_of_dark_energy(comparison: ModelComparison, axes: Panels = None) -> Figure:
    """The w(z) of each model side by side, under its Bayes factor over ΛCDM and its change in χ².

    Args:
        comparison: the result of `cosmology.compare_models`.
        axes: one axes for each model but ΛCDM; by default, those of a new figure.

    Returns:
        The figure.
    """
    if not isinstance(comparison, ModelComparison):
        raise InputError(
            f"this figure needs the result of compare_models, not a {type(comparison).__name__}"
        )
    lcdm, *models = comparison.models.values()
    if not models:
        raise InputError("this comparison holds only ΛCDM, so there is no w(z) to draw")
    count = len(models)
    columns = max(n for n in range(1, _MOST_COLUMNS + 1) if count % n == 0)
    if columns == 1:
        columns = count
    rows = count // columns
    size = (max(0.6 + _PANEL_INCHES * columns, 5.0), 0.4 + 3.0 * rows)
    fig, panels = make_panels(axes, rows, columns, size, sharex=True, sharey=True)

    last = float(last_free_redshift(lcdm.posterior))
    lowest, highest = math.inf, -math.inf
    for ax, model in zip(panels, models, strict=True):
        z = _choose_redshifts(model, last)
        bands = marks.compute_bands(model.posterior, partial(model.w, z))
        marks.draw_band(ax, z, bands, marks.Line(style.posterior_color(), "median"))
        ax.axhline(-1, color=style.reference_color(), linewidth=1, label=style.LCDM)
        ax.set(xlim=(0, last), xlabel="$z$", title=_write_title(model, lcdm))
        ax.locator_params("x", nbins=5, prune="upper")
        lowest = min(lowest, np.min(bands[0].lower), -1)
        highest = max(highest, np.max(bands[-1].upper), -1)

    margin = (highest - lowest) / 10
    for ax in panels:
        ax.set_ylim(*np.clip([lowest - margin, highest + margin], *_W_LIMITS))
    for ax in panels[::columns]:
        ax.set_ylabel("$w(z)$")
    style.add_legend(panels, axes)
    return fig


def _choose_redshifts(model: ComparedModel, last: float) -> np.ndarray:
    """An even grid, with the points nearest to each jump of w moved onto its two sides."""
    z = np.linspace(0, last, POINTS)
    for kink in model.posterior.curve_kind.kinks:
        above = np.searchsorted(z, kink, side="right")
        if 1 < above < POINTS - 1:
            z[above - 1 : above + 1] = kink, kink * (1 + 1e-9)
    return z


def _write_title(model: ComparedModel, lcdm: ComparedModel) -> str:
    name = _TITLES.get(model.posterior.reconstructed, model.name.replace("w in", "$w$ in"))
    factor = rf"\ln B = {model.log_bayes_factor.value:+.1f}"
    if model.chi2 is None or lcdm.chi2 is None:
        return f"{name}\n${factor}$"
    gain = rf"\Delta\chi^2 = {model.chi2 - lcdm.chi2:+.1f}"
    return f"{name}\n${factor}$,  ${gain}$"
