"""The figures of a results folder."""

from functools import partial
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

from gamejax import plots
from gamejax.atomic import replacing
from gamejax.cli.summary import Results
from gamejax.cosmology.comparison import best_fit
from gamejax.cosmology.expansion import expansion_of
from gamejax.data.quantity import Kind


def write_figures(results: Results, folder: Path) -> None:
    mpl.use("agg")
    from matplotlib import pyplot

    for draw in _figures(results):
        figure = draw()
        with replacing(folder / f"{draw.func.__name__}.png") as file:
            figure.savefig(file, format="png", dpi=200)
        pyplot.close(figure)


def _figures(results: Results) -> "list[partial[Figure]]":
    lead, fits = results.lead, list(results.with_errors.values())
    lcdm = None if lead.quantity.kind is Kind.GENERIC else best_fit(lead)
    universes = list(map(expansion_of, fits)) if lcdm else []
    figures = [partial(plots.ensemble, lead), partial(plots.l_curve, lead)]
    if lead.history.size:
        figures.append(partial(plots.convergence, lead, lcdm.chi2 if lcdm else None))
    if fits:
        figures.append(partial(plots.reconstruction, *fits))
    if universes:
        figures.append(partial(plots.equation_of_state, *universes))
    if lcdm and lead.quantity.kind is Kind.DISTANCE_MODULUS:
        figures.append(partial(plots.expansion_rate, *universes, model=lcdm.model))
    if results.joint:
        figures.append(partial(plots.probe_residuals, lead))
    if results.joint and lcdm and universes:
        models = [lcdm.model, best_fit(lead, evolving=True).model]
        figures.append(partial(plots.dark_energy, universes[0], models=models))
    return figures
