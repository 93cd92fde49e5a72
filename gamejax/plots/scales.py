"""The scales of a figure's axes: where the curve is drawn, dates, logarithms and limits."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.data.dates import TimeAxis
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.results.band import Band
from gamejax.results.curve import POINTS
from gamejax.results.fit import Fit
from gamejax.support.arrays import Numbers
from gamejax.symbolic.family import count_grid_points

# A curve of ln x that spans more than this factor is drawn on two logarithmic axes.
_WIDE_SPAN = 50


def is_logarithmic(fit: Fit) -> bool:
    """Whether to draw against ln x: for a curve of that, and for μ, nearly a line in it."""
    if fit.quantity.x_origin:
        return False
    is_modulus = fit.quantity.kind is DISTANCE_MODULUS
    return fit.quantity.positive_x or bool(is_modulus and fit.x_range[0] > 0)


def choose_points(fit: Fit) -> np.ndarray:
    """Choose the x at which to draw: over the data, and for H(z) from today."""
    low, high = fit.x_range
    count = count_grid_points(fit.members.shapes, POINTS)
    if is_logarithmic(fit):
        return np.geomspace(low, high, count)
    if fit.quantity.kind is HUBBLE:
        low = min(low, 0)
    return np.linspace(low, high, count)


def to_positions(fit: Fit, x: np.ndarray) -> np.ndarray:
    """Where `x` is drawn: as it is, or as matplotlib's numbers for dates."""
    return place_on_axis(fit.quantity.time_axis, x)


def place_on_axis(time_axis: TimeAxis | None, x: np.ndarray) -> np.ndarray:
    """As `to_positions`, given how x stands for dates."""
    if time_axis is None:
        return x
    return np.asarray(dates.date2num(time_axis.to_times(x).values))


def show_dates(fit: Fit, panels: Sequence[Axes]) -> None:
    """Mark the x axes with dates, if the data had them."""
    mark_dates(fit.quantity.time_axis, panels)


def mark_dates(time_axis: TimeAxis | None, panels: Sequence[Axes]) -> None:
    """As `show_dates`, given how x stands for dates."""
    if time_axis is None:
        return
    for ax in panels:
        locator = dates.AutoDateLocator(time_axis.zone, minticks=3, maxticks=8)
        ax.xaxis_date(time_axis.zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, time_axis.zone))


def set_log_scale(ax: Axes, name: str = "x") -> None:
    """Make the axis `name` logarithmic, with plain numbers where it spans few decades."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    few_decades = high < 300 * low
    short_numbers = low > 1e-4 and high < 1e5
    axis.set_minor_formatter(ticker.NullFormatter())
    if few_decades:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if few_decades or short_numbers:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def evaluate_line(fit: Fit, x: np.ndarray, order: int) -> np.ndarray:
    """The line that is drawn. Far from its data, the mean of a positive curve leaves the band."""
    return np.asarray(fit.band(x, order).value if _is_positive(fit) else fit(x, order))


def _is_positive(fit: Fit) -> bool:
    """Whether it is a curve that a model declared to be positive."""
    if not isinstance(fit, ModelPosterior):
        return False
    return any(curve.name == fit.focus and curve.shape == "positive" for curve in fit.settings)


def spans_decades(fit: Fit, order: int) -> bool:
    """Whether a positive curve or one of ln x, or its slope, suits a logarithmic axis."""
    has_zeros = any(data.y.min() <= 0 for data in fit.likelihood.direct_data)
    if not (fit.quantity.positive_x or (_is_positive(fit) and not has_zeros)):
        return False
    if order > 0 and not spans_decades(fit, 0):
        return False
    values = evaluate_line(fit, choose_points(fit), order)
    values = values * np.sign(values[0])
    keeps_its_sign = values.min() > 0
    return bool(keeps_its_sign and values.max() > _WIDE_SPAN * values.min())


def set_curve_scales(fit: Fit, panels: list[Axes]) -> None:
    """Use logarithms where they straighten the curve. The first two `panels` hold f and f′."""
    if is_logarithmic(fit):
        for ax in panels:
            set_log_scale(ax)
    elif not _is_positive(fit):
        return
    x = choose_points(fit)
    if fit.quantity.kind is DISTANCE_MODULUS:
        slopes = np.asarray(fit(x, order=1))
        if slopes[0] > slopes[-1] > 0:
            panels[1].set(ylim=(slopes[-1] / 2, slopes[0] * 1.5), yscale="log")
    for order, ax in enumerate(panels[:2]):
        if spans_decades(fit, order):
            values = evaluate_line(fit, x, order)
            smallest = np.abs(values).min() / 2
            largest = np.abs(values).max() * 2
            # Unlike "log", this scale also holds a negative curve.
            ax.set_yscale("symlog", linthresh=smallest, subs=range(2, 10))
            low, high = sorted(np.sign(values[0]) * np.array([smallest, largest]))
            ax.set_ylim(low, high)


def find_bounded_edges(bands: Sequence[Band]) -> list[np.ndarray]:
    """A result's curve and the edges of its `bands`, where the narrowest is bounded."""
    bounded = np.isfinite(bands[0].sigma)
    edges = []
    for band in bands:
        edges += [np.asarray(edge)[bounded] for edge in (band.lower, band.value, band.upper)]
    return edges


def find_informative_edges(bands: Sequence[Band]) -> list[np.ndarray]:
    """The widest band's edges, where the error is under three times its own lower quartile."""
    value = np.asarray(bands[0].value)
    sigma = np.asarray(bands[0].sigma)
    finite_sigma = sigma[np.isfinite(sigma)]
    lower_quartile = np.quantile(finite_sigma, 0.25) if finite_sigma.size else 0
    informative = sigma <= 3 * lower_quartile
    # Near a pole, a wide band's edge runs off long before the error grows.
    lowest = value[informative] - 2.5 * sigma[informative]
    highest = value[informative] + 2.5 * sigma[informative]
    edges = (bands[-1].lower, bands[-1].upper)
    return [np.clip(np.asarray(edge)[informative], lowest, highest) for edge in edges]


def set_y_limits(ax: Axes, curves: Sequence[Numbers]) -> None:
    """Set the y limits to the bulk of `curves`, so that one stray edge cannot flatten the rest."""
    finite_parts = [np.asarray(curve)[np.isfinite(curve)] for curve in curves]
    finite_parts = [part for part in finite_parts if part.size]
    low = min((np.quantile(part, 0.02) for part in finite_parts), default=0)
    high = max((np.quantile(part, 0.98) for part in finite_parts), default=0)
    if high > low:
        margin = 0.15 * (high - low)
        ax.set_ylim(low - margin, high + margin)
