"""The expansion history, and what follows from it."""

from typing import TYPE_CHECKING

from gamejax.support.lazy import import_public_name

if TYPE_CHECKING:
    from gamejax.cosmology.analysis.best_fits import BestFit, best_fit
    from gamejax.cosmology.analysis.calibration import Calibration, calibration
    from gamejax.cosmology.analysis.comparison import ComparedModel, ModelComparison, compare_models
    from gamejax.cosmology.analysis.forecasts import Forecast, forecast
    from gamejax.cosmology.analysis.null_tests import NullTest, null_test
    from gamejax.cosmology.analysis.quintessence import Quintessence, quintessence
    from gamejax.cosmology.analysis.significance import Significance, lcdm_p_value
    from gamejax.cosmology.analysis.tensions import Tension, tensions
    from gamejax.cosmology.background.contents import DESI_DR1, PANTHEON_PLUS, PLANCK_2018
    from gamejax.cosmology.background.distances import Background
    from gamejax.cosmology.background.w0wacdm import W0WaCDM
    from gamejax.cosmology.expansion.expansion import Expansion
    from gamejax.cosmology.fits.inference import infer_jointly
    from gamejax.cosmology.fits.posterior import Crossing, JointPosterior
    from gamejax.cosmology.fits.search import reconstruct_jointly
    from gamejax.cosmology.model.parametric import BinnedW
    from gamejax.cosmology.probes.base import Probe
    from gamejax.support.parameters import Prior

# Each name is imported on first use, so that `kinds` can be imported without JAX.
_HOMES = {
    "Background": "cosmology.background.distances",
    "BestFit": "cosmology.analysis.best_fits",
    "BinnedW": "cosmology.model.parametric",
    "Calibration": "cosmology.analysis.calibration",
    "ComparedModel": "cosmology.analysis.comparison",
    "Crossing": "cosmology.fits.posterior",
    "DESI_DR1": "cosmology.background.contents",
    "Expansion": "cosmology.expansion.expansion",
    "Forecast": "cosmology.analysis.forecasts",
    "JointPosterior": "cosmology.fits.posterior",
    "ModelComparison": "cosmology.analysis.comparison",
    "NullTest": "cosmology.analysis.null_tests",
    "PANTHEON_PLUS": "cosmology.background.contents",
    "PLANCK_2018": "cosmology.background.contents",
    "Prior": "support.parameters",
    "Probe": "cosmology.probes.base",
    "Quintessence": "cosmology.analysis.quintessence",
    "Significance": "cosmology.analysis.significance",
    "Tension": "cosmology.analysis.tensions",
    "W0WaCDM": "cosmology.background.w0wacdm",
    "best_fit": "cosmology.analysis.best_fits",
    "calibration": "cosmology.analysis.calibration",
    "compare_models": "cosmology.analysis.comparison",
    "forecast": "cosmology.analysis.forecasts",
    "infer_jointly": "cosmology.fits.inference",
    "lcdm_p_value": "cosmology.analysis.significance",
    "null_test": "cosmology.analysis.null_tests",
    "quintessence": "cosmology.analysis.quintessence",
    "reconstruct_jointly": "cosmology.fits.search",
    "tensions": "cosmology.analysis.tensions",
}

__all__ = [
    "DESI_DR1",
    "PANTHEON_PLUS",
    "PLANCK_2018",
    "Background",
    "BestFit",
    "BinnedW",
    "Calibration",
    "ComparedModel",
    "Crossing",
    "Expansion",
    "Forecast",
    "JointPosterior",
    "ModelComparison",
    "NullTest",
    "Prior",
    "Probe",
    "Quintessence",
    "Significance",
    "Tension",
    "W0WaCDM",
    "best_fit",
    "calibration",
    "compare_models",
    "forecast",
    "infer_jointly",
    "lcdm_p_value",
    "null_test",
    "quintessence",
    "reconstruct_jointly",
    "tensions",
]


def __getattr__(name: str) -> object:
    return import_public_name(__name__, name, _HOMES)


def __dir__() -> list[str]:
    return list(__all__)
