"""Drawing a few parameters anew, where their posterior is far from Gaussian.

A long, bent ridge is beyond any one linearisation. So the proposal is a mixture of Student's t,
each centred on an earlier draw and shaped like its neighbours. It is adapted to a power of the
posterior, which is wider, and reaches further along the ridge in each round. The last round is
plain importance sampling of the posterior itself, which also gives the evidence.

This is population Monte Carlo (Cappé, Guillin, Marin and Robert 2004, J. Comput. Graph. Stat. 13).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gamejax.inference.evidence.estimate import Evidence, average_ratios
from gamejax.inference.mcmc.resampling import resample_systematically
from gamejax.inference.nonlinear.weighing import normalise_weights

_DEGREES = 4
_KERNELS = 128
_DRAWS_IN_A_ROUND = 4096
# The last round makes this many draws for each that is kept.
_OVERSAMPLING = 4
# The rounds go on until this share of those that are kept is effective.
_WANTED_SHARE = 0.4
_MOST_ATTEMPTS = 2
# A kernel is shaped like this share of the draws, the nearest to it.
_NEIGHBOURS = 1 / 32
# In units of the draws' own covariance: what keeps a kernel from collapsing.
_LEAST_VARIANCE = 1e-4


class Redrawn(NamedTuple):
    """Equally likely `latents`, how many independent draws they are worth, and ln p(data)."""

    latents: np.ndarray
    effective_draws: float
    evidence: Evidence


class _Mixture:
    """Kernels about some of `points`, `(n, parameters)`, and one as wide as all of them."""

    def __init__(self, points: np.ndarray, generator: np.random.Generator) -> None:
        size = points.shape[1]
        mean = points.mean(axis=0)
        root = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
        whitened = np.linalg.solve(root, (points - mean).T).T
        distinct = np.unique(whitened, axis=0)
        centres = generator.choice(whitened, _KERNELS)
        # The squared distance, less what all the draws share.
        distances = np.sum(distinct**2, axis=1) - 2 * centres @ distinct.T
        count = max(int(_NEIGHBOURS * len(distinct)), 4 * size)
        offsets = distinct[np.argsort(distances, axis=1)[:, :count]] - centres[:, None]
        covariances = offsets.mT @ offsets / count + _LEAST_VARIANCE * np.eye(size)
        self.centres = np.vstack([mean + centres @ root.T, mean])
        self.roots = np.concatenate([root @ np.linalg.cholesky(covariances), root[None]])
        self.shares = np.r_[np.full(_KERNELS, 0.8 / _KERNELS), 0.2]

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        kernels = generator.choice(len(self.shares), count, p=self.shares)
        widths = np.sqrt(_DEGREES / generator.chisquare(_DEGREES, (count, 1)))
        steps = widths * generator.standard_normal((count, self.centres.shape[1]))
        return np.asarray(self.centres[kernels] + (self.roots[kernels] @ steps[..., None])[..., 0])

    def compute_log_density(self, points: np.ndarray) -> np.ndarray:
        size = points.shape[1]
        power = (_DEGREES + size) / 2
        total = np.full(len(points), -np.inf)
        for share, centre, root in zip(self.shares, self.centres, self.roots, strict=True):
            squares = np.sum(((points - centre) @ np.linalg.inv(root).T) ** 2, axis=1)
            height = np.log(share) - np.log(root.diagonal()).sum()
            total = np.logaddexp(total, height - power * np.log1p(squares / _DEGREES))
        gammas = math.lgamma(power) - math.lgamma(_DEGREES / 2)
        return total + gammas - size * math.log(_DEGREES * math.pi) / 2


def redraw_parameters(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    latents: np.ndarray,
    rounds: int,
    generator: np.random.Generator,
) -> Redrawn:
    """Draw the posterior of latents whose prior is standard normal.

    Args:
        log_likelihood: from shape `(n, parameters)` to `(n,)`. It may be −∞.
        latents: rough draws of it, shape `(draws, parameters)`. As many are returned.
        rounds: how often the mixture is adapted.
        generator: makes the draws.
    """
    count, size = latents.shape

    # This power costs about half of the draws, in any number of dimensions.
    widening = 1 - 1 / math.sqrt(1 + size)

    def weigh_new_draws(
        earlier: np.ndarray, number: int, power: float
    ) -> tuple[np.ndarray, np.ndarray]:
        mixture = _Mixture(earlier, generator)
        points = mixture.draw(number, generator)
        log_prior = -(np.sum(points**2, axis=1) + size * math.log(2 * math.pi)) / 2
        log_target = power * (log_likelihood(points) + log_prior)
        return points, log_target - mixture.compute_log_density(points)

    def adapt(earlier: np.ndarray) -> np.ndarray:
        points, log_ratios = weigh_new_draws(earlier, _DRAWS_IN_A_ROUND, widening)
        # A draw in a new tail must win kernels, but not all of them.
        ceiling = np.sort(log_ratios)[-_KERNELS // 4]
        if not np.isfinite(ceiling):
            return earlier
        weights = normalise_weights(np.minimum(log_ratios, ceiling))
        return np.asarray(points[resample_systematically(weights, generator, _DRAWS_IN_A_ROUND)])

    for _ in range(_MOST_ATTEMPTS):
        for _ in range(rounds):
            latents = adapt(latents)
        points, log_ratios = weigh_new_draws(latents, _OVERSAMPLING * count, 1.0)
        weights = normalise_weights(log_ratios)
        if 1 / (weights @ weights) > _WANTED_SHARE * count:
            break
    kept = generator.permutation(resample_systematically(weights, generator, count))
    shares = np.bincount(kept) / count
    effective_draws = 1 / max(weights @ weights, shares @ shares)
    return Redrawn(points[kept], float(effective_draws), average_ratios(log_ratios))
