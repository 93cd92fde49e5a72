"""The expansion history, and what follows from it."""

from gamejax.cosmology.background import Background
from gamejax.cosmology.comparison import BestFit, best_fit
from gamejax.cosmology.expansion import Expansion
from gamejax.cosmology.fiducial import W0WaCDM
from gamejax.cosmology.joint import reconstruct_jointly
from gamejax.cosmology.joint_inference import infer_jointly
from gamejax.cosmology.joint_posterior import Crossing, JointPosterior
from gamejax.cosmology.priors import DESI_DR1, PANTHEON_PLUS, PLANCK_2018
from gamejax.cosmology.probes.base import Probe
from gamejax.cosmology.scales import Calibration, calibration
from gamejax.cosmology.significance import Significance, lcdm_p_value
from gamejax.parameters import Prior

__all__ = [
    "DESI_DR1",
    "PANTHEON_PLUS",
    "PLANCK_2018",
    "Background",
    "BestFit",
    "Calibration",
    "Crossing",
    "Expansion",
    "JointPosterior",
    "Prior",
    "Probe",
    "Significance",
    "W0WaCDM",
    "best_fit",
    "calibration",
    "infer_jointly",
    "lcdm_p_value",
    "reconstruct_jointly",
]
