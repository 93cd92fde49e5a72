"""Where to expand the likelihood first: at its best fit under a broad Gaussian process.

With x = centre + z @ basis and z standard normal, Levenberg–Marquardt steps maximise

    ln L(x) − ½ Σ_i v_i w_i(x) − ½ |z|²,

where v_i is the posterior variance of feature i. The middle term is what averaging over the
posterior takes from ln L. Without it, a fitted noise would shrink to 0 about a curve that passes
through every point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.nonlinear.expansion import ExactModel, Expansion, expand_likelihood
from gamejax.inference.nonlinear.fixed_terms import build_fixed_terms, stack_bases
from gamejax.support.errors import InputError

# The squared-exponential kernels that stand in for the genes: a length, and a σ in spreads.
_KERNELS = ((1.0, 1.0), (0.3, 1.0), (0.1, 0.3), (0.03, 0.05))
_LEAST_VARIANCE_SHARE = 1e-7
_MOST_STEPS = 150
_DAMPINGS = 16
# Gains in the logarithm above: the least that is worth a step, and that is worth a second start.
_LEAST_GAIN = 0.02
_CLEAR_GAIN = 2.0
_TRIAL_STARTS = 128


class _Fit(NamedTuple):
    """Where the steps ended.

    Attributes:
        height: the log posterior there.
        point: x.
        jacobian: J there.
        score: that of the first two terms.
        information: w there.
    """

    height: float
    point: np.ndarray
    jacobian: np.ndarray
    score: np.ndarray
    information: np.ndarray


def find_first_expansion(model: ExactModel, priors: Sequence[CurvePrior]) -> Expansion:
    """The expansion about the better of two fits: from the prior's centre, and from a good draw."""
    levels = [np.full(len(prior.nodes), prior.level) for prior in priors]
    centre = np.concatenate([np.zeros(model.parameter_count), *levels])
    basis = stack_bases(model.parameter_count, [_build_smooth_basis(prior) for prior in priors])

    starts = np.random.default_rng(0).standard_normal((_TRIAL_STARTS, len(basis)))
    starts[0] = 0
    batches = model.score_in_batches(centre + starts @ basis)
    log_likelihoods = np.concatenate([batch.log_likelihood for batch in batches])
    if not np.isfinite(log_likelihoods).any():
        raise InputError("the model is not finite where the fit starts; check the priors' means")

    best_start = int(np.argmax(log_likelihoods))
    fit = _climb(model, centre, basis, starts[best_start])
    if best_start != 0 and np.isfinite(log_likelihoods[0]):
        central_fit = _climb(model, centre, basis, starts[0])
        if central_fit.height > fit.height - _CLEAR_GAIN:
            fit = central_fit
    return expand_likelihood(fit.jacobian, fit.point, fit.score, fit.information)


def _build_smooth_basis(prior: CurvePrior) -> np.ndarray:
    """Curves whose sum, with standard normal weights, is much like a draw: `(curves, nodes)`."""
    separations = prior.nodes[:, None] - prior.nodes[None]
    covariance = sum(
        (sigma * prior.spread) ** 2 * np.exp(-((separations / length) ** 2) / 2)
        for length, sigma in _KERNELS
    )
    variances, modes = np.linalg.eigh(covariance)
    kept = variances > _LEAST_VARIANCE_SHARE * variances.max()
    process = np.sqrt(variances[kept])[:, None] * modes.T[kept]
    return np.vstack([build_fixed_terms(prior).at_nodes, process])


def _climb(model: ExactModel, centre: np.ndarray, basis: np.ndarray, z: np.ndarray) -> _Fit:
    """Take steps from `z`. Each tries many dampings in one batch, and keeps the best."""
    scores = next(model.score_in_batches((centre + z @ basis)[None]))
    log_likelihood, score, information = (field[0] for field in scores)
    for _ in range(_MOST_STEPS):
        point = centre + z @ basis
        features, jacobian = model.differentiate(point)
        columns = jacobian @ basis.T
        curvatures, axes = np.linalg.eigh(columns.T @ (information[:, None] * columns))
        curvatures = 1 + np.maximum(curvatures, 0)
        variances = (columns @ axes) ** 2 @ (1 / curvatures)
        mean_score = score - model.differentiate_information(features, variances) / 2
        fit = _Fit(log_likelihood - z @ z / 2, point, jacobian, mean_score, information)

        gradient = (mean_score @ columns - z) @ axes
        heaviest = 10 * max(curvatures.max(), np.linalg.norm(gradient))
        dampings = np.r_[0, np.geomspace(0.5, heaviest, _DAMPINGS - 1)]
        trials = z + (gradient / (curvatures + dampings[:, None])) @ axes.T
        scores = next(model.score_in_batches(centre + trials @ basis))
        penalties = scores.information @ variances + np.sum(trials**2, axis=1)
        heights = scores.log_likelihood - penalties / 2

        best = np.argmax(heights)
        if not heights[best] > fit.height - information @ variances / 2 + _LEAST_GAIN:
            break
        z = trials[best]
        log_likelihood, score, information = (field[best] for field in scores)
    return fit
