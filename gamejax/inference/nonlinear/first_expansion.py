"""Where to expand the likelihood first: at its best fit under a broad Gaussian process.

With x = centre + z @ basis and z standard normal, Levenberg–Marquardt steps maximise

    ln L(x) − ½ Σ_i v_i w_i(x) − ½ |z|²,

where v_i is the posterior variance of feature i. The middle term is what averaging over the
posterior takes from ln L. Without it, a fitted noise would shrink to 0 about a curve that passes
through every point.

The steps start from several places. One that ends in a separate solution, which fits about as well,
is a *rival*: the sampler works outwards from the best fit, and would not find it.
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
# Small models can afford more starts: this many over the size of z, up to the second number.
_WORK_OF_STARTS = 64
_MOST_STARTS = 12
# A rival is at most the first below the best fit, behind a dip in ln L of the second, and further
# from it than the third in σ of the posterior.
_RIVAL_LOSS = 3.0
_RIVAL_DIP = 10.0
_RIVAL_SIGMAS = 6.0


class SmoothFit(NamedTuple):
    """Where the steps ended.

    Attributes:
        z: that place.
        height: the log posterior there.
        point: x.
        jacobian: J there.
        score: that of the first two terms.
        information: w there.
    """

    z: np.ndarray
    height: float
    point: np.ndarray
    jacobian: np.ndarray
    score: np.ndarray
    information: np.ndarray

    def expand(self) -> Expansion:
        return expand_likelihood(self.jacobian, self.point, self.score, self.information)


def find_smooth_fits(
    model: ExactModel, priors: Sequence[CurvePrior]
) -> tuple[SmoothFit, np.ndarray]:
    """Climb from the prior's centre, from its best draws, and from the best fit's mirror image.

    Returns:
        The best fit, and the points of the others that are about as good, `(fits, point)`.
    """
    levels = [np.full(len(prior.nodes), prior.level) for prior in priors]
    centre = np.concatenate([np.zeros(model.parameter_count), *levels])
    basis = stack_bases(model.parameter_count, [_build_smooth_basis(prior) for prior in priors])

    starts = np.random.default_rng(0).standard_normal((_TRIAL_STARTS, len(basis)))
    starts[0] = 0
    batches = model.score_in_batches(centre + starts @ basis)
    log_likelihoods = np.concatenate([batch.log_likelihood for batch in batches])
    if not np.isfinite(log_likelihoods).any():
        raise InputError("the model is not finite where the fit starts; check the priors' means")

    def climb_from(places: np.ndarray) -> list[SmoothFit]:
        scores = next(model.score_in_batches(centre + places @ basis))
        return [_climb(model, centre, basis, z) for z in places[np.isfinite(scores.log_likelihood)]]

    start_count = int(np.clip(_WORK_OF_STARTS // len(basis), 1, _MOST_STARTS))
    best_starts = np.argsort(-log_likelihoods)[:start_count]
    fits = climb_from(starts[np.union1d(0, best_starts)])
    fits += climb_from(-_choose_fit(fits).z[None])
    best = _choose_fit(fits)
    return best, np.array([fit.point for fit in fits if fit.height > best.height - _RIVAL_LOSS])


def _choose_fit(fits: Sequence[SmoothFit]) -> SmoothFit:
    """The first that no other clearly beats."""
    highest = max(fit.height for fit in fits)
    return next(fit for fit in fits if fit.height >= highest - _CLEAR_GAIN)


def has_rival(model: ExactModel, best: np.ndarray, others: np.ndarray, draws: np.ndarray) -> bool:
    """Whether one of the `others` is a rival of the `best` point, out of reach of the `draws`."""
    is_far = (np.abs(others - best) > _RIVAL_SIGMAS * draws.std(axis=0)).any(axis=1)
    for other in others[is_far]:
        points = np.array([best, other, (best + other) / 2])
        *at_ends, between = next(model.score_in_batches(points)).log_likelihood
        if between < min(at_ends) - _RIVAL_DIP:
            return True
    return False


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


def _climb(model: ExactModel, centre: np.ndarray, basis: np.ndarray, z: np.ndarray) -> SmoothFit:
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
        fit = SmoothFit(z, log_likelihood - z @ z / 2, point, jacobian, mean_score, information)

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
