"""The figure that checks a posterior: its residuals, and its chains."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gamejax.data.dates import TimeAxis
from gamejax.data.kinds import find_kind
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.inference.posterior.posterior import Posterior
from gamejax.inference.posterior.pulls import Pulls, compute_pulls
from gamejax.plots import labels, marks, scales, style
from gamejax.plots.marks import Points
from gamejax.plots.observations import split_into_series
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.band import count_sigmas
from gamejax.support.errors import InputError

_EXPECTED = f"expected, {style.WIDE_LEVEL:.0%}"
_MOST_LAGS = 30
_FEWEST_FOR_LAGS = 8
# The envelope of the quantiles is found at so many ranks, from so many normal samples.
_ENVELOPE_RANKS = 128
_ENVELOPE_SAMPLES = 4000


@apply_style
def checks(post: Posterior, axes: Panels = None) -> Figure:
    """Whether to trust a posterior: a row of its residuals for each data set, and one of chains.

    The residuals stand along x, against the normal's quantiles, and against their neighbours.
    They are whitened where the noise is correlated, and are quantile residuals for counts. The
    chains are shown where they agree least, on the curve and on its slope.

    Args:
        post: the result of `infer` or `infer_jointly`.
        axes: three axes for each data set, and three for the chains; by default, a new figure's.

    Returns:
        The figure.
    """
    if not isinstance(post, Posterior):
        raise InputError("checks takes the result of infer; for a search, try plots.convergence")
    pulls_by_name = compute_pulls(post)
    rows = len(pulls_by_name) + 1
    fig, panels = make_panels(axes, rows, 3, (11, 0.5 + 2.8 * rows))
    for row, (name, pulls) in enumerate(pulls_by_name.items()):
        along_x, quantiles, lags = panels[3 * row : 3 * row + 3]
        _draw_along_x(along_x, post, name, pulls)
        _draw_quantiles(quantiles, pulls)
        _draw_neighbours(lags, pulls)
    _draw_chains(panels[-3:], post)
    style.add_legend(panels, axes)
    return fig


def _draw_along_x(ax: Axes, post: Posterior, name: str, pulls: Pulls) -> None:
    data = pulls.data
    about = data.about
    time_axis = TimeAxis(about.x_origin, about.x_unit) if about.x_origin else None
    positions = scales.place_on_axis(time_axis, data.x)
    reach = float(count_sigmas(style.WIDE_LEVEL))
    ax.axhspan(-reach, reach, color=style.PALER, linewidth=0, zorder=0, label=_EXPECTED)
    ax.axhline(0, color=style.reference_color(), linewidth=0.6)
    _draw_dots(ax, positions, pulls.values, _mark_limits(pulls), ~pulls.is_outlier)

    # An outlier stands at the edge, or it would flatten the rest.
    edge = 1.1 * np.max(np.abs(pulls.values[~pulls.is_outlier]), initial=3)
    held = Points(positions, np.clip(pulls.values, -edge, edge), data.sigma)
    marks.draw_outliers(ax, held.select(pulls.is_outlier))

    x_label, _ = labels.label_data(data, name)
    is_model = isinstance(post, ModelPosterior)
    kind = find_kind(about.kind) if is_model else post.quantity.kind
    if kind.variable:
        x_label = f"${kind.variable}$"
    if not is_model and len(set(about.quantities)) == len(data):
        ax.set_xticks(data.x, map(labels.escape, about.quantities))
        x_label = ""
    elif not is_model and scales.is_logarithmic(post):
        scales.set_log_scale(ax)
    title = about.name if len(post.likelihood.datasets) == 1 else name
    ax.set(xlabel=x_label, ylabel=f"{pulls.kind} residual", title=labels.escape(title))
    ax.set_ylim(-1.08 * edge, 1.08 * edge)
    scales.mark_dates(time_axis, [ax])


def _mark_limits(pulls: Pulls) -> np.ndarray:
    limits = pulls.data.limits
    return np.zeros(len(pulls.data), bool) if limits is None else limits != 0


def _draw_dots(
    ax: Axes, x: np.ndarray, y: np.ndarray, is_limit: np.ndarray, is_shown: np.ndarray
) -> None:
    size = 3.5 if len(x) <= marks.MANY_POINTS else 2.5 if len(x) <= 1000 else 1
    color = style.posterior_color()
    measured = is_shown & ~is_limit
    ax.plot(x[measured], y[measured], "o", color=color, markersize=size, markeredgewidth=0)
    drawn = is_shown & is_limit
    if drawn.any():
        ax.plot(
            x[drawn],
            y[drawn],
            "o",
            color=style.ORANGE,
            fillstyle="none",
            markersize=size,
            markeredgewidth=0.7,
            label="drawn beyond a limit",
        )


def _draw_quantiles(ax: Axes, pulls: Pulls) -> None:
    from scipy.special import ndtri

    inliers = np.flatnonzero(~pulls.is_outlier)
    rows = inliers[np.argsort(pulls.values[inliers])]
    expected = ndtri((np.arange(len(rows)) + 0.5) / len(rows))
    ranks, lower, upper = compute_normal_envelope(len(rows), style.WIDE_LEVEL)
    ax.fill_between(expected[ranks], lower, upper, color=style.PALER, linewidth=0)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=style.reference_color(), linewidth=0.6)
    _draw_dots(ax, expected, pulls.values[rows], _mark_limits(pulls)[rows], rows >= 0)
    ax.set(xlabel="normal quantile", ylabel="ordered residual", title="against the normal")


def compute_normal_envelope(count: int, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bounds that hold all of `count` ordered standard normals at once, with probability `level`.

    Each rank is given the same chance to stray (Aldor-Noiman et al. 2013, Am. Stat. 67, 249).

    Returns:
        Some ranks from 0, which crowd in the tails, and the lower and the upper bound at each.
    """
    from scipy.special import betainc, betaincinv, ndtr, ndtri

    farthest = ndtri(0.5 / count)
    places = count * ndtr(np.linspace(farthest, -farthest, _ENVELOPE_RANKS)) + 0.5
    ranks = np.unique(places.round().astype(int))
    # Ordered uniforms are the running sums of exponentials, over their total.
    gaps = np.diff(ranks, prepend=0, append=count + 1)
    sums = np.random.default_rng(0).gamma(gaps, size=(_ENVELOPE_SAMPLES, len(gaps))).cumsum(axis=1)
    beta = (ranks, count + 1 - ranks)
    chances = betainc(*beta, sums[:, :-1] / sums[:, -1:])
    tail = np.quantile(np.minimum(chances, 1 - chances).min(axis=1), 1 - level)
    return ranks - 1, ndtri(betaincinv(*beta, tail)), ndtri(betaincinv(*beta, 1 - tail))


