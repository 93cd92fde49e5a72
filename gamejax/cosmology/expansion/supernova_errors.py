"""Two errors that a curve of μ(z) leaves out: of its calibration, and of a w that may evolve."""

import math

import jax.numpy as jnp
import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.posterior.posterior import Posterior
from gamejax.likelihood.gaussian import whiten
from gamejax.support.precision import in_float64

# The error of the supernovae's absolute magnitude, (1ᵀC⁻¹1)^−½ over the 77 rows of Pantheon+ that
# have Cepheid distances. It moves every μ alike, and the other rows' covariance does not hold it.
_SH0ES_ZERO_POINT_ERROR = 0.030
# The ΛCDM about which w0waCDM is linearised.
_OMEGA_M = 0.3
# Low enough for a slope to be today's.
_NEAR_TODAY = np.array([1e-3, 2e-3])


def zero_point_error(data: Dataset) -> float:
    """The σ in magnitudes that all rows share and their covariance lacks, where it is known."""
    columns = [column.lower() for column in data.about.columns]
    on_sh0es = data.about.name == "Pantheon+" or "mu_sh0es" in columns
    return _SH0ES_ZERO_POINT_ERROR if on_sh0es else 0.0


def width_over_w0wacdm(post: Posterior) -> float:
    """The posterior's σ of w(0), over that of w0waCDM on the same data, both at a fixed Ωm.

    Near today μ = constant + 5 log10(z) + (5/ln 10)(1 − q₀) z/2, with q₀ = ½ + (3/2)(1 − Ωm) w(0).
    """
    with in_float64():
        moduli = np.asarray(post.uncertainty.values(post.average, jnp.asarray(_NEAR_TODAY), 0))
    slopes = np.diff(moduli)[:, 0] / np.diff(_NEAR_TODAY)[0]
    low, high = np.quantile(slopes, [0.1587, 0.8413])
    slope_per_w = 5 / math.log(10) * 3 / 4 * (1 - _OMEGA_M)
    posterior_error = (high - low) / 2 / slope_per_w
    return float(posterior_error / _w0_error(post.data))


def _w0_error(data: Dataset) -> float:
    """σ(w0) from the Fisher matrix of w0, wa and the zero point, with δμ = (5/ln 10) δD/D."""
    from scipy.integrate import cumulative_trapezoid

    z = np.expm1(np.linspace(0, np.log1p(data.x.max()), 2000))
    squared_rate = _OMEGA_M * (1 + z) ** 3 + 1 - _OMEGA_M

    def integrate(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.interp(data.x, z, cumulative_trapezoid(values, z, initial=0)))

    distance = integrate(squared_rate**-0.5)
    # The derivatives of the dark energy's ln ρ.
    by_w0 = 3 * np.log1p(z)
    by_wa = 3 * (np.log1p(z) - z / (1 + z))
    columns = []
    for density_change in (by_w0, by_wa):
        distance_change = integrate(-(1 - _OMEGA_M) * density_change / (2 * squared_rate**1.5))
        columns.append(5 / math.log(10) * distance_change / distance)
    columns.append(np.ones(len(data)))
    design = np.column_stack([whiten(data.whitener, column) for column in columns])
    # The estimate of w0 is this row times the whitened data, whose errors are all 1.
    w0_row = np.linalg.pinv(design)[0]
    return float(np.linalg.norm(w0_row))
