"""A reconstruction as a cosmology of the Core Cosmology Library."""

from typing import Any

import numpy as np

from gamejax.cosmology.background.distances import HUBBLE_TIME
from gamejax.cosmology.expansion.expansion import Expansion
from gamejax.interop.common import (
    background,
    check_expanding,
    fitted_or,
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

    Ωm, `omega_b` (which is Ω_b) and σ8 are the fit's own where it has them; otherwise Ω_b is
    0.049 and σ8 is 0.81. The neutrino counts as cold matter. Unless `pk_linear` is given, the
    linear power is D(a)² times Eisenstein and Hu's today, and halofit, which knows only w0 and wa,
    takes it further. `parameters` go to the calculator.
    """
    ccl = require("pyccl", "ccl")
    refuse_fixed(parameters, _FIXED, "to_ccl")
    with in_float64():
        history, matter, omega_k = background(universe, omega_m)
        check_expanding(history)
        a = scale_factors(1e-4)
        z = 1 / a - 1
        hubble, distance, factor, rate = (
            np.asarray(band.value)
            for band in (
                history.hubble(z),
                history.comoving_distance(z),
                history.growth_factor(z, omega_m and matter),
                history.growth_rate(z, omega_m and matter),
            )
        )
        baryons = float(fitted_or(history, "omega_b", omega_b, 0.049))
        w0, wa, _ = map(float, project_w0wa(universe, omega_m))
    if not np.isfinite([hubble, distance, factor, rate]).all():
        raise InputError("this H(z) is not finite and positive at every z; try another omega_m")
    if not 0 < baryons < matter:
        raise InputError(f"omega_b must lie between 0 and omega_m, not {baryons}")
    warn_of_sign_change(history, omega_m, "CCL's halofit, omega_x and rho_x")
    shared = {"Omega_c": float(matter) - baryons, "Omega_b": baryons, "h": hubble[-1] / 100}
    shared |= {"n_s": n_s, "sigma8": float(fitted_or(history, "sigma8", sigma8, 0.81))}
    if "pk_linear" not in parameters:
        k = ccl.pyutils.get_pk_spline_lk()
        today = ccl.Cosmology(**shared, transfer_function="eisenstein_hu")
        power = np.outer(factor**2, today.linear_matter_power(np.exp(k), 1.0))
        late = slice(int(np.searchsorted(a, 0.01)) - 1, None)
        thinned = np.arange(len(a))[late][::-4][::-1]
        linear = {"a": a[thinned], "k": np.exp(k), "delta_matter:delta_matter": power[thinned]}
        parameters = {"pk_linear": linear, "nonlinear_model": "halofit"} | parameters
    cosmology = ccl.CosmologyCalculator(
        **shared,
        Omega_k=float(omega_k),
        w0=w0,
        wa=wa,
        background={"a": a, "chi": distance, "h_over_h0": hubble / hubble[-1]},
        growth={"a": a, "growth_factor": factor, "growth_rate": rate},
        **parameters,
    )
    _fill_times(cosmology, history)
    return cosmology


def _fill_times(cosmology: Any, history: Expansion) -> None:
    """Give CCL the table of t_L = ∫ d ln(1 + z)/H, which it makes only for its own backgrounds."""
    from scipy.interpolate import CubicSpline

    z = table_redshifts(history)
    logs = np.log1p(z)
    with in_float64():
        hubble_times = HUBBLE_TIME / np.asarray(history.hubble(z).value)
    lookback = CubicSpline(logs, hubble_times).antiderivative()(logs)
    # Before the table H ∝ (1 + z)^n, so the age at its end is 1/(n H).
    power = np.log(hubble_times[-2] / hubble_times[-1]) / (logs[-1] - logs[-2])
    cosmology.data.age0 = lookback[-1] + hubble_times[-1] / power
    cosmology.data.lookback = CubicSpline(1 / (1 + z[::-1]), lookback[::-1], extrapolate=False)
