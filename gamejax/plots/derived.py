"""Figures of what follows from a joint posterior: the jerk, and a scalar field's potential."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.analysis.jerk import compute_jerk
from gamejax.cosmology.analysis.quintessence import FEWEST_DRAWS, Quintessence, quintessence
from gamejax.cosmology.expansion.expansion import cautions_in, expansion_of, last_free_in
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.plots import marks, scales, style
from gamejax.plots.cosmology import draw_cautions
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.band import Band
from gamejax.results.curve import POINTS
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter

_DRAWS_SHOWN = 80
_REDSHIFTS_MARKED = 5


@apply_style
def jerk(post: JointPosterior, axes: Panels = None) -> Figure:
    """The jerk j(z). Hatching marks where even w, which has one derivative less, is the prior's.

    Args:
        post: the result of `infer_jointly`.
        axes: one axes to draw on; by default, that of a new figure.

    Returns:
        The figure.
    """
    if not isinstance(post, JointPosterior):
        raise InputError(f"jerk needs the result of infer_jointly, not a {type(post).__name__}")
    fig, (ax,) = make_panels(axes, 1, 1, (5.5, 4))
    universe = expansion_of(post)
    z = np.linspace(0, last_free_in(universe), POINTS)
    bands = marks.compute_bands(post, partial(compute_jerk, post, z))
    marks.draw_band(ax, z, bands, marks.choose_line(post))
    marks.draw_reference(ax, z, np.ones(len(z)), f"flat {style.LCDM}")
    scales.set_y_limits(ax, [bands[-1].lower, bands[-1].upper, np.array([0.9]), np.array([1.1])])
    draw_cautions(ax, cautions_in(universe), z)
    ax.set(xlim=(0, z[-1]), xlabel="$z$", ylabel=r"$j(z) = \dddot{a}\,/\,(a H^3)$")
    style.add_legend([ax], axes)
    return fig


@apply_style
def potential(
    post: JointPosterior, omega_m: Parameter | None = None, axes: Panels = None
) -> Figure:
    """The potential V(φ) of a canonical scalar field, beside the probability that it exists.

    Each thin line is one draw, from today until its w falls below −1 or the data end.

    Args:
        post: the result of `infer_jointly`.
        omega_m: as for `Expansion.w`. Only `curve="hubble"` needs it.
        axes: two axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    field = quintessence(post, omega_m=omega_m)
    fig, (left, right) = make_panels(axes, 1, 2, (10, 4))
    _draw_potentials(left, field)
    left.set_xlabel(r"$|\phi - \phi_0|\,/\,M_\mathrm{Pl}$")
    left.set_ylabel(r"$V(\phi)\,/\,\rho_\mathrm{crit,0}$")

    color = style.posterior_color()
    right.plot(field.z, field.probability, color=color, label="the field exists from today to $z$")
    right.plot(field.z, field.phantom_probability, "--", color=style.RED, label="$w(z) < -1$")
    draw_cautions(right, cautions_in(expansion_of(post)), field.z)
    right.set(xlim=(0, field.z[-1]), ylim=(-0.02, 1.02), xlabel="$z$", ylabel="probability")
    style.add_legend([left, right], axes)
    return fig


def _draw_potentials(ax: Axes, field: Quintessence) -> None:
    """Some draws, and the median at a few redshifts that most of those which exist today reach."""
    has_band = np.isfinite(field.field.value)
    if not has_band[0]:
        note = f"under {FEWEST_DRAWS} draws have $w \\geq -1$ today"
        ax.text(0.5, 0.5, note, ha="center", transform=ax.transAxes)
        return
    existing = np.flatnonzero(~np.isnan(field.field_draws[:, 0]))
    shown = existing[np.linspace(0, len(existing) - 1, _DRAWS_SHOWN).astype(int)]
    color = style.posterior_color()
    phi = field.field_draws[shown]
    heights = field.potential_draws[shown]
    ax.plot(phi.T, heights.T, color=color, alpha=0.2, linewidth=0.6)
    ax.plot([], [], color=color, linewidth=0.8, label="draws")
    last = np.sum(~np.isnan(phi), axis=1) - 1
    ended = np.flatnonzero(last < len(field.z) - 1)
    if ended.size:
        ends = (ended, last[ended])
        label = "$w$ falls below $-1$"
        ax.plot(phi[ends], heights[ends], ".", color=style.RED, markersize=3, label=label)

    reached = np.flatnonzero(has_band & (field.probability >= field.probability[0] / 2))
    marked = np.unique(np.linspace(0, reached[-1], _REDSHIFTS_MARKED).astype(int))
    x, x_bars = _find_bars(field.field, marked)
    y, y_bars = _find_bars(field.potential, marked)
    ink = style.reference_color()
    label = "median and 68%"
    ax.errorbar(x, y, y_bars, x_bars, "o", color=ink, markersize=4, elinewidth=0.8, label=label)
    for z, place in zip(field.z[marked], zip(x, y, strict=True), strict=True):
        ax.annotate(f"$z$ = {z:.2f}", place, (4, -12), textcoords="offset points", size=8)


def _find_bars(band: Band, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bars = np.array([band.value - band.lower, band.upper - band.value])
    return np.asarray(band.value)[rows], bars[:, rows]
