"""What the figures share: their settings, axes, colours and labels."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from gamejax.cosmology.background.units import to_standard
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.data.kinds import GENERIC
from gamejax.data.tables.names import with_unit_apart
from gamejax.results.curve import POINTS
from gamejax.results.fit import Fit, variable_of
from gamejax.support.compiling import caching_results
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.symbolic.family import count_grid_points

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, GREEN, ORANGE, RED = "#0072B2", "#009E73", "#E69F00", "#D55E00"
GREY = "0.45"
# Translucent, to suit a dark style too.
PALE, PALER = (0.5, 0.5, 0.5, 0.24), (0.5, 0.5, 0.5, 0.16)

WIDE_LEVEL = 0.95
LCDM = r"$\Lambda$CDM"

_SETTINGS = {
    "axes.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}

P = ParamSpec("P")
# The caller's axes, or `None` for a new figure.
Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None


def ink() -> str:
    """The colour of a reference: black, or white in a dark style."""
    return "white" if sum(to_rgb(mpl.rcParams["text.color"])) > 1.5 else "black"


def indigo() -> str:
    """A posterior's colour: from Tol's palette, which is as safe, or lighter in a dark style."""
    return "#332288" if ink() == "black" else "#B4A9FF"


def figure(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Draw in float64, with our settings wherever the caller has left matplotlib's own."""

    @functools.wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> Figure:
        # Not rc_context: undoing the set-up of a notebook's backend would hide later figures.
        settings: Any = mpl.rcParams
        defaults: Any = mpl.rcParamsDefault
        ours = {name: v for name, v in _SETTINGS.items() if settings[name] == defaults[name]}
        # A user's labels are not safe to give to LaTeX.
        ours["text.usetex"] = False
        before = {name: settings[name] for name in ours}
        try:
            settings.update(ours)
            with float64(), caching_results():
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
    if not entries:
        return
    if axes is not None:
        panels[0].legend(entries.values(), entries)
        return
    fig = panels[0].figure.figure
    # A letter is about 0.55 of the font's size wide, and a handle takes the room of nine.
    letters = np.array([len(re.sub(r"\\[a-zA-Z]+|[${}_^]", "", label)) + 9 for label in entries])
    size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    room, columns = 72 * fig.get_figwidth() / (0.55 * size), len(entries)
    while columns > 1 and sum(map(max, np.array_split(letters, columns))) > room:
        columns -= 1
    rows = -(-len(entries) // columns)
    place: Any = "outside upper center"
    fig.legend(entries.values(), entries, loc=place, ncols=-(-len(entries) // rows))


def log_axis(ax: Axes, name: str = "x") -> None:
    """A logarithmic axis, with plain numbers where it spans few decades."""
    ax.set(**{f"{name}scale": "log"})
    axis = getattr(ax, f"{name}axis")
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(ticker.NullFormatter())
    if high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    if high < 300 * low or (low > 1e-4 and high < 1e5):
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))


def positions(fit: Fit, x: np.ndarray) -> np.ndarray:
    """Where `x` is drawn: as it is, or as matplotlib's numbers for dates."""
    axis = fit.quantity.time_axis
    return x if axis is None else np.asarray(dates.date2num(axis.to_times(x).values))


def show_dates(fit: Fit, panels: Sequence[Axes]) -> None:
    """Mark the x axes with dates, if the data had them."""
    axis = fit.quantity.time_axis
    if axis is None:
        return
    for ax in panels:
        locator = dates.AutoDateLocator(axis.zone, minticks=3, maxticks=8)
        ax.xaxis_date(axis.zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, axis.zone))


def plain(text: str) -> str:
    """A user's text as a label: printable, and never read as maths."""
    return "".join(filter(str.isprintable, text))[:80].replace("$", r"\$")


class Names(NamedTuple):
    x: str
    f: str
    slope: str


def names(fit: Fit) -> Names:
    """The labels of the axes."""
    quantity = fit.quantity
    if quantity.relative:
        return Names("$z$", "$H(z)/H_0$", "$H'(z)/H_0$")
    if quantity.kind is not GENERIC:
        symbol, usual = ("H", "km/s/Mpc") if quantity.kind is HUBBLE else (r"\mu", "mag")
        unit = usual if to_standard(quantity, quantity.kind) == 1 else plain(quantity.y_unit)
        return Names("$z$", f"${symbol}(z)$ [{unit}]", f"${symbol}'(z)$ [{unit}]")
    x_unit, y_unit = (unit and f" [{plain(unit)}]" for unit in (quantity.x_unit, quantity.y_unit))
    if axis := quantity.time_axis:
        x, y = map(plain, fit.data.about.columns[:2] or ("date", "f"))
        curve, up = with_unit_apart(y + y_unit)
        rate = f"{up} per {plain(axis.unit_word)}".lstrip()
        zone = f" [{axis.zone}]" if axis.zone else ""
        return Names(x + zone, y + y_unit, f"slope of {curve} [{rate}]")
    if len(fit.data.about.columns) < 2:
        return Names("$x$" + x_unit, "$f(x)$" + y_unit, "$f'(x)$")
    x, y = map(plain, fit.data.about.columns[:2])
    (curve, up), (_, along) = (with_unit_apart(text) for text in (y + y_unit, x + x_unit))
    slope = f"slope of {curve}" + (f" [{up} per {along}]" if up and along else "")
    return Names((x if x == variable_of(fit) else f"$x$: {x}") + x_unit, y + y_unit, slope)


def is_logarithmic(fit: Fit) -> bool:
    """Whether to draw against ln x: for a curve of that, and for μ, nearly a line in it."""
    if fit.quantity.x_origin:
        return False
    modulus = fit.quantity.kind is DISTANCE_MODULUS
    return fit.quantity.positive_x or bool(modulus and fit.x_range[0] > 0)


def points(fit: Fit) -> np.ndarray:
    """Where to draw: over the data, and for H(z) from today."""
    low, high = fit.x_range
    count = count_grid_points(fit.members.shapes, POINTS)
    if is_logarithmic(fit):
        return np.geomspace(low, high, count)
    return np.linspace(min(low, 0) if fit.quantity.kind is HUBBLE else low, high, count)
