"""Figures of a curve and its slope."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax import mocks
from gamejax.cosmology.analysis.best_fits import best_fit, model_curve
from gamejax.cosmology.background.units import STANDARD_UNITS
from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.data.dataset import Dataset
from gamejax.data.kinds import GENERIC
from gamejax.inference.posterior.posterior import Posterior
from gamejax.plots import marks, probes, style
from gamejax.plots.marks import Points
from gamejax.plots.style import Panels, figure, grid
from gamejax.results.band import Band
from gamejax.results.fit import Fit
from gamejax.support.errors import InputError
from gamejax.symbolic.functions import derivative

Truth = W0WaCDM | Callable[..., Array]

_MOST_POINTS = 2000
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

    A new figure of a joint fit has a panel for each probe below those.

    Args:
        fit: a `Posterior` or a `Resampled`, for its 68% and 95% bands; or a `Reconstruction`, for
            the paper's band.
        others: more of any, to outline beside it. `comparison` gives them a figure of their own.
        truth: a model or a JAX function to take residuals from. Otherwise they are from the
            best ΛCDM for H and μ, and from `fit` for other data.
        baseline: also draw the baseline GA, where there is a paper's band.
    """
    joint = axes is None and probes.is_joint(fit)
    fig, panels, of_probes = _layout(fit, axes, len(fit.likelihood.datasets) * joint)
    results, x, names = _beside([fit, *others], baseline), style.points(fit), style.names(fit)
    reference, label = _reference(fit, truth)
    along = style.positions(fit, x)
    relative = [_spans_decades(fit, order) for order in (0, 1)]

    def unit(x: np.ndarray, order: int) -> np.ndarray:
        """What residuals are divided by."""
        return np.abs(fit(x, order)) if relative[order] else np.ones(len(x))

    held: list[list[np.ndarray]] = [[], []]
    values, slopes = fit.likelihood.direct_data, fit.likelihood.slope_data
    for order, data in [*((0, each) for each in values), *((1, each) for each in slopes)]:
        wild = _draw_measured(panels[order], fit, data)
        # Beside other probes, these points would flatten the band.
        if not probes.is_joint(fit):
            scale = unit(data.x, order)
            gaps = (data.y - np.asarray(reference(data.x, order))) / scale
            shown = Points(style.positions(fit, data.x), gaps, data.sigma / scale)
            held[order] += _draw_residuals(panels[2 + order], fit, shown, wild)
    for order, (top, bottom) in enumerate(zip(panels[:2], panels[2:], strict=True)):
        centre = np.asarray(reference(x, order))
        found = [marks.bands(result, partial(result.band, x, order)) for result in results]
        for ax, zero, scale in ((top, 0 * x, np.ones(len(x))), (bottom, centre, unit(x, order))):
            bands, about = [_divided(each, scale) for each in found], zero / scale
            for result, each in reversed(list(zip(results, bands, strict=True))):
                marks.draw_band(ax, along, each, marks.look(result), about, result is fit)
            if label:
                ax.plot(along, centre / scale - about, color=style.ink(), linewidth=1, label=label)
            if order or ax is bottom:
                edges = [edge - about for edge in (bands[0][-1].lower, bands[0][-1].upper)]
                points = held[order] * (ax is bottom)
                marks.fit_limits(ax, [*edges, *points, centre / scale - about])
        top.set_ylabel(names.slope if order else names.f)
        less = "relative residual" if relative[order] else f"minus {label or 'the curve'}"
        bottom.set(xlabel=names.x, ylabel=less.replace("best-fit ", ""))
    _set_scales(fit, panels)
    style.show_dates(fit, panels)
    if joint:
        probes.draw_against_lcdm(of_probes, fit)
    style.legend(panels, axes)
    return fig


