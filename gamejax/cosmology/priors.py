"""Gaussian priors on cosmological parameters."""

import math
from numbers import Real
from typing import Any

import equinox as eqx

from gamejax.errors import InputError


class Prior(eqx.Module):
    """A Gaussian prior on a parameter such as Ωm or Ω_k. A pytree.

    Attributes:
        mean: a number, which may be traced.
        sigma: the standard deviation.
        name: a label for figures.
    """

    mean: Any
    sigma: Any
    name: str = eqx.field(static=True, default="prior")

    def __check_init__(self) -> None:
        known = [value for value in (self.mean, self.sigma) if isinstance(value, Real)]
        negative = isinstance(self.sigma, Real) and float(self.sigma) < 0
        if negative or not all(map(math.isfinite, known)):
            raise InputError(
                f"a prior needs a finite mean and sigma ≥ 0, not {self.mean} ± {self.sigma}"
            )


# The paper's three priors on Ωm.
PLANCK_2018 = Prior(0.315, 0.007, "Planck 2018")
DESI_DR1 = Prior(0.295, 0.015, "DESI DR1")
PANTHEON_PLUS = Prior(0.334, 0.018, "Pantheon+")

MATTER_PRIORS = (PLANCK_2018, DESI_DR1, PANTHEON_PLUS)


def central(parameter: Any) -> Any:
    """A prior's mean, or the number itself."""
    return parameter.mean if isinstance(parameter, Prior) else parameter
