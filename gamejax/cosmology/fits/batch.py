"""A batch of mocks of a joint fit, by importance sampling from one wide posterior.

The posteriors of all the mocks lie within that of their centre, once its errors are widened by
1/√β. Its draws are the bank. With r a draw's whitened prediction less the centre, and d the same of
a mock, the draw's weight for that mock is exact:

    ln(weight) = −|r − d|²/2 + β |r|²/2.
"""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np

from gamejax.cosmology.fits.batch_result import (
    KEPT,
    DrawBank,
    JointBatch,
    split_draws,
    take_draws,
    with_members,
)
from gamejax.cosmology.fits.inference import EFFORT, infer_likelihood
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.own_likelihood import require_given_errors
from gamejax.cosmology.model.parametric import AnyCurve
from gamejax.data.dataset import Dataset
from gamejax.execution.resources import Resources
from gamejax.inference.extension import (
    LikelihoodForm,
    find_typical_set,
    running_blocks,
    serve_all,
    weigh_members,
)
from gamejax.likelihood.gaussian import whiten_each
from gamejax.support.precision import in_float64

# β. A mock lies about one σ from the centre in each direction, and this leaves room for three.
_POWER = 0.3
_WIDE_EFFORT = EFFORT._replace(draws=16384)
_MOST_WIDE_FITS = 8
# One of those costs about as much as so many ordinary fits.
_COST_OF_A_WIDE_FIT = 3
_FEWEST_EFFECTIVE = 100
# Predictions that differ by less than this many errors, in some direction, are taken as equal.
_LEAST_SPREAD = 1e-3
_DIRECTION_STEP = 8


def fit_joint_batch(
    post: JointPosterior, ys: np.ndarray, seed: int, resources: Resources
) -> JointBatch:
    """The posteriors of `ys`, of shape `(sets, rows)`, with the probes and priors of `post`."""
    require_given_errors(post.joint.probes)
    serve = partial(_serve, post.joint, post.curve_kind, seed)
    return JointBatch(serve_all(ys, serve, resources), ys, resources)


def _serve(
    likelihood: JointLikelihood, kind: AnyCurve, seed: int, ys: np.ndarray, resources: Resources
) -> DrawBank:
    whitened = _whiten(likelihood.datasets, ys)
    typical = find_typical_set(whitened)
    if len(ys) > 1:
        distances = np.linalg.norm(whitened - whitened[typical], axis=1)
        # Sets that lie much further off than the nearer ones are of another kind.
        centre = ys[distances <= 2 * np.quantile(distances, 0.25)].mean(axis=0)
        bank = _build_wide_bank(likelihood, kind, seed, ys, centre, resources)
        if len(bank.sets) > 1:
            return bank

    own = infer_likelihood(likelihood.with_values(ys[typical]), kind, seed, EFFORT, resources)
    draws = take_draws(own, np.arange(KEPT) * (len(own) // KEPT))
    chi2 = sum(part.chi2 for part in draws.residuals().values())
    size = min(own.method.mixing[1], own.method.correction[0])
    kept = np.arange(KEPT)[None]
    return DrawBank(
        draws, likelihood, np.array([typical]), np.array([size]), kept, np.array([chi2])
    )


def _build_wide_bank(
    likelihood: JointLikelihood,
    kind: AnyCurve,
    seed: int,
    ys: np.ndarray,
    centre: np.ndarray,
    resources: Resources,
) -> DrawBank:
    """Fit the `centre` with wider errors, and again for as long as that serves enough more sets."""
    sigma = np.concatenate([data.sigma for data in likelihood.datasets])
    wide = likelihood.with_values(centre, sigma / np.sqrt(_POWER))
    differences = _whiten(likelihood.datasets, ys - centre)
    predictions = _Predictions(likelihood.datasets, centre)
    seeds = np.random.SeedSequence(seed).generate_state(_MOST_WIDE_FITS) // 2**8
    fits: list[JointPosterior] = []
    served_count = 0
    for index, fit_seed in enumerate(seeds.tolist()):
        fits.append(
            infer_likelihood(wide, kind, fit_seed, _WIDE_EFFORT, resources.within(f"wide{index}"))
        )
        predictions.add(fits[-1])
        in_basis = differences @ predictions.basis
        with running_blocks(resources) as run_blocks:
            weighing = weigh_members(predictions.form, in_basis, KEPT, run_blocks)
        is_served = weighing.effective_size >= _FEWEST_EFFECTIVE
        is_served &= all(fit.method.is_exact for fit in fits)

        gain = is_served.sum() - served_count
        served_count += gain
        # A set's effective size grows in proportion to the draws.
        is_in_reach = weighing.effective_size >= _FEWEST_EFFECTIVE * len(fits) / (len(fits) + 1)
        if np.sum(is_in_reach & ~is_served) < _COST_OF_A_WIDE_FIT or (index and not gain):
            break

    mean_predictions = predictions.mean + (in_basis - weighing.residuals) @ predictions.basis.T
    chi2 = np.sum((differences - mean_predictions) ** 2, axis=1)
    members = jax.tree.map(lambda *leaves: np.concatenate(leaves), *(fit.members for fit in fits))
    return DrawBank(
        with_members(fits[0], members),
        likelihood,
        np.flatnonzero(is_served),
        weighing.effective_size[is_served],
        weighing.kept[is_served],
        chi2[is_served],
    )


class _Predictions:
    """The r of a bank's draws, as `mean` + a few combinations of the rows, which are `basis`."""

    def __init__(self, datasets: Sequence[Dataset], centre: np.ndarray) -> None:
        self._datasets = datasets
        self._centre = centre
        self._columns: list[np.ndarray] = []

    @property
    def form(self) -> LikelihoodForm:
        """The weights, as functions of a mock's d in the basis."""
        columns = np.hstack(self._columns)
        form = LikelihoodForm(np.empty((self.basis.shape[1], 0)), columns)
        return form.divide_by(np.zeros(columns.shape[1]))

    def add(self, fit: JointPosterior) -> None:
        for block in split_draws(fit):
            with in_float64():
                predicted = np.hstack(block.predict_draws())
            r = _whiten(self._datasets, predicted - self._centre)
            if not self._columns:
                self._choose_basis(r)
            constants = (_POWER - 1) * np.sum(r**2, axis=1) / 2
            self._columns.append(np.vstack([constants, ((r - self.mean) @ self.basis).T]))

    def _choose_basis(self, r: np.ndarray) -> None:
        self.mean = r.mean(axis=0)
        _, strengths, directions = np.linalg.svd(r - self.mean, full_matrices=False)
        count = np.count_nonzero(strengths > _LEAST_SPREAD * np.sqrt(len(r)))
        self.basis = directions[: count + -count % _DIRECTION_STEP].T


def _whiten(datasets: Sequence[Dataset], values: np.ndarray) -> np.ndarray:
    """`values`, of shape `(sets, rows)` over all `datasets` in turn, in units of their errors."""
    parts = np.split(values, np.cumsum([len(data) for data in datasets])[:-1], axis=1)
    return np.hstack(
        [whiten_each(data.whitener, part) for data, part in zip(datasets, parts, strict=True)]
    )
