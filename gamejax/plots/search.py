"""Figures of the search and of the weights."""

from typing import Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gamejax.ensemble import lcurve
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.plots import marks, scales, style
from gamejax.plots.style import BLUE, GREY, ORANGE, RED, Panels, apply_style, make_panels
from gamejax.results.fit import name_variable
from gamejax.support.errors import InputError


@apply_style
def convergence(
    fit: Reconstruction,
    threshold: float | None = None,
    axes: Panels = None,
    model: str = "parametric fit",
) -> Figure:
    """Each run's best χ² by generation.

    Args:
        fit: a result of `reconstruct`.
        threshold: a χ² to mark, such as that of a parametric fit.
        axes: one axes to draw on; by default, that of a new figure.
        model: the threshold's name in the legend.

    Returns:
        The figure.
    """
    _check_searched(fit, "runs whose convergence could be shown; for chains, see diagnostics()")
    history = np.asarray(fit.history)
    if not history.size:
        raise InputError("a result of combine has no search whose convergence could be shown")
    fig, (ax,) = make_panels(axes, 1, 1, (5.5, 4))
    run_count, generation_count = history.shape
    generations = np.unique(np.geomspace(1, generation_count, 300).round().astype(int))
    chi2 = history[:, generations - 1]

    opacity = min(1, max(0.1, 8 / run_count))
    label = f"{run_count} runs" if run_count > 1 else "the run"
    marks.draw_lines(ax, generations, chi2, BLUE, opacity, label)
    if run_count > 1:
        ax.plot(generations, np.median(chi2, axis=0), color=ORANGE, linewidth=2, label="median")
    if threshold is not None:
        label = f"{model}: {threshold:.2f}"
        ax.axhline(threshold, color=style.reference_color(), linestyle=":", label=label)
    ax.set(xlim=(1, max(generations[-1], 2)), xlabel="generation", ylabel=r"best $\chi^2$")
    scales.set_log_scale(ax)

    # The first generations lie far above; show where the runs part and settle.
    tenth_generation = min(int(np.searchsorted(generations, 10)), len(generations) - 1)
    low = chi2.min()
    high = max(np.median(chi2[:, tenth_generation]), 0)
    if threshold:
        low = min(low, threshold)
        high = max(high, threshold)
    if np.isfinite(high) and high > low > 0:
        ratio = high / low
        ax.set_ylim(low / ratio**0.1, high * ratio**0.8)
    _choose_scale(ax, "y", ax.get_ylim())
    style.add_legend([ax], axes)
    return fig


@apply_style
def l_curve(fit: Reconstruction, axes: Panels = None) -> Figure:
    """Each member's χ² against its roughness R, with their lower hull, and the λ in use.

    That λ is the slope of the dashed line, along which members would weigh as much as the heaviest.

    Args:
        fit: a result of `reconstruct` or `combine`.
        axes: one axes to draw on; by default, that of a new figure.

    Returns:
        The figure.
    """
    _check_searched(fit, "L-curve, since no λ weighs its members; see plots.ensemble")
    fig, (ax,) = make_panels(axes, 1, 1, (5.5, 4))
    usable = np.asarray(fit.members.usable) > 0
    roughness = np.asarray(fit.penalty)[usable]
    chi2 = np.asarray(fit.chi2)[usable]
    hull = lcurve.l_curve(chi2, roughness)
    of_genes = not np.array_equal(fit.penalty, fit.roughness)

    # A few runs that never converged would flatten the rest.
    before_elbow = max(hull.elbow - 1, 0)
    highest_chi2 = max(np.quantile(chi2, 0.9), hull.chi2[before_elbow])
    shown = chi2 <= highest_chi2
    label = "members" if shown.all() else f"members ({np.sum(~shown)} more above)"
    ax.plot(roughness[shown], chi2[shown], ".", color=GREY, alpha=0.5, label=label)
    corners = hull.chi2 <= highest_chi2
    ax.plot(
        hull.roughness[corners], hull.chi2[corners], "o-", c=BLUE, markersize=4, label="L-curve"
    )

    if of_genes:
        definition = "of the genes"
    else:
        label = rf"elbow, $\lambda$ = {hull.lambda_:.3g}"
        elbow = hull.elbow
        ax.plot(hull.roughness[elbow], hull.chi2[elbow], "*", c=ORANGE, markersize=14, label=label)
        variable = "x" if name_variable(fit) == "x" else "z"
        definition = rf"$= \int f''^2\,d{variable}$"
    ax.set(xlabel=f"roughness $R$ {definition}", ylabel=r"$\chi^2$")
    _choose_scale(ax, "x", roughness[shown])
    _choose_scale(ax, "y", chi2[shown])

    # The line leaves the limits as they are.
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    left, right = ax.get_xlim()
    along = np.linspace(left, right, 2000)
    lambda_ = float(fit.lambda_)
    least_cost = np.min(chi2 + lambda_ * roughness)
    label = rf"in use ({fit.weighting}), $\lambda$ = {lambda_:.3g}"
    ax.plot(along, least_cost - lambda_ * along, "--", c=RED, label=label)
    style.add_legend([ax], axes)
    return fig


def _check_searched(fit: object, missing: str) -> None:
    if not hasattr(fit, "history"):
        raise InputError(
            f"this figure is for a result of reconstruct: a {type(fit).__name__} has no {missing}"
        )


def _choose_scale(ax: Axes, name: Literal["x", "y"], values: ArrayLike) -> None:
    """Logarithmic where that helps: over a wide range, and with a linear stretch to hold 0."""
    values = np.asarray(values)
    positive = values[values > 0]
    if not positive.size or positive.max() < 5 * positive.min():
        getattr(ax, f"{name}axis").set_major_formatter(ticker.ScalarFormatter(useOffset=False))
        ax.locator_params(name, nbins=5)
    elif len(positive) < len(values):
        getattr(ax, f"set_{name}scale")("symlog", linthresh=positive.min())
    else:
        scales.set_log_scale(ax, name)
