"""The expansion history, and what follows from it."""

from gamejax.cosmology.background import Background
from gamejax.cosmology.comparison import BestFit, Significance, best_fit, lcdm_p_value
from gamejax.cosmology.expansion import Expansion
from gamejax.cosmology.fiducial import W0WaCDM
from gamejax.cosmology.joint import Calibration, calibration, reconstruct_jointly
from gamejax.cosmology.priors import DESI_DR1, PANTHEON_PLUS, PLANCK_2018
from gamejax.cosmology.probes.base import Probe
from gamejax.parameters import Prior

__all__ = [
    "DESI_DR1",
    "PANTHEON_PLUS",
    "PLANCK_2018",
    "Background",
    "BestFit",
    "Calibration",
    "Expansion",
    "Prior",
    "Probe",
    "Significance",
    "W0WaCDM",
    "best_fit",
    "calibration",
    "lcdm_p_value",
    "reconstruct_jointly",
]
