"""The figures of a results folder."""

from functools import partial
from pathlib import Path

import matplotlib as mpl

from gamejax import plots
from gamejax.atomic import replacing
from gamejax.cli.results import Drawing, Results
from gamejax.cosmology.comparison import best_fit
from gamejax.data.quantity import Kind


def write_figures(results: Results, folder: Path) -> None:
    mpl.use("agg")
    from matplotlib import pyplot

    for draw in _figures(results):
        figure = draw()
        with replacing(folder / f"{draw.func.__name__}.png") as file:
            figure.savefig(file, format="png", dpi=200)
        pyplot.close(figure)


def _figures(results: Results) -> list[Drawing]:
    lead, lcdm, readings = results.lead, results.lcdm, results.bands.values()
    fits = [bands.fit for bands in readings]
    universes = [bands.universe for bands in readings if bands.universe is not None]
    figures = [partial(plots.ensemble, lead), *results.own_figures()]
    if fits:
        figures.append(partial(plots.reconstruction, *fits))
    if universes and results.quoted_priors:
        figures.append(partial(plots.equation_of_state, *universes, priors=results.quoted_priors))
    if lcdm and lead.quantity.kind is Kind.DISTANCE_MODULUS:
        figures.append(partial(plots.expansion_rate, *universes, model=lcdm.model))
    if results.joint:
        figures.append(partial(plots.probe_residuals, lead))
    if results.joint and lcdm and universes and not lead.uncertainty.is_posterior:
        models = [lcdm.model, best_fit(lead, evolving=True).model]
        figures.append(partial(plots.dark_energy, universes[0], models=models))
    return figures
