"""Figures of a curve and its slope, with their bands, against a reference."""

import math
from functools import partial
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax import mocks
from gamejax.cosmology.fits.second_posterior import SecondPosterior
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.data.dataset import Dataset
from gamejax.plots import labels, marks, probes, scales, style
from gamejax.plots.marks import Points
from gamejax.plots.references import (
    Reference,
    Truth,
    choose_reference,
    find_baseline,
    gather_results,
)
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.band import Band
from gamejax.results.fit import Fit
from gamejax.support.errors import InputError


@apply_style
def reconstruction(
    fit: Fit,
    *others: Fit,
    truth: Truth | None = None,
    baseline: bool = True,
    axes: Panels = None,
) -> Figure:
    """f and f′ with their bands, each above its residuals.

    A new figure of a joint fit has a panel for each probe below those.

    Args:
        fit: a `Posterior` or a `Resampled`, for its 68% and 95% bands; or a `Reconstruction`, for
            the paper's band.
        others: more of any, to outline beside it. `comparison` gives them a figure of their own.
        truth: a model or a JAX function to take residuals from. Otherwise they are from the
            best ΛCDM for H and μ, and from `fit` for other data.
        baseline: also draw the baseline GA, where there is a paper's band.
        axes: 2 × 2 axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    if isinstance(fit, SecondPosterior):
        raise InputError("no data measure a second curve directly; draw it by second_curves")
    if axes is None and probes.is_joint(fit):
        fig, panels, probe_panels = _make_joint_panels(len(fit.likelihood.datasets))
    else:
        # μ is nearly a straight line, and all that it says is in its residuals.
        heights = [1.6, 1.6] if fit.quantity.kind is DISTANCE_MODULUS else [2.2, 1]
        fig, panels = make_panels(axes, 2, 2, (10, 5.5), sharex=True, height_ratios=heights)
        probe_panels = []

    results = gather_results([fit, *others], baseline)
    reference = choose_reference(fit, truth)
    for order in (0, 1):
        _draw_column(panels[order], panels[2 + order], results, reference, order)
    scales.set_curve_scales(fit, panels)
    scales.show_dates(fit, panels)
    if probe_panels and probes.lacks_best_fit(fit):
        probes.probe_residuals(fit, probe_panels)
    elif probe_panels:
        probes.draw_against_lcdm(probe_panels, fit)
    style.add_legend(panels, axes)
    return fig


def _make_joint_panels(probe_count: int) -> tuple[Figure, list[Axes], list[Axes]]:
    """Make a figure with the curve's four panels, and below them the probes', two to a row."""
    rows = 2 + math.ceil(probe_count / 2)
    fig, panels = make_panels(None, rows, 2, (10, 2.3 * rows))
    if probe_count % 2 == 1:
        # The last probe takes the whole last row.
        spare = panels.pop()
        spare.remove()
        layout: Any = panels[-1].get_gridspec()
        panels[-1].set_subplotspec(layout[-1, :])
    for ax in panels[1:4]:
        ax.sharex(panels[0])
    for ax in panels[:2]:
        ax.tick_params(labelbottom=False)
    return fig, panels[:4], panels[4:]


def _draw_column(
    top: Axes, bottom: Axes, results: list[Fit], reference: Reference, order: int
) -> None:
    """Draw the `order`-th derivative on `top`, and its residuals from `reference` on `bottom`.

    The first of `results` is the main fit, whose data are shown.
    """
    fit = results[0]
    datasets = fit.likelihood.slope_data if order else fit.likelihood.direct_data
    data_edges = []
    for data in datasets:
        is_outlier = marks.draw_dataset(top, fit, data)
        # Beside other probes, these points would flatten the band.
        if not probes.is_joint(fit):
            residuals = _compute_residuals(fit, data, reference, order)
            data_edges += _draw_residuals(bottom, fit, residuals, is_outlier)

    x = scales.choose_points(fit)
    positions = scales.to_positions(fit, x)
    reference_values = reference.evaluate(x, order)
    bands = [marks.compute_bands(result, partial(result.band, x, order)) for result in results]

    def draw_curves(ax: Axes, zero: np.ndarray, unit: np.ndarray) -> list[np.ndarray]:
        """Draw each curve as (curve − zero)/unit, and give the edges that the y axis must hold."""
        offset = zero / unit
        scaled = [_divide_bands(result_bands, unit) for result_bands in bands]
        # The main fit comes last, so that it lies on top.
        for result, result_bands in zip(reversed(results), reversed(scaled), strict=True):
            line = marks.choose_line(result)
            marks.draw_band(ax, positions, result_bands, line, offset, filled=result is fit)
        reference_heights = reference_values / unit - offset
        if reference.label:
            marks.draw_reference(ax, positions, reference_heights, reference.label)
        widest = scaled[0][-1]
        return [widest.lower - offset, widest.upper - offset, reference_heights]

    top_edges = draw_curves(top, np.zeros(len(x)), np.ones(len(x)))
    if order > 0:
        scales.set_y_limits(top, top_edges)
    bottom_edges = draw_curves(bottom, reference_values, _compute_residual_unit(fit, x, order))
    scales.set_y_limits(bottom, bottom_edges + data_edges)

    axis_labels = labels.label_axes(fit)
    if scales.spans_decades(fit, order):
        residual_label = "relative residual"
    else:
        residual_label = f"minus {reference.short_label or 'the curve'}"
    top.set_ylabel(axis_labels.of_order(order))
    bottom.set(xlabel=axis_labels.x, ylabel=residual_label)


def _compute_residual_unit(fit: Fit, x: np.ndarray, order: int) -> np.ndarray:
    """What residuals are divided by: the curve's size if it spans decades, and else 1."""
    if scales.spans_decades(fit, order):
        return np.abs(scales.evaluate_line(fit, x, order))
    return np.ones(len(x))


