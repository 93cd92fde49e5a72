"""The figure of a forecast."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gamejax.cosmology.analysis.forecasts import Forecast
from gamejax.cosmology.expansion.cautions import LOW_RESPONSE
from gamejax.plots import style
from gamejax.plots.style import Panels, apply_style, make_panels

# w is shown while its error is below this, or below this many times its least.
_USEFUL_ERROR = 0.4
_TIMES_LEAST_ERROR = 3
_FEWEST_SIGMA = 6


@apply_style
def forecast(result: Forecast, axes: Panels = None) -> Figure:
    """The band of w(z) in the median mock beside the truth, and how often ΛCDM is rejected.

    Args:
        result: that of `cosmology.forecast`.
        axes: two axes to draw on; by default, those of a new figure.

    Returns:
        The figure.
    """
    fig, (of_w, of_rate) = make_panels(axes, 1, 2, (8.5, 3.9), width_ratios=(3, 2))
    _draw_w(of_w, result)

    sigmas = np.linspace(0, max(_FEWEST_SIGMA, np.quantile(result.sigmas, 0.98)), 200)
    of_rate.plot(sigmas, result.rejection_rate(sigmas), color=style.posterior_color())
    of_rate.set(xlim=(0, sigmas[-1]), ylim=(0, 1.02), xlabel=r"significance [$\sigma$]")
    of_rate.set_ylabel(f"mocks that reject {style.LCDM}")
    of_rate.yaxis.set_major_formatter(PercentFormatter(1))
    style.add_legend([of_w], axes)
    return fig


def _draw_w(ax: Axes, result: Forecast) -> None:
    errors = result.w_error
    is_useful = errors <= max(_USEFUL_ERROR, _TIMES_LEAST_ERROR * errors.min())
    shown = slice(max(np.flatnonzero(is_useful)[-1] + 1, 2))
    z = result.z[shown]
    band = result.w
    value, lower, upper = np.median([band.value, band.lower, band.upper], axis=1)[:, shown]

    color = style.posterior_color()
    ax.fill_between(z, lower, upper, color=color, alpha=0.25, lw=0, label="68% band, median mock")
    ax.plot(z, value, color=color)
    ax.plot(z, result.true_w[shown], color=style.RED, linestyle="--", label="truth")
    ax.axhline(-1, color=style.reference_color(), linewidth=1, label=style.LCDM)
    is_prior = result.response[shown] < LOW_RESPONSE
    if is_prior.any():
        ax.fill_between(
            z,
            0,
            1,
            where=is_prior.tolist(),
            transform=ax.get_xaxis_transform(),
            facecolor="none",
            edgecolor=style.PALE,
            hatch="///",
            linewidth=0,
            label="mostly the prior's",
        )
    ax.set(xlim=(0, z[-1]), xlabel="$z$", ylabel="$w(z)$")
