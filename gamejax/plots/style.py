"""What the figures share: their settings, colours, panels and legend."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ParamSpec, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from gamejax.support.compiling import caching_results
from gamejax.support.devices import float64
from gamejax.support.errors import InputError

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
GREEN = "#009E73"
ORANGE = "#E69F00"
RED = "#D55E00"
GREY = "0.45"
# Translucent, to suit a dark style too.
PALE = (0.5, 0.5, 0.5, 0.24)
PALER = (0.5, 0.5, 0.5, 0.16)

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

# To size a legend: a letter's width as a share of the font's size, and a handle's in letters.
_LETTER_WIDTH = 0.55
_HANDLE_LETTERS = 9
_LATEX_MARKUP = r"\\[a-zA-Z]+|[${}_^]"
_POINTS_PER_INCH = 72

P = ParamSpec("P")
# The caller's axes, or `None` for a new figure.
Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None


def _is_dark() -> bool:
    """Whether the style has light text, and so a dark background."""
    return sum(to_rgb(mpl.rcParams["text.color"])) > 1.5


def reference_color() -> str:
    """The colour of a reference: black, or white in a dark style."""
    return "white" if _is_dark() else "black"


def posterior_color() -> str:
    """Indigo from Tol's palette, which is as safe as the others; lighter in a dark style."""
    return "#B4A9FF" if _is_dark() else "#332288"


def apply_style(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    """Let `draw` run in float64, with our settings wherever the caller has left the defaults."""

    @functools.wraps(draw)
    def draw_with_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        # Not rc_context: undoing the set-up of a notebook's backend would hide later figures.
        settings: Any = mpl.rcParams
        defaults: Any = mpl.rcParamsDefault
        changes = {
            name: value for name, value in _SETTINGS.items() if settings[name] == defaults[name]
        }
        # A user's labels are not safe to give to LaTeX.
        changes["text.usetex"] = False
        before = {name: settings[name] for name in changes}
        try:
            settings.update(changes)
            with float64(), caching_results():
                return draw(*args, **kwargs)
        finally:
            settings.update(before)

    return draw_with_style


def make_panels(
    axes: Panels, rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Axes]]:
    """Take the caller's axes, or make a new figure.

    Args:
        axes: the caller's, of which there must be `rows * columns`; or `None`.
        rows: how many rows of panels.
        columns: how many columns.
        size: a new figure's width and height, in inches.
        options: for `pyplot.subplots`.

    Returns:
        The figure, and its panels as a flat list, row by row.
    """
    if axes is None:
        from matplotlib import pyplot

        _, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)
    panels = list(np.ravel(np.array(axes, object)))
    if len(panels) != rows * columns:
        raise InputError(f"this figure needs {rows} × {columns} axes, not {len(panels)}")
    # The axes may lie in a subfigure, whose own `figure` is the whole one.
    return panels[0].figure.figure, panels


def add_legend(panels: Sequence[Axes], axes: Panels) -> None:
    """One legend: above a new figure, where it hides nothing, or in the caller's first `axes`."""
    handle_of_label = {}
    for ax in panels:
        handles, labels = ax.get_legend_handles_labels()
        handle_of_label.update(dict(zip(labels, handles, strict=True)))
    if not handle_of_label:
        return
    handles = list(handle_of_label.values())
    labels = list(handle_of_label)
    if axes is not None:
        panels[0].legend(handles, labels)
        return
    fig = panels[0].figure.figure
    place: Any = "outside upper center"
    fig.legend(handles, labels, loc=place, ncols=_count_legend_columns(fig, labels))


def _count_legend_columns(fig: Figure, labels: Iterable[str]) -> int:
    """The fewest rows that fit the figure's width, and then the fewest columns that fill them."""
    letters = [len(re.sub(_LATEX_MARKUP, "", label)) for label in labels]
    widths = np.array(letters) + _HANDLE_LETTERS
    font_size = FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()
    room = _POINTS_PER_INCH * fig.get_figwidth() / (_LETTER_WIDTH * font_size)

    def measure_width(columns: int) -> int:
        return sum(max(column) for column in np.array_split(widths, columns))

    columns = len(widths)
    while columns > 1 and measure_width(columns) > room:
        columns -= 1
    rows = math.ceil(len(widths) / columns)
    return math.ceil(len(widths) / rows)
