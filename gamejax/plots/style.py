"""What the figures share: axes, colours, labels and the drawing of a band."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeAlias

import jax
import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.arrays import Numbers, Scalar
from gamejax.cosmology.units import to_standard
from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Kind
from gamejax.devices import float64
from gamejax.errors import InputError
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.curve import POINTS, Curve
from gamejax.results.fit import Fit

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, GREEN, ORANGE, RED = "#0072B2", "#009E73", "#E69F00", "#D55E00"
GREY, PALE = "0.45", "0.88"
# From Tol's palette, which is as safe, and darker than any of those.
INDIGO = "#332288"

WIDE_LEVEL = 0.95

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
            with float64():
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


def legend(panels: Sequence[Axes], axes: Panels) -> None:
    """One legend: above a new figure, where it hides nothing, or in the caller's first `axes`."""
    entries = {
        label: handle
        for ax in panels
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if axes is not None:
        panels[0].legend(entries.values(), entries)
        return
    fig = panels[0].figure.figure
    # About twelve letters fit in an inch, and a handle takes the room of eight.
    rows = int(sum(min(len(label), 30) + 8 for label in entries) / (14 * fig.get_figwidth())) + 1
    fig.legend(
        entries.values(), entries, loc="outside upper center", ncols=-(-len(entries) // rows)
    )


def log_x(ax: Axes) -> None:
    """A logarithmic x axis, with plain numbers where it spans few decades."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if low > 1e-4 and high < 1e5:
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        if high < 300 * low:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())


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


def is_posterior(source: Curve) -> bool:
    return source.uncertainty.is_posterior


def bands(source: Curve, band: Callable[..., Band]) -> list[Band]:
    """`band(level=...)` at each level that a figure of `source` shows, the narrowest first."""
    levels = (ONE_SIGMA, WIDE_LEVEL) if is_posterior(source) else (ONE_SIGMA,)
    return [jax.device_get(band(level=level)) for level in levels]


def look(source: Curve) -> Line:
    """The colour and the label that say which kind of error a band is."""
    uncertainty = source.uncertainty
    if is_posterior(source):
        return Line(INDIGO, "posterior")
    if uncertainty.draw_count:
        return Line(GREEN, uncertainty.label)
    if len(source.members) == 1:
        return Line(ORANGE, "baseline GA, paper's band", "--")
    return Line(BLUE, uncertainty.label, "-.")


def draw_band(
    ax: Axes,
    x: np.ndarray,
    bands: Sequence[Band],
    line: Line,
    about: Scalar = 0.0,
    filled: bool = True,
) -> None:
    """A result's `bands`, less the curve `about`.

    Fill one result to a panel, or their colours will mix. Of the others, 68% is outlined.
    """
    band, *wider = bands
    value, lower, upper, sigma, about = jax.device_get((*jax.tree.leaves(band), about))
    # The paper's errors stay finite beside a pole, and are drawn as it draws them.
    linear = np.isfinite(sigma) & (np.isinf(lower) | np.isinf(upper))
    lower, upper = np.where(linear, value - sigma, lower), np.where(linear, value + sigma, upper)
    unbounded = np.isinf(sigma)
    value, lower, upper = (np.where(unbounded, np.nan, y - about) for y in (value, lower, upper))
    if filled and unbounded.any():
        _grey_out(ax, x, unbounded)
    if not filled:
        ax.plot(x, lower, x, upper, color=line.color, linestyle=line.linestyle, linewidth=0.6)
    ax.plot(x, value, linewidth=1.5, **line._asdict())
    if filled:
        fill = functools.partial(ax.fill_between, x, color=line.color, linewidth=0)
        fill(lower, upper, alpha=0.25, label="68%" if wider else None)
        for wide in wider:
            edges = (np.where(unbounded, np.nan, y - about) for y in (wide.lower, wide.upper))
            # An infinite edge runs off the axes, where matplotlib would leave a hole.
            far = 1e3 * np.max(np.abs([lower, upper]), initial=0, where=np.isfinite([lower, upper]))
            low, high = (np.where(np.isinf(y), np.sign(y) * far, y) for y in edges)
            fill(low, high, alpha=0.13, label=f"{WIDE_LEVEL:.0%}")


def _grey_out(ax: Axes, x: np.ndarray, unbounded: np.ndarray) -> None:
    # One point wider on each side, so that it meets the band.
    where = np.convolve(unbounded, np.ones(3), "same") > 0
    look: dict[str, Any] = {
        "color": PALE,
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
        by_count = np.argsort(np.argsort(x)) * (most // 4) // len(x)
        # No bin is wider than a tenth of the range, so a sparse tail keeps points to its end.
        by_width = np.floor(9.999 * (x - x.min()) / np.ptp(x))
        bins = np.unique(by_count + by_width, return_inverse=True)[1]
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


def bounded_edges(bands: Sequence[Band]) -> list[np.ndarray]:
    """A result's curve and the edges of its `bands`, where it is bounded."""
    shown = np.isfinite(bands[0].sigma)
    return [np.asarray(part)[shown] for b in bands for part in (b.lower, b.value, b.upper)]


def informative_edges(bands: Sequence[Band]) -> list[np.ndarray]:
    """The edges where the data speak: the error is under three times that of the best quarter."""
    value, sigma = np.asarray(bands[0].value), np.asarray(bands[0].sigma)
    bounded = sigma[np.isfinite(sigma)]
    shown = sigma <= 3 * (np.quantile(bounded, 0.25) if bounded.size else 0)
    # Near a pole, a wide band's edge runs off long before the error grows.
    limits = value[shown] - 2.5 * sigma[shown], value[shown] + 2.5 * sigma[shown]
    return [np.clip(np.asarray(e)[shown], *limits) for e in (bands[-1].lower, bands[-1].upper)]


def fit_limits(ax: Axes, curves: Sequence[Numbers]) -> None:
    """Set the y limits to the bulk of `curves`, so that one wild edge cannot flatten the rest."""
    finite = [part for curve in curves if (part := np.asarray(curve)[np.isfinite(curve)]).size]
    low = min((np.quantile(curve, 0.02) for curve in finite), default=0)
    high = max((np.quantile(curve, 0.98) for curve in finite), default=0)
    if high > low:
        ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))


def is_logarithmic(fit: Fit) -> bool:
    """Whether to draw against ln x: for a curve of that, and for μ, nearly a line in it."""
    modulus = fit.quantity.kind is Kind.DISTANCE_MODULUS
    return fit.quantity.positive_x or bool(modulus and fit.x_range[0] > 0)


def points(fit: Fit) -> np.ndarray:
    """Where to draw: over the data, and for H(z) from today."""
    low, high = fit.x_range
    if is_logarithmic(fit):
        return np.geomspace(low, high, POINTS)
    return np.linspace(min(low, 0) if fit.quantity.kind is Kind.HUBBLE else low, high, POINTS)