def _divide_bands(bands: list[Band], unit: np.ndarray) -> list[Band]:
    return [jax.tree.map(lambda values: values / unit, band) for band in bands]


def _compute_residuals(fit: Fit, data: Dataset, reference: Reference, order: int) -> Points:
    unit = _compute_residual_unit(fit, data.x, order)
    residuals = data.y - reference.evaluate(data.x, order)
    part = marks.find_prediction(fit, data)
    # Here the errors in x count as errors of the residuals.
    sigma = data.sigma if part is None else part.widened_data.sigma
    positions = scales.to_positions(fit, data.x)
    return Points(positions, residuals / unit, sigma / unit, limits=data.limits)


def _draw_residuals(
    ax: Axes, fit: Fit, residuals: Points, is_outlier: np.ndarray
) -> list[np.ndarray]:
    """Draw them, and give the edges that the y axis must hold."""
    inliers = residuals.select(~is_outlier)
    if len(residuals.x) > marks.MANY_POINTS:
        inliers = inliers.average_in_bins(marks.RESIDUAL_BINS, scales.is_logarithmic(fit))
        ax.set_title("data in bins", loc="left", size="small")
    marks.draw_points(ax, inliers)
    marks.draw_outliers(ax, residuals.select(is_outlier))
    return inliers.find_edges()


@apply_style
def comparison(
    fit: Fit, *others: Fit, truth: Truth | None = None, baseline: bool = True, axes: Panels = None
) -> Figure:
    """How results and their bands differ, in f and f′, each less a reference.

    Args:
        fit: the result whose band is filled.
        others: more results, to outline beside it.
        truth: a model or a JAX function to subtract. Otherwise it is the best ΛCDM for H and μ,
            and `fit` for other data.
        baseline: also draw the baseline GA, where there is a paper's band.
        axes: two axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    fig, panels = make_panels(axes, 1, 2, (10, 3.8))
    results = gather_results([fit, *others], baseline)
    x = scales.choose_points(fit)
    positions = scales.to_positions(fit, x)
    axis_labels = labels.label_axes(fit)
    reference = choose_reference(fit, truth)
    subtracted = reference.short_label or marks.choose_line(fit).label

    for order, ax in enumerate(panels):
        reference_values = reference.evaluate(x, order)
        edges = []
        for result in reversed(results):
            band = jax.device_get(result.band(x, order))
            line = marks.choose_line(result)
            if result.uncertainty.draw_count:
                line = line._replace(label=f"{line.label}, 68%")
            marks.draw_band(ax, positions, [band], line, reference_values, filled=result is fit)
            edges += [band.lower - reference_values, band.upper - reference_values]
        if reference.label:
            ax.axhline(0, color=style.reference_color(), linewidth=1, label=reference.label)
        scales.set_y_limits(ax, edges)
        ax.set(xlabel=axis_labels.x, ylabel=f"{axis_labels.of_order(order)} minus {subtracted}")
        if scales.is_logarithmic(fit):
            scales.set_log_scale(ax)
    scales.show_dates(fit, panels)
    style.add_legend(panels, axes)
    return fig


@apply_style
def cumulative_chi2(fit: Fit, truth: Truth, axes: Panels = None) -> Figure:
    """The paper's cumulative χ̃² against `truth`, of f and f′.

    Args:
        fit: any result. That of a search stands beside its baseline GA.
        truth: a model or a JAX function.
        axes: two axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    fig, panels = make_panels(axes, 1, 2, (10, 3.6))
    x = fit.quantity.grid(300)
    positions = scales.to_positions(fit, x)
    reference = choose_reference(fit, truth)
    results = [fit, *find_baseline(fit)]

    for order, ax in enumerate(panels):
        for result in results:
            chi2 = mocks.cumulative_chi2(result.band(x, order), reference.curve(x, order))
            line = marks.choose_line(result)
            line = line._replace(label=f"{line.label}: {chi2[-1]:.4g}")
            ax.plot(positions, chi2, **line._asdict())
        symbol = "f'" if order else "f"
        ax.set(xlabel=labels.label_axes(fit).x, ylabel=rf"cumulative $\tilde\chi^2$ of ${symbol}$")
        if fit.quantity.positive_x and not fit.quantity.x_origin:
            scales.set_log_scale(ax)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    scales.show_dates(fit, panels)
    return fig