def _layout(fit: Fit, axes: Panels, extra: int) -> tuple[Figure, list[Axes], list[Axes]]:
    """The four panels, and `extra` ones below them, two to a row."""
    # μ is nearly a straight line, and all that it says is in its residuals.
    heights = [1.6, 1.6] if fit.quantity.kind is DISTANCE_MODULUS or extra else [2.2, 1]
    if not extra:
        return *grid(axes, 2, 2, (10, 5.5), sharex=True, height_ratios=heights), []
    rows = 2 + -(-extra // 2)
    fig, panels = grid(None, rows, 2, (10, 2.3 * rows))
    if extra % 2:
        panels.pop().remove()
        panels[-1].set_subplotspec(cast(Any, panels[-1].get_gridspec())[-1, :])
    for ax in panels[1:4]:
        ax.sharex(panels[0])
    for ax in panels[:2]:
        ax.tick_params(labelbottom=False)
    return fig, panels[:4], panels[4:]


def _beside(results: list[Fit], baseline: bool) -> list[Fit]:
    """`results`, and with `baseline` the best member of the first that has the paper's band."""
    _check_units(results)
    papers = [result for result in results if not result.uncertainty.draw_count]
    return results + (
        _baseline(papers[0]) if baseline and papers and len(papers[0].members) > 1 else []
    )


def _draw_measured(ax: Axes, fit: Fit, data: Dataset) -> np.ndarray:
    """Draw them, and say which rows are outliers."""
    wild, label = np.zeros(len(data), bool), style.plain(data.about.name)
    found = fit.outliers() if isinstance(fit, Posterior) else []
    wild[[each.row for each in found if each.data == data.about.name]] = True
    along = style.positions(fit, data.x)
    points = Points(along[~wild], data.y[~wild], data.sigma[~wild])
    if len(data) > _MOST_POINTS:
        points, label = (
            points.binned(_MOST_POINTS // 4, style.is_logarithmic(fit)),
            f"{label}, binned",
        )
    marks.draw_data(ax, points, label)
    marks.draw_outliers(ax, along[wild], data.y[wild])
    return wild


def _draw_residuals(ax: Axes, fit: Fit, every: Points, wild: np.ndarray) -> list[np.ndarray]:
    """Draw them, and give what the axis must hold."""
    points = Points(*(each[~wild] for each in every))
    if len(wild) > probes.MOST_UNBINNED:
        points = points.binned(probes.BINS, style.is_logarithmic(fit))
        ax.set_title("data in bins", loc="left", size="small")
    marks.draw_data(ax, points)
    marks.draw_outliers(ax, every.x[wild], every.y[wild])
    return points.edges()


@figure
def comparison(
    fit: Fit, *others: Fit, truth: Truth | None = None, baseline: bool = True, axes: Panels = None
) -> Figure:
    """How results and their bands differ, in f and f′, each less a reference; two axes.

    The arguments are those of `reconstruction`.
    """
    fig, panels = grid(axes, 1, 2, (10, 3.8))
    results, x, names = _beside([fit, *others], baseline), style.points(fit), style.names(fit)
    reference, label = _reference(fit, truth)
    for order, ax in enumerate(panels):
        about, edges = np.asarray(reference(x, order)), []
        for result in reversed(results):
            band = jax.device_get(result.band(x, order))
            line = marks.look(result)
            line = line._replace(label=line.label + ", 68%" * bool(result.uncertainty.draw_count))
            marks.draw_band(ax, style.positions(fit, x), [band], line, about, result is fit)
            edges += [band.lower - about, band.upper - about]
        if label:
            ax.axhline(0, color=style.ink(), linewidth=1, label=label)
        marks.fit_limits(ax, edges)
        name = names.slope if order else names.f
        ax.set(
            xlabel=names.x,
            ylabel=f"{name} minus {label.replace('best-fit ', '') or marks.look(fit).label}",
        )
        if style.is_logarithmic(fit):
            style.log_axis(ax)
    style.show_dates(fit, panels)
    style.legend(panels, axes)
    return fig


@figure
def ensemble(fit: Fit, truth: Truth | None = None, axes: Panels = None) -> Figure:
    """Every member's f and f′, darker for more weight, with their average; two axes.

    Of a `Posterior` it shows a few draws over its bands. For μ and for a joint fit, each is less
    `truth` or the best ΛCDM.
    """
    fig, panels = grid(axes, 1, 2, (10, 4))
    x, names, (reference, label) = style.points(fit), style.names(fit), _reference(fit, truth)
    # These curves differ by a hundredth of their rise, so they would all lie on one line.
    subtracted = fit.quantity.kind is DISTANCE_MODULUS or probes.is_joint(fit)
    for order, ax in enumerate(panels):
        centre = np.asarray(reference(x, order))
        about = centre if subtracted else np.zeros(len(x))
        if isinstance(fit, Posterior):
            edges = _draw_posterior(ax, fit, x, order, about)
        else:
            edges = _draw_members(ax, fit, x, order, about)
        if label:
            along = style.positions(fit, x)
            ax.plot(along, centre - about, color=style.ink(), linewidth=1, label=label)
        if order or subtracted:
            marks.fit_limits(ax, [*edges, centre - about])
        name = names.slope if order else names.f
        less = f" minus {label.replace('best-fit ', '')}" * subtracted
        ax.set(xlabel=names.x, ylabel=name + less)
        if subtracted and style.is_logarithmic(fit):
            style.log_axis(ax)
    if not subtracted:
        for data in fit.likelihood.direct_data:
            _draw_measured(panels[0], fit, data)
        _set_scales(fit, panels)
    style.show_dates(fit, panels)
    style.legend(panels, axes)
    return fig


def _draw_members(
    ax: Axes, fit: Fit, x: np.ndarray, order: int, about: np.ndarray
) -> list[np.ndarray]:
    """Draw them less `about`, and give the edges of their bulk."""
    usable = np.asarray(fit.members.usable) > 0
    shades = 0.06 + 0.3 * np.asarray(fit.weights)[usable] / np.max(fit.weights)
    curves = np.asarray(fit.members(x, order))[usable] - about
    along = style.positions(fit, x)
    marks.draw_lines(ax, along, curves, style.BLUE, shades, f"{len(curves)} members")
    mean = np.asarray(fit(x, order)) - about
    ax.plot(along, mean, color=style.RED, linewidth=2, label="weighted average")
    return [mean, *np.quantile(curves, [0.04, 0.96], axis=0)]


def _draw_posterior(
    ax: Axes, fit: Posterior, x: np.ndarray, order: int, about: np.ndarray
) -> list[np.ndarray]:
    """The same for draws: a posterior's members leave out the errors of their coefficients."""
    draws = np.asarray(fit.draws(x, order))
    # Far apart, since neighbours share their genes.
    shown = draws[:: max(len(draws) // _DRAWS_SHOWN, 1)][:_DRAWS_SHOWN]
    bands = marks.bands(fit, partial(fit.band, x, order))
    along = style.positions(fit, x)
    marks.draw_band(ax, along, bands, marks.look(fit), about)
    marks.draw_lines(ax, along, shown - about, style.ORANGE, 0.6, f"{len(shown)} draws")
    return [np.asarray(edge) - about for edge in (bands[-1].lower, bands[-1].upper)]


@figure
def cumulative_chi2(fit: Fit, truth: Truth, axes: Panels = None) -> Figure:
    """The paper's cumulative χ̃² against `truth`, of f and f′; two axes.

    A search's result stands beside its baseline GA.
    """
    fig, panels = grid(axes, 1, 2, (10, 3.6))
    x, reference = fit.quantity.grid(300), _reference(fit, truth)[0]
    results = [fit, *_baseline(fit)]
    along = style.positions(fit, x)
    for order, ax in enumerate(panels):
        for result in results:
            total, line = (
                mocks.cumulative_chi2(result.band(x, order), reference(x, order)),
                marks.look(result),
            )
            line = line._replace(label=f"{line.label}: {total[-1]:.4g}")
            ax.plot(along, total, **line._asdict())
        prime = "'" * order
        ax.set(xlabel=style.names(fit).x, ylabel=rf"cumulative $\tilde\chi^2$ of $f{prime}$")
        if fit.quantity.positive_x and not fit.quantity.x_origin:
            style.log_axis(ax)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    style.show_dates(fit, panels)
    return fig


def _baseline(fit: Fit) -> list[Fit]:
    """The baseline GA, if there was a search to have one."""
    best = getattr(fit, "best", None)
    return [] if best is None else [best]


def _reference(fit: Fit, truth: Truth | None) -> tuple[Callable[[np.ndarray, int], Array], str]:
    """The curve to compare with, and its label: none where that is the fit itself."""
    label = "truth"
    if truth is None:
        if fit.quantity.kind is GENERIC:
            return fit, ""
        truth, label = best_fit(fit).model, f"best-fit {style.LCDM}"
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
    if len({fit.quantity.x_origin for fit in fits}) > 1:
        raise InputError(
            "these fits count x from different dates; give their data the same About(x_origin=...)"
        )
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
        style.log_axis(ax)
    x = style.points(fit)
    if fit.quantity.kind is DISTANCE_MODULUS:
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
