"""Figures of an expansion history."""

import itertools
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.background.contents import DESI_DR1, MATTER_PRIORS
from gamejax.cosmology.background.history import FromHubble
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.expansion.cautions import LOW_RESPONSE, Cautions
from gamejax.cosmology.expansion.expansion import (
    Expansion,
    cautions_in,
    expansion_of,
    fitted_values,
    last_free_in,
    without_cautions,
)
from gamejax.cosmology.expansion.response import response_at
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.plots import labels, marks, scales, style
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.band import Band
from gamejax.results.curve import POINTS
from gamejax.support.compiling import quick_jit
from gamejax.support.parameters import Parameter, Prior

_PAPER_W_LIMITS = (-3.0, 1.0)
# w is shown while its error is below this, or below this many times its least.
_USEFUL_W_ERROR = 0.25
_TIMES_LEAST_W_ERROR = 5
_MODEL_LINESTYLES = ("-", "--", ":", "-.")


@apply_style
def equation_of_state(
    universe: Expansion,
    *others: Expansion,
    priors: Sequence[Parameter | None] | None = None,
    axes: Panels = None,
) -> Figure:
    """w(z), on one axes for each prior on Ωm. A vertical line marks where it diverges.

    Bands of draws end where the data no longer constrain w. For a joint posterior, hatching marks
    where w is mostly the prior's.

    Args:
        universe: the history whose bands are filled.
        others: more histories, to outline beside it.
        priors: each panel's Ωm. By default it is the fit's own, or else each of the paper's three.
        axes: one axes for each prior; by default, those of a new figure.

    Returns:
        The figure.
    """
    cautions = cautions_in(universe)
    universe = without_cautions(universe)
    if priors is None:
        priors = [None] if "omega_m" in fitted_values(universe) else MATTER_PRIORS
    width = max(1.5 + 3.2 * len(priors), 5.5)
    fig, panels = make_panels(axes, 1, len(priors), (width, 4), sharey=True)

    edges = []
    for ax, prior in zip(panels, priors, strict=True):
        for other in reversed(others):
            _draw_w(ax, without_cautions(other), prior, _span_redshifts(other), filled=False)
        z = _choose_redshifts_of_w(universe, prior)
        edges += _draw_w(ax, universe, prior, z)
        draw_cautions(ax, cautions, z)
        ax.axhline(-1, color=style.reference_color(), linewidth=1, label=style.LCDM)
        ax.set(xlabel=_label_redshift(universe, z), title=_label_omega_m(prior))
        ax.locator_params("x", nbins=5, prune="upper")
    for ax in panels:
        _set_w_limits(ax, universe, edges)
    panels[0].set_ylabel("$w(z)$")
    style.add_legend(panels, axes)
    return fig


@apply_style
def expansion_rate(
    universe: Expansion, *others: Expansion, model: W0WaCDM | None = None, axes: Panels = None
) -> Figure:
    """H(z) as derived from a reconstruction, of μ for instance.

    Bands of draws end where the data no longer constrain H.

    Args:
        universe: the history whose bands are filled.
        others: more histories, to outline beside it.
        model: a parametric model to draw too.
        axes: one axes to draw on; by default, that of a new figure.

    Returns:
        The figure.
    """
    fig, (ax,) = make_panels(axes, 1, 1, (5.5, 4))
    all_z = _span_redshifts(universe)
    z = _choose_redshifts_of_hubble(universe)

    def draw_hubble(history: Expansion) -> list[Band]:
        whole_bands = marks.compute_bands(history.source, partial(history.hubble, all_z))
        bands = _truncate_bands(whole_bands, len(z))
        marks.draw_band(ax, z, bands, marks.choose_line(history.source), filled=history is universe)
        return bands

    for other in reversed(others):
        draw_hubble(other)
    bands = draw_hubble(universe)
    scales.set_y_limits(ax, _find_edges(universe, bands) + scales.find_bounded_edges(bands[:1]))
    if model is not None:
        marks.draw_reference(ax, z, model.hubble(z), _label_model(model))
    unit = "km/s/Mpc" if universe.calibrated else "arbitrary scale"
    ax.set(xlim=(0, z[-1]), xlabel=_label_redshift(universe, z), ylabel=f"$H(z)$ [{unit}]")
    style.add_legend([ax], axes)
    return fig


