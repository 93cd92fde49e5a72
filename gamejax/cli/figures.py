"""The figures of a results folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl

from gamejax import plots
from gamejax.atomic import replacing
from gamejax.cli.summary import Results, universe_of
from gamejax.cosmology.comparison import best_fit


def write_figures(results: Results, folder: Path) -> None:
    mpl.use("agg")
    from matplotlib import pyplot

    for draw, arguments, options in _figures(results):
        figure = draw(*arguments, **options)
        with replacing(folder / f"{draw.__name__}.png") as file:
            figure.savefig(file, format="png", dpi=200)
        pyplot.close(figure)


def _figures(results: Results) -> list[tuple[Callable[..., Any], list[Any], dict[str, Any]]]:
    lead, fits = results.lead, list(results.with_errors.values())
    lcdm = None if lead._kind == "generic" else best_fit(lead)
    universes = [universe_of(fit) for fit in fits] if lcdm else []
    figures: list[Any] = [(plots.ensemble, [lead], {}), (plots.l_curve, [lead], {})]
    if lead.history.size:
        figures.append((plots.convergence, [lead, lcdm and lcdm.chi2], {}))
    if fits:
        figures.append((plots.reconstruction, fits, {}))
    if universes:
        figures.append((plots.equation_of_state, universes, {}))
    if lcdm and lead._kind == "distance-modulus":
        figures.append((plots.expansion_rate, universes, {"model": lcdm.model}))
    if results.joint:
        figures.append((plots.probe_residuals, [lead], {}))
    if results.joint and lcdm and universes:
        models = [lcdm.model, best_fit(lead, evolving=True).model]
        figures.append((plots.dark_energy, universes, {"models": models}))
    return figures
