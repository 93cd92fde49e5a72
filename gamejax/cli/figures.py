"""The figures of a results folder. matplotlib is imported late, so bad input need not wait."""

import contextlib
import importlib
import logging
import threading
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gamejax.cli.rendering import Renderer
from gamejax.cli.summaries.results import Drawing, Results
from gamejax.cosmology.kinds import DISTANCE_MODULUS
from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement

# Journals refuse the Type 3 fonts that matplotlib would embed.
_USUAL_SETTINGS = {"savefig.dpi": 200, "pdf.fonttype": 42}


class FigureOptions(NamedTuple):
    """The figures' format, and a matplotlib style, if the user gave one."""

    format: str
    style: str | None

    def prepare(self) -> None:
        """Refuse an unknown style before any work. Else matplotlib loads while the fit runs."""
        if self.style is None:
            threading.Thread(target=_import_quietly, daemon=True).start()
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


def write_figures(
    results: Results, folder: Path, options: FigureOptions, until: contextlib.ExitStack
) -> None:
    """Draw and write each figure of `results`, as `write_drawings` does."""
    with _importing:
        drawings = _list_figures(results)
    write_drawings(drawings, folder, options, until)


def write_drawings(
    drawings: list[Drawing], folder: Path, options: FigureOptions, until: contextlib.ExitStack
) -> None:
    """Draw each figure, and write it under the name of its function.

    They are rendered beside the caller's other work, and written when `until` closes.
    """
    with _importing:
        import matplotlib as mpl
        from matplotlib import pyplot, style

    mpl.use("agg")
    # It remarks on the dates in matplotlib's own fonts.
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    settings: Any = mpl.rcParams
    defaults: Any = mpl.rcParamsDefault
    until.enter_context(style.context(options.style or {}))
    for name, value in _USUAL_SETTINGS.items():
        # The user's own setting stands.
        if settings[name] == defaults[name]:
            settings[name] = value
    settings["text.usetex"] = False

    renderer = until.enter_context(contextlib.closing(Renderer(str(options.format))))

    def write_images(error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is not KeyboardInterrupt:
            for name, image in renderer.finish():
                with open_replacement(folder / f"{name}.{options.format}") as file:
                    file.write(image)

    until.push(write_images)
    for draw in drawings:
        figure = draw()
        pyplot.close(figure)
        renderer.submit(draw.func.__name__, figure)


def _list_figures(results: Results) -> list[Drawing]:
    """Each has one message. All but `comparison` are of the result to quote alone."""
    from gamejax import plots

    fit = results.fit
    findings = results.findings
    lcdm = findings.lcdm
    priors = findings.quoted_priors
    readings = list(findings.bands.values())

    figures = []
    universe = None
    if readings:
        figures.append(partial(plots.reconstruction, readings[0].fit))
        universe = readings[0].universe
    if universe and priors:
        figures.append(partial(plots.equation_of_state, universe, priors=priors))
    if universe and lcdm and fit.quantity.kind is DISTANCE_MODULUS:
        figures.append(partial(plots.expansion_rate, universe, model=lcdm.model))
    if findings.is_joint:
        figures.append(partial(plots.probe_residuals, fit))
    if findings.is_joint and lcdm and universe and not fit.uncertainty.is_posterior:
        models = [lcdm.model, findings.w0wacdm.model]
        figures.append(partial(plots.dark_energy, universe, priors[0], models))
    if len(readings) > 1:
        fits = [reading.fit for reading in readings]
        figures.append(partial(plots.comparison, *fits))
    figures.append(partial(plots.ensemble, fit))
    return figures + results.list_extra_figures()
