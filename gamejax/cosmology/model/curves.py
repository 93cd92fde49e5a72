"""What the genes of a joint posterior stand for, and their prior.

Each curve is a function of the rise g(z) − g(0), so H₀ and Ωm are parameters of their own.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from gamejax.cosmology.background.contents import USUAL_H, Contents
from gamejax.inference.extension import CurvePrior
from gamejax.support.arguments import Choice
from gamejax.support.arrays import Scalar

# With t = z/(z + 2.5), dt/d ln(1 + z) is nearly constant up to z = 3, so w may vary as much at any
# of those z.
_HALFWAY = 2.5
# In w0waCDM, ln ρ_de is linear in z/(1 + z) and ln(1 + z), so those two are always present, each
# with the σ of its coefficient. The 1.01 keeps the second finite as z → ∞.
_W0WA_TERMS = (("2.5*t/(1 + 1.5*t)", 3.0), ("log((1 + 1.5*t)/(1.01 - t))", 2.0))
# A Gaussian process in w, of amplitude 0.5, as a sum of bumps. Each is a step in ln ρ_de.
_PROCESS_IN_W = ("erf((t - m)/0.1); m ~ uniform(-0.15, 0.95, 11)", 0.3)
_CUBIC_TERMS = (("t", 2.0), ("t**2", 1.0), ("t**3", 0.5))


class CurveKind(Choice):
    """What the rise g(z) − g(0) is.

    Attributes:
        HUBBLE: ln(H/H₀).
        DARK_ENERGY: ln(ρ_de/ρ_de,0).
        SIGNED_DARK_ENERGY: ρ_de/ρ_de,0 − 1, which lets the density change sign.
        FLEXIBLE_DARK_ENERGY: as `DARK_ENERGY`, with a Gaussian process in w always present.
    """

    HUBBLE = "hubble"
    DARK_ENERGY = "dark-energy"
    SIGNED_DARK_ENERGY = "signed-dark-energy"
    FLEXIBLE_DARK_ENERGY = "flexible-dark-energy"

    @property
    def has_matter(self) -> bool:
        """Whether the curve is dark energy's, beside known contents, and holds at any z."""
        return self is not CurveKind.HUBBLE

    @property
    def free_curve(self) -> "CurveKind":
        """The curve of genes that holds it, which is itself."""
        return self

    @property
    def kinks(self) -> tuple[float, ...]:
        """The redshifts at which w jumps. Genes are smooth."""
        return ()

    def build_prior(self, t: np.ndarray) -> CurvePrior:
        """The prior of g, read at `t`. It has no constant, and depends on no data."""
        if self.has_matter:
            process = [_PROCESS_IN_W] if self is CurveKind.FLEXIBLE_DARK_ENERGY else []
            always = (*_W0WA_TERMS, *process)
            return CurvePrior(
                t, spread=0.08, error=0.15, always=always, least_roughness_limit=200.0
            )
        return CurvePrior(
            t, spread=0.02, error=0.02, always=_CUBIC_TERMS, least_roughness_limit=50.0
        )

    def variable(self, z: Any, library: Any = jnp) -> Any:
        """What the genes' t is in proportion to. `library` is numpy, JAX's, or sympy."""
        if self.has_matter:
            return z / (z + _HALFWAY)
        return library.log(1 + z)

    def span(self, z_max: float) -> float:
        """That variable at t = 1: at infinite redshift, or for H at the last of the data."""
        return 1.0 if self.has_matter else float(np.log1p(z_max))

    def dark_energy(self, rise: Any, contents: Contents, library: Any = jnp) -> Any:
        """Ω_de ρ_de(z)/ρ_de(0)."""
        if self is CurveKind.SIGNED_DARK_ENERGY:
            return contents.dark_energy_today * (1 + rise)
        return contents.dark_energy_today * library.exp(rise)

    def expansion(self, z: Any, rise: Any, contents: Contents, library: Any = jnp) -> Any:
        """E = H/H₀."""
        if not self.has_matter:
            return library.exp(rise)
        return library.sqrt(contents.density(z) + self.dark_energy(rise, contents, library))


def contents_of(parameters: Mapping[str, Scalar], radiation: bool = True) -> Contents:
    """The contents that `parameters` describe. A density that they lack is 0."""
    h = parameters["h0"] / 100 if "h0" in parameters else USUAL_H
    return Contents(
        omega_m=parameters.get("omega_m", 0.0),
        omega_k=parameters.get("omega_k", 0.0),
        h_squared=h**2 if radiation else None,
    )
