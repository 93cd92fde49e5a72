"""A model's parameters. Each goes by its name, and is a fixed number or has a `Prior`."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import equinox as eqx
import numpy as np

from gamejax.support import units
from gamejax.support.arrays import Scalar
from gamejax.support.errors import InputError


class Prior(eqx.Module):
    """A Gaussian prior on a parameter such as Ωm or Ω_k. A pytree.

    Attributes:
        mean: a number, which may be traced.
        sigma: the standard deviation.
        name: a label for figures.
    """

    mean: Scalar
    sigma: Scalar
    name: str = eqx.field(static=True, default="prior")

    def __check_init__(self) -> None:
        unit = units.unit_of(self.mean) or units.unit_of(self.sigma)
        if unit:
            raise InputError(f"a prior takes plain numbers, not {unit}; give H₀ in km/s/Mpc")
        known = [value for value in (self.mean, self.sigma) if isinstance(value, Real)]
        negative = isinstance(self.sigma, Real) and float(self.sigma) < 0
        if negative or not all(map(math.isfinite, known)):
            raise InputError(
                f"a prior needs a finite mean and sigma ≥ 0, not {self.mean} ± {self.sigma}"
            )


Parameter: TypeAlias = Scalar | Prior


def central_value(parameter: Parameter) -> Scalar:
    """A prior's mean, or the number itself."""
    return parameter.mean if isinstance(parameter, Prior) else parameter


def shift_by_sigmas(parameter: Parameter, normal: Scalar | None) -> Scalar:
    """mean + sigma · `normal` for a prior; the central value without a prior or a `normal`."""
    if isinstance(parameter, Prior) and normal is not None:
        return parameter.mean + parameter.sigma * normal
    return central_value(parameter)


def with_priors(parameters: Mapping[str, Parameter]) -> tuple[str, ...]:
    """The names of the parameters that are not fixed."""
    return tuple(name for name, value in parameters.items() if isinstance(value, Prior))


def to_json(parameter: Parameter) -> float | dict[str, float | str]:
    """`parameter` as a saved file's header holds it."""
    if not isinstance(parameter, Prior):
        return float(parameter)
    return {"mean": float(parameter.mean), "sigma": float(parameter.sigma), "name": parameter.name}


def from_json(saved: float | Mapping[str, float]) -> Parameter:
    """The parameter that `to_json` gave."""
    if isinstance(saved, Mapping):
        mean = np.float64(float(saved["mean"]))
        sigma = np.float64(float(saved["sigma"]))
        return Prior(mean, sigma, str(saved["name"]))
    return np.float64(saved)
