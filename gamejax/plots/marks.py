"""How a band and data are drawn, and how far the axes reach."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gamejax.plots.style import BLUE, GREEN, GREY, ORANGE, PALE, RED, WIDE_LEVEL, indigo
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.curve import Curve
from gamejax.support.arrays import Numbers, Scalar


class Line(NamedTuple):
    color: str
    label: str
    linestyle: str = "-"


class Points(NamedTuple):
    """Measurements as they are drawn."""

    x: np.ndarray
    y: np.ndarray
    sigma: np.ndarray

    def binned(self, count: int, logarithmic: bool) -> "Points":
        """Averaged, as if independent, in `count` bins of one width along the axis."""
        x, y, sigma = self
        along = np.log(x) if logarithmic else x
        places = np.minimum(np.floor(count * (along - along.min()) / np.ptp(along)), count - 1)
        bins = np.unique(places, return_inverse=True)[1]
        weight = np.bincount(bins, sigma**-2)
        x, y = (np.bincount(bins, values / sigma**2) / weight for values in (x, y))
        return Points(x, y, weight**-0.5)

    def edges(self) -> list[np.ndarray]:
        """What an axis must hold. Far more than the usual scatter is a muted point, or wild."""
        usual = np.abs(self.y) <= 4 * np.quantile(np.abs(self.y), 0.9)
        return [np.array([extreme(self.y[usual])]) for extreme in (np.min, np.max)]


def bands(source: Curve, band: Callable[..., Band]) -> list[Band]:
    """`band(level=...)` at each level that a figure of `source` shows, the narrowest first."""
    levels = (ONE_SIGMA, WIDE_LEVEL) if source.uncertainty.draw_count else (ONE_SIGMA,)
    return [jax.device_get(band(level=level)) for level in levels]


def look(source: Curve) -> Line:
    """The colour and the label that say which kind of error a band is."""
    uncertainty = source.uncertainty
    if uncertainty.draw_count:
        return Line(indigo() if uncertainty.is_posterior else GREEN, uncertainty.label)
    if len(source.members) == 1:
        return Line(ORANGE, "baseline GA, paper's band", "--")
    return Line(BLUE, uncertainty.label, "-.")


def draw_band(
    ax: Axes,
    x: np.ndarray,
    bands: Sequence[Band],
    line: Line,
    about: Scalar = 0.0,
    filled: bool = True,
) -> None:
    """A result's `bands`, less the curve `about`.

    Fill one result to a panel, or their colours will mix. Of the others, 68% is outlined.
    """
    band, *wider = bands
    value, lower, upper, sigma, about = jax.device_get((*jax.tree.leaves(band), about))
    # The paper's errors stay finite beside a pole, and are drawn as it draws them.
    linear = np.isfinite(sigma) & (np.isinf(lower) | np.isinf(upper))
    reach = np.where(linear, sigma, 0)
    lower, upper = np.where(linear, value - reach, lower), np.where(linear, value + reach, upper)
    unbounded = np.isinf(sigma)
    value, lower, upper = (np.where(unbounded, np.nan, y - about) for y in (value, lower, upper))
    if filled and unbounded.any():
        _grey_out(ax, x, unbounded)
    if not filled:
        ax.plot(x, lower, x, upper, color=line.color, linestyle=line.linestyle, linewidth=0.6)
    ax.plot(x, value, linewidth=1.5, **line._asdict())
    if filled:
        fill = functools.partial(ax.fill_between, x, color=line.color, linewidth=0)
        fill(lower, upper, alpha=0.25, label="68%" if wider else None)
        for wide in wider:
            edges = (np.where(unbounded, np.nan, y - about) for y in (wide.lower, wide.upper))
            # An infinite edge runs off the axes, where matplotlib would leave a hole.
            far = 1e3 * np.max(np.abs([lower, upper]), initial=0, where=np.isfinite([lower, upper]))
            low, high = (np.where(np.isinf(y), np.sign(y) * far, y) for y in edges)
            fill(low, high, alpha=0.13, label=f"{WIDE_LEVEL:.0%}")


def _grey_out(ax: Axes, x: np.ndarray, unbounded: np.ndarray) -> None:
    # One point wider on each side, so that it meets the band.
    where = np.convolve(unbounded, np.ones(3), "same") > 0
    look: dict[str, Any] = {
        "color": PALE,
        "linewidth": 0,
        "zorder": 0,
        "label": "the band is unbounded",
    }
    ax.fill_between(x, 0, 1, where=where, transform=ax.get_xaxis_transform(), **look)


def draw_data(ax: Axes, points: Points, label: str | None = None, **look: Any) -> None:
    """Points with error bars."""
    (x, y, sigma), many, limits = points, len(points.x) > 100, ax.dataLim.frozen()
    usual: dict[str, Any] = {
        "fmt": "o",
        "color": GREY,
        "markersize": 1.5 if many else 3,
        "elinewidth": 0.4 if many else 0.7,
        "alpha": 0.35 if many else 0.9,
        "zorder": 0.5,
    }
    # Some releases mute points with huge errors, which must not rule the axes or set their scale.
    muted = many & (sigma > np.maximum(10 * np.median(sigma), np.ptp(y) / 4))
    ax.errorbar(x, y, np.where(muted, np.nan, sigma), label=label, **usual | look)
    reach = np.minimum(sigma, 4 * np.median(sigma))
    ax.dataLim.set(limits)
    ax.update_datalim(np.c_[np.r_[x, x], np.r_[y - reach, y + reach]])


def draw_lines(
    ax: Axes, x: np.ndarray, curves: np.ndarray, color: str, shades: Scalar, label: str
) -> None:
    """Many thin curves, one to a row, as one entry of the legend."""
    segments = np.stack(np.broadcast_arrays(x, np.where(np.isfinite(curves), curves, np.nan)), -1)
    ax.add_collection(LineCollection(list(segments), colors=color, alpha=shades, linewidths=0.6))
    ax.plot([], [], color=color, linewidth=0.8, label=label)
    ax.autoscale_view()


def draw_outliers(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    if len(x):
        ax.plot(x, y, "x", color=RED, markersize=5, label="outliers")


def bounded_edges(bands: Sequence[Band]) -> list[np.ndarray]:
    """A result's curve and the edges of its `bands`, where it is bounded."""
    shown = np.isfinite(bands[0].sigma)
    return [np.asarray(part)[shown] for b in bands for part in (b.lower, b.value, b.upper)]


def informative_edges(bands: Sequence[Band]) -> list[np.ndarray]:
    """The edges where the data speak: the error is under three times that of the best quarter."""
    value, sigma = np.asarray(bands[0].value), np.asarray(bands[0].sigma)
    bounded = sigma[np.isfinite(sigma)]
    shown = sigma <= 3 * (np.quantile(bounded, 0.25) if bounded.size else 0)
    # Near a pole, a wide band's edge runs off long before the error grows.
    limits = value[shown] - 2.5 * sigma[shown], value[shown] + 2.5 * sigma[shown]
    return [np.clip(np.asarray(e)[shown], *limits) for e in (bands[-1].lower, bands[-1].upper)]


def fit_limits(ax: Axes, curves: Sequence[Numbers]) -> None:
    """Set the y limits to the bulk of `curves`, so that one wild edge cannot flatten the rest."""
    finite = [part for curve in curves if (part := np.asarray(curve)[np.isfinite(curve)]).size]
    low = min((np.quantile(curve, 0.02) for curve in finite), default=0)
    high = max((np.quantile(curve, 0.98) for curve in finite), default=0)
    if high > low:
        ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
