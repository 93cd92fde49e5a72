"""The figure of an ensemble's members, or of a posterior's draws."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.inference.posterior.posterior import Posterior
from gamejax.plots import labels, marks, probes, scales, style
from gamejax.plots.references import Truth, choose_reference
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.fit import Fit

_DRAWS_SHOWN = 30


@apply_style
def ensemble(fit: Fit, truth: Truth | None = None, axes: Panels = None) -> Figure:
    """Every member's f and f′, darker for more weight, with their average.

    Args:
        fit: any result. Of a `Posterior` it shows a few draws over its bands.
        truth: a model or a JAX function to draw too; by default, the best ΛCDM for H and μ. For μ
            and for a joint fit, it is subtracted from every curve.
        axes: two axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    fig, panels = make_panels(axes, 1, 2, (10, 4))
    x = scales.choose_points(fit)
    axis_labels = labels.label_axes(fit)
    reference = choose_reference(fit, truth)
    # These curves differ by a hundredth of their rise, so they would all lie on one line.
    shows_differences = fit.quantity.kind is DISTANCE_MODULUS or probes.is_joint(fit)

    for order, ax in enumerate(panels):
        reference_values = reference.evaluate(x, order)
        subtract = reference_values if shows_differences else np.zeros(len(x))
        if isinstance(fit, Posterior):
            edges = _draw_posterior(ax, fit, x, order, subtract)
        else:
            edges = _draw_members(ax, fit, x, order, subtract)
        reference_heights = reference_values - subtract
        if reference.label:
            positions = scales.to_positions(fit, x)
            marks.draw_reference(ax, positions, reference_heights, reference.label)
        if order > 0 or shows_differences:
            scales.set_y_limits(ax, [*edges, reference_heights])

        y_label = axis_labels.of_order(order)
        if shows_differences:
            y_label += f" minus {reference.short_label or 'the curve'}"
        ax.set(xlabel=axis_labels.x, ylabel=y_label)
        if shows_differences and scales.is_logarithmic(fit):
            scales.set_log_scale(ax)

    if not shows_differences:
        for data in fit.likelihood.direct_data:
            marks.draw_dataset(panels[0], fit, data)
        scales.set_curve_scales(fit, panels)
    scales.show_dates(fit, panels)
    style.add_legend(panels, axes)
    return fig


def _draw_members(
    ax: Axes, fit: Fit, x: np.ndarray, order: int, subtract: np.ndarray
) -> list[np.ndarray]:
    """Draw the members less `subtract`, and give the edges of their bulk."""
    usable = np.asarray(fit.members.usable) > 0
    opacity = 0.06 + 0.3 * np.asarray(fit.weights)[usable] / np.max(fit.weights)
    curves = np.asarray(fit.members(x, order))[usable] - subtract
    positions = scales.to_positions(fit, x)
    marks.draw_lines(ax, positions, curves, style.BLUE, opacity, f"{len(curves)} members")
    mean = np.asarray(fit(x, order)) - subtract
    ax.plot(positions, mean, color=style.RED, linewidth=2, label="weighted average")
    lower, upper = np.quantile(curves, [0.04, 0.96], axis=0)
    return [mean, lower, upper]


def _draw_posterior(
    ax: Axes, fit: Posterior, x: np.ndarray, order: int, subtract: np.ndarray
) -> list[np.ndarray]:
    """The same for draws: a posterior's members leave out the errors of their coefficients."""
    draws = np.asarray(fit.draws(x, order))
    # Far apart, since neighbours share their genes.
    stride = max(len(draws) // _DRAWS_SHOWN, 1)
    shown = draws[::stride][:_DRAWS_SHOWN]
    bands = marks.compute_bands(fit, partial(fit.band, x, order))
    positions = scales.to_positions(fit, x)
    marks.draw_band(ax, positions, bands, marks.choose_line(fit), subtract)
    marks.draw_lines(ax, positions, shown - subtract, style.ORANGE, 0.6, f"{len(shown)} draws")
    widest = bands[-1]
    return [np.asarray(widest.lower) - subtract, np.asarray(widest.upper) - subtract]
