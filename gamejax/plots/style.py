"""What the figures share: axes, colours, labels and the drawing of a band."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeAlias

import jax
import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.arrays import Numbers, Scalar
from gamejax.cosmology.units import to_standard
from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Kind
from gamejax.errors import InputError
from gamejax.results.band import Band
from gamejax.results.curve import POINTS, Curve
from gamejax.results.fit import Fit

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, GREEN, ORANGE, RED = "#0072B2", "#009E73", "#E69F00", "#D55E00"
GREY = "0.45"

_SETTINGS = {
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "text.usetex": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}

P = ParamSpec("P")
# The caller's axes, or `None` for a new figure.
Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None


def figure(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw in float64 and in one style, leaving the caller's settings as they are."""

    @functools.wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> Figure:
        # Not rc_context: undoing the set-up of a notebook's backend would hide later figures.
        settings: Any = mpl.rcParams
        before = {name: settings[name] for name in _SETTINGS}
        try:
            settings.update(_SETTINGS)
            with jax.enable_x64(True):
                return draw(*args, **kwargs)
        finally:
            settings.update(before)

    return styled


def grid(
    axes: Panels, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or new ones, as a flat list."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]
    flat = list(np.ravel(np.array(axes, object)))
    if len(flat) != rows * columns:
        raise InputError(f"this figure needs {rows} × {columns} axes, not {len(flat)}")
    return flat[0].figure.figure, flat


def plain(text: str) -> str:
    """A user's text as a label: printable, and never read as maths."""
    return "".join(filter(str.isprintable, text))[:80].replace("$", r"\$")


class Line(NamedTuple):
    color: str
    label: str
    linestyle: str = "-"


class Names(NamedTuple):
    x: str
    f: str
    slope: str


def names(fit: Fit) -> Names:
    """The labels of the axes."""
    quantity = fit.quantity
    if quantity.relative:
        return Names("$z$", "$H(z)/H_0$", "$H'(z)/H_0$")
    if quantity.kind is not Kind.GENERIC:
        symbol, usual = ("H", "km/s/Mpc") if quantity.kind is Kind.HUBBLE else (r"\mu", "mag")
        unit = usual if to_standard(quantity, quantity.kind) == 1 else plain(quantity.y_unit)
        return Names("$z$", f"${symbol}(z)$ [{unit}]", f"${symbol}'(z)$ [{unit}]")
    x_unit, y_unit = (unit and f" [{plain(unit)}]" for unit in (quantity.x_unit, quantity.y_unit))
    if len(fit.data.about.columns) < 2:
        return Names("$x$" + x_unit, "$f(x)$" + y_unit, "$f'(x)$")
    x, y = map(plain, fit.data.about.columns[:2])
    return Names(x + x_unit, y + y_unit, f"slope of {y}")


def look(source: Curve) -> Line:
    """The colour and the label that say which kind of error a band is."""
    uncertainty = source.uncertainty
    if uncertainty.draw_count:
        return Line(GREEN, uncertainty.label)
    if len(source.members) == 1:
        return Line(ORANGE, "baseline GA, paper's band", "--")
    return Line(BLUE, uncertainty.label, "-.")


def draw_band(
    ax: Axes, x: np.ndarray, band: Band, line: Line, about: Scalar = 0.0, filled: bool = True
) -> None:
    """The band, less the curve `about`. Fill one to a panel, or their colours will mix."""
    value, lower, upper, sigma, about = jax.device_get((*jax.tree.leaves(band), about))
    # The paper's errors stay finite beside a pole, and are drawn as it draws them.
    linear = np.isfinite(sigma) & (np.isinf(lower) | np.isinf(upper))
    lower, upper = np.where(linear, value - sigma, lower), np.where(linear, value + sigma, upper)
    unbounded = np.isinf(sigma)
    value, lower, upper = (np.where(unbounded, np.nan, y - about) for y in (value, lower, upper))
    if filled and unbounded.any():
        _grey_out(ax, x, unbounded)
    if filled:
        ax.fill_between(x, lower, upper, color=line.color, alpha=0.25, linewidth=0)
    else:
        ax.plot(x, lower, x, upper, color=line.color, linestyle=line.linestyle, linewidth=0.6)
    ax.plot(x, value, linewidth=1.5, **line._asdict())


def _grey_out(ax: Axes, x: np.ndarray, unbounded: np.ndarray) -> None:
    # One point wider on each side, so that it meets the band.
    where = np.convolve(unbounded, np.ones(3), "same") > 0
    look: dict[str, Any] = {
        "color": "0.88",
        "linewidth": 0,
        "zorder": 0,
        "label": "the band is unbounded",
    }
    ax.fill_between(x, 0, 1, where=where, transform=ax.get_xaxis_transform(), **look)


def draw_data(
    ax: Axes, data: Dataset, y: np.ndarray | None = None, label: str | None = None, most: int = 2000
) -> None:
    """Points with error bars. More than `most` are averaged in bins, as if independent."""
    x, y, sigma = data.x, data.y if y is None else y, data.sigma
    if len(x) > most:
        bins = np.argsort(np.argsort(x)) * (most // 4) // len(x)
        weight = np.bincount(bins, sigma**-2)
        x, y = (np.bincount(bins, values / sigma**2) / weight for values in (x, y))
        sigma, label = weight**-0.5, label and f"{label}, binned"
    many, limits = len(x) > 100, ax.dataLim.frozen()
    ax.errorbar(
        x,
        y,
        sigma,
        fmt="o",
        color=GREY,
        markersize=1.5 if many else 3,
        elinewidth=0.4 if many else 0.7,
        alpha=0.25 if many else 0.9,
        zorder=0.5,
        label=label,
        rasterized=many,
    )
    # Some releases mute a point with a huge error, which must not set the scale of the axes.
    reach = np.minimum(sigma, 4 * np.median(sigma))
    ax.dataLim.set(limits)
    ax.update_datalim(np.c_[np.r_[x, x], np.r_[y - reach, y + reach]])


def bounded_edges(band: Band) -> list[np.ndarray]:
    """The band's edges and its curve, where it is bounded."""
    shown = np.isfinite(band.sigma)
    return [np.asarray(part)[shown] for part in (band.lower, band.value, band.upper)]


def fit_limits(ax: Axes, curves: Sequence[Numbers]) -> None:
    """Set the y limits to the bulk of `curves`, so that one wild edge cannot flatten the rest."""
    finite = [part for curve in curves if (part := np.asarray(curve)[np.isfinite(curve)]).size]
    low = min((np.quantile(curve, 0.02) for curve in finite), default=0)
    high = max((np.quantile(curve, 0.98) for curve in finite), default=0)
    if high > low:
        ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))


def points(fit: Fit) -> np.ndarray:
    """Where to draw: over the data, and for H(z) from today."""
    low, high = fit.x_range
    if fit.quantity.kind is Kind.DISTANCE_MODULUS and low > 0:
        return np.geomspace(low, high, POINTS)
    return np.linspace(min(low, 0) if fit.quantity.kind is Kind.HUBBLE else low, high, POINTS)
