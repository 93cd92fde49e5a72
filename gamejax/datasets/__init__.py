"""Published data, each as a `Dataset` whose `about.citation` says what to cite."""

from gamejax.datasets.bundled import cmb_prior, cosmic_chronometers, desi_bao, growth, sdss_bao
from gamejax.datasets.supernovae import des_dovekie, pantheon_plus, pantheon_shoes, union3

__all__ = [
    "cmb_prior",
    "cosmic_chronometers",
    "des_dovekie",
    "desi_bao",
    "growth",
    "pantheon_plus",
    "pantheon_shoes",
    "sdss_bao",
    "union3",
]
