"""Published data, each as a `Dataset` whose `about.citation` says what to cite."""

from gamejax.datasets.bundled import cosmic_chronometers, desi_bao
from gamejax.datasets.supernovae import des_dovekie, pantheon_plus, union3

__all__ = ["cosmic_chronometers", "des_dovekie", "desi_bao", "pantheon_plus", "union3"]
