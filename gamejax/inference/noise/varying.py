"""Whether the size of the noise varies, and a first estimate of how.

The data choose by the Bayes factor of a profile against one level, given the residuals of a fit
that has one level. Brief fits then alternate with the profile's mode, until the two agree.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from gamejax.inference.noise.models import ErrorModel, Estimate
from gamejax.inference.noise_profile import SIGMA_OF_LEVEL, ProfilePrior, build_row_likelihood

# The logarithm of the Bayes factor above which the noise is taken to vary.
_CLEAR_EVIDENCE = 1.0
# A square counts as at most this many times the variance of so many rows around it.
_LARGEST_SQUARE = 12.0
_NEARBY_ROWS = 15
# The median of z², for a standard normal z.
_MEDIAN_SQUARE = 0.455
_MOST_BRIEF_FITS = 4
# The RMS change of ln σ below which they end.
_SMALL_CHANGE = 0.15


def calls_for_profile(model: ErrorModel, residuals: np.ndarray) -> bool:
    """Whether these residuals, of shape `(draws, rows)`, vary in size by more than chance."""
    squares = _tame_outliers(model, _average_squares(model, residuals))
    prior = _build_prior(model, residuals, squares)
    of_profile = prior.approximate_log_evidence(build_row_likelihood(squares))
    log_level = np.log(squares.mean()) / 2
    log_densities, _ = build_row_likelihood(squares)(log_level)
    log_occam_of_level = -np.log1p(2 * len(squares) * SIGMA_OF_LEVEL**2) / 2
    return bool(of_profile - log_densities.sum() - log_occam_of_level > _CLEAR_EVIDENCE)


def add_profile(
    model: ErrorModel, residuals: np.ndarray, fit_briefly: Callable[[Estimate], np.ndarray]
) -> tuple[ErrorModel, Estimate]:
    """`model` with the prior of a profile, and errors from which to sample it.

    Args:
        model: with a factor on the errors, and no covariance.
        residuals: those of draws of a fit with one level, shape `(draws, rows)`.
        fit_briefly: gives such residuals under other errors.
    """
    last_log_sigma = np.inf
    for _ in range(_MOST_BRIEF_FITS):
        squares = _average_squares(model, residuals)
        ordinary = _tame_outliers(model, squares) if model.outliers else squares
        prior = _build_prior(model, residuals, ordinary)
        log_sigma = prior.find_mode(build_row_likelihood(ordinary)) @ prior.basis
        level = float(np.exp(log_sigma.mean()))
        variances = np.exp(2 * log_sigma) + squares - ordinary
        estimate = Estimate(level, (variances - level**2) * model.sigma**2)
        if np.sqrt(np.mean((log_sigma - last_log_sigma) ** 2)) < _SMALL_CHANGE:
            break
        last_log_sigma = log_sigma
        residuals = fit_briefly(estimate)
    return dataclasses.replace(model, profile=prior), estimate


def _average_squares(model: ErrorModel, residuals: np.ndarray) -> np.ndarray:
    return np.asarray(np.mean(residuals**2, axis=0) / model.sigma**2 + model.least_square)


def _build_prior(model: ErrorModel, residuals: np.ndarray, squares: np.ndarray) -> ProfilePrior:
    data = model.data
    curve = data.y - residuals.mean(axis=0)
    return ProfilePrior(data.x, data.y, curve, level=float(np.sqrt(squares.mean())))


def _tame_outliers(model: ErrorModel, squares: np.ndarray) -> np.ndarray:
    """Cap the squares, since a lone outlier would pass for a patch of large noise."""
    from scipy.ndimage import median_filter

    order = np.argsort(model.data.x, kind="stable")
    nearby = np.empty_like(squares)
    nearby[order] = median_filter(squares[order], min(_NEARBY_ROWS, len(squares)), mode="mirror")
    return np.asarray(np.minimum(squares, _LARGEST_SQUARE * nearby / _MEDIAN_SQUARE))
