"""The density of each row's residual r, given its ordinary error σ.

With outliers it is the scale mixture of `inference.noise.gibbs_steps`, with the rungs summed out:

    p(r) = (1 − π) N(r; 0, σ²) + π Σ_k p_k N(r; 0, (1 + κ_k²) σ²),    π ~ Beta(1, 19).
"""

import dataclasses
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, logit, logsumexp

from gamejax.inference import noise_prior
from gamejax.inference.model.unknowns import Unknowns
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.parameters import FreeParameter, MappedPrior

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Information(NamedTuple):
    """That of each row's r/σ and ln σ, each `(rows,)`, and of the density's own features."""

    residual: Array
    log_sigma: Array
    own: Array


class Normal:
    """r/σ is a standard normal. A subclass may have parameters, and features of its own."""

    parameters: Mapping[str, FreeParameter] = MappingProxyType({})
    limits: np.ndarray | None = None

    def features(self, m: Unknowns) -> Array:
        """One for each parameter."""
        return jnp.zeros(0)

    def log_density(self, pulls: Array, own: Array) -> Array:
        """That of each of the `pulls` r/σ, given the density's `own` features."""
        return -(pulls**2) / 2 - _LOG_ROOT_TWO_PI

    def information(self, pulls: Array, own: Array) -> Information:
        return Information(jnp.ones_like(pulls), jnp.full_like(pulls, 2), own)

    def list_rungs(self, own: Array) -> tuple[Array, np.ndarray]:
        """The log prior `(rungs,)` and the variance `(rungs, 1)` of each Gaussian that it mixes."""
        return jnp.zeros(1), np.ones((1, 1))

    def outlier_chances(self, pulls: Array, own: Array) -> Array:
        """The probability that each row is on any rung but the ordinary one."""
        return jnp.zeros_like(pulls)

    def differentiate_row(self, pull: Array, limit: Array, own: Array) -> tuple[Array, Array]:
        """The first two derivatives of one row's log density. `limit` is its entry of `limits`."""
        return -pull, -jnp.ones_like(pull)


@dataclasses.dataclass(frozen=True)
class _SharePrior(MappedPrior):
    """Beta(1, b), whose distribution function is 1 − (1 − π)ᵇ."""

    b: float

    def value_at(self, latent: Scalar) -> Array:
        return -jnp.expm1(log_ndtr(-latent) / self.b)


class WithOutliers(Normal):
    """The mixture. Its own feature is the log odds of π."""

    def __init__(self, prefix: str) -> None:
        self.name = prefix + "outlier_share"
        self.parameters = {self.name: _SharePrior(noise_prior.ORDINARY_ROWS_PER_OUTLIER)}
        self.variances = 1 + noise_prior.RUNGS[:, None]
        log_chances = noise_prior.LOG_CHANCE_OF_RUNG
        self.log_chances = log_chances - np.logaddexp.reduce(log_chances)

    def features(self, m: Unknowns) -> Array:
        return logit(m[self.name])[None]

    def log_density(self, pulls: Array, own: Array) -> Array:
        return logsumexp(self._weigh_rungs(pulls, own), axis=0)

    def information(self, pulls: Array, own: Array) -> Information:
        """As if each row's rung were known, averaged over the rungs: the weights of EM."""
        chances = jax.nn.softmax(self._weigh_rungs(pulls, own), axis=0)
        share = jax.nn.sigmoid(own)
        return Information(
            residual=jnp.sum(chances / self.variances, axis=0),
            # An outlier tells next to nothing of σ.
            log_sigma=2 * jnp.maximum(chances[0], 1e-3),
            own=len(pulls) * share * (1 - share),
        )

    def outlier_chances(self, pulls: Array, own: Array) -> Array:
        return 1 - jax.nn.softmax(self._weigh_rungs(pulls, own), axis=0)[0]

    def differentiate_row(self, pull: Array, limit: Array, own: Array) -> tuple[Array, Array]:
        chances = jax.nn.softmax(self._weigh_rungs(pull[None], own), axis=0)
        slopes = -pull / self.variances
        return differentiate_mixture(chances, slopes, -1 / self.variances)

    def list_rungs(self, own: Array) -> tuple[Array, np.ndarray]:
        log_priors = [jax.nn.log_sigmoid(-own), jax.nn.log_sigmoid(own) + self.log_chances]
        return jnp.concatenate(log_priors), self.variances

    def _weigh_rungs(self, pulls: Array, own: Array) -> Array:
        """ln p(rung, pull), of shape `(rungs, rows)`."""
        log_priors, _ = self.list_rungs(own)
        log_densities = -(pulls[None] ** 2 / self.variances + np.log(self.variances)) / 2
        return log_priors[:, None] + log_densities - _LOG_ROOT_TWO_PI


def differentiate_mixture(
    chances: Array, slopes: Array, curvatures: Numbers
) -> tuple[Array, Array]:
    """The slope and the curvature of ln Σ_k p_k, from each rung's chance and those of ln p_k."""
    slope = jnp.sum(chances * slopes)
    return slope, jnp.sum(chances * (curvatures + (slopes - slope) ** 2))
