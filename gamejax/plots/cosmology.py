"""Figures of an expansion history."""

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
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.inference.posterior.posterior import Posterior
from gamejax.plots import marks, style
from gamejax.plots.probes import is_cmb
from gamejax.plots.style import Panels, figure, grid
from gamejax.results.band import Band
from gamejax.results.curve import POINTS
from gamejax.support.compiling import quick_jit
from gamejax.support.parameters import Parameter, Prior, central_value

_W_LIMITS = (-3.0, 1.0)
# w is shown while its error is below this, or this many times its least.
_TELLING, _TIMES_THE_LEAST = 0.25, 5


@figure
def equation_of_state(
    universe: Expansion,
    *others: Expansion,
    priors: Sequence[Parameter | None] | None = None,
    axes: Panels = None,
) -> Figure:
    """w(z), on one axes for each prior on Ωm. A vertical line marks where it diverges.

    By default Ωm is the fit's own, or else each of the paper's three. Bands of draws end where the
    data no longer constrain w. For a joint posterior, hatching marks where w is mostly the prior's.
    """
    cautions = cautions_in(universe)
    universe = without_cautions(universe)
    if priors is None:
        priors = [None] if "omega_m" in fitted_values(universe) else MATTER_PRIORS
    size = (max(1.5 + 3.2 * len(priors), 5.5), 4)
    fig, panels = grid(axes, 1, len(priors), size, sharey=True)
    edges = []
    for ax, prior in zip(panels, priors, strict=True):
        for each in reversed(others):
            _draw_w(ax, without_cautions(each), prior, _redshifts(each), filled=False)
        z = _redshifts_of_w(universe, prior)
        edges += _draw_w(ax, universe, prior, z)
        _draw_cautions(ax, cautions, z)
        ax.axhline(-1, color=style.ink(), linewidth=1, label=style.LCDM)
        ax.set(xlabel=_redshift_label(universe, z), title=_matter_label(prior))
        ax.locator_params("x", nbins=5, prune="upper")
    for ax in panels:
        _limit_w(ax, universe, edges)
    panels[0].set_ylabel("$w(z)$")
    style.legend(panels, axes)
    return fig


@figure
def expansion_rate(
    universe: Expansion, *others: Expansion, model: W0WaCDM | None = None, axes: Panels = None
) -> Figure:
    """H(z) as derived from a reconstruction, of μ for instance, beside a `model`.

    Bands of draws end where the data no longer constrain H.
    """
    fig, (ax,) = grid(axes, 1, 1, (5.5, 4))
    z = _redshifts_of_hubble(universe)
    for each in (*reversed(others), universe):
        whole = marks.bands(each.source, partial(each.hubble, _redshifts(universe)))
        bands = jax.tree.map(lambda part: part[: len(z)], whole)
        marks.draw_band(ax, z, bands, marks.look(each.source), filled=each is universe)
    marks.fit_limits(ax, [*_edges(universe, bands), *marks.bounded_edges(bands[:1])])
    if model is not None:
        ax.plot(z, model.hubble(z), color=style.ink(), linewidth=1, label=_model_label(model))
    ax.set(
        xlim=(0, z[-1]),
        xlabel=_redshift_label(universe, z),
        ylabel="$H(z)$ " + ("[km/s/Mpc]" if universe.calibrated else "[arbitrary scale]"),
    )
    style.legend([ax], axes)
    return fig


