"""The likelihood of residuals whose noise varies, with its profile integrated out.

The level is a part of the profile, so the only parameter left in θ is any share of outliers.
"""

import math
from collections.abc import Mapping

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.evidence.fitted_noise import FittedNoise
from gamejax.inference.noise_prior import (
    LOG_CHANCE_OF_RUNG,
    RUNGS,
    find_least_square,
    find_level_range,
)
from gamejax.inference.noise_profile import (
    SIGMA_OF_LEVEL,
    ProfilePrior,
    RowLikelihood,
    build_row_likelihood,
)

# How many profiles are drawn for each set of residuals.
_PROPOSALS = 24


class VaryingNoise(FittedNoise):
    """Draws of errors that have a profile.

    Args:
        given: the measurements, with their errors as given, or none.
        draws: as in `Posterior.parameters`, each of shape `(draws,)`.
        curve: the mean curve at the rows.
    """

    def __init__(self, given: Dataset, draws: Mapping[str, np.ndarray], curve: np.ndarray) -> None:
        level = np.median(draws["error_scale" if given.has_errors else "noise"])
        super().__init__(given, {name: draws[name] for name in draws if name == "outlier_share"})
        self.prior = ProfilePrior(given.x, given.y, curve, float(level))
        self.least_square = find_least_square(given)

    def log_prior(self) -> np.ndarray:
        """It also gives the level the flat prior of constant noise, in place of a Gaussian."""
        least, most = find_level_range(self.given, is_factor=True)
        exchange = math.log(math.sqrt(2 * math.pi) * SIGMA_OF_LEVEL / math.log(most / least))
        return np.asarray(super().log_prior() + exchange)

    def log_likelihood(
        self, residuals: np.ndarray, chosen: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """By importance sampling, from proposals about the best profile of all the residuals."""
        from scipy.special import logsumexp

        all_squares = residuals**2 / self.row_variances + self.least_square
        central = self.prior.centre
        # The rungs of outliers are in units of the central profile, so it is found twice.
        for _ in range(2):
            typical = self._build_likelihood(all_squares.mean(axis=0), chosen[0], central)
            central = self.prior.find_mode(typical)
        starts = np.tile(central, (_PROPOSALS, 1))
        values = []
        for squares, draw in zip(all_squares, chosen, strict=True):
            likelihood = self._build_likelihood(squares, draw, central)
            estimates = self.prior.estimate_log_evidence(starts, likelihood, generator)
            values.append(logsumexp(estimates) - math.log(_PROPOSALS))
        return np.array(values) - np.log(self.row_variances).sum() / 2

    def _build_likelihood(
        self, squares: np.ndarray, draw: int, central: np.ndarray
    ) -> RowLikelihood:
        """That of these `squares`, `(rows,)`, summed over the rungs of any outliers."""
        from scipy.special import logsumexp, softmax

        if self.shares is None:
            return build_row_likelihood(squares)
        share = self.shares[draw]
        log_priors = np.append(np.log1p(-share), np.log(share) + LOG_CHANCE_OF_RUNG)
        offset_variances = np.outer(RUNGS, np.exp(2 * central @ self.prior.basis))
        on_each_rung = build_row_likelihood(squares, offset_variances[:, None])

        def evaluate(log_sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            log_densities, scores = on_each_rung(log_sigma)
            log_terms = log_priors[:, None, None] + log_densities
            return logsumexp(log_terms, axis=0), np.sum(softmax(log_terms, axis=0) * scores, axis=0)

        return evaluate
