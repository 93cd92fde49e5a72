"""Uncertainty as draws of the whole curve."""

import abc
import math
from collections.abc import Mapping
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.results.band import Band, from_draws
from gamejax.results.members import Average, Members, weighted_sum
from gamejax.results.uncertainty import Reading, Uncertainty
from gamejax.support.arrays import Numbers
from gamejax.support.record import Record

# How many principal components `realise` can move a curve along.
MODES = 12


class Draws(Uncertainty):
    """An uncertainty that holds equally likely draws of the curve."""

    @abc.abstractmethod
    def values(self, average: Average, x: Array, order: int) -> Array:
        """Each draw's `order`-th derivative, of shape `(draw_count, *x.shape)`."""

    @abc.abstractmethod
    def realise(self, average: Average, latent: Numbers) -> Average:
        """f + Σ_k latent_k e_k, where e_k are the draws' principal components."""

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        return from_draws(average.evaluate(x, order), self.values(average, x, order), level)

    def read(self, average: Average, x: Array, order: int) -> Reading:
        return Reading(average.evaluate(x, order), self.values(average, x, order))

    def vary(
        self, reading: Reading, today: Array, order: int, normals: Array, draw: Array
    ) -> Array:
        return jnp.asarray(reading.spread)[draw]

    def covariance(self, average: Average, x: Array, orders: tuple[int, ...]) -> Array:
        """Σ_i (v_i − v̄)(v_i − v̄)ᵀ / (n − 1), where v_i lists draw i at `x`, order by order.

        For `x` of shape `(m,)` and `k` orders, the result has shape `(k * m, k * m)`.
        """
        by_order = [self.values(average, x, order) for order in orders]
        stacked = jnp.concatenate(by_order, axis=1)
        centred = stacked - stacked.mean(axis=0, keepdims=True)
        return jnp.matmul(centred.T, centred, precision="highest") / (self.draw_count - 1)


class Scatter(Draws):
    """Draw i is f + Σ_k deviations_ik p_k, where the p_k are a pool of functions.

    Attributes:
        pool: the functions.
        deviations: shape `(draws, pool)`.
        modes: the principal components as weights on the pool, shape `(MODES, pool)`.
        drawn_with: for each parameter that was drawn with the curve, its value in each draw, in
            σ from its prior's mean; shape `(draws,)`.
        seed: the seed that made the draws.
    """

    pool: Members
    deviations: Numbers
    modes: Numbers
    drawn_with: dict[str, Numbers]
    seed: Numbers

    name = "calibrated"
    label = "calibrated"

    @property
    def draw_count(self) -> int:
        return len(self.deviations)

    @property
    def prior_draws(self) -> Mapping[str, Numbers]:
        return self.drawn_with

    def values(self, average: Average, x: Array, order: int) -> Array:
        mean = average.evaluate(x, order)
        return mean[None] + weighted_sum(self.pool, self.deviations, x, order)

    def realise(self, average: Average, latent: Numbers) -> Average:
        pool_weights = latent @ self.modes[: len(latent)]
        return join_averages(average, Average(self.pool, pool_weights))

    def record(self) -> Record:
        arrays = {"deviations": self.deviations, "modes": self.modes}
        arrays |= {f"prior.{name}": values for name, values in self.drawn_with.items()}
        draws = Record({"draws": {"seed": int(self.seed)}}, arrays)
        return draws.under("draws") | self.pool.record().under("pool")


def join_averages(first: Average, second: Average) -> Average:
    """The sum of two averages whose members are of one family."""

    def join(*parts: Numbers) -> Numbers:
        on_host = all(isinstance(part, np.ndarray) for part in parts)
        return np.concatenate(parts) if on_host else jnp.concatenate(parts)

    return Average(*jax.tree.map(join, first, second))


def draw_stratified_normals(count: int, generator: np.random.Generator) -> np.ndarray:
    """The Gaussian's quantiles in random order, which are steadier than random draws."""
    quantiles = [NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)]
    return generator.permutation(quantiles)


def principal_components(values: Numbers) -> Numbers:
    """Find the draws' `MODES` main variations, each scaled to one σ.

    Args:
        values: shape `(draws, points)`. Each point counts in units of its own spread.

    Returns:
        Each variation as weights on the draws, which sum to 0; shape `(MODES, draws)`.
    """
    xp = np if isinstance(values, np.ndarray) else jnp
    centred = values - values.mean(axis=0, keepdims=True)
    spread = xp.linalg.norm(centred, axis=0, keepdims=True)
    standardised = centred / xp.where(spread > 0, spread, 1)
    left_vectors, _, _ = xp.linalg.svd(standardised, full_matrices=False)
    weights = left_vectors[:, :MODES].T / math.sqrt(len(values) - 1)
    return xp.asarray(weights - weights.mean(axis=1, keepdims=True))