@figure
def dark_energy(
    universe: Expansion | JointPosterior,
    omega_m: Parameter | None = None,
    models: Sequence[W0WaCDM] = (),
    axes: Panels = None,
) -> Figure:
    """w, Om, q and the dark energy density, beside parametric `models`; 2 × 2 axes.

    Ωm is by default the fit's own, or else `DESI_DR1`. For a joint posterior, hatching marks
    where w and the density are mostly the prior's. Given the `JointPosterior` itself, a strip under
    w shows its `response`; for `curve="hubble"` that is q's, and lies under q.
    """
    fig, panels = grid(axes, 2, 2, (10, 6.5), sharex=True)
    post = universe if isinstance(universe, JointPosterior) else None
    universe = expansion_of(universe) if isinstance(universe, JointPosterior) else universe
    cautions = cautions_in(universe)
    universe = without_cautions(universe)
    omega_m = _own_or(universe, omega_m, DESI_DR1)
    z, line = _redshifts(universe), marks.look(universe.source)
    bounded = _redshifts_of_w(universe, omega_m)
    _limit_w(panels[0], universe, _draw_w(panels[0], universe, omega_m, bounded))
    if bounded[-1] < z[-1]:
        note = "$w$ is poorly constrained"
        panels[0].axvspan(bounded[-1], z[-1], color=style.PALE, linewidth=0, label=note)
    panels[0].set_xlim(0, z[-1])
    held: dict[Axes, list[np.ndarray]] = {}
    quantities = (
        partial(universe.om, z),
        partial(universe.deceleration, z),
        partial(universe.dark_energy_density, z, omega_m),
    )
    for ax, quantity in zip(panels[1:], quantities, strict=True):
        bands = marks.bands(universe.source, quantity)
        marks.draw_band(ax, z, bands, line)
        # The density has no pole, and nor has anything else where Ωm is fitted.
        whole = marks.bounded_edges(bands[:1]) if np.isfinite(bands[-1].upper).all() else []
        held[ax] = [*_edges(universe, bands), *whole]
    for model, dashes in zip(models, ["-", "--", ":", "-."] * len(models), strict=False):
        curves = _of_model(model, z)
        for ax, curve in zip(panels, curves, strict=True):
            ax.plot(
                z,
                curve,
                color=style.ink(),
                linestyle=dashes,
                linewidth=1,
                label=_model_label(model),
            )
            # A w0waCDM that the data hardly fix can run far off, and would flatten the band.
            if (model.w0, model.wa) == (-1, 0):
                held.get(ax, []).append(np.asarray(curve))
    for ax, edges in held.items():
        marks.fit_limits(ax, edges)
    labels = (
        "$w(z)$",
        r"$\mathrm{Om}(z)$",
        "$q(z)$",
        r"$\rho_\mathrm{de}(z)\,/\,\rho_\mathrm{de}(0)$",
    )
    for ax, label in zip(panels, labels, strict=True):
        ax.set_ylabel(label)
    for ax in panels[2:]:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.set_xlabel("$z$")
    panels[0].set_title(_matter_label(omega_m))
    for ax in (panels[0], panels[3]):
        _draw_cautions(ax, cautions, z)
    if post is not None and cautions.response is not None:
        ax, symbol = (panels[2], "q") if post.reconstructed == "hubble" else (panels[0], "w")
        _draw_response(ax, z, response_at(np.asarray(cautions.response), z), symbol)
    style.legend(panels, axes)
    return fig


@figure
def influence(
    fit: Reconstruction | Posterior,
    z: float = 0.0,
    omega_m: Parameter | None = None,
    axes: Panels = None,
) -> Figure:
    """Which measurement drives w(z): its change when each moves up by 1σ, by `with_data`.

    Ωm is by default the fit's own, or else `DESI_DR1`.
    """
    omega_m = _own_or(expansion_of(fit, cautious=False), omega_m, DESI_DR1)
    fig, (ax,) = grid(axes, 1, 1, (7, 4))
    datasets = fit.likelihood.datasets

    def w(y: jax.Array) -> jax.Array:
        return expansion_of(fit.with_data(y)).central.w(z, omega_m and central_value(omega_m)).value

    slopes = np.asarray(jax.grad(w)(np.concatenate([data.y for data in datasets])))
    ends = np.cumsum([len(data) for data in datasets])[:-1]
    for data, slope in zip(datasets, np.split(slopes, ends), strict=True):
        if is_cmb(data):
            continue
        shift, size = slope * data.sigma, 2 if len(data) > 100 else 5
        (dots,) = ax.plot(data.x, shift, "o", markersize=size, label=style.plain(data.about.name))
        ax.vlines(data.x, 0, shift, color=dots.get_color(), linewidth=0.6)
        if data.about.references:
            top = np.argmax(np.abs(shift))
            note = style.plain(data.about.references[top])
            ax.annotate(
                note, (data.x[top], shift[top]), (6, -3), textcoords="offset points", fontsize=8
            )
    ax.axhline(0, color=style.ink(), linewidth=0.8)
    ax.set(xlabel="$z$ of the measurement", ylabel=rf"change in $w({z:g})$ per $+1\sigma$")
    style.legend([ax], axes)
    return fig


@quick_jit
def _of_model(model: W0WaCDM, z: jax.Array) -> tuple[jax.Array, ...]:
    history = FromHubble(model.hubble, model.omega_k, z[-1])
    density = history.dark_energy_density(z, model.omega_m)
    return model.w(z), history.om(z), history.deceleration(z), density


def _redshifts(universe: Expansion) -> np.ndarray:
    return np.linspace(0, last_free_in(universe), POINTS)


