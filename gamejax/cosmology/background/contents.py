"""What a universe holds besides dark energy: matter, curvature, photons and neutrinos.

The published priors on Ωm are here too.
"""

from typing import Any, NamedTuple

from gamejax.support.arrays import Scalar
from gamejax.support.parameters import Prior

# Densities today, as ω = Ω h², for N_eff = 3.044.
OMEGA_PHOTONS = 2.472975e-5
OMEGA_MASSLESS = 5.69868e-6  # One massless neutrino.
OMEGA_NEUTRINO = 6.449e-4  # One neutrino of 0.06 eV.
# How sharply the massive neutrino turns from radiation into matter.
_SHARPNESS = 1.83
# Where nothing fixes h, radiation takes this one. It moves H/H₀ by under 0.01% up to z = 2.
USUAL_H = 0.68


class Contents(NamedTuple):
    """Ωm, which counts the massive neutrino; Ω_k; and h². With no h² there is no radiation."""

    omega_m: Scalar
    omega_k: Scalar
    h_squared: Scalar | None

    def density(self, z: Any) -> Any:
        """Their part of E² = (H/H₀)², for an array or a sympy expression. With x = 1 + z, it is

        Ωm x³ + Ω_k x² + [(ω_γ + 2 ω₁) x⁴ + ((ω_ν x³)ⁿ + (ω₁ x⁴)ⁿ)^(1/n) − ω_ν x³] / h².
        """
        x = 1 + z
        matter_and_curvature = self.omega_m * x**3 + self.omega_k * x**2
        if self.h_squared is None:
            return matter_and_curvature
        massless_over_massive = OMEGA_MASSLESS / OMEGA_NEUTRINO * x
        # The massive neutrino's energy beyond its rest mass, as a share of that mass.
        kinetic_share = (1 + massless_over_massive**_SHARPNESS) ** (1 / _SHARPNESS) - 1
        massless = (OMEGA_PHOTONS + 2 * OMEGA_MASSLESS) * x**4
        radiation = massless + OMEGA_NEUTRINO * kinetic_share * x**3
        return matter_and_curvature + radiation / self.h_squared

    @property
    def dark_energy_today(self) -> Any:
        """Ω_de, which makes E(0) = 1."""
        return 1 - self.density(0.0)


PLANCK_2018 = Prior(0.315, 0.007, "Planck 2018")
DESI_DR1 = Prior(0.295, 0.015, "DESI DR1")
PANTHEON_PLUS = Prior(0.334, 0.018, "Pantheon+")

MATTER_PRIORS = (PLANCK_2018, DESI_DR1, PANTHEON_PLUS)
