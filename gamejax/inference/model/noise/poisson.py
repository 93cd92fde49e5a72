"""Counts n with the expected value λ:  ln L = n ln λ − λ − ln n!.

The feature is η = 2√λ, in which the likelihood is nearly a Gaussian of unit variance (Anscombe
1948, Biometrika 35, 246). Its curvature, 1/2 + 2n/η², is always positive.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.inference.model.noise.base import Likelihood, Noise, refuse_limits_and_x_errors
from gamejax.inference.model.unknowns import Unknowns
from gamejax.support.arrays import first_place
from gamejax.support.errors import InputError

# An expected count this little below 0 is a 0 that was rounded.
_ROUNDING = 1e-9


@dataclasses.dataclass(frozen=True)
class Poisson(Noise):
    """The data are counts, and `predict` gives the expected count of each row.

    Any errors that the data have are not used.
    """

    def bind(self, data: Dataset, prefix: str) -> Likelihood:
        refuse_limits_and_x_errors(data, self)
        is_no_count = (data.y < 0) | (data.y != np.round(data.y))
        if is_no_count.any():
            raise InputError(
                "Poisson noise needs counts, which are whole and not negative, but y is "
                f"{data.y[is_no_count][0]:.10g} at {first_place(is_no_count)}; give the raw "
                "counts, and put any exposure or background in predict"
            )
        return _PoissonLikelihood(data.y)


class _PoissonLikelihood(Likelihood):
    kind = "poisson"
    requirement = (
        "an expected count cannot be negative, nor 0 where something was counted; "
        'Smooth(..., shape="positive") keeps a curve above 0'
    )

    def __init__(self, counts: np.ndarray) -> None:
        self.counts = counts
        self.rows = len(counts)

    def features(self, predicted: Array, m: Unknowns) -> Array:
        is_positive = predicted > 0
        # The root has no derivative at 0.
        root = jnp.sqrt(jnp.where(is_positive, predicted, 1))
        return jnp.where(is_positive, 2 * root, jnp.where(predicted >= -_ROUNDING, 0, jnp.nan))

    def log_likelihood(self, features: Array) -> Array:
        from scipy.special import gammaln

        expected = features**2 / 4
        log_expected = jnp.log(jnp.where(self.counts > 0, expected, 1))
        return jnp.sum(self.counts * log_expected - expected - gammaln(self.counts + 1))

    def information(self, features: Array) -> Array:
        return 1 / 2 + 2 * self.counts / jnp.where(self.counts > 0, features, 1) ** 2

    def row_errors(self, features: Array) -> Array:
        return features / 2
