"""A model's parameters. Each goes by its name, and is a fixed number or has a `Prior`."""

import abc
import dataclasses
import math
from collections.abc import Mapping
from numbers import Real
from typing import TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from gamejax.support import units
from gamejax.support.arguments import check_interval
from gamejax.support.arrays import Scalar
from gamejax.support.errors import InputError


class MappedPrior(abc.ABC):
    """A prior that is not Gaussian, as a rising map from a standard normal latent to a value."""

    @abc.abstractmethod
    def value_at(self, latent: Scalar) -> Array:
        """The value whose quantile in the prior is that of `latent`, which may be traced."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LogNormalPrior(MappedPrior):
    """value = median · exp(log_sigma · latent)."""

    median: float
    log_sigma: float

    def value_at(self, latent: Scalar) -> Array:
        return self.median * jnp.exp(self.log_sigma * latent)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class UniformPrior(MappedPrior):
    """value = low + (high − low) Φ(latent), where Φ is the normal distribution function."""

    low: float
    high: float

    def value_at(self, latent: Scalar) -> Array:
        return self.low + (self.high - self.low) * ndtr(latent)


class Prior(eqx.Module):
    """A Gaussian prior on a parameter. A pytree.

    For a `Model` or a `Probe`, `Prior.positive` and `Prior.between` give other distributions.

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

    @staticmethod
    def positive(mean: float, sigma: float) -> LogNormalPrior:
        """The log-normal prior that has this mean and this standard deviation."""
        if not all(isinstance(value, Real) and 0 < value < math.inf for value in (mean, sigma)):
            raise InputError(
                f"Prior.positive needs a finite mean and sigma above 0, not {mean} ± {sigma}"
            )
        log_variance = math.log1p((sigma / mean) ** 2)
        return LogNormalPrior(mean * math.exp(-log_variance / 2), math.sqrt(log_variance))

    @staticmethod
    def between(low: float, high: float) -> UniformPrior:
        """The prior that is uniform from `low` to `high`."""
        low, high = check_interval("the bounds of Prior.between", (low, high))
        if low == high:
            raise InputError(f"both bounds are {low}; to fix a parameter, give the number itself")
        return UniformPrior(low, high)


Parameter: TypeAlias = Scalar | Prior
FreeParameter: TypeAlias = Prior | MappedPrior


def value_at_latent(prior: FreeParameter, latent: Scalar) -> Scalar:
    """The value of a parameter whose standard normal latent is `latent`."""
    if isinstance(prior, MappedPrior):
        return prior.value_at(latent)
    return shift_by_sigmas(prior, latent)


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
