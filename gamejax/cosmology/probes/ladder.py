"""The distance ladder: supernovae, of which some lie in hosts at known distances.

Reference: Brout et al. 2022 (arXiv:2202.04077).
"""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.background.distances import SPEED_OF_LIGHT, to_magnitudes
from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.probes.base import Probe
from gamejax.cosmology.probes.supernovae import APPARENT, Supernovae
from gamejax.data.dataset import Dataset
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError

# What a calibrator's row measures: its apparent magnitude, less its host's distance modulus.
ABSOLUTE = "M_B"


class Ladder(Supernovae):
    """m_B = μ(z) + M in the Hubble flow, and M_B = M for a calibrator. The constant is M.

    A calibrator is read at z = 0, since its own redshift says nothing of its distance.
    """

    offset_name = "absolute_magnitude"
    scale_names = ("h0",)

    def refuse_other_kinds(self) -> None:
        about = self.data.about
        quantities = about.quantities
        if len(quantities) != len(self.data) or set(quantities) != {APPARENT, ABSOLUTE}:
            raise InputError(
                f"a distance ladder needs rows of both {APPARENT} and {ABSOLUTE}, and no others, "
                f"each named in about.quantities; {about.name} is not so"
            )

    def refuse_today(self) -> None:
        z = np.asarray(self.data.x)[~self.is_calibrator]
        if z.min() <= 0 or np.ptp(z) == 0:
            raise InputError(f"a ladder's rows of {APPARENT} need several redshifts, all above 0")

    @property
    def is_calibrator(self) -> np.ndarray:
        """Of shape `(rows,)`."""
        return np.asarray(np.array(self.data.about.quantities) == ABSOLUTE)

    def average_calibrators(self) -> tuple[float, float]:
        """M and its error from the calibrators alone: 1ᵀC⁻¹y / 1ᵀC⁻¹1, and (1ᵀC⁻¹1)^−½."""
        data = self.data
        rows = self.is_calibrator
        cov = np.diag(data.sigma[rows] ** 2) if data.cov is None else data.cov[np.ix_(rows, rows)]
        weights = np.linalg.solve(cov, np.ones(len(cov)))
        return float(weights @ data.y[rows] / weights.sum()), float(weights.sum() ** -0.5)

    def background_redshifts(self) -> Numbers:
        return self.data.x * ~self.is_calibrator

    def observe(self, universe: Tabulated, z: Array) -> Array:
        in_flow = z > 0
        # μ(0) is infinite, which would spoil the gradient even where it is not chosen.
        relative_modulus = super().observe(universe, jnp.where(in_flow, z, universe.z_max))
        modulus = relative_modulus + compute_hubble_modulus(universe.parameters["h0"])
        return jnp.where(in_flow, modulus, 0)


def compute_hubble_modulus(h0: Scalar) -> Array:
    """The distance modulus of c/H₀: 25 + 5 log10(c/H₀ in Mpc)."""
    return 25 + to_magnitudes(jnp.asarray(SPEED_OF_LIGHT / h0))


def has_calibrators(data: Dataset) -> bool:
    """Whether `data`, as supernovae, are a `Ladder`."""
    return ABSOLUTE in data.about.quantities


def find_ladder(probes: Iterable[Probe]) -> Ladder | None:
    """The one among `probes`, if there is one."""
    return next((probe for probe in probes if isinstance(probe, Ladder)), None)