@apply_style
def dark_energy(
    universe: Expansion | JointPosterior,
    omega_m: Parameter | None = None,
    models: Sequence[W0WaCDM] = (),
    axes: Panels = None,
) -> Figure:
    """w, Om, q and the dark energy density.

    For a joint posterior, hatching marks where w and the density are mostly the prior's.

    Args:
        universe: the history. Given the `JointPosterior` itself, a strip under w shows its
            `response`; for `curve="hubble"` that is q's, and lies under q.
        omega_m: by default the fit's own, or else `DESI_DR1`.
        models: parametric models to draw too.
        axes: 2 × 2 axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    fig, panels = make_panels(axes, 2, 2, (10, 6.5), sharex=True)
    w_panel, om_panel, q_panel, density_panel = panels
    post = None
    if isinstance(universe, JointPosterior):
        post = universe
        universe = expansion_of(post)
    cautions = cautions_in(universe)
    universe = without_cautions(universe)
    omega_m = choose_omega_m(universe, omega_m)
    z = _span_redshifts(universe)

    _draw_constrained_w(w_panel, universe, omega_m)
    quantity_of_panel = {
        om_panel: partial(universe.om, z),
        q_panel: partial(universe.deceleration, z),
        density_panel: partial(universe.dark_energy_density, z, omega_m),
    }
    edges_of_panel = {}
    for ax, quantity in quantity_of_panel.items():
        bands = marks.compute_bands(universe.source, quantity)
        marks.draw_band(ax, z, bands, marks.choose_line(universe.source))
        edges_of_panel[ax] = _find_edges_near_poles(universe, bands)

    color = style.reference_color()
    for model, linestyle in zip(models, itertools.cycle(_MODEL_LINESTYLES), strict=False):
        label = _label_model(model)
        for ax, curve in zip(panels, _evaluate_model(model, z), strict=True):
            ax.plot(z, curve, color=color, linestyle=linestyle, linewidth=1, label=label)
            # A w0waCDM that the data hardly fix can run far off, and would flatten the band.
            if _is_lcdm(model) and ax is not w_panel:
                edges_of_panel[ax].append(np.asarray(curve))
    for ax, edges in edges_of_panel.items():
        scales.set_y_limits(ax, edges)

    w_panel.set_ylabel("$w(z)$")
    om_panel.set_ylabel(r"$\mathrm{Om}(z)$")
    q_panel.set_ylabel("$q(z)$")
    density_panel.set_ylabel(r"$\rho_\mathrm{de}(z)\,/\,\rho_\mathrm{de}(0)$")
    for ax in (q_panel, density_panel):
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.set_xlabel("$z$")
    w_panel.set_title(_label_omega_m(omega_m))

    for ax in (w_panel, density_panel):
        draw_cautions(ax, cautions, z)
    if post is not None and cautions.response is not None:
        response = response_at(np.asarray(cautions.response), z)
        if post.reconstructed == "hubble":
            _draw_response(q_panel, z, response, "q")
        else:
            _draw_response(w_panel, z, response, "w")
    style.add_legend(panels, axes)
    return fig


def choose_omega_m(universe: Expansion, omega_m: Parameter | None) -> Parameter | None:
    """The caller's Ωm if there is one; else `None` where the fit has its own; else DESI's."""
    if omega_m is None and "omega_m" not in fitted_values(universe):
        return DESI_DR1
    return omega_m


@quick_jit
def _evaluate_model(model: W0WaCDM, z: jax.Array) -> tuple[jax.Array, ...]:
    """A model's w, Om, q and dark energy density."""
    history = FromHubble(model.hubble, model.omega_k, z[-1])
    density = history.dark_energy_density(z, model.omega_m)
    return model.w(z), history.om(z), history.deceleration(z), density


