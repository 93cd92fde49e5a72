"""A reconstruction as CAMB's PPF dark energy."""

from typing import Any

import jax
import numpy as np

from gamejax.cosmology.expansion import Expansion
from gamejax.errors import InputError
from gamejax.interop.common import background, fitted_or, require
from gamejax.parameters import Parameter, central

_POINTS = 4000
_HIGHEST_Z = 1e5


def to_camb(
    universe: Expansion,
    omega_m: Parameter | None = None,
    omega_b: float | None = None,
    **parameters: Any,
) -> Any:
    """`camb.CAMBparams` with this H₀, Ωm and Ω_k, and this w(a) as a PPF dark energy table.

    Massive neutrinos count towards `omega_m`. It and `omega_b`, which is Ω_b, are the fit's own
    where it has them; otherwise Ω_b is 0.049. `parameters` go to `camb.set_params`. CAMB has the
    radiation of a dark energy curve; for any other, that raises H by under 0.05% at z = 2.
    """
    camb = require("camb", "camb")
    with jax.enable_x64(True):
        history, matter, omega_k = background(universe, omega_m)
        omega_b = float(fitted_or(history, "omega_b", omega_b, 0.049))
        zeros = history.density_zeros(omega_m)
        if zeros.size:
            raise InputError(
                f"the dark energy density crosses zero at z = {zeros[0]:.2f}, where w diverges, "
                "so no w(a) table can give this H(z); try a lower omega_m"
            )
        # Dense over the data, and on past their end, where a continued w jumps to -1.
        edge = np.log1p(history.z_range[1]) + 0.05
        logs = np.r_[
            np.linspace(0, edge, _POINTS, endpoint=False),
            np.linspace(edge, np.log(_HIGHEST_Z), 400),
        ]
        z = np.expm1(logs[::-1])
        w, h = (
            np.asarray(history.w(z, omega_m and central(omega_m)).value),
            float(history.hubble(0.0).value) / 100,
        )
    if not 0 < omega_b < matter:
        raise InputError(f"omega_b must lie between 0 and omega_m, not {omega_b}")
    fixed = {"H0": 100 * h, "ombh2": omega_b * h**2, "omk": float(omega_k)}
    result = camb.set_params(omch2=(float(matter) - omega_b) * h**2, **fixed, **parameters)
    result.omch2 -= result.omnuh2
    result.DarkEnergy = camb.dark_energy.DarkEnergyPPF()
    result.DarkEnergy.set_w_a_table(1 / (1 + z), w)
    return result
