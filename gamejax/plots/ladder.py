"""The figure of the distance ladder: what each rung, and the other data, say of H₀."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.analysis.tensions import tensions
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.fits.second_posterior import tabulate_dimming
from gamejax.cosmology.model.own_likelihood import find_obstacle_to_chi2
from gamejax.cosmology.probes.ladder import find_ladder
from gamejax.plots import style
from gamejax.plots.parameters import draw_regions, label_parameter, shown_parameters
from gamejax.plots.style import Panels, add_legend, apply_style, make_panels
from gamejax.results.band import Band
from gamejax.support.errors import InputError

# The axes reach this many σ beyond each measurement.
_REACH = 3.5
_POINTS = 64
# Each band is drawn out to one and to two σ, the one over the other.
_SIGMAS = (1, 2)
_OPACITY = 0.2


@apply_style
def distance_ladder(post: JointPosterior, evolving: bool = False, axes: Panels = None) -> Figure:
    """H₀ against the supernovae's absolute magnitude, and with BAO against r_d.

    The calibrators fix M_B, and the Hubble flow ties it to H₀, as BAO tie r_d; those two ties are
    the posterior's. Where there are other data, the ladder's own fit is a point, and any H₀ that
    they fix without it is a band. Bands are at one and two σ, and regions at 68% and 95%.

    With a free duality or magnitude, the Hubble flow's band includes that curve's dimming at the
    flow's median redshift. The posterior is of M_B(0), so the dimming is the gap between the two.

    Args:
        post: a result of `infer_jointly` with a ladder, such as `datasets.pantheon_shoes()`.
        evolving: take each side's own H₀ from w0waCDM, and not from ΛCDM.
        axes: one axes, or with r_d two; by default, those of a new figure.

    Returns:
        The figure.
    """
    ladder = find_ladder(post.joint.probes) if isinstance(post, JointPosterior) else None
    if ladder is None or "h0" not in shown_parameters(post):
        raise InputError(
            "distance_ladder takes a result of infer_jointly whose supernovae are a ladder, such "
            "as datasets.pantheon_shoes(), and whose H₀ is not fixed"
        )
    draws = {name: np.asarray(values) for name, values in post.parameter_draws.items()}
    has_ruler = "r_d" in shown_parameters(post)
    count = 1 + has_ruler
    fig, panels = make_panels(axes, count, 1, (5.5, 1.6 + 2.6 * count), sharex=True)

    tension = None
    if find_obstacle_to_chi2(post.joint.probes) is None:
        tension = tensions(post, evolving).get(ladder.data.about.name)
    model = "$w_0w_a$CDM" if evolving else style.LCDM
    alone = tension.alone if tension else {}
    rest = tension.rest if tension else {}
    measured = [(draws["h0"].mean(), draws["h0"].std())]
    measured += [_read_band(side["h0"]) for side in (alone, rest) if "h0" in side]
    h0 = np.linspace(*_span(measured), _POINTS)

    magnitude, error = ladder.average_calibrators()
    top = panels[0]
    _draw_band(top, h0, np.full(_POINTS, magnitude), error, style.ORANGE, "calibrators")
    # The Hubble flow measures M + dimming − 5 log10 H₀.
    z = np.median(np.asarray(ladder.data.x)[~ladder.is_calibrator])
    dimming = tabulate_dimming(post, np.array([z]))[:, 0]
    magnitudes = draws["absolute_magnitude"]
    intercepts = magnitudes + dimming - 5 * np.log10(draws["h0"])
    flow = intercepts.mean() + 5 * np.log10(h0)
    label = f"Hubble flow, at $z = {z:.2g}$" if dimming.any() else "Hubble flow"
    _draw_band(top, h0, flow, intercepts.std(), style.GREEN, label)
    fitted = (magnitudes.mean(), magnitudes.std())
    top.set_ylim(_span([(magnitude, error), fitted, (flow[0], 0), (flow[-1], 0)]))
    if has_ruler:
        products = draws["h0_r_d"]
        ruler = products.mean() / h0
        _draw_band(panels[1], h0, ruler, products.std() / h0, style.GREY, "BAO")
        of_draws = (draws["r_d"].mean(), draws["r_d"].std())
        panels[1].set_ylim(_span([of_draws, (ruler[0], 0), (ruler[-1], 0)]))

    for ax, name in zip(panels, ("absolute_magnitude", "r_d"), strict=False):
        if "h0" in rest:
            centre, sigma = _read_band(rest["h0"])
            for sigmas in _SIGMAS:
                ends = (centre - sigmas * sigma, centre + sigmas * sigma)
                label = f"other data, in {model}"
                ax.axvspan(*ends, color=style.BLUE, alpha=_OPACITY, linewidth=0, label=label)
        draw_regions(ax, draws["h0"], draws[name])
        ax.set(xlim=(h0[0], h0[-1]), ylabel=label_parameter(post, name))
    if "h0" in alone:
        x, x_error = _read_band(alone["h0"])
        y, y_error = _read_band(alone["absolute_magnitude"])
        label = f"ladder alone, in {model}"
        top.errorbar(x, y, y_error, x_error, "o", color=style.reference_color(), label=label)
    panels[-1].fill(
        [], [], color=style.posterior_color(), alpha=0.6, linewidth=0, label="posterior"
    )
    panels[-1].set_xlabel(label_parameter(post, "h0"))
    add_legend(panels, axes)
    return fig


def _read_band(band: Band) -> tuple[float, float]:
    return float(band.value), float(band.sigma)


def _span(measurements: list[tuple[float, float]]) -> tuple[float, float]:
    """The limits of an axis that shows each of these values and errors."""
    values, errors = np.transpose(measurements)
    return float(np.min(values - _REACH * errors)), float(np.max(values + _REACH * errors))


def _draw_band(
    ax: Axes, x: np.ndarray, y: np.ndarray, sigma: float | np.ndarray, color: str, label: str
) -> None:
    for sigmas in _SIGMAS:
        edges = (y - sigmas * sigma, y + sigmas * sigma)
        ax.fill_between(x, *edges, color=color, alpha=_OPACITY, linewidth=0, label=label)
