"""A reconstruction as an astropy cosmology."""

from typing import Any

from gamejax.cosmology.background.contents import OMEGA_NEUTRINO
from gamejax.cosmology.expansion.expansion import Expansion, fitted_values
from gamejax.interop.common import background, check_expanding, fitted_or, require
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter


def to_astropy(universe: Expansion, omega_m: Parameter | None = None, name: str = "gamejax") -> Any:
    """An `astropy.cosmology.FLRW` with this H(z). Only a dark energy curve has radiation.

    >>> import gamejax as gj
    >>> fit = gj.combine(["70*sqrt(0.3*(1 + z)**3 + 0.7)"], gj.datasets.cosmic_chronometers())
    >>> cosmology = gj.interop.to_astropy(gj.cosmology.Expansion.from_hubble(fit), omega_m=0.3)
    >>> cosmology.age(0).round(2)
    <Quantity 13.47 Gyr>
    """
    require("astropy.cosmology", "astropy")
    from gamejax.interop.astropy_flrw import ReconstructedFLRW

    with float64():
        history, matter, omega_k = background(universe, omega_m)
        h0, own = float(history.hubble(0.0).value), fitted_values(history)
    check_expanding(history)
    given = {"H0": h0, "expansion": history, "name": name}
    if not history.source.quantity.open_ended:
        return ReconstructedFLRW(
            Om0=float(matter), Ode0=1 - float(matter) - float(omega_k), **given
        )
    if omega_m is not None or "h0" in history.assumed or "h0" not in own:
        raise InputError(
            "a dark energy curve has its own Ωm and H₀, which fix its radiation; "
            "give omega_m and h0 to infer_jointly, not here"
        )
    # astropy counts the massive neutrino apart from matter, and takes Ω_k as what is left.
    cold = float(matter) - OMEGA_NEUTRINO / (h0 / 100) ** 2
    given |= {"Om0": cold, "Tcmb0": 2.7255, "Neff": 3.044, "m_nu": [0, 0, 0.06]}
    given["Ob0"] = float(fitted_or(history, "omega_b", None, 0))
    rest = ReconstructedFLRW(Ode0=0, **given).Ok0
    return ReconstructedFLRW(Ode0=rest - float(omega_k), **given)
