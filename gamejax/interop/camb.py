"""A reconstruction as CAMB's PPF dark energy."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from gamejax.cosmology.expansion.expansion import Expansion, fitted_values
from gamejax.interop.common import (
    background,
    check_expanding,
    find_sign_change,
    fitted_or,
    read_density,
    refuse_fixed,
    require,
    table_redshifts,
)
from gamejax.interop.projection import project_w0wa
from gamejax.support.devices import float64
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Parameter, central_value

_FIXED = ("H0", "cosmomc_theta", "thetastar", "ombh2", "omch2", "omk", "w", "wa")
_FIXED_TABLE = ("use_tabulated_w", "wde_a_array", "wde_w_array")
# The most that H may differ from its projection before HMcode's use of that is in doubt.
_POOR = 0.02
# The most that the density which CAMB integrates from the table may be off, in its logarithm.
_TABLE_ERROR = 0.01


def to_camb(
    universe: Expansion,
    omega_m: Parameter | None = None,
    omega_b: float | None = None,
    **parameters: Any,
) -> Any:
    """`camb.CAMBparams` with this H₀, Ωm and Ω_k, and this w(a) as a PPF dark energy table.

    Massive neutrinos count towards `omega_m`. It and `omega_b`, which is Ω_b, are the fit's own
    where it has them; otherwise Ω_b is 0.049. A fit's σ8 sets `As`, unless that is among the
    `parameters`, which go to `camb.set_params`. CAMB has the radiation of a dark energy curve; for
    any other, that raises H by under 0.05% at z = 2.

    The background and the linear spectra follow the table. HMcode and halofit know only w0 and wa,
    and get those of `project_w0wa`, with a warning where that is poor. PPF has no sound speed to
    set, so `cs2` is refused, like any parameter that the history fixes. So is a dark energy density
    that changes sign at any z, since no w(a) gives one.
    """
    camb = require("camb", "camb")
    _check_parameters(parameters)
    with float64():
        history, matter, omega_k = background(universe, omega_m)
        omega_b = float(fitted_or(history, "omega_b", omega_b, 0.049))
        z, w = _tabulate_w(history, omega_m)
        h = float(history.hubble(0.0).value) / 100
        w0, wa, residual = map(float, project_w0wa(universe, omega_m))
    if not 0 < omega_b < matter:
        raise InputError(f"omega_b must lie between 0 and omega_m, not {omega_b}")
    fixed = {"H0": 100 * h, "ombh2": omega_b * h**2, "omk": float(omega_k)}
    result = camb.set_params(omch2=(float(matter) - omega_b) * h**2, **fixed, **parameters)
    result.omch2 -= result.omnuh2
    result.DarkEnergy = camb.dark_energy.DarkEnergyPPF()
    result.DarkEnergy.set_w_a_table(1 / (1 + z[::-1]), w[::-1])
    # CAMB has just set these to the table's tangent today, which one wiggle can throw far off.
    result.DarkEnergy.w, result.DarkEnergy.wa = w0, wa
    own = fitted_values(history)
    if "sigma8" in own and "As" not in parameters:
        result.InitPower.As *= (float(own["sigma8"]) / _sigma8(camb, result)) ** 2
    if "gamma" in own:
        warn("CAMB's growth is that of general relativity, so the fit's γ is not used")
    if not (residual < _POOR and w0 + wa < 0):
        warn(
            f"CAMB's non-linear power takes this history for w0 = {w0:.2f}, wa = {wa:.2f}, which "
            f"misses H by up to {residual:.1%}{' and dominates early on' * (w0 + wa >= 0)}; trust "
            "only its background and linear spectra"
        )
    return result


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

    w = np.asarray(history.w(z, omega_m and central_value(omega_m)).value)
    logs = np.log1p(z)
    integrated = CubicSpline(logs, 3 * (1 + w)).antiderivative()(logs)
    missed = np.abs(integrated - np.log(density)) > _TABLE_ERROR
    if missed.any():
        raise InputError(
            f"the dark energy density comes so near zero at z = {z[missed][0]:.2f} that a table of "
            f"w(a) cannot follow it; {advice}"
        )
    return z, w


def _sigma8(camb: ModuleType, parameters: Any) -> float:
    linear = parameters.copy()
    linear.WantCls = linear.DoLensing = False
    linear.set_matter_power(redshifts=[0.0], kmax=2.0, nonlinear=False, silent=True)
    return float(camb.get_results(linear).get_sigma8_0())


def _check_parameters(parameters: Mapping[str, Any]) -> None:
    given = [name for name, value in parameters.items() if value is not None]
    refuse_fixed(given, (*_FIXED, *_FIXED_TABLE), "to_camb")
    if parameters.get("cs2", 1) != 1:
        raise InputError("CAMB's PPF dark energy, which lets w cross −1, has cs2 = 1; leave it out")
    if parameters.get("dark_energy_model", "ppf") not in ("ppf", "DarkEnergyPPF"):
        raise InputError("a table of w that may cross −1 needs dark_energy_model='ppf'")
