"""A reconstruction as an astropy cosmology."""

from typing import Any

import jax

from gamejax.cosmology.expansion import Expansion
from gamejax.interop.common import background, require
from gamejax.parameters import Parameter


def to_astropy(universe: Expansion, omega_m: Parameter, name: str = "gamejax") -> Any:
    """An `astropy.cosmology.FLRW` with this H(z), and no radiation.

    >>> import gamejax as gj
    >>> fit = gj.combine(["70*sqrt(0.3*(1 + z)**3 + 0.7)"], gj.datasets.cosmic_chronometers())
    >>> cosmology = gj.interop.to_astropy(gj.cosmology.Expansion.from_hubble(fit), omega_m=0.3)
    >>> cosmology.age(0).round(2)
    <Quantity 13.47 Gyr>
    """
    require("astropy.cosmology", "astropy")
    from gamejax.interop.astropy_flrw import ReconstructedFLRW

    history, matter, omega_k = background(universe, omega_m)
    with jax.enable_x64(True):
        h0 = float(history.hubble(0.0).value)
    matter, dark_energy = float(matter), 1 - float(matter) - float(omega_k)
    return ReconstructedFLRW(H0=h0, Om0=matter, Ode0=dark_energy, expansion=history, name=name)