def _is_lcdm(model: W0WaCDM) -> bool:
    return bool(model.w0 == -1 and model.wa == 0)


def _span_redshifts(universe: Expansion) -> np.ndarray:
    """The whole grid: from today to the last redshift at which the curve is free."""
    return np.linspace(0, last_free_in(universe), POINTS)


def _choose_redshifts_of_w(universe: Expansion, omega_m: Parameter | None) -> np.ndarray:
    """With draws, only as far as the 95% band is bounded and the error is small."""
    z = _span_redshifts(universe)
    if not universe.source.uncertainty.draw_count:
        return z
    wide = jax.device_get(universe.w(z, omega_m, style.WIDE_LEVEL))
    largest_error = max(_USEFUL_W_ERROR, _TIMES_LEAST_W_ERROR * np.min(wide.sigma))
    bounded = np.isfinite(wide.lower) & np.isfinite(wide.upper)
    constrained = bounded & (wide.sigma <= largest_error)
    return _cut_where_unconstrained(z, constrained, start=int(np.argmin(wide.sigma)))


def _choose_redshifts_of_hubble(universe: Expansion) -> np.ndarray:
    """With draws, only as far as the 95% band stays below three times H."""
    z = _span_redshifts(universe)
    if not universe.source.uncertainty.draw_count:
        return z
    wide = jax.device_get(universe.hubble(z, level=style.WIDE_LEVEL))
    constrained = np.isfinite(wide.upper) & (wide.upper < 3 * wide.value)
    return _cut_where_unconstrained(z, constrained, start=int(np.argmax(constrained)))


def _cut_where_unconstrained(z: np.ndarray, constrained: np.ndarray, start: int) -> np.ndarray:
    """End `z` at its first unconstrained point after index `start`, unless little would be left."""
    if not constrained[start]:
        return z
    unconstrained = np.flatnonzero(~constrained[start:])
    if not unconstrained.size:
        return z
    end = start + unconstrained[0]
    return z[:end] if end > len(z) // 20 else z


def _truncate_bands(bands: list[Band], count: int) -> list[Band]:
    return jax.tree.map(lambda values: values[:count], bands)


def _find_edges(universe: Expansion, bands: list[Band]) -> list[np.ndarray]:
    """What the y axis must hold. Bands of draws flare where the data end."""
    if universe.source.uncertainty.draw_count:
        return scales.find_informative_edges(bands)
    return scales.find_bounded_edges(bands)


def _find_edges_near_poles(universe: Expansion, bands: list[Band]) -> list[np.ndarray]:
    """The same for a quantity that may have a pole. If it has none, all of its 68% band is held."""
    edges = _find_edges(universe, bands)
    if np.isfinite(bands[-1].upper).all():
        edges += scales.find_bounded_edges(bands[:1])
    return edges


def _draw_constrained_w(ax: Axes, universe: Expansion, omega_m: Parameter | None) -> None:
    """Draw w as far as the data constrain it, and shade the rest of the range."""
    last_z = _span_redshifts(universe)[-1]
    z = _choose_redshifts_of_w(universe, omega_m)
    edges = _draw_w(ax, universe, omega_m, z)
    _set_w_limits(ax, universe, edges)
    if z[-1] < last_z:
        ax.axvspan(z[-1], last_z, color=style.PALE, linewidth=0, label="$w$ is poorly constrained")
    ax.set_xlim(0, last_z)


