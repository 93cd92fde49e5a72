"""Figures of a curve and its slope."""

from collections.abc import Callable
from functools import partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax import mocks
from gamejax.cosmology.comparison import best_fit, model_curve
from gamejax.cosmology.fiducial import W0WaCDM
from gamejax.cosmology.units import STANDARD_UNITS
from gamejax.data.dataset import with_values
from gamejax.data.quantity import Kind
from gamejax.errors import InputError
from gamejax.plots import style
from gamejax.plots.style import Panels, figure, grid
from gamejax.results.band import Band
from gamejax.results.fit import DrawnFit, Fit
from gamejax.symbolic.functions import derivative

Truth = W0WaCDM | Callable[..., Array]

_MOST_RESIDUALS = 100
_DRAWS_SHOWN = 30
# A curve of ln x that spans more than this factor is drawn on two logarithmic axes.
_WIDE = 50


@figure
def reconstruction(
    fit: Fit,
    *others: Fit,
    truth: Truth | None = None,
    baseline: bool = True,
    axes: Panels = None,
) -> Figure:
    """f and f′ with their bands, each above its residuals; 2 × 2 axes.

    Args:
        fit: a `Posterior`, for its 68% and 95% bands; a `Reconstruction`, for the paper's band;
            or its `resample()`, for the calibrated one.
        others: more of any, to draw beside it.
        truth: a model or a JAX function to take residuals from. Otherwise they are from the
            best ΛCDM for H and μ, and from `fit` for other data.
        baseline: also draw the baseline GA, where there is a paper's band.
    """
    fig, panels = grid(axes, 2, 2, (10, 5.5), sharex=True, height_ratios=[2.2, 1])
    results, x, names = [fit, *others], style.points(fit), style.names(fit)
    _check_units(results)
    papers = [result for result in results if not result.uncertainty.draw_count]
    if baseline and papers and len(papers[0].members) > 1:
        results += _baseline(papers[0])
    reference, label = _reference(fit, truth)
    relative = [_spans_decades(fit, order) for order in (0, 1)]

    def unit(x: np.ndarray, order: int) -> np.ndarray:
        """What residuals are divided by."""
        return np.abs(fit(x, order)) if relative[order] else np.ones(len(x))

    for order, (top, bottom) in enumerate(zip(panels[:2], panels[2:], strict=True)):
        centre = np.asarray(reference(x, order))
        found = [style.bands(result, partial(result.band, x, order)) for result in results]
        for ax, zero, scale in ((top, 0 * x, np.ones(len(x))), (bottom, centre, unit(x, order))):
            bands, about = [_divided(each, scale) for each in found], zero / scale
            for result, each in reversed(list(zip(results, bands, strict=True))):
                style.draw_band(ax, x, each, style.look(result), about, result is fit)
            if label:
                ax.plot(x, centre / scale - about, color="k", linewidth=1, label=label)
            if order or ax is bottom:
                widest = [each[-1] for each in bands[: 1 + len(others)]]
                edges = [np.asarray(e) - about for b in widest for e in (b.lower, b.upper)]
                style.fit_limits(ax, [*edges, centre / scale - about])
        top.set_ylabel(names.slope if order else names.f)
        bottom.set(xlabel=names.x, ylabel="relative residual" if relative[order] else "residual")
    for data in fit.likelihood.direct_data:
        style.draw_data(panels[0], data, label=style.plain(data.about.name))
        scale = unit(data.x, 0)
        scaled = with_values(data, sigma=data.sigma / scale) if relative[0] else data
        residuals = (data.y - np.asarray(reference(data.x, 0))) / scale
        style.draw_data(panels[2], scaled, residuals, most=_MOST_RESIDUALS)
        if len(data) > _MOST_RESIDUALS:
            panels[2].set_ylabel(f"{panels[2].get_ylabel()}, binned")
        # Beside other probes, these points would flatten the band.
        if style.is_posterior(fit) and len(fit.likelihood.datasets) == 1:
            _show_points(panels[2])
    for data in fit.likelihood.slope_data:
        style.draw_data(panels[1], data, label=style.plain(data.about.name))
    _set_scales(fit, panels)
    style.legend(panels, axes)
    return fig


@figure
def ensemble(fit: Fit, truth: Truth | None = None, axes: Panels = None) -> Figure:
    """Every member's f and f′, darker for more weight, with their average; two axes.

    Of a `Posterior` it shows a few draws over its bands; for μ, less `truth` or the best ΛCDM.
    """
    fig, panels = grid(axes, 1, 2, (10, 4))
    x, names, (reference, label) = style.points(fit), style.names(fit), _reference(fit, truth)
    # Draws of μ differ by a hundredth of its rise, so they would all lie on one line.
    subtracted = style.is_posterior(fit) and fit.quantity.kind is Kind.DISTANCE_MODULUS
    for order, ax in enumerate(panels):
        centre = np.asarray(reference(x, order))
        about = centre if subtracted else np.zeros(len(x))
        if style.is_posterior(fit):
            edges = _draw_posterior(ax, cast(DrawnFit, fit), x, order, about)
        else:
            edges = _draw_members(ax, fit, x, order)
        if label:
            ax.plot(x, centre - about, color="k", linewidth=1, label=label)
        if order or subtracted:
            style.fit_limits(ax, [*edges, centre - about])
        name = names.slope if order else names.f
        ax.set(xlabel=names.x, ylabel=f"{name}, less {label}" if subtracted else name)
    if subtracted:
        for ax in panels:
            style.log_x(ax)
    else:
        for data in fit.likelihood.direct_data:
            style.draw_data(panels[0], data, label=style.plain(data.about.name))
        _set_scales(fit, panels)
    style.legend(panels, axes)
    return fig


