"""Residuals that `predict` has already whitened, or compressed:  ln L = constant − |r|²/2."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.inference.model.noise.base import Likelihood, Noise


@dataclasses.dataclass(frozen=True)
class Whitened(Noise, Likelihood):
    """`predict` gives any number of residuals, each a standard normal. The data are not read.

    Attributes:
        constant: the rest of ln L, such as −ln det(2πC)/2.
    """

    constant: float = 0.0

    def bind(self, data: Dataset, prefix: str) -> Likelihood:
        return self

    def log_likelihood(self, features: Array) -> Array:
        return self.constant - features @ features / 2

    def information(self, features: Array) -> Array:
        return jnp.ones_like(features)