def _redshifts_of_w(universe: Expansion, omega_m: Parameter | None) -> np.ndarray:
    """With draws, only as far as the data speak: the 95% band is bounded, and the error small."""
    z = _redshifts(universe)
    if not universe.source.uncertainty.draw_count:
        return z
    wide = jax.device_get(universe.w(z, omega_m, style.WIDE_LEVEL))
    speaks = np.isfinite(wide.lower) & np.isfinite(wide.upper)
    speaks &= wide.sigma <= max(_TELLING, _TIMES_THE_LEAST * np.min(wide.sigma))
    return _while_they_speak(z, speaks, int(np.argmin(wide.sigma)))


def _redshifts_of_hubble(universe: Expansion) -> np.ndarray:
    """With draws, only as far as the 95% band stays below three times H."""
    z = _redshifts(universe)
    if not universe.source.uncertainty.draw_count:
        return z
    wide = jax.device_get(universe.hubble(z, level=style.WIDE_LEVEL))
    speaks = np.isfinite(wide.upper) & (wide.upper < 3 * wide.value)
    return _while_they_speak(z, speaks, int(np.argmax(speaks)))


def _while_they_speak(z: np.ndarray, speaks: np.ndarray, best: int) -> np.ndarray:
    end = best + int(np.argmin(np.append(speaks[best:], False)))
    return z[:end] if end > len(z) // 20 and speaks[best] else z


def _redshift_label(universe: Expansion, z: np.ndarray) -> str:
    return "$z$" + f" (poorly constrained above {z[-1]:.2f})" * bool(z[-1] < last_free_in(universe))


def _edges(universe: Expansion, bands: list[Band]) -> list[np.ndarray]:
    """What the y axis must hold. Bands of draws flare where the data end."""
    drawn = universe.source.uncertainty.draw_count
    return marks.informative_edges(bands) if drawn else marks.bounded_edges(bands)


def _draw_w(
    ax: Axes, universe: Expansion, omega_m: Parameter | None, z: np.ndarray, filled: bool = True
) -> list[np.ndarray]:
    """Draw w, and give the edges that the y axis should hold."""
    line, zeros = marks.look(universe.source), universe.density_zeros(omega_m)
    # On the whole grid, whose programs and values other figures share.
    whole = marks.bands(universe.source, partial(universe.w, _redshifts(universe), omega_m))
    bands, zeros = jax.tree.map(lambda part: part[: len(z)], whole), zeros[zeros <= z[-1]]
    # A gap at each pole, or the line would be joined across it.
    gap = np.isin(np.arange(len(z)), np.searchsorted(z, zeros)) & np.isfinite(bands[0].sigma)
    broken = jax.tree.map(lambda part: np.where(gap, np.nan, part), bands)
    marks.draw_band(ax, z, broken, line, filled=filled)
    for zero in zeros:
        ax.axvline(zero, color=line.color, linestyle=":", linewidth=1.2)
    if zeros.size:
        ax.plot([], [], ":", color=style.GREY, label=r"$\rho_\mathrm{de} = 0$: $w$ diverges")
    ax.set_xlim(0, z[-1])
    narrow = marks.bounded_edges(bands[:1]) if np.isfinite(bands[-1].upper).all() else []
    return [*_edges(universe, bands), *narrow]


def _limit_w(ax: Axes, universe: Expansion, edges: list[np.ndarray]) -> None:
    """For the paper's band, the paper's limits; else those of `edges`, with ΛCDM in view."""
    ax.set_ylim(_W_LIMITS)
    if universe.source.uncertainty.draw_count:
        marks.fit_limits(ax, [*edges, np.array([-1.0])])


def _own_or(universe: Expansion, given: Parameter | None, usual: Prior) -> Parameter | None:
    return usual if given is None and "omega_m" not in fitted_values(universe) else given


def _draw_cautions(ax: Axes, cautions: Cautions, z: np.ndarray) -> None:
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


def _matter_label(omega_m: Parameter | None) -> str:
    if omega_m is None:
        return ""
    if isinstance(omega_m, Prior):
        return rf"{style.plain(omega_m.name)}: $\Omega_m = {omega_m.mean:g} \pm {omega_m.sigma:g}$"
    return rf"$\Omega_m = {omega_m:.3g}$"


def _model_label(model: W0WaCDM) -> str:
    constant = (model.w0, model.wa) == (-1, 0)
    evolving = f"$w_0w_a$CDM, $w_0 = {model.w0:.2f}$, $w_a = {model.wa:.2f}$"
    name = style.LCDM if constant else evolving
    return rf"{name}, $\Omega_m = {model.omega_m:.3f}$"