def _draw_neighbours(ax: Axes, pulls: Pulls) -> None:
    rows = np.concatenate(split_into_series(pulls.data.x))
    values = pulls.values[rows[~pulls.is_outlier[rows]]]
    if len(values) < _FEWEST_FOR_LAGS:
        _leave_blank(ax, "too few rows for\nan autocorrelation")
        return
    _draw_autocorrelation(ax, values[:, None])
    ax.set(xlabel="lag, in rows along x", title="against their neighbours")


def compute_autocorrelation(series: np.ndarray, most_lag: int) -> np.ndarray:
    """At the lags from 1, of `series` of shape `(steps, chains)`, about the mean of them all."""
    centred = series - series.mean()
    products = [np.sum(centred[lag:] * centred[:-lag]) for lag in range(1, most_lag + 1)]
    return np.asarray(np.array(products) / (np.sum(centred**2) or 1))


def _draw_autocorrelation(ax: Axes, series: np.ndarray) -> None:
    correlations = compute_autocorrelation(series, min(_MOST_LAGS, len(series) // 3))
    lags = 1 + np.arange(len(correlations))
    reach = count_sigmas(style.WIDE_LEVEL) / np.sqrt(series.size)
    ax.axhspan(-reach, reach, color=style.PALER, linewidth=0, zorder=0)
    ax.axhline(0, color=style.reference_color(), linewidth=0.6)
    ax.vlines(lags, 0, correlations, color=style.posterior_color(), linewidth=2)
    edge = 1.15 * max(np.abs(correlations).max(), reach, 0.4)
    ax.set(ylabel="autocorrelation", xlim=(0, lags[-1] + 1), ylim=(-edge, edge))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_chains(panels: list[Axes], post: Posterior) -> None:
    if post.method.trace is None:
        for ax in panels:
            ax.set_axis_off()
        _leave_blank(panels[1], "this posterior holds no trace of chains")
        return
    trace = np.asarray(post.method.trace)
    steps, chain_count, _ = trace.shape
    colors = mpl.colormaps["viridis"](np.linspace(0.1, 0.9, chain_count))
    edge = 1.1 * np.abs(trace).max()
    for index, name in enumerate(("curve", "slope")):
        ax = panels[index]
        for chain, color in enumerate(colors):
            ax.plot(1 + np.arange(steps), trace[:, chain, index], color=color, linewidth=0.5)
        ax.set(xlabel="stored step", ylabel=rf"{name}, in $\sigma$", ylim=(-edge, edge))
        ax.margins(x=0)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    # Only a direct fit's chains sample the posterior itself.
    are_final = type(post) is Posterior
    panels[0].set_title(f"{chain_count} chains" + ("" if are_final else ", before the correction"))
    panels[1].set_title(rf"$\hat R$ = {float(post.method.mixing[0]):.3f}")
    _draw_autocorrelation(panels[2], trace[..., 0])
    panels[2].set(xlabel="lag, in stored steps", title="the curve along the chains")


def _leave_blank(ax: Axes, reason: str) -> None:
    ax.set_axis_off()
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=style.GREY, transform=ax.transAxes)
