"""Whether the size of the noise varies, and a first estimate of how.

The data choose by the Bayes factor of a profile against one level, given the residuals of a fit
that has one level.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from gamejax.inference.noise.models import ErrorModel, Estimate
from gamejax.inference.noise_profile import SIGMA_OF_LEVEL, ProfilePrior, build_row_likelihood

# The logarithm of the Bayes factor above which the noise is taken to vary.
_CLEAR_EVIDENCE = 1.0
_MOST_TIED_SHARE = 0.25
# A square counts as at most this many times the variance of so many rows around it.
_LARGEST_SQUARE = 12.0
_NEARBY_ROWS = 15
# The median of z², for a standard normal z.
_MEDIAN_SQUARE = 0.455


class Profile(NamedTuple):
    """The most probable profile.

    Attributes:
        model: the errors, with the prior of a profile.
        values: ln σ at its knots.
        log_sigma: the same at the rows.
        estimate: the errors that this gives.
    """

    model: ErrorModel
    values: np.ndarray
    log_sigma: np.ndarray
    estimate: Estimate

    def measure_change(self, curve: np.ndarray) -> float:
        """The RMS change of ln σ, if the curve at the rows were this one."""
        assert self.model.profile is not None
        changed = self.values @ self.model.profile.knots.weigh(self.model.data.x, curve)
        return float(np.sqrt(np.mean((changed - self.log_sigma) ** 2)))


def calls_for_profile(model: ErrorModel, residuals: np.ndarray) -> bool:
    """Whether these residuals, of shape `(draws, rows)`, vary in size by more than chance.

    Their sizes count by rank alone. Otherwise the tail of skewed noise would pass for patches of
    large noise, and the curve would sink as those rows lost their weight.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    # Where many rows tie, their residuals only trace the curve.
    _, repeats = np.unique(model.data.y, return_counts=True)
    if repeats.max() > _MOST_TIED_SHARE * len(model.data):
        return False
    sizes = _average_squares(model, residuals)
    quantiles = (rankdata(sizes) - 0.5) / len(sizes)
    squares = sizes.mean() * ndtri((1 + quantiles) / 2) ** 2
    prior = _build_prior(model, residuals, squares)
    of_profile = prior.approximate_log_evidence(build_row_likelihood(squares))
    log_level = np.log(squares.mean()) / 2
    log_densities, _ = build_row_likelihood(squares)(log_level)
    log_occam_of_level = -np.log1p(2 * len(squares) * SIGMA_OF_LEVEL**2) / 2
    return bool(of_profile - log_densities.sum() - log_occam_of_level > _CLEAR_EVIDENCE)


def estimate_profile(
    model: ErrorModel, residuals: np.ndarray, follows_height: bool = True, follows_x: bool = True
) -> Profile:
    """The mode of the profile, given the `residuals` of some draws, of shape `(draws, rows)`."""
    squares = _average_squares(model, residuals)
    ordinary = _tame_outliers(model, squares) if model.outliers else squares
    prior = _build_prior(model, residuals, ordinary, follows_height, follows_x)
    values = prior.find_mode(build_row_likelihood(ordinary))
    log_sigma = values @ prior.basis
    level = float(np.exp(log_sigma.mean()))
    variances = np.exp(2 * log_sigma) + squares - ordinary
    estimate = Estimate(level, (variances - level**2) * model.sigma**2)
    return Profile(dataclasses.replace(model, profile=prior), values, log_sigma, estimate)


def _average_squares(model: ErrorModel, residuals: np.ndarray) -> np.ndarray:
    return np.asarray(np.mean(residuals**2, axis=0) / model.sigma**2 + model.least_square)


def _build_prior(
    model: ErrorModel,
    residuals: np.ndarray,
    squares: np.ndarray,
    follows_height: bool = True,
    follows_x: bool = True,
) -> ProfilePrior:
    data = model.data
    curve = data.y - residuals.mean(axis=0)
    if not follows_height:
        curve = np.full(len(data), curve.mean())
    return ProfilePrior(data.x, data.y, curve, float(np.sqrt(squares.mean())), follows_x)


def _tame_outliers(model: ErrorModel, squares: np.ndarray) -> np.ndarray:
    """Cap the squares, since a lone outlier would pass for a patch of large noise."""
    from scipy.ndimage import median_filter

    order = np.argsort(model.data.x, kind="stable")
    nearby = np.empty_like(squares)
    nearby[order] = median_filter(squares[order], min(_NEARBY_ROWS, len(squares)), mode="mirror")
    return np.asarray(np.minimum(squares, _LARGEST_SQUARE * nearby / _MEDIAN_SQUARE))
