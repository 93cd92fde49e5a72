"""The figure of how much each measurement moves w."""

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.expansion.expansion import (
    expansion_of,
)
from gamejax.data.dataset import Dataset
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.inference.posterior.posterior import Posterior
from gamejax.plots import labels, marks, style
from gamejax.plots.cosmology import choose_omega_m
from gamejax.plots.probes import is_cmb
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.support.parameters import Parameter, central_value


@apply_style
def influence(
    fit: Reconstruction | Posterior,
    z: float = 0.0,
    omega_m: Parameter | None = None,
    axes: Panels = None,
) -> Figure:
    """Which measurement drives w(z): σ_i ∂w/∂y_i, its change when each moves up by 1σ.

    Args:
        fit: a result that has `with_data`, through which w is differentiated.
        z: the redshift of w.
        omega_m: by default the fit's own, or else `DESI_DR1`.
        axes: one axes to draw on; by default, that of a new figure.

    Returns:
        The figure.
    """
    omega_m = choose_omega_m(expansion_of(fit, cautious=False), omega_m)
    central_omega_m = None if omega_m is None else central_value(omega_m)
    fig, (ax,) = make_panels(axes, 1, 1, (7, 4))
    datasets = fit.likelihood.datasets

    def compute_w(y: jax.Array) -> jax.Array:
        universe = expansion_of(fit.with_data(y))
        return universe.central.w(z, central_omega_m).value

    all_y = np.concatenate([data.y for data in datasets])
    gradient = np.asarray(jax.grad(compute_w)(all_y))
    boundaries = np.cumsum([len(data) for data in datasets])[:-1]
    for data, slopes in zip(datasets, np.split(gradient, boundaries), strict=True):
        if not is_cmb(data):
            _draw_shifts(ax, data, slopes * data.sigma)
    ax.axhline(0, color=style.reference_color(), linewidth=0.8)
    ax.set(xlabel="$z$ of the measurement", ylabel=rf"change in $w({z:g})$ per $+1\sigma$")
    style.add_legend([ax], axes)
    return fig


def _draw_shifts(ax: Axes, data: Dataset, shifts: np.ndarray) -> None:
    """Draw a stem for each row, and name the source of the longest."""
    size = 2 if len(data) > marks.MANY_POINTS else 5
    (dots,) = ax.plot(data.x, shifts, "o", markersize=size, label=labels.escape(data.about.name))
    ax.vlines(data.x, 0, shifts, color=dots.get_color(), linewidth=0.6)
    if data.about.references:
        row = np.argmax(np.abs(shifts))
        source = labels.escape(data.about.references[row])
        tip = (data.x[row], shifts[row])
        ax.annotate(source, tip, xytext=(6, -3), textcoords="offset points", fontsize=8)
