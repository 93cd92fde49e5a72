"""Figures of the search and of the weights."""

from typing import Literal, cast

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gamejax.ensemble import lcurve
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.plots import marks, style
from gamejax.plots.style import BLUE, GREY, ORANGE, RED, Panels, figure, grid, ink
from gamejax.results.fit import variable_of
from gamejax.support.errors import InputError


@figure
def convergence(
    fit: Reconstruction,
    threshold: float | None = None,
    axes: Panels = None,
    model: str = "parametric fit",
) -> Figure:
    """Each run's best χ² by generation, against the χ² `threshold` of the `model` so named."""
    _check_searched(fit, "runs whose convergence could be shown; for chains, see diagnostics()")
    history = np.asarray(fit.history)
    if not history.size:
        raise InputError("a result of combine has no search whose convergence could be shown")
    fig, (ax,) = grid(axes, 1, 1, (5.5, 4))
    steps = np.unique(np.geomspace(1, history.shape[1], 300).round().astype(int))
    shown = history[:, steps - 1]
    runs = f"{len(shown)} runs" if len(shown) > 1 else "the run"
    marks.draw_lines(ax, steps, shown, BLUE, min(1, max(0.1, 8 / len(shown))), runs)
    if len(shown) > 1:
        ax.plot(steps, np.median(shown, axis=0), color=ORANGE, linewidth=2, label="median")
    if threshold is not None:
        ax.axhline(threshold, color=ink(), linestyle=":", label=f"{model}: {threshold:.2f}")
    ax.set(xlim=(1, max(steps[-1], 2)), xlabel="generation", ylabel=r"best $\chi^2$")
    style.log_axis(ax)
    # The first generations lie far above; show where the runs part and settle.
    early = shown[:, min(int(np.searchsorted(steps, 10)), len(steps) - 1)]
    low, high = min(shown.min(), threshold or np.inf), max(np.median(early), threshold or 0)
    if np.isfinite(high) and high > low > 0:
        ax.set_ylim(low / (high / low) ** 0.1, high * (high / low) ** 0.8)
    _log_axis(ax, "y")
    style.legend([ax], axes)
    return fig


@figure
def l_curve(fit: Reconstruction, axes: Panels = None) -> Figure:
    """Each member's χ² against its roughness R, with their lower hull, and the λ in use.

    That λ is the slope of the dashed line, along which members would weigh as much as the heaviest.
    """
    _check_searched(fit, "L-curve, since no λ weighs its members; see plots.ensemble")
    fig, (ax,) = grid(axes, 1, 1, (5.5, 4))
    usable, lambda_ = np.asarray(fit.members.usable) > 0, float(fit.lambda_)
    rough, chi2 = np.asarray(fit.penalty)[usable], np.asarray(fit.chi2)[usable]
    curve, of_genes = lcurve.l_curve(chi2, rough), not np.array_equal(fit.penalty, fit.roughness)
    # A few runs that never converged would flatten the rest.
    top = max(np.quantile(chi2, 0.9), curve.chi2[max(curve.elbow - 1, 0)])
    shown = chi2 <= top
    hidden = f" ({np.sum(~shown)} more above)" * (not shown.all())
    ax.plot(rough[shown], chi2[shown], ".", color=GREY, alpha=0.5, label=f"members{hidden}")
    hull = curve.chi2 <= top
    ax.plot(curve.roughness[hull], curve.chi2[hull], "o-", c=BLUE, markersize=4, label="L-curve")
    if not of_genes:
        elbow = curve.roughness[curve.elbow], curve.chi2[curve.elbow]
        ax.plot(
            *elbow, "*", c=ORANGE, markersize=14, label=rf"elbow, $\lambda$ = {curve.lambda_:.3g}"
        )
    what = (
        "of the genes"
        if of_genes
        else r"$= \int f''^2\,d" + ("x$" if variable_of(fit) == "x" else "z$")
    )
    ax.set(xlabel=f"roughness $R$ {what}", ylabel=r"$\chi^2$")
    _log_axis(ax, "x", rough[shown])
    _log_axis(ax, "y", chi2[shown])
    # The line leaves the limits as they are.
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    along = np.linspace(*ax.get_xlim(), 2000)
    label = rf"in use ({fit.weighting}), $\lambda$ = {lambda_:.3g}"
    ax.plot(along, np.min(chi2 + lambda_ * rough) - lambda_ * along, "--", c=RED, label=label)
    style.legend([ax], axes)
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
    if not positive.size or positive.max() < 5 * positive.min():
        getattr(ax, f"{name}axis").set_major_formatter(ticker.ScalarFormatter(useOffset=False))
        ax.locator_params(cast(Literal["x", "y"], name), nbins=5)
    elif len(positive) < len(values):
        getattr(ax, f"set_{name}scale")("symlog", linthresh=positive.min())
    else:
        style.log_axis(ax, name)
