"""The figure of the parameters of a joint posterior, or of a model's."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.labels import PARAMETERS
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.inference.posterior.posterior import Posterior
from gamejax.plots import labels, style
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.band import ONE_SIGMA
from gamejax.support.errors import InputError

# These follow from others, or are of no interest, so they are shown only where little else is.
_MINOR = ("omega_b", "h0_r_d", "supernova_zero_point")
_PANEL_INCHES = 1.9
# The density is evaluated at this many points along each axis.
_GRID_POINTS = 56
# The kernel's width, in units of the draws' standard deviation.
_BANDWIDTH = 0.45
_INNER_OPACITY = 0.55
_OUTER_OPACITY = 0.22


def shown_parameters(post: Posterior) -> list[str]:
    """The fitted parameters that are worth a figure: the usual ones in order, then any others."""
    fitted = _list_fitted_parameters(post)
    if not isinstance(post, JointPosterior):
        return fitted
    usual = [name for name in PARAMETERS if name in fitted]
    others = [name for name in fitted if name not in PARAMETERS]
    ordered = usual + others
    major = [name for name in ordered if name not in _MINOR]
    return major if len(major) > 1 else ordered


def _list_fitted_parameters(post: Posterior) -> list[str]:
    return [name for name, draws in post.parameter_draws.items() if np.ptp(draws) > 0]


@apply_style
def parameter_contours(
    post: Posterior, names: Sequence[str] | None = None, axes: Panels = None
) -> Figure:
    """A corner plot: the 68% and 95% regions of each pair of parameters, and each one's density.

    Args:
        post: a result of `infer_jointly`, or the posterior of a `Model`.
        names: the n parameters to show; by default, the fitted ones of most interest.
        axes: n × n axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    if not isinstance(post, JointPosterior | ModelPosterior):
        raise InputError("parameter_contours takes the result of infer_jointly, or of a Model")
    names = shown_parameters(post) if names is None else list(names)
    fitted = _list_fitted_parameters(post)
    if not names or not set(names) <= set(fitted):
        raise InputError(f"names must be among the fitted parameters, {fitted}, not {names}")
    parameter_draws = post.parameter_draws
    draws = [np.asarray(parameter_draws[name]) for name in names]
    count = len(names)
    side = 1 + _PANEL_INCHES * max(count, 1.5)
    fig, panels = make_panels(axes, count, count, (side, side), sharex="col")

    for index, ax in enumerate(panels):
        row, column = divmod(index, count)
        if column > row:
            ax.set_visible(False)
            continue
        if column == row:
            _draw_density(ax, draws[column])
        else:
            draw_regions(ax, draws[column], draws[row])
        labels_x = row == count - 1
        # The top panel of the first column is a density, whose height has no label.
        labels_y = column == 0 and row > 0
        ax.set_xlabel(label_parameter(post, names[column]) if labels_x else "")
        ax.set_ylabel(label_parameter(post, names[row]) if labels_y else "")
        ax.tick_params(labelleft=labels_y)
        ax.locator_params(nbins=4, prune="both")
        ax.ticklabel_format(useOffset=False)

    if count > 1:
        inner = Patch(color=style.posterior_color(), alpha=_INNER_OPACITY, linewidth=0)
        outer = Patch(color=style.posterior_color(), alpha=_OUTER_OPACITY, linewidth=0)
        fig.legend([inner, outer], ["68%", "95%"], loc="upper right")
    return fig


def label_parameter(post: Posterior, name: str) -> str:
    # A user's own h0 need not have our unit.
    if name not in PARAMETERS or not isinstance(post, JointPosterior):
        return labels.escape(name.replace("_", " "))
    label = PARAMETERS[name]
    if label.unit:
        return f"${label.latex}$ [{label.unit}]"
    return f"${label.latex}$"


def _span_draws(draws: np.ndarray) -> np.ndarray:
    """An even grid over nearly all of one parameter's draws, with a margin."""
    low, high = np.quantile(draws, [0.005, 0.995])
    margin = (high - low) / 6
    return np.linspace(low - margin, high + margin, _GRID_POINTS)


def _estimate_density(sample: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A Gaussian kernel density estimate that keeps the draws' covariance.

    Args:
        sample: shape `(parameters, draws)`.
        points: shape `(parameters, points)`.

    Returns:
        The density at each point, shape `(points,)`.
    """
    # The kernel widens the sample by this factor, so it is shrunk by as much beforehand.
    widening = np.hypot(1, _BANDWIDTH)
    mean = sample.mean(axis=1, keepdims=True)
    shrunk = (sample - mean) / widening
    # Written out, since importing and running scipy's takes longer than drawing the figure.
    root = _BANDWIDTH * np.linalg.cholesky(np.atleast_2d(np.cov(shrunk)))
    centres = np.linalg.solve(root, shrunk)
    places = np.linalg.solve(root, points - mean).T
    half_squares = np.sum(centres**2, axis=0) / 2

    def average_kernels(places: np.ndarray) -> np.ndarray:
        exponents = places @ centres - half_squares - np.sum(places**2, axis=1)[:, None] / 2
        return np.asarray(np.exp(exponents).mean(axis=1))

    rows = np.array_split(places, max(len(places) // _GRID_POINTS, 1))
    volume = np.prod(np.sqrt(2 * np.pi) * np.diag(root))
    return np.asarray(np.concatenate([average_kernels(row) for row in rows]) / volume)


def _draw_density(ax: Axes, draws: np.ndarray) -> None:
    """Draw one parameter's marginal density."""
    x = _span_draws(draws)
    density = _estimate_density(draws[None], x[None])
    ax.set_xlim(x[0], x[-1])
    ax.plot(x, density, color=style.posterior_color())
    ax.set(ylim=(0, 1.1 * density.max()))
    ax.tick_params(left=False, right=False)


def draw_regions(ax: Axes, x_draws: np.ndarray, y_draws: np.ndarray) -> None:
    """Draw the highest-density regions of two parameters."""
    x = _span_draws(x_draws)
    y = _span_draws(y_draws)
    points = np.reshape(np.meshgrid(x, y), (2, -1))
    density = _estimate_density(np.array([x_draws, y_draws]), points)

    descending = np.sort(density)[::-1]
    enclosed = np.cumsum(descending) / descending.sum()
    outer_edge = descending[np.searchsorted(enclosed, style.WIDE_LEVEL)]
    inner_edge = descending[np.searchsorted(enclosed, ONE_SIGMA)]
    above_peak = 2 * descending[0]

    color = style.posterior_color()
    ax.set_xlim(x[0], x[-1])
    ax.contourf(
        x,
        y,
        density.reshape(_GRID_POINTS, _GRID_POINTS),
        [outer_edge, inner_edge, above_peak],
        colors=[(color, _OUTER_OPACITY), (color, _INNER_OPACITY)],
    )
