"""A user's own log likelihood ℓ(η, y) of each row, where η is its prediction.

The information of a row is −ℓ″, which vanishes or turns negative beside a kink and in a heavy
tail. So it is kept above

    ℓ′² / max(1, 2Δ),    with Δ = ℓ(y, y) − ℓ(η, y).

Near the data that is the square of the score, whose mean is the Fisher information. Far from them
it is the curvature of the parabola that rises by Δ. It never exceeds a Gaussian's own −ℓ″.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.inference.model.noise.base import (
    Likelihood,
    Noise,
    check_rows,
    refuse_limits_and_x_errors,
)
from gamejax.support.errors import InputError

# No row has less information than an error of this many times the size of the data gives.
_WIDEST_ERROR = 1e6


@dataclasses.dataclass(frozen=True)
class Custom(Noise):
    """Any likelihood in which the rows are independent.

    Attributes:
        log_likelihood: a JAX function of the arrays `(predicted, observed)`, which gives the log
            probability of each row. The evidence is right only if it has all its constants.
    """

    log_likelihood: Callable[[Array, Array], Array]

    def __post_init__(self) -> None:
        if not callable(self.log_likelihood):
            raise InputError(
                "log_likelihood must be a function of (predicted, observed), "
                f"not {type(self.log_likelihood).__name__}"
            )

    def bind(self, data: Dataset, prefix: str) -> Likelihood:
        refuse_limits_and_x_errors(data, self)
        return _CustomLikelihood(self.log_likelihood, data.y)


class _CustomLikelihood(Likelihood):
    requirement = "log_likelihood must be finite there"

    def __init__(self, function: Callable[[Array, Array], Array], observed: np.ndarray) -> None:
        self.function = function
        self.observed = observed
        self.rows = len(observed)

    def log_likelihood(self, features: Array) -> Array:
        return jnp.sum(self._evaluate_rows(features))

    def information(self, features: Array) -> Array:
        # The rows are independent, so the Hessian is diagonal, and one product gives it.
        score, bend = jax.jvp(
            jax.grad(self.log_likelihood), (features,), (jnp.ones_like(features),)
        )
        curvature = jnp.where(jnp.isfinite(bend), -bend, 0)
        rise = self._evaluate_rows(jnp.asarray(self.observed)) - self._evaluate_rows(features)
        # Where the prediction is not on the scale of the data, as with log odds, Δ means nothing.
        stand_in = jnp.where(
            jnp.isfinite(rise) & (rise >= 0),
            score**2 / jnp.maximum(1, 2 * rise),
            jnp.where(curvature > 0, 0, score**2),
        )
        size = np.abs(self.observed).max() or 1.0
        return jnp.maximum(jnp.fmax(curvature, stand_in), (_WIDEST_ERROR * size) ** -2)

    def _evaluate_rows(self, predicted: Array) -> Array:
        returned = self.function(predicted, jnp.asarray(self.observed))
        return check_rows("log_likelihood", returned, self.rows)
