"""Figures of the search and of the weights."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.errors import InputError
from gamejax.plots.style import BLUE, GREY, ORANGE, RED, Panels, figure, grid


@figure
def convergence(fit: Reconstruction, threshold: float | None = None, axes: Panels = None) -> Figure:
    """Each run's best χ² by generation, against the χ² `threshold` of a parametric fit."""
    _check_searched(fit, "runs whose convergence could be shown; for chains, see diagnostics()")
    history = np.asarray(fit.history)
    if not history.size:
        raise InputError("a result of combine has no search whose convergence could be shown")
    fig, (ax,) = grid(axes, 1, 1, (5.5, 4))
    steps = np.unique(np.geomspace(1, history.shape[1], 300).round().astype(int))
    shown = history[:, steps - 1]
    ax.plot(steps, shown.T, color=BLUE, alpha=min(1, max(0.1, 8 / len(shown))), linewidth=0.7)
    if len(shown) > 1:
        ax.plot([], [], color=BLUE, linewidth=0.7, label=f"{len(shown)} runs")
        ax.plot(steps, np.median(shown, axis=0), color=ORANGE, linewidth=2, label="median")
    else:
        ax.plot([], [], color=BLUE, linewidth=0.7, label="the run")
    if threshold is not None:
        ax.axhline(threshold, color="k", linestyle=":", label=f"parametric fit, {threshold:.2f}")
    ax.set(xscale="log", xlabel="generation", ylabel=r"best $\chi^2$")
    # The first generations lie far above; show where the runs part and settle.
    early = shown[:, min(int(np.searchsorted(steps, 10)), len(steps) - 1)]
    low, high = min(shown.min(), threshold or np.inf), max(np.median(early), threshold or 0)
    if np.isfinite(high) and high > low > 0:
        ax.set_ylim(low / (high / low) ** 0.1, high * (high / low) ** 0.8)
    _log_axis(ax, "y")
    ax.legend(loc="upper right")
    return fig


@figure
def l_curve(fit: Reconstruction, axes: Panels = None) -> Figure:
    """Each member's χ² against its roughness, with their lower hull and its elbow."""
    _check_searched(fit, "L-curve, since no λ weighs its members; see plots.ensemble")
    fig, (ax,) = grid(axes, 1, 1, (5.5, 4))
    curve, usable = fit.lcurve, np.asarray(fit.members.usable) > 0
    ax.plot(fit.roughness[usable], fit.chi2[usable], ".", color=GREY, alpha=0.5, label="members")
    ax.plot(curve.roughness, curve.chi2, "o-", color=BLUE, markersize=4, label="L-curve")
    elbow = curve.roughness[curve.elbow], curve.chi2[curve.elbow]
    ax.plot(*elbow, "*", color=RED, markersize=14, label=rf"elbow, $\lambda$ = {curve.lambda_:.2g}")
    ax.set(xlabel=r"roughness $R = \int f''^2\,dx$", ylabel=r"$\chi^2$")
    _log_axis(ax, "x", fit.roughness[usable])
    _log_axis(ax, "y", fit.chi2[usable])
    ax.legend()
    return fig


def _check_searched(fit: object, lack: str) -> None:
    if not hasattr(fit, "history"):
        raise InputError(
            f"this figure is for a result of reconstruct: a {type(fit).__name__} has no {lack}"
        )


def _log_axis(ax: Axes, name: str, values: ArrayLike | None = None) -> None:
    """Logarithmic where that helps: over a wide range, and with a linear stretch to hold 0."""
    values = np.asarray(ax.get_ylim() if values is None else values)
    positive = values[values > 0]
    if not positive.size or positive.max() < 3 * positive.min():
        getattr(ax, f"{name}axis").set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    elif len(positive) < len(values):
        getattr(ax, f"set_{name}scale")("symlog", linthresh=positive.min())
    else:
        getattr(ax, f"set_{name}scale")("log")
