"""The figure of how the posterior of a model meets each of its observations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.data.dates import TimeAxis
from gamejax.inference.posterior.model.observations import NoiseKind, Prediction
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.likelihood.base import Residuals
from gamejax.plots import labels, marks, scales, style
from gamejax.plots.marks import Points
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.support.errors import InputError

# Rows that pass along x up to this many times are so many series, laid end to end.
_MOST_SERIES = 8
_FEWEST_IN_A_SERIES = 4
# A prediction that spans more than this factor is drawn on a logarithmic axis.
_WIDE_SPAN = 300


@apply_style
def predictions(post: ModelPosterior, axes: Panels = None) -> Figure:
    """Each observation with what the model predicts for it, and beside that its residuals.

    The band is the prediction's own ±1σ, which leaves out the noise.

    Args:
        post: the posterior of a `Model`.
        axes: two axes for each observation, a row to each; by default, those of a new figure.

    Returns:
        The figure.
    """
    if not isinstance(post, ModelPosterior):
        raise InputError("predictions takes the posterior of a Model; try plots.reconstruction")
    parts = post.likelihood.predictions
    fig, panels = make_panels(axes, len(parts), 2, (10, 0.6 + 2.8 * len(parts)))
    residuals = post.residuals()
    for part, left, right in zip(parts, panels[::2], panels[1::2], strict=True):
        about = part.data.about
        time_axis = TimeAxis(about.x_origin, about.x_unit) if about.x_origin else None
        positions = scales.place_on_axis(time_axis, part.data.x)
        _draw_prediction(left, part, Points.of(part.data, time_axis))
        _draw_pulls(right, part, residuals[part.name], positions)
        x_label, y_label = labels.label_data(part.data, part.name)
        left.set(xlabel=x_label, ylabel=y_label, title=labels.escape(part.name))
        right.set(xlabel=x_label)
        scales.mark_dates(time_axis, [left, right])
    style.add_legend(panels, axes)
    return fig


def _draw_prediction(ax: Axes, part: Prediction, points: Points) -> None:
    data = part.data
    mean = np.asarray(part.mean)
    spread = np.asarray(part.spread)
    color = style.posterior_color()
    positions = points.x
    is_counts = part.noise is NoiseKind.POISSON
    draw = marks.draw_counts if is_counts else marks.draw_points
    draw(ax, points.select(~part.is_outlier), "data")
    marks.draw_outliers(ax, points.select(part.is_outlier))
    for rows in split_into_series(data.x):
        lower = mean[rows] - spread[rows]
        upper = mean[rows] + spread[rows]
        ax.plot(positions[rows], mean[rows], color=color, linewidth=1.5, label="prediction")
        ax.fill_between(
            positions[rows],
            lower,
            upper,
            color=color,
            linewidth=0,
            alpha=0.25,
            label=r"$\pm1\sigma$",
        )

    if is_counts and mean.max() > _WIDE_SPAN * max(mean.min(), 1):
        # Unlike "log", this scale holds a count of 0.
        ax.set_yscale("symlog", linthresh=1, linscale=0.3, subs=range(2, 10))
        ax.set_ylim(max(data.y.min() / 2 - 0.5, -0.5), 2 * max(data.y.max(), mean.max()))
    elif data.y.min() > 0 and mean.max() > _WIDE_SPAN * mean.min() > 0:
        scales.set_log_scale(ax, "y")


def split_into_series(x: np.ndarray) -> list[np.ndarray]:
    """The rows of each pass along x; or all rows in order of x, if they make no such passes."""
    series = np.split(np.arange(len(x)), 1 + np.flatnonzero(np.diff(x) < 0))
    if len(series) <= _MOST_SERIES and min(map(len, series)) >= _FEWEST_IN_A_SERIES:
        return series
    return [np.argsort(x, kind="stable")]


def _draw_pulls(ax: Axes, part: Prediction, residuals: Residuals, positions: np.ndarray) -> None:
    pulls = residuals.residuals / residuals.data.sigma
    many = len(pulls) > marks.MANY_POINTS
    ax.plot(positions, pulls, "o", color=style.GREY, markersize=1.5 if many else 3)
    ax.axhspan(-1, 1, color=style.PALER, zorder=0)
    ax.axhline(0, color=style.posterior_color(), linewidth=1)
    reach = 1.15 * max(np.abs(pulls).max(), 2)
    is_counts = part.noise is NoiseKind.POISSON
    ax.set(
        ylabel="deviance residual" if is_counts else r"residual / $\sigma$", ylim=(-reach, reach)
    )
    if part.noise is not NoiseKind.CUSTOM:
        statistic = "deviance" if is_counts else r"$\chi^2$"
        ax.set_title(f"{statistic} = {residuals.chi2:.1f} for {len(pulls)} points")
