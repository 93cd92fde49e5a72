"""Rows that are limits. An upper limit y says that the measurement fell below y, which has the
probability Φ(z), with the *margin* z = (y − prediction)/σ. For a lower limit z changes sign.

With λ = φ(z)/Φ(z), the information of z is its exact curvature λ (z + λ). That falls from 1, for a
limit that is broken, to 0, for one that is amply kept.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, logsumexp
from jax.scipy.stats import norm

from gamejax.inference.model.noise.densities import Information, Normal, differentiate_mixture
from gamejax.inference.model.unknowns import Unknowns

_LEAST_INFORMATION = 1e-6


class WithLimits(Normal):
    """`density`, where `limits` is +1 for an upper limit, −1 for a lower one and else 0."""

    def __init__(self, density: Normal, limits: np.ndarray) -> None:
        self.density = density
        self.parameters = density.parameters
        self.limits = limits
        self.rows = np.flatnonzero(limits)
        self.signs = limits[self.rows].astype(float)

    def features(self, m: Unknowns) -> Array:
        return self.density.features(m)

    def log_density(self, pulls: Array, own: Array) -> Array:
        tails = logsumexp(self._weigh_rungs(self.signs * pulls[self.rows], own), axis=0)
        return self.density.log_density(pulls, own).at[self.rows].set(tails)

    def information(self, pulls: Array, own: Array) -> Information:
        chances, _, of_rungs = self._differentiate_rungs(self.signs * pulls[self.rows], own)
        curvatures = chances * of_rungs
        residual, log_sigma, of_own = self.density.information(pulls, own)
        return Information(
            residual.at[self.rows].set(jnp.sum(curvatures, axis=0)),
            log_sigma.at[self.rows].set(2 * curvatures[0] + _LEAST_INFORMATION),
            of_own,
        )

    def outlier_chances(self, pulls: Array, own: Array) -> Array:
        chances = jax.nn.softmax(self._weigh_rungs(self.signs * pulls[self.rows], own), axis=0)
        return self.density.outlier_chances(pulls, own).at[self.rows].set(1 - chances[0])

    def differentiate_row(self, pull: Array, limit: Array, own: Array) -> tuple[Array, Array]:
        def differentiate_limit(pull: Array, limit: Array, own: Array) -> tuple[Array, Array]:
            chances, slopes, information = self._differentiate_rungs((limit * pull)[None], own)
            return differentiate_mixture(chances, limit * slopes, -information)

        slope, curvature = jax.lax.cond(
            limit == 0, self.density.differentiate_row, differentiate_limit, pull, limit, own
        )
        return slope, curvature

    def _differentiate_rungs(self, margins: Array, own: Array) -> tuple[Array, Array, Array]:
        """Each rung's chance, and the slope and the information of its ln Φ, `(rungs, margins)`."""
        log_priors, variances = self.density.list_rungs(own)
        z = margins[None] / np.sqrt(variances)
        log_tails = log_ndtr(z)
        hazard = jnp.exp(norm.logpdf(z) - log_tails)
        information = jnp.clip(hazard * (z + hazard), _LEAST_INFORMATION, 1) / variances
        chances = jax.nn.softmax(log_priors[:, None] + log_tails, axis=0)
        return chances, hazard / np.sqrt(variances), information

    def _weigh_rungs(self, margins: Array, own: Array) -> Array:
        """ln p(rung, the limit holds), of shape `(rungs, margins)`."""
        log_priors, variances = self.density.list_rungs(own)
        return log_priors[:, None] + log_ndtr(margins[None] / np.sqrt(variances))