def _draw_w(
    ax: Axes, universe: Expansion, omega_m: Parameter | None, z: np.ndarray, filled: bool = True
) -> list[np.ndarray]:
    """Draw w at `z`, the start of the whole grid, and give the edges that the y axis must hold."""
    line = marks.choose_line(universe.source)
    poles = universe.density_zeros(omega_m)
    poles = poles[poles <= z[-1]]
    # On the whole grid, whose programs and values other figures share.
    w = partial(universe.w, _span_redshifts(universe), omega_m)
    bands = _truncate_bands(marks.compute_bands(universe.source, w), len(z))

    # A gap at each pole, or the line would be joined across it.
    follows_pole = np.isin(np.arange(len(z)), np.searchsorted(z, poles))
    gaps = follows_pole & np.isfinite(bands[0].sigma)
    bands_with_gaps = jax.tree.map(lambda values: np.where(gaps, np.nan, values), bands)
    marks.draw_band(ax, z, bands_with_gaps, line, filled=filled)
    for pole in poles:
        ax.axvline(pole, color=line.color, linestyle=":", linewidth=1.2)
    if poles.size:
        ax.plot([], [], ":", color=style.GREY, label=r"$\rho_\mathrm{de} = 0$: $w$ diverges")
    ax.set_xlim(0, z[-1])
    return _find_edges_near_poles(universe, bands)


def _set_w_limits(ax: Axes, universe: Expansion, edges: list[np.ndarray]) -> None:
    """For the paper's band, the paper's limits; else those of `edges`, with ΛCDM in view."""
    ax.set_ylim(_PAPER_W_LIMITS)
    if universe.source.uncertainty.draw_count:
        scales.set_y_limits(ax, [*edges, np.array([-1.0])])


def draw_cautions(ax: Axes, cautions: Cautions, z: np.ndarray) -> None:
    """Hatch where the response is low, and say so if the band is known to be too narrow."""
    if cautions.is_too_narrow:
        note = "this band is too narrow: use infer_jointly"
        ax.text(0.5, 0.03, note, ha="center", size=8, color=style.RED, transform=ax.transAxes)
    if cautions.response is None:
        return
    low = response_at(np.asarray(cautions.response), z) < LOW_RESPONSE
    if low.any():
        ax.fill_between(
            z,
            0,
            1,
            where=low,
            transform=ax.get_xaxis_transform(),
            facecolor="none",
            edgecolor=(style.GREY, 0.35),
            hatch="//",
            linewidth=0,
            label=f"mostly the prior (response < {LOW_RESPONSE:g})",
        )


def _draw_response(ax: Axes, z: np.ndarray, response: np.ndarray, symbol: str) -> None:
    """As a strip along the foot of `ax`, which makes room for it."""
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) / 4, high)
    ax.set_yticks([tick for tick in ax.get_yticks() if low < tick < high])
    strip = ax.inset_axes((0, 0, 1, 0.2), sharex=ax)
    strip.fill_between(z, response, color=style.GREY, alpha=0.5, linewidth=0)
    strip.set(ylim=(0, 1), yticks=(0, 0.5))
    strip.tick_params(labelbottom=False, top=False, labelsize=8)
    label = f"response to a true change in ${symbol}$"
    strip.text(0.98, 0.9, label, ha="right", va="top", size=8, transform=strip.transAxes)


def _label_redshift(universe: Expansion, z: np.ndarray) -> str:
    if z[-1] < last_free_in(universe):
        return f"$z$ (poorly constrained above {z[-1]:.2f})"
    return "$z$"


def _label_omega_m(omega_m: Parameter | None) -> str:
    if omega_m is None:
        return ""
    if isinstance(omega_m, Prior):
        source = labels.escape(omega_m.name)
        return rf"{source}: $\Omega_m = {omega_m.mean:g} \pm {omega_m.sigma:g}$"
    return rf"$\Omega_m = {omega_m:.3g}$"


def _label_model(model: W0WaCDM) -> str:
    if _is_lcdm(model):
        name = style.LCDM
    else:
        name = f"$w_0w_a$CDM, $w_0 = {model.w0:.2f}$, $w_a = {model.wa:.2f}$"
    return rf"{name}, $\Omega_m = {model.omega_m:.3f}$"
