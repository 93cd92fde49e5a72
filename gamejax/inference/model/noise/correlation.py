"""Noise of which a part is an Ornstein–Uhlenbeck process along x. The covariance of two rows is

    w_i² δ_ij + a_i a_j exp(−|x_i − x_j|/ℓ).

A Kalman filter factorises the likelihood into that of each row given the earlier ones, in time
linear in the rows. Its update is written with the slope and the curvature of a row's log density
(Masreliez 1975, IEEE Trans. Autom. Control 20, 107). That is exact for Gaussian measurements. After
a limit or a possible outlier, it keeps the exact mean and variance of the process.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.model.noise.densities import Normal
from gamejax.inference.model.unknowns import Unknowns
from gamejax.support.arrays import Scalar
from gamejax.support.parameters import FreeParameter, LogNormalPrior, MappedPrior

# The prior of ℓ is centred between the rows' spacing and this share of their range.
_LONG_SHARE = 0.1
# The prior of the white share's log odds: its σ, and its mean with and without given errors.
_SIGMA_OF_LOG_ODDS = 2.0
_LOG_ODDS_WITH_ERRORS = 2.0
_LOG_ODDS_WITHOUT_ERRORS = -2.0


@dataclasses.dataclass(frozen=True)
class _LogitNormalPrior(MappedPrior):
    mean: float
    sigma: float

    def value_at(self, latent: Scalar) -> Array:
        return jax.nn.sigmoid(self.mean + self.sigma * latent)


class Correlation:
    """The process at the rows `x`, which may be in any order and may repeat."""

    def __init__(self, x: np.ndarray, has_errors: bool, prefix: str) -> None:
        self.order = np.argsort(x, kind="stable")
        self.gaps = np.diff(x[self.order], prepend=x.min())
        self.length_name = prefix + "correlation_length"
        self.share_name = prefix + "white_share"

        spacing = float(np.median(self.gaps[self.gaps > 0]))
        span = float(np.ptp(x))
        log_odds = _LOG_ODDS_WITH_ERRORS if has_errors else _LOG_ODDS_WITHOUT_ERRORS
        self.parameters: dict[str, FreeParameter] = {
            self.length_name: LogNormalPrior(
                (spacing * _LONG_SHARE * span) ** 0.5, max(float(np.log(span / spacing)) / 4, 1.0)
            ),
            self.share_name: _LogitNormalPrior(log_odds, _SIGMA_OF_LOG_ODDS),
        }

    def forecast(
        self, residuals: Array, white: Array, shared: Array, density: Normal, m: Unknowns
    ) -> tuple[Array, Array]:
        """The mean and the variance of each row's noise, given the rows before it in x.

        `residuals`, the variances w² (`white`) and a² (`shared`) and the results are `(rows,)`.
        """
        own = density.features(m)

        def step(state: tuple[Array, Array], row: list[Array]) -> tuple[tuple[Array, Array], Array]:
            residual, white, amplitude, memory, limit = row
            mean = memory * state[0]
            variance = 1 + memory**2 * (state[1] - 1)
            total = white + amplitude**2 * variance
            precision = jax.lax.rsqrt(total)
            pull = (residual - amplitude * mean) * precision
            slope, curvature = density.differentiate_row(pull, limit, own)
            gain = amplitude * variance * precision
            updated = (mean - gain * slope, jnp.maximum(variance + gain**2 * curvature, 0))
            return updated, jnp.stack([amplitude * mean, total])

        limits = np.zeros(len(self.order)) if density.limits is None else density.limits
        rows = [values[self.order] for values in (residuals, white, jnp.sqrt(shared))]
        rows += [jnp.exp(-self.gaps / m[self.length_name]), jnp.asarray(limits[self.order], float)]
        _, forecasts = jax.lax.scan(step, (jnp.zeros(()), jnp.ones(())), rows)
        means, variances = forecasts[np.argsort(self.order)].T
        return means, variances
