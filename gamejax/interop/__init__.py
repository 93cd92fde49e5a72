"""Adapters to other libraries, each of which is imported only when its adapter is called.

Those that take an `Expansion` use its curve without its errors, continued above the last redshift
as `Expansion.continued` describes. GetDist and Cobaya get the errors too.
"""

from gamejax.interop.astropy import to_astropy
from gamejax.interop.camb import to_camb
from gamejax.interop.ccl import to_ccl
from gamejax.interop.cobaya import cobaya_theory
from gamejax.interop.formulas import ShortFormula, short_formula
from gamejax.interop.getdist import to_getdist
from gamejax.interop.jax_cosmo import to_jax_cosmo
from gamejax.interop.projection import Projection, project_w0wa

__all__ = [
    "Projection",
    "ShortFormula",
    "cobaya_theory",
    "project_w0wa",
    "short_formula",
    "to_astropy",
    "to_camb",
    "to_ccl",
    "to_getdist",
    "to_jax_cosmo",
]
