"""How bands, data and lines are drawn on one panel."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path

from gamejax.data.dataset import Dataset
from gamejax.data.dates import TimeAxis
from gamejax.inference.posterior.model.observations import NoiseKind, Prediction
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.inference.posterior.posterior import Posterior
from gamejax.plots import labels, scales, style
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.curve import Curve
from gamejax.results.fit import Fit
from gamejax.support.arrays import Numbers, Scalar

# With more points than this, their marks are small and faint, and residuals are binned.
MANY_POINTS = 100
RESIDUAL_BINS = 20
# With more than this, the data themselves are binned.
_MOST_POINTS = 2000
_DATA_BINS = 500
# The mark of an upper limit: a dash, a shaft and a head.
_ARROW = np.array([(-0.25, 0), (0.25, 0), (0, 0), (0, -1), (-0.2, -0.65), (0, -1), (0.2, -0.65)])
_ARROW_STROKES = [Path.MOVETO, Path.LINETO] * 3 + [Path.LINETO]


class Line(NamedTuple):
    """How one result is drawn, and its entry in the legend."""

    color: str
    label: str
    linestyle: str = "-"


class Points(NamedTuple):
    """Measurements as they are drawn. Each array has shape `(points,)`, as in `Dataset`."""

    x: np.ndarray
    y: np.ndarray
    sigma: np.ndarray
    x_sigma: np.ndarray | None = None
    limits: np.ndarray | None = None

    @classmethod
    def of(cls, data: Dataset, time_axis: TimeAxis | None) -> "Points":
        """The rows of `data`, on an axis of plain x or of dates."""
        positions = scales.place_on_axis(time_axis, data.x)
        x_sigma = None
        if data.x_sigma is not None:
            x_sigma = scales.place_on_axis(time_axis, data.x + data.x_sigma) - positions
        return cls(positions, data.y, data.sigma, x_sigma, data.limits)

    def select(self, rows: np.ndarray) -> "Points":
        """Keep `rows`, which are indices or a mask."""
        return Points._make(None if column is None else column[rows] for column in self)

    def average_in_bins(self, count: int, logarithmic: bool) -> "Points":
        """Take inverse-variance means, as if independent, in `count` bins of one width.

        The bins are even in ln x if `logarithmic`. Empty ones are left out, and limits stay as they
        are.
        """
        if self.limits is not None and self.limits.any():
            measured = self.select(self.limits == 0)
            if len(np.unique(measured.x)) < 2:
                return self
            bins = measured.average_in_bins(count, logarithmic)
            bounds = self.select(self.limits != 0)
            x, y, sigma = np.hstack([bins[:3], bounds[:3]])
            return Points(x, y, sigma, limits=np.r_[np.zeros(len(bins.x)), bounds.limits])
        along = np.log(self.x) if logarithmic else self.x
        places = np.floor(count * (along - along.min()) / np.ptp(along))
        places = np.minimum(places, count - 1)
        _, bin_of_point = np.unique(places, return_inverse=True)
        weight = np.bincount(bin_of_point, self.sigma**-2)
        x = np.bincount(bin_of_point, self.x / self.sigma**2) / weight
        y = np.bincount(bin_of_point, self.y / self.sigma**2) / weight
        return Points(x, y, weight**-0.5)

    def find_edges(self) -> list[np.ndarray]:
        """What a y axis must hold. Far beyond the usual scatter is a muted point or an outlier."""
        sizes = np.abs(self.y)
        usual = self.y[sizes <= 4 * np.quantile(sizes, 0.9)]
        return [np.array([np.min(usual)]), np.array([np.max(usual)])]


def compute_bands(source: Curve, band: Callable[..., Band]) -> list[Band]:
    """`band(level=...)` at each level that a figure of `source` shows, the narrowest first."""
    levels = [ONE_SIGMA]
    if source.uncertainty.draw_count:
        levels.append(style.WIDE_LEVEL)
    return [jax.device_get(band(level=level)) for level in levels]


def choose_line(source: Curve) -> Line:
    """Choose the colour and the label that say which kind of error a band is."""
    uncertainty = source.uncertainty
    if uncertainty.draw_count:
        color = style.posterior_color() if uncertainty.is_posterior else style.GREEN
        return Line(color, uncertainty.label)
    if len(source.members) == 1:
        return Line(style.ORANGE, "baseline GA, paper's band", "--")
    return Line(style.BLUE, uncertainty.label, "-.")


def draw_band(
    ax: Axes,
    x: np.ndarray,
    bands: Sequence[Band],
    line: Line,
    subtract: Scalar = 0.0,
    filled: bool = True,
) -> None:
    """Draw one result's curve and bands.

    Args:
        ax: the panel.
        x: the positions along it, shape `(points,)`.
        bands: the 68% band, and then the wide one if there is one; in the shape of `x`.
        line: their colour and label.
        subtract: a curve to take from them.
        filled: whether to fill the bands, or only outline the 68% one. Fill one result to a
            panel, or their colours will mix.
    """
    band = jax.device_get(bands[0])
    wide_bands = bands[1:]
    subtract = jax.device_get(subtract)
    unbounded = np.isinf(band.sigma)

    def to_heights(y: Numbers) -> np.ndarray:
        return np.where(unbounded, np.nan, y - subtract)

    # The paper's errors stay finite beside a pole, and are drawn as it draws them.
    beside_pole = np.isfinite(band.sigma) & (np.isinf(band.lower) | np.isinf(band.upper))
    linear_error = np.where(beside_pole, band.sigma, 0)
    lower = to_heights(np.where(beside_pole, band.value - linear_error, band.lower))
    upper = to_heights(np.where(beside_pole, band.value + linear_error, band.upper))

    if filled and unbounded.any():
        _grey_out(ax, x, unbounded)
    if not filled:
        ax.plot(x, lower, x, upper, color=line.color, linestyle=line.linestyle, linewidth=0.6)
    ax.plot(x, to_heights(band.value), linewidth=1.5, **line._asdict())
    if not filled:
        return

    label = "68%" if wide_bands else None
    ax.fill_between(x, lower, upper, color=line.color, linewidth=0, alpha=0.25, label=label)
    # An infinite edge runs off the axes, where matplotlib would leave a hole.
    far = 1e3 * np.max(np.abs([lower, upper]), initial=0, where=np.isfinite([lower, upper]))
    for wide in wide_bands:
        low = np.nan_to_num(to_heights(wide.lower), nan=np.nan, posinf=far, neginf=-far)
        high = np.nan_to_num(to_heights(wide.upper), nan=np.nan, posinf=far, neginf=-far)
        label = f"{style.WIDE_LEVEL:.0%}"
        ax.fill_between(x, low, high, color=line.color, linewidth=0, alpha=0.13, label=label)


def _grey_out(ax: Axes, x: np.ndarray, unbounded: np.ndarray) -> None:
    # One point wider on each side, so that it meets the band.
    widened: Any = np.convolve(unbounded, np.ones(3), "same") > 0
    ax.fill_between(
        x,
        0,
        1,
        where=widened,
        transform=ax.get_xaxis_transform(),
        color=style.PALE,
        linewidth=0,
        zorder=0,
        label="the band is unbounded",
    )


def draw_reference(ax: Axes, x: np.ndarray, y: Numbers, label: str) -> None:
    """Draw a curve that a result is compared with."""
    ax.plot(x, y, color=style.reference_color(), linewidth=1, label=label)


def draw_points(ax: Axes, points: Points, label: str | None = None, **options: Any) -> None:
    """Draw points with error bars, and limits as arrows. `options` go to `errorbar`."""
    many = len(points.x) > MANY_POINTS
    if points.limits is not None:
        _draw_limits(ax, points, many)
        points = points.select(points.limits == 0)
    x, y, sigma, x_sigma, _ = points
    if not len(x):
        return
    defaults: dict[str, Any] = {
        "fmt": "o",
        "color": style.GREY,
        "markersize": 1.5 if many else 3,
        "elinewidth": 0.4 if many else 0.7,
        "alpha": 0.35 if many else 0.9,
        "zorder": 0.5,
    }
    # Some releases mute points with huge errors, which must not rule the axes or set their scale.
    huge = sigma > np.maximum(10 * np.median(sigma), np.ptp(y) / 4)
    bars = np.where(many & huge, np.nan, sigma)
    limits_before = ax.dataLim.frozen()
    ax.errorbar(x, y, bars, x_sigma, label=label, **(defaults | options))

    reach = np.minimum(sigma, 4 * np.median(sigma))
    ax.dataLim.set(limits_before)
    ax.update_datalim(np.column_stack([x, y - reach]))
    ax.update_datalim(np.column_stack([x, y + reach]))


def _draw_limits(ax: Axes, points: Points, many: bool) -> None:
    """Draw a dash at each limit, with an arrow towards the side that it allows."""
    opacity = 0.6 if many else 0.9
    for side, label in ((1, "upper limits"), (-1, "lower limits")):
        bounds = points.select(np.asarray(points.limits) == side)
        if not len(bounds.x):
            continue
        ax.plot(
            bounds.x,
            bounds.y,
            linestyle="none",
            marker=Path(_ARROW * [1, side], _ARROW_STROKES),
            markersize=12 if many else 15,
            markeredgewidth=0.5 if many else 0.7,
            fillstyle="none",
            color=style.GREY,
            alpha=opacity,
            zorder=0.5,
            label=label,
        )
        if bounds.x_sigma is not None:
            ends = (bounds.x - bounds.x_sigma, bounds.x + bounds.x_sigma)
            ax.hlines(bounds.y, *ends, color=style.GREY, linewidth=0.5, alpha=opacity, zorder=0.5)


def draw_counts(ax: Axes, counts: Points, label: str) -> None:
    """Draw them without bars, since their scatter belongs to the expected count."""
    size = 2 if len(counts.x) > MANY_POINTS else 3
    ax.plot(counts.x, counts.y, "o", color=style.GREY, markersize=size, zorder=0.5, label=label)


def find_prediction(fit: Fit, data: Dataset) -> Prediction | None:
    """What the posterior of a model predicts for one of its data sets; `None` for other fits."""
    if not isinstance(fit, ModelPosterior):
        return None
    return next(part for part in fit.likelihood.predictions if part.data is data)


def draw_dataset(ax: Axes, fit: Fit, data: Dataset) -> np.ndarray:
    """Draw one of a fit's data sets, and give a mask of the rows that are outliers."""
    is_outlier = np.zeros(len(data), bool)
    part = find_prediction(fit, data)
    if part is not None:
        is_outlier = part.is_outlier
    elif isinstance(fit, Posterior):
        rows = [outlier.row for outlier in fit.outliers() if outlier.data == data.about.name]
        is_outlier[rows] = True

    points = Points.of(data, fit.quantity.time_axis)
    inliers = points.select(~is_outlier)
    label = labels.escape(data.about.name)
    if len(data) > _MOST_POINTS:
        inliers = inliers.average_in_bins(_DATA_BINS, scales.is_logarithmic(fit))
        draw_points(ax, inliers, f"{label}, binned")
    elif part is not None and part.noise is NoiseKind.POISSON:
        draw_counts(ax, inliers, label)
    else:
        draw_points(ax, inliers, label)
    draw_outliers(ax, points.select(is_outlier))
    return is_outlier


def draw_outliers(ax: Axes, outliers: Points) -> None:
    """Mark them with crosses, if there are any."""
    if len(outliers.x):
        ax.plot(outliers.x, outliers.y, "x", color=style.RED, markersize=5, label="outliers")


def draw_lines(
    ax: Axes, x: np.ndarray, curves: np.ndarray, color: str, opacity: Scalar, label: str
) -> None:
    """Draw many thin `curves`, of shape `(curves, len(x))`, as one entry of the legend."""
    heights = np.where(np.isfinite(curves), curves, np.nan)
    segments = [np.column_stack([x, y]) for y in heights]
    ax.add_collection(LineCollection(segments, colors=color, alpha=opacity, linewidths=0.6))
    # An empty line stands for them all in the legend.
    ax.plot([], [], color=color, linewidth=0.8, label=label)
    ax.autoscale_view()
