"""One function per figure. Each takes optional axes, and returns the matplotlib figure."""

from gamejax.plots.checking import checks
from gamejax.plots.cosmology import dark_energy, equation_of_state, expansion_rate
from gamejax.plots.curves import comparison, cumulative_chi2, reconstruction
from gamejax.plots.dark_energy_models import models_of_dark_energy
from gamejax.plots.derived import jerk, potential
from gamejax.plots.forecasts import forecast
from gamejax.plots.ladder import distance_ladder
from gamejax.plots.members import ensemble
from gamejax.plots.observations import predictions
from gamejax.plots.parameters import parameter_contours
from gamejax.plots.probes import probe_residuals
from gamejax.plots.search import convergence, l_curve
from gamejax.plots.second import second_curves
from gamejax.plots.sensitivity import influence

__all__ = [
    "checks",
    "comparison",
    "convergence",
    "cumulative_chi2",
    "dark_energy",
    "distance_ladder",
    "ensemble",
    "equation_of_state",
    "expansion_rate",
    "forecast",
    "influence",
    "jerk",
    "l_curve",
    "models_of_dark_energy",
    "parameter_contours",
    "potential",
    "predictions",
    "probe_residuals",
    "reconstruction",
    "second_curves",
]
