"""Adapters to other libraries, each of which is imported only when its adapter is called.

All use the curve of an `Expansion` without its errors, continued above the last redshift as
`Expansion.continued` describes.
"""

from gamejax.interop.astropy import to_astropy
from gamejax.interop.camb import to_camb
from gamejax.interop.formulas import ShortFormula, short_formula
from gamejax.interop.jax_cosmo import Projection, project_w0wa, to_jax_cosmo

__all__ = [
    "Projection",
    "ShortFormula",
    "project_w0wa",
    "short_formula",
    "to_astropy",
    "to_camb",
    "to_jax_cosmo",
]
