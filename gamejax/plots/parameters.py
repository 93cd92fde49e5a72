"""The figure of a joint posterior's parameters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.labels import PARAMETERS
from gamejax.plots import style
from gamejax.plots.style import Panels, figure, grid
from gamejax.results.band import ONE_SIGMA
from gamejax.support.errors import InputError

# These follow from others, or are of no interest, so they are shown only where little else is.
_MINOR = ("omega_b", "h0_r_d", "supernova_zero_point")
_SIDE, _BINS = 1.9, 56


def shown_parameters(post: JointPosterior) -> list[str]:
    """The fitted parameters that are worth a figure."""
    draws = post.parameter_draws
    fitted = [
        n for n in dict.fromkeys([*PARAMETERS, *draws]) if n in draws and np.ptp(draws[n]) > 0
    ]
    major = [name for name in fitted if name not in _MINOR]
    return major if len(major) > 1 else fitted


@figure
def parameter_contours(
    post: JointPosterior, names: Sequence[str] | None = None, axes: Panels = None
) -> Figure:
    """The 68% and 95% regions of each pair of parameters, and each one's density; n × n axes."""
    if not isinstance(post, JointPosterior):
        raise InputError("parameter_contours takes the result of infer_jointly")
    draws, names = post.parameter_draws, list(shown_parameters(post) if names is None else names)
    fitted = [name for name, values in draws.items() if np.ptp(values) > 0]
    if not names or not set(names) <= set(fitted):
        raise InputError(f"names must be among the fitted parameters, {fitted}, not {names}")
    count, side = len(names), 1 + _SIDE * max(len(names), 1.5)
    fig, panels = grid(axes, count, count, (side, side), sharex="col")
    for place, ax in enumerate(panels):
        row, column = divmod(place, count)
        if column > row:
            ax.set_visible(False)
            continue
        _draw_density(ax, [np.asarray(draws[names[i]]) for i in dict.fromkeys([column, row])])
        x, y = (_label(names[i]) for i in (column, row))
        ax.set(xlabel=x if row == count - 1 else "", ylabel=y if column == 0 < row else "")
        ax.tick_params(labelleft=column == 0 < row)
        ax.locator_params(nbins=4, prune="both")
        ax.ticklabel_format(useOffset=False)
    if count > 1:
        shades = {"68%": 0.55, "95%": 0.22}
        patches = [Patch(color=style.indigo(), alpha=a, linewidth=0) for a in shades.values()]
        fig.legend(patches, list(shades), loc="upper right")
    return fig


def _label(name: str) -> str:
    if name not in PARAMETERS:
        return style.plain(name.replace("_", " "))
    _, latex, unit = PARAMETERS[name]
    return f"${latex}$" + (unit and f" [{unit}]")


def _draw_density(ax: Axes, values: list[np.ndarray]) -> None:
    """Of one parameter or two, by a Gaussian kernel that keeps the draws' covariance."""
    from scipy.stats import gaussian_kde

    sample, width = np.array(values), 0.45
    middle = sample.mean(axis=1, keepdims=True)
    density = gaussian_kde(middle + (sample - middle) / np.hypot(1, width), width)
    ends = [np.quantile(each, [0.005, 0.995]) for each in values]
    sides = [np.linspace(a - (b - a) / 6, b + (b - a) / 6, _BINS) for a, b in ends]
    heights = density(np.reshape(np.meshgrid(*sides), (len(sides), -1)))
    ax.set_xlim(sides[0][0], sides[0][-1])
    if len(sides) == 1:
        ax.plot(sides[0], heights, color=style.indigo())
        ax.set(ylim=(0, 1.1 * heights.max()))
        ax.tick_params(left=False, right=False)
        return
    ordered = np.sort(heights)[::-1]
    shares = np.cumsum(ordered) / ordered.sum()
    levels = [*ordered[np.searchsorted(shares, [style.WIDE_LEVEL, ONE_SIGMA])], 2 * ordered[0]]
    colours = [(style.indigo(), 0.22), (style.indigo(), 0.55)]
    ax.contourf(*sides, heights.reshape(_BINS, _BINS), levels, colors=colours)
