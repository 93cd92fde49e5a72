"""A reconstruction as a cosmology of the Core Cosmology Library."""

from types import ModuleType
from typing import Any

import numpy as np

from gamejax.cosmology.background.distances import HUBBLE_TIME
from gamejax.cosmology.expansion.expansion import Expansion
from gamejax.interop.common import (
    check_expanding,
    check_omega_b,
    choose_omega_b,
    choose_sigma8,
    drop_error,
    prepare_background,
    refuse_fixed,
    require,
    scale_factors,
    table_redshifts,
    warn_of_sign_change,
)
from gamejax.interop.projection import project_w0wa
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter
from gamejax.support.precision import in_float64

# CCL's parameters that the history and the adapter's own arguments set.
_FIXED = ("h", "Omega_c", "Omega_b", "Omega_k", "w0", "wa", "m_nu", "A_s", "background", "growth")


def to_ccl(
    universe: Expansion,
    omega_m: Parameter | None = None,
    omega_b: float | None = None,
    n_s: float = 0.965,
    sigma8: float | None = None,
    **parameters: Any,
) -> Any:
    """A `pyccl.CosmologyCalculator` with this history's background, times and growth.

    Unless `pk_linear` is given, the linear power is D(a)² times Eisenstein and Hu's today, and
    halofit, which knows only w0 and wa, takes it further.

    Args:
        universe: the history, whose scale must be known.
        omega_m: Ωm, unless it was fitted. The neutrino counts as cold matter.
        omega_b: Ω_b. By default it is the fit's own, or else 0.049.
        n_s: the primordial spectral index.
        sigma8: σ8 today. By default it is the fit's own, or else 0.81.
        parameters: further arguments of the calculator.
    """
    ccl = require("pyccl", "ccl")
    refuse_fixed(parameters, _FIXED, "to_ccl")
    with in_float64():
        history, matter, omega_k = prepare_background(universe, omega_m)
        check_expanding(history)
        a = scale_factors(1e-4)
        z = 1 / a - 1
        hubble = np.asarray(history.hubble(z).value)
        distance = np.asarray(history.comoving_distance(z).value)
        growth_factor = np.asarray(history.growth_factor(z, drop_error(omega_m)).value)
        growth_rate = np.asarray(history.growth_rate(z, drop_error(omega_m)).value)
        omega_b = float(choose_omega_b(history, omega_b))
        projection = project_w0wa(universe, omega_m)
    if not np.isfinite([hubble, distance, growth_factor, growth_rate]).all():
        raise InputError("this H(z) is not finite and positive at every z; try another omega_m")
    check_omega_b(omega_b, matter)
    warn_of_sign_change(history, omega_m, "CCL's halofit, omega_x and rho_x")

    h0 = hubble[-1]
    base_parameters = {
        "Omega_c": float(matter) - omega_b,
        "Omega_b": omega_b,
        "h": h0 / 100,
        "n_s": n_s,
        "sigma8": float(choose_sigma8(history, sigma8)),
    }
    if "pk_linear" not in parameters:
        linear_power = _tabulate_linear_power(ccl, base_parameters, a, growth_factor)
        parameters = {"pk_linear": linear_power, "nonlinear_model": "halofit"} | parameters
    cosmology = ccl.CosmologyCalculator(
        **base_parameters,
        Omega_k=float(omega_k),
        w0=float(projection.w0),
        wa=float(projection.wa),
        background={"a": a, "chi": distance, "h_over_h0": hubble / h0},
        growth={"a": a, "growth_factor": growth_factor, "growth_rate": growth_rate},
        **parameters,
    )
    _fill_times(cosmology, history)
    return cosmology


def _tabulate_linear_power(
    ccl: ModuleType, base_parameters: dict[str, Any], a: np.ndarray, growth_factor: np.ndarray
) -> dict[str, np.ndarray]:
    """CCL's `pk_linear`: P(k, a) = D(a)² P(k, 1), with a row for each a that is kept."""
    k = np.exp(ccl.pyutils.get_pk_spline_lk())
    lcdm = ccl.Cosmology(**base_parameters, transfer_function="eisenstein_hu")
    power = np.outer(growth_factor**2, lcdm.linear_matter_power(k, 1.0))
    # Keep every fourth row, counted back from today as far as a = 0.01.
    first_row = int(np.searchsorted(a, 0.01)) - 1
    late_rows = np.arange(first_row, len(a))
    rows = np.flip(late_rows[::-4])
    return {"a": a[rows], "k": k, "delta_matter:delta_matter": power[rows]}


def _fill_times(cosmology: Any, history: Expansion) -> None:
    """Give CCL the table of t_L = ∫ d ln(1 + z)/H, which it makes only for its own backgrounds."""
    from scipy.interpolate import CubicSpline

    z = table_redshifts(history)
    e_folds = np.log1p(z)
    with in_float64():
        hubble_times = HUBBLE_TIME / np.asarray(history.hubble(z).value)
    lookback = CubicSpline(e_folds, hubble_times).antiderivative()(e_folds)
    # Before the table H ∝ (1 + z)^n, so the age at its end is 1/(n H).
    power = np.log(hubble_times[-2] / hubble_times[-1]) / (e_folds[-1] - e_folds[-2])
    cosmology.data.age0 = lookback[-1] + hubble_times[-1] / power
    cosmology.data.lookback = CubicSpline(1 / (1 + z[::-1]), lookback[::-1], extrapolate=False)
