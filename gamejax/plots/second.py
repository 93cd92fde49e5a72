"""The figure of a joint posterior's second curves."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.analysis.best_fits import best_fit
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.fits.second_posterior import SecondPosterior
from gamejax.cosmology.labels import SECOND_CURVES
from gamejax.cosmology.model.second_curves import SecondKind
from gamejax.plots import marks, style
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.curve import POINTS
from gamejax.support.errors import InputError

# For a ΛCDM and for a w0waCDM expansion.
_MODELS = ((False, style.LCDM, style.RED, "--"), (True, "$w_0w_a$CDM", style.GREEN, "-."))
_FORMS = {
    SecondKind.DUALITY: r"$(1 + z)^\epsilon$",
    SecondKind.MAGNITUDE: r"$5\epsilon\,\log_{10}(1 + z)$",
    SecondKind.GRAVITY: r"$\mu_0$",
}
_MOST_TICKS = 60


@apply_style
def second_curves(post: JointPosterior | SecondPosterior, axes: Panels = None) -> Figure:
    """Each second curve with its bands, its null, and its best forms with one parameter.

    Ticks along the foot mark the redshifts of the data that it acts on.

    Args:
        post: a result of `infer_jointly(free=...)`, or one of its second `curves`.
        axes: one axes for each curve; by default, those of a new figure.

    Returns:
        The figure.
    """
    whole = post.whole if isinstance(post, SecondPosterior) else post
    if not isinstance(whole, JointPosterior) or not whole.joint.free:
        raise InputError("this figure needs a result of infer_jointly with free=")
    names = (post.name,) if isinstance(post, SecondPosterior) else whole.joint.free
    fig, panels = make_panels(axes, 1, len(names), (0.5 + 5.5 * len(names), 4.4))
    for ax, name in zip(panels, names, strict=True):
        _draw_curve(ax, whole, SecondKind(name))
    style.add_legend(panels, axes)
    return fig


def _draw_curve(ax: Axes, post: JointPosterior, kind: SecondKind) -> None:
    curve = post.curves[kind.value]
    z = curve.quantity.grid(POINTS)
    bands = marks.compute_bands(curve, partial(curve.band, z))
    marks.draw_band(ax, z, bands, marks.choose_line(curve))
    ax.axhline(kind.null, color=style.reference_color(), linewidth=1, label="null")
    # A form that the data hardly fix can run far off, and would flatten the band.
    ax.set_ylim(ax.get_ylim())
    for evolving, model, color, linestyle in _MODELS:
        amplitude = best_fit(post, evolving).parameters[kind.parameter]
        form = kind.to_curve(amplitude * kind.compute_shape(z), np)
        label = f"best {_FORMS[kind]} in {model}"
        ax.plot(z, form, color=color, linestyle=linestyle, linewidth=1.2, label=label)
        low, high = ax.get_ylim()
        margin = (high - low) / 4
        ax.set_ylim(
            np.clip(form.min(), low - margin, low), np.clip(form.max(), high, high + margin)
        )

    redshifts = np.concatenate([probe.data.x for probe in kind.select_probes(post.joint.probes)])
    opacity = 1.0 if len(redshifts) <= _MOST_TICKS else 0.2
    foot = ax.get_xaxis_transform()
    ax.vlines(redshifts, 0.02, 0.05, style.GREY, linewidth=0.8, alpha=opacity, transform=foot)
    symbol = SECOND_CURVES[kind]
    unit = f" [{symbol.unit}]" if symbol.unit else ""
    ax.set(xlim=(0, 1.01 * z[-1]), xlabel="$z$", ylabel=f"${symbol.latex}${unit}")