def _draw_members(ax: Axes, fit: Fit, x: np.ndarray, order: int) -> list[np.ndarray]:
    """Draw them, and give the edges of their bulk."""
    usable = np.asarray(fit.members.usable) > 0
    shades = 0.06 + 0.3 * np.asarray(fit.weights)[usable] / np.max(fit.weights)
    curves = np.asarray(fit.members(x, order))[usable]
    for curve, shade in zip(curves, shades, strict=True):
        ax.plot(x, curve, color=style.BLUE, alpha=shade, linewidth=0.6)
    ax.plot([], [], color=style.BLUE, linewidth=0.6, label=f"{len(curves)} members")
    ax.plot(x, fit(x, order), color=style.RED, linewidth=2, label="weighted average")
    return list(np.quantile(curves, [0.02, 0.98], axis=0))


def _draw_posterior(
    ax: Axes, fit: DrawnFit, x: np.ndarray, order: int, about: np.ndarray
) -> list[np.ndarray]:
    """The same for draws: a posterior's members leave out the errors of their coefficients."""
    draws = np.asarray(fit.draws(x, order))
    # Far apart, since neighbours share their genes.
    shown = draws[:: max(len(draws) // _DRAWS_SHOWN, 1)][:_DRAWS_SHOWN]
    ax.plot(x, (shown - about).T, color=style.ORANGE, alpha=0.6, linewidth=0.5)
    bands = style.bands(fit, partial(fit.band, x, order))
    style.draw_band(ax, x, bands, style.look(fit), about)
    ax.plot([], [], color=style.ORANGE, linewidth=0.8, label=f"{len(shown)} draws")
    return [np.asarray(edge) - about for edge in (bands[-1].lower, bands[-1].upper)]


@figure
def cumulative_chi2(fit: Fit, truth: Truth, axes: Panels = None) -> Figure:
    """The paper's cumulative χ̃² against `truth`, of f and f′; two axes.

    A search's result stands beside its baseline GA.
    """
    fig, panels = grid(axes, 1, 2, (10, 3.6))
    x, reference = fit.quantity.grid(300), _reference(fit, truth)[0]
    results = [fit, *_baseline(fit)]
    for order, ax in enumerate(panels):
        for result in results:
            total, line = (
                mocks.cumulative_chi2(result.band(x, order), reference(x, order)),
                style.look(result),
            )
            ax.plot(x, total, **line._replace(label=f"{line.label}: {total[-1]:.4g}")._asdict())
        prime = "'" * order
        ax.set(xlabel=style.names(fit).x, ylabel=rf"cumulative $\tilde\chi^2$ of $f{prime}$")
        if fit.quantity.positive_x:
            style.log_x(ax)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    return fig


def _baseline(fit: Fit) -> list[Fit]:
    """The baseline GA, if there was a search to have one."""
    best = getattr(fit, "best", None)
    return [] if best is None else [best]


def _reference(fit: Fit, truth: Truth | None) -> tuple[Callable[[np.ndarray, int], Array], str]:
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


def _check_units(fits: list[Fit]) -> None:
    for name, units in {
        "x": {fit.quantity.x_unit for fit in fits} - {""},
        "y": {fit.quantity.y_unit or STANDARD_UNITS[fit.quantity.kind] for fit in fits} - {""},
    }.items():
        if len(units) > 1:
            raise InputError(
                f"these fits have {name} in {' and '.join(sorted(units))}; use one unit"
            )


def _divided(bands: list[Band], scale: np.ndarray) -> list[Band]:
    return [jax.tree.map(lambda part: part / scale, band) for band in bands]


def _show_points(ax: Axes) -> None:
    """Widen the limits to the last points drawn, which a narrow band would leave outside."""
    (low, high), y = ax.get_ylim(), np.asarray(ax.containers[-1][0].get_ydata(), float)
    # Far more than the usual scatter is a muted point, or an outlier.
    y = y[np.abs(y) <= 3 * np.quantile(np.abs(y), 0.9)]
    margin = 0.1 * np.ptp(y)
    ax.set_ylim(min(low, y.min() - margin), max(high, y.max() + margin))


def _spans_decades(fit: Fit, order: int) -> bool:
    """Whether a curve of ln x, and its slope if that is asked for, suit a logarithmic axis."""
    if not fit.quantity.positive_x or (order and not _spans_decades(fit, 0)):
        return False
    values = np.asarray(fit(style.points(fit), order))
    values = values * np.sign(values[0])
    return bool(values.max() > _WIDE * values.min() > 0)


def _set_scales(fit: Fit, panels: list[Axes]) -> None:
    """Logarithms where they straighten the curve. The first two `panels` hold f and f′."""
    if not style.is_logarithmic(fit):
        return
    for ax in panels:
        style.log_x(ax)
    x = style.points(fit)
    if fit.quantity.kind is Kind.DISTANCE_MODULUS:
        slopes = np.asarray(fit(x, order=1))
        if slopes[0] > slopes[-1] > 0:
            panels[1].set(ylim=(slopes[-1] / 2, slopes[0] * 1.5), yscale="log")
    for order, ax in enumerate(panels[:2]):
        if _spans_decades(fit, order):
            values = np.asarray(fit(x, order))
            least, most = np.abs(values).min() / 2, np.abs(values).max() * 2
            # Unlike "log", this scale also holds a negative curve.
            ax.set_yscale("symlog", linthresh=least, subs=range(2, 10))
            ax.set_ylim(*sorted(np.sign(values[0]) * np.array([least, most])))
