"""A reconstruction as an astropy cosmology."""

from typing import Any

from gamejax.cosmology.background.contents import OMEGA_NEUTRINO
from gamejax.cosmology.expansion.expansion import Expansion, fitted_values
from gamejax.interop.common import check_expanding, choose_omega_b, prepare_background, require
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter


def to_astropy(universe: Expansion, omega_m: Parameter | None = None, name: str = "gamejax") -> Any:
    """An `astropy.cosmology.FLRW` with this H(z). Only a dark energy curve has radiation.

    Args:
        universe: the history, whose scale must be known.
        omega_m: Ωm, unless it was fitted.
        name: the cosmology's name.

    >>> import gamejax as gj
    >>> fit = gj.combine(["70*sqrt(0.3*(1 + z)**3 + 0.7)"], gj.datasets.cosmic_chronometers())
    >>> cosmology = gj.interop.to_astropy(gj.cosmology.Expansion.from_hubble(fit), omega_m=0.3)
    >>> cosmology.age(0).round(2)
    <Quantity 13.47 Gyr>
    """
    require("astropy.cosmology", "astropy")
    from gamejax.interop.astropy_flrw import ReconstructedFLRW

    with float64():
        history, matter, omega_k = prepare_background(universe, omega_m)
        h0 = float(history.hubble(0.0).value)
        fitted = fitted_values(history)
    check_expanding(history)
    arguments = {"H0": h0, "expansion": history, "name": name}
    has_radiation = history.source.quantity.open_ended
    if not has_radiation:
        dark_energy = 1 - float(matter) - float(omega_k)
        return ReconstructedFLRW(Om0=float(matter), Ode0=dark_energy, **arguments)

    if omega_m is not None or "h0" in history.assumed or "h0" not in fitted:
        raise InputError(
            "a dark energy curve has its own Ωm and H₀, which fix its radiation; "
            "give omega_m and h0 to infer_jointly, not here"
        )
    arguments |= {
        # astropy counts the massive neutrino apart from matter.
        "Om0": float(matter) - OMEGA_NEUTRINO / (h0 / 100) ** 2,
        "Ob0": float(choose_omega_b(history, None, default=0)),
        "Tcmb0": 2.7255,
        "Neff": 3.044,
        "m_nu": [0, 0, 0.06],
    }
    # astropy takes Ω_k as what is left, so without dark energy it is the sum of the two.
    dark_energy_and_curvature = ReconstructedFLRW(Ode0=0, **arguments).Ok0
    return ReconstructedFLRW(Ode0=dark_energy_and_curvature - float(omega_k), **arguments)
