"""Figures of a curve and its slope."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax import mocks
from gamejax.cosmology.comparison import best_fit, model_curve
from gamejax.cosmology.fiducial import W0WaCDM
from gamejax.cosmology.units import STANDARD_UNITS
from gamejax.data.quantity import Kind
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.errors import InputError
from gamejax.plots import style
from gamejax.plots.style import Panels, figure, grid
from gamejax.symbolic.functions import derivative

Truth = W0WaCDM | Callable[..., Array]

_MOST_RESIDUALS = 100


@figure
def reconstruction(
    fit: Reconstruction,
    *others: Reconstruction,
    truth: Truth | None = None,
    baseline: bool = True,
    axes: Panels = None,
) -> Figure:
    """f and f′ with their bands, each above its residuals; 2 × 2 axes.

    Args:
        fit: a fit, for the paper's band, or its `resample()`, for the calibrated one.
        others: more of either, to draw beside it.
        truth: a model or a JAX function to take residuals from. Otherwise they are from the
            best ΛCDM for H and μ, and from `fit` for other data.
        baseline: also draw the baseline GA, where there is a paper's band.
    """
    fig, panels = grid(axes, 2, 2, (10, 5.5), sharex=True, height_ratios=[2.2, 1])
    results, x, names = [fit, *others], style.points(fit), style.names(fit)
    _check_units(results)
    papers = [result for result in results if not result.uncertainty.draw_count]
    if baseline and papers and len(papers[0].members) > 1:
        results.append(papers[0].best)
    reference, label = _reference(fit, truth)
    for order, (top, bottom) in enumerate(zip(panels[:2], panels[2:], strict=True)):
        centre = np.asarray(reference(x, order))
        bands = [result.band(x, order) for result in results]
        for ax, about in ((top, 0), (bottom, centre)):
            for result, band in reversed(list(zip(results, bands, strict=True))):
                style.draw_band(ax, x, band, style.look(result), about, result is fit)
            if label:
                ax.plot(x, centre - about, color="k", linewidth=1, label=label)
            if order or ax is bottom:
                edges = [
                    np.asarray(e) - about
                    for b in bands[: 1 + len(others)]
                    for e in (b.lower, b.upper)
                ]
                style.fit_limits(ax, [*edges, centre - about])
        top.set_ylabel(names.slope if order else names.f)
        bottom.set(xlabel=names.x, ylabel="residual")
    for data in fit.likelihood.direct_data:
        style.draw_data(panels[0], data, label=style.plain(data.about.name))
        style.draw_data(
            panels[2], data, data.y - np.asarray(reference(data.x, 0)), most=_MOST_RESIDUALS
        )
        if len(data) > _MOST_RESIDUALS:
            panels[2].set_ylabel("residual, binned")
    _modulus_scales(fit, panels, panels[1])
    panels[0].legend()
    return fig


@figure
def ensemble(fit: Reconstruction, truth: Truth | None = None, axes: Panels = None) -> Figure:
    """Every member's f and f′, darker for more weight, with their average; two axes."""
    fig, panels = grid(axes, 1, 2, (10, 4))
    x, names, (reference, label) = style.points(fit), style.names(fit), _reference(fit, truth)
    usable = np.asarray(fit.members.usable) > 0
    shades = 0.06 + 0.3 * np.asarray(fit.weights)[usable] / np.max(fit.weights)
    for order, ax in enumerate(panels):
        curves = np.asarray(fit.members(x, order))[usable]
        for curve, shade in zip(curves, shades, strict=True):
            ax.plot(x, curve, color=style.BLUE, alpha=shade, linewidth=0.6)
        ax.plot([], [], color=style.BLUE, linewidth=0.6, label=f"{len(curves)} members")
        ax.plot(x, fit(x, order), color=style.RED, linewidth=2, label="weighted average")
        if label:
            ax.plot(x, reference(x, order), color="k", linewidth=1, label=label)
        ax.set(xlabel=names.x, ylabel=names.slope if order else names.f)
    style.fit_limits(panels[1], [*np.quantile(curves, [0.02, 0.98], axis=0), reference(x, 1)])
    for data in fit.likelihood.direct_data:
        style.draw_data(panels[0], data, label=style.plain(data.about.name))
    _modulus_scales(fit, panels, panels[1])
    panels[0].legend()
    return fig


@figure
def cumulative_chi2(fit: Reconstruction, truth: Truth, axes: Panels = None) -> Figure:
    """The paper's cumulative χ̃² against `truth`, of f and f′, beside the baseline GA; two axes."""
    fig, panels = grid(axes, 1, 2, (10, 3.6))
    x, reference = fit.quantity.grid(300), _reference(fit, truth)[0]
    results = [fit, fit.best]
    for order, ax in enumerate(panels):
        for result in results:
            total, line = (
                mocks.cumulative_chi2(result.band(x, order), reference(x, order)),
                style.look(result),
            )
            ax.plot(x, total, **line._replace(label=f"{line.label}: {total[-1]:.4g}")._asdict())
        prime = "'" * order
        ax.set(xlabel=style.names(fit).x, ylabel=rf"cumulative $\tilde\chi^2$ of $f{prime}$")
        ax.legend(loc="upper left")
    return fig


def _reference(
    fit: Reconstruction, truth: Truth | None
) -> tuple[Callable[[np.ndarray, int], Array], str]:
    """The curve to compare with, and its label: none where that is the fit itself."""
    label = "truth"
    if truth is None:
        if fit.quantity.kind is Kind.GENERIC:
            return fit, ""
        truth, label = best_fit(fit).model, "best-fit ΛCDM"
    if isinstance(truth, W0WaCDM):
        return model_curve(truth, fit.quantity), label
    function = truth

    def given(x: np.ndarray, order: int) -> Array:
        try:
            return derivative(function, order)(jnp.asarray(x))
        except TypeError as error:
            raise InputError(
                "truth must be a W0WaCDM, or a function written with jax.numpy that gives plain "
                f"numbers, so that its slope can be taken ({type(error).__name__})"
            ) from error

    return given, label


def _check_units(fits: list[Reconstruction]) -> None:
    for name, units in {
        "x": {fit.quantity.x_unit for fit in fits} - {""},
        "y": {fit.quantity.y_unit or STANDARD_UNITS[fit.quantity.kind] for fit in fits} - {""},
    }.items():
        if len(units) > 1:
            raise InputError(
                f"these fits have {name} in {' and '.join(sorted(units))}; use one unit"
            )


def _modulus_scales(fit: Reconstruction, panels: list[Axes], slope: Axes) -> None:
    """μ is nearly a line in log z, and so is the logarithm of its slope."""
    if fit.quantity.kind is Kind.DISTANCE_MODULUS and fit.x_range[0] > 0:
        for ax in panels:
            ax.set_xscale("log")
        ends = np.asarray(fit(fit.x_range, order=1))
        if ends[0] > ends[1] > 0:
            slope.set(ylim=(ends[1] / 2, ends[0] * 1.5), yscale="log")
