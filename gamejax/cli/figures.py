"""The figures of a results folder. matplotlib is imported late, so bad input need not wait."""

import contextlib
import importlib
import logging
import threading
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gamejax.cli.summaries.results import Drawing, Results
from gamejax.cosmology.analysis.best_fits import best_fit
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Journals refuse the Type 3 fonts that matplotlib would embed.
_USUAL = {"savefig.dpi": 200, "pdf.fonttype": 42}


class Look(NamedTuple):
    """The figures' format, and a matplotlib style, if the user gave one."""

    format: str
    style: str | None

    def prepare(self) -> None:
        """Refuse an unknown style before any work. Else matplotlib loads while the fit runs."""
        if self.style is None:
            # By then the fit has left Python for its compiled programs.
            timer = threading.Timer(1, _import_quietly)
            timer.daemon = True
            timer.start()
            return
        from matplotlib import style

        try:
            with style.context(self.style):
                pass
        except (OSError, ValueError):
            known = ", ".join(name for name in style.available if name.isalpha())
            raise InputError(
                f"the style {self.style} is no file, nor a name such as {known}"
            ) from None


_importing = threading.Lock()


def _import_quietly() -> None:
    with _importing, contextlib.suppress(Exception):
        importlib.import_module("matplotlib.pyplot")


def write_figures(results: Results, folder: Path, look: Look) -> None:
    with _importing:
        import matplotlib as mpl
        from matplotlib import pyplot, style

    mpl.use("agg")
    # It remarks on the dates in matplotlib's own fonts.
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    settings: Any = mpl.rcParams
    defaults: Any = mpl.rcParamsDefault
    with style.context(look.style or {}):
        settings.update({n: value for n, value in _USUAL.items() if settings[n] == defaults[n]})
        settings["text.usetex"] = False
        for draw in _figures(results):
            figure = draw()
            _save(figure, folder / f"{draw.func.__name__}.{look.format}")
            pyplot.close(figure)


def _save(figure: "Figure", path: Path) -> None:
    # Light compression takes half the time, and a quarter more room.
    options: Any = {"pil_kwargs": {"compress_level": 2}} if path.suffix == ".png" else {}
    with open_replacement(path) as file:
        figure.savefig(file, format=path.suffix[1:], **options)


def _figures(results: Results) -> list[Drawing]:
    """Each has one message. All but `comparison` are of the result to quote alone."""
    from gamejax import plots

    lead, lcdm, readings = results.lead, results.lcdm, list(results.bands.values())
    figures = [partial(plots.reconstruction, first.fit) for first in readings[:1]]
    universe = readings[0].universe if readings else None
    if universe and results.quoted_priors:
        figures.append(partial(plots.equation_of_state, universe, priors=results.quoted_priors))
    if universe and lcdm and lead.quantity.kind is DISTANCE_MODULUS:
        figures.append(partial(plots.expansion_rate, universe, model=lcdm.model))
    if results.joint:
        figures.append(partial(plots.probe_residuals, lead))
    if results.joint and lcdm and universe and not lead.uncertainty.is_posterior:
        models = [lcdm.model, best_fit(lead, evolving=True).model]
        figures.append(partial(plots.dark_energy, universe, results.quoted_priors[0], models))
    if len(readings) > 1:
        figures.append(partial(plots.comparison, *(each.fit for each in readings)))
    return [*figures, partial(plots.ensemble, lead), *results.own_figures()]
