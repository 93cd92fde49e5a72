"""A reconstruction as CAMB's PPF dark energy.

The parametrised post-Friedmann scheme lets w cross −1 (Fang, Hu and Lewis 2008, arXiv:0808.3125).
CAMB takes a table of w(a), and integrates it to the density: ln ρ = 3 ∫ (1 + w) d ln(1 + z).
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from gamejax.cosmology.expansion.expansion import Expansion, fitted_values, w_of_mean_density
from gamejax.interop.common import (
    check_expanding,
    check_omega_b,
    choose_omega_b,
    drop_error,
    find_sign_change,
    prepare_background,
    read_density,
    refuse_fixed,
    require,
    table_redshifts,
)
from gamejax.interop.projection import project_w0wa
from gamejax.support.devices import float64
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter

# CAMB's parameters that the history sets.
_FIXED = (
    "H0",
    "cosmomc_theta",
    "thetastar",
    "ombh2",
    "omch2",
    "omk",
    "w",
    "wa",
    "use_tabulated_w",
    "wde_a_array",
    "wde_w_array",
)
# The most that H may differ from its projection before HMcode's use of that is in doubt.
_POOR_RESIDUAL = 0.02
# The most that the density which CAMB integrates from the table may be off, in its logarithm.
_TABLE_ERROR = 0.01


def to_camb(
    universe: Expansion,
    omega_m: Parameter | None = None,
    omega_b: float | None = None,
    **parameters: Any,
) -> Any:
    """`camb.CAMBparams` with this H₀, Ωm and Ω_k, and this w(a) as a PPF dark energy table.

    CAMB has the radiation of a dark energy curve; for any other, that raises H by under 0.05% at
    z = 2.

    The background and the linear spectra follow the table. HMcode and halofit know only w0 and wa,
    and get those of `project_w0wa`, with a warning where that is poor. PPF has no sound speed to
    set, so `cs2` is refused, like any parameter that the history fixes. So is a dark energy density
    that changes sign at any z, since no w(a) gives one.

    Args:
        universe: the history, whose scale must be known.
        omega_m: Ωm, unless it was fitted. Massive neutrinos count towards it.
        omega_b: Ω_b. By default it is the fit's own, or else 0.049.
        parameters: for `camb.set_params`. A fit's σ8 sets `As`, unless that is among them.
    """
    camb = require("camb", "camb")
    _check_parameters(parameters)
    with float64():
        history, matter, omega_k = prepare_background(universe, omega_m)
        omega_b = float(choose_omega_b(history, omega_b))
        z, w = _tabulate_w(history, omega_m)
        h = float(history.hubble(0.0).value) / 100
        w0, wa, residual = map(float, project_w0wa(universe, omega_m))
    check_omega_b(omega_b, matter)

    result = camb.set_params(
        omch2=(float(matter) - omega_b) * h**2,
        H0=100 * h,
        ombh2=omega_b * h**2,
        omk=float(omega_k),
        **parameters,
    )
    # Our Ωm counts the massive neutrinos, and CAMB's cold matter does not.
    result.omch2 -= result.omnuh2
    result.DarkEnergy = camb.dark_energy.DarkEnergyPPF()
    result.DarkEnergy.set_w_a_table(1 / (1 + z[::-1]), w[::-1])
    # CAMB has just set these to the table's tangent today, which one wiggle can throw far off.
    result.DarkEnergy.w = w0
    result.DarkEnergy.wa = wa

    fitted = fitted_values(history)
    if "sigma8" in fitted and "As" not in parameters:
        result.InitPower.As *= (float(fitted["sigma8"]) / _compute_sigma8(camb, result)) ** 2
    if "gamma" in fitted:
        warn("CAMB's growth is that of general relativity, so the fit's γ is not used")
    _warn_of_poor_projection(w0, wa, residual)
    return result


def _warn_of_poor_projection(w0: float, wa: float, residual: float) -> None:
    early_w = w0 + wa
    if residual < _POOR_RESIDUAL and early_w < 0:
        return
    fault = f"misses H by up to {residual:.1%}"
    if early_w >= 0:
        fault += " and dominates early on"
    warn(
        f"CAMB's non-linear power takes this history for w0 = {w0:.2f}, wa = {wa:.2f}, which "
        f"{fault}; trust only its background and linear spectra"
    )


def _tabulate_w(history: Expansion, omega_m: Parameter | None) -> tuple[np.ndarray, np.ndarray]:
    """Rising z, and w there, if ln ρ = 3 ∫ (1 + w) d ln(1 + z) gives the history's density back."""
    from scipy.interpolate import CubicSpline

    z = table_redshifts(history)
    density = read_density(history, omega_m)
    advice = "to_astropy and to_ccl follow such a density; or try a lower omega_m"
    if history.source.quantity.open_ended and omega_m is None:
        advice = "to_astropy and to_ccl follow such a density; or fit with curve='dark-energy'"
    zero = find_sign_change(history, density)
    if zero is not None:
        raise InputError(
            f"the dark energy density crosses zero at z = {zero:.2f}, where w diverges, so no "
            f"w(a) table can give this H(z); {advice}"
        )
    check_expanding(history)

    w = np.asarray(w_of_mean_density(history, z, drop_error(omega_m)))
    e_folds = np.log1p(z)
    log_density_from_w = CubicSpline(e_folds, 3 * (1 + w)).antiderivative()
    missed = np.abs(log_density_from_w(e_folds) - np.log(density)) > _TABLE_ERROR
    if missed.any():
        raise InputError(
            f"the dark energy density comes so near zero at z = {z[missed][0]:.2f} that a table of "
            f"w(a) cannot follow it; {advice}"
        )
    return z, w


def _compute_sigma8(camb: ModuleType, parameters: Any) -> float:
    linear = parameters.copy()
    linear.WantCls = False
    linear.DoLensing = False
    linear.set_matter_power(redshifts=[0.0], kmax=2.0, nonlinear=False, silent=True)
    return float(camb.get_results(linear).get_sigma8_0())


def _check_parameters(parameters: Mapping[str, Any]) -> None:
    names = [name for name, value in parameters.items() if value is not None]
    refuse_fixed(names, _FIXED, "to_camb")
    if parameters.get("cs2", 1) != 1:
        raise InputError("CAMB's PPF dark energy, which lets w cross −1, has cs2 = 1; leave it out")
    if parameters.get("dark_energy_model", "ppf") not in ("ppf", "DarkEnergyPPF"):
        raise InputError("a table of w that may cross −1 needs dark_energy_model='ppf'")
