"""The posterior of one curve, whose data's errors are fitted with it.

One factor on all the errors is drawn by the curve's own chains. Any other noise goes through
`reweighting`, after which each member's coefficients are solved under that member's own errors.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.linear.members import Sample
from gamejax.inference.linear.reduction import NODES, PANELS
from gamejax.inference.linear.sampling import Budget, sample_briefly, sample_posterior
from gamejax.inference.linear.target import SIZES, Size, Target, with_free_noise
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.noise.first_guess import guess_errors
from gamejax.inference.noise.models import ErrorModel, Estimate, NoiseKind
from gamejax.inference.noise.reweighting import (
    MOST_RESIDUALS,
    ErrorDraws,
    marginalise_errors,
    record_levels,
)
from gamejax.inference.posterior.mixture import DRAWS
from gamejax.support.record import Record

_FEWEST_DRAWS = 16
# How many are handled at once, which bounds the memory.
_MEMBERS_PER_CHUNK = 128
_DRAWS_PER_CHUNK = 512
# As a `Budget` counts work: that of drawing the errors for one fit, and what the last fit needs.
_WORK_OF_REWEIGHTING = 150
_KEPT_FOR_LAST = 1000
# How often the reference level may move, and the factor within which it need not.
_MOST_REFERENCES = 3
_NEAR_ENOUGH = 1.5

# From data sets with fixed errors to what the chains sample, at any size of model.
TargetBuilder = Callable[[list[Dataset]], Callable[[Size], Target]]


def sample_given_model(
    models: Sequence[ErrorModel],
    build_targets: TargetBuilder,
    seed: int,
    run_blocks: BlockRunner,
    start: Estimate | None = None,
) -> tuple[Sample, Record]:
    """Sample the curve and the errors together. It needs float64.

    Args:
        models: that of the values, then that of any slopes, whose errors are as given.
        build_targets: makes what the chains sample, under reference errors.
        seed: fixes the result.
        run_blocks: runs the blocks of chains.
        start: the first reference errors. A model that has a profile needs them.

    Returns:
        Members that each have errors of their own, and the record of those errors.
    """
    values_model = models[0]
    budget = Budget(len(values_model.data))
    is_one_factor = values_model.kind is NoiseKind.SCALED and values_model.profile is None
    if len(models) == 1 and is_one_factor and not values_model.outliers:
        return _sample_with_noise_scale(values_model, build_targets, seed, run_blocks, budget)
    generator = np.random.default_rng((seed, 1))

    def fit(datasets: list[Dataset], is_rough: bool) -> tuple[Sample, dict[int, np.ndarray]]:
        target_of = build_targets(datasets)
        budget.spend(_WORK_OF_REWEIGHTING)
        if is_rough:
            sample = sample_briefly(target_of(SIZES[0]), seed, run_blocks, budget)
        else:
            sample = sample_posterior(target_of, seed, run_blocks, budget)
        return sample, {0: draw_residuals(sample, generator)}

    sample, errors = marginalise_errors(
        models,
        fit,
        generator,
        trials=start is None or values_model.outliers,
        may_repeat=lambda: budget.allows(_KEPT_FOR_LAST),
        start=start,
    )
    draws, states = errors.pairs(len(sample.u), generator)
    # With more rows the errors are known so well that the last reference is as good as any draw.
    if len(values_model.data) <= PANELS * NODES:
        members = _assign_members(sample, len(errors.chances))[draws]
        sample = _solve_under_own_errors(sample.take(members), models, errors, states)
    return sample, errors.record(models, states) | _record_given_errors(values_model, errors)


def _record_given_errors(model: ErrorModel, errors: ErrorDraws) -> Record:
    """What the evidence needs to undo the fit of the errors, as `FittedErrors` reads it."""
    if not model.data.has_errors:
        return Record()
    arrays = {"given": model.sigma, "level": np.median(errors.states[0].level)}
    return Record(arrays=arrays).under("errors")


def _sample_with_noise_scale(
    model: ErrorModel,
    build_targets: TargetBuilder,
    seed: int,
    run_blocks: BlockRunner,
    budget: Budget,
) -> tuple[Sample, Record]:
    """One factor on all the errors is drawn by the chains themselves, so nothing is reweighted.

    The prior's least scale and the choice of logarithms depend on the errors, so short runs first
    bring a reference level near the true one.
    """
    no_extra_variance = np.zeros(len(model.data))

    def build_targets_at(level: float) -> Callable[[Size], Target]:
        fixed_target_of = build_targets([model.dataset(Estimate(level, no_extra_variance))])
        least_factor = model.least_level / level
        return functools.cache(lambda size: with_free_noise(fixed_target_of(size), least_factor))

    level = guess_errors(model).level
    target_of = build_targets_at(level)
    for _ in range(_MOST_REFERENCES):
        factor = sample_briefly(target_of(SIZES[0]), seed, run_blocks, budget).noise
        if 1 / _NEAR_ENOUGH < factor < _NEAR_ENOUGH:
            break
        level *= factor
        target_of = build_targets_at(level)
    sample = sample_posterior(target_of, seed, run_blocks, budget)
    return sample, record_levels(model, level * np.asarray(sample.states.noise))


def _assign_members(sample: Sample, draw_count: int) -> np.ndarray:
    """The member that each draw comes from, spread evenly, of shape `(draw_count,)`."""
    return np.arange(draw_count) * len(sample.u) // draw_count


def _split_into_chunks(indices: np.ndarray, most: int) -> list[np.ndarray]:
    return np.array_split(indices, math.ceil(len(indices) / most))


def draw_residuals(sample: Sample, generator: np.random.Generator, most: int = DRAWS) -> np.ndarray:
    """The residuals of draws of the curve at the measured values, of shape `(draws, rows)`."""
    reading = sample.target.readings[0]
    points = np.asarray(reading.grid.points)
    draw_count = int(np.clip(MOST_RESIDUALS // len(reading.data), _FEWEST_DRAWS, most))
    curves = []
    for members in _split_into_chunks(_assign_members(sample, draw_count), _DRAWS_PER_CHUNK):
        distinct_members, places = np.unique(members, return_inverse=True)
        columns = sample.take(distinct_members).columns_at(points)
        normals = generator.standard_normal((len(members), sample.u.shape[1], 1))
        u = sample.u[members, None] + (sample.root[members] @ normals).mT
        curves.append((u @ columns[places])[:, 0])
    g = sample.target.level + np.concatenate(curves)
    return np.asarray(reading.data.y - reading.model(g))


def _solve_under_own_errors(
    sample: Sample, models: Sequence[ErrorModel], errors: ErrorDraws, states: np.ndarray
) -> Sample:
    """Each member's Gaussian under the errors that `states`, of shape `(members,)`, gives it.

    The coefficients are u + root ε, and the problem is well conditioned in ε. With A the change of
    the whitened model with ε, and r the whitened residuals at ε = 0,

        precision = rootᵀ root + AᵀA,    gradient = −rootᵀ u + Aᵀr.
    """
    target = sample.target
    u = sample.u.copy()
    root = sample.root.copy()
    points = np.asarray(target.readings[0].grid.points)
    designs = []
    for model, reading in zip(models, target.readings, strict=True):
        grid_to_data = reading.factor * reading.grid.at_data(np.eye(len(points)))
        designs.append(model.rotate(np.asarray(grid_to_data)))

    for members in _split_into_chunks(np.arange(len(u)), _MEMBERS_PER_CHUNK):
        columns = sample.take(members).columns_at(points)
        g = target.level + (u[members, None] @ columns)[:, 0]
        changes = root[members].mT @ columns
        precision = root[members].mT @ root[members]
        gradient = -root[members].mT @ u[members, :, None]
        for i, model in enumerate(models):
            if i in errors.states:
                offsets, variances = model.residual_moments(errors.states[i].take(states[members]))
            else:
                offsets = np.zeros(1)
                variances = model.axis_variances(np.ones(1))
            sigmas = np.sqrt(variances)
            residuals = np.asarray(model.data.y - target.readings[i].model(g))
            white_residuals = (model.rotate(residuals) - offsets) / sigmas
            white_changes = changes @ designs[i] / sigmas[:, None]
            precision += white_changes @ white_changes.mT
            gradient += white_changes @ white_residuals[..., None]
        inverse_cholesky = np.linalg.inv(np.linalg.cholesky(precision))
        root[members] = root[members] @ inverse_cholesky.mT
        u[members] += (root[members] @ (inverse_cholesky @ gradient))[..., 0]
    return sample._replace(u=u, root=root)
