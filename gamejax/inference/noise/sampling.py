"""The posterior of one curve, whose data's errors are fitted with it."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.linear.reduction import NODES, PANELS
from gamejax.inference.linear.sampling import Budget, Sample, sample_briefly, sample_posterior
from gamejax.inference.linear.target import SIZES, Size, Target, with_free_noise
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.noise.first_guess import guess_errors
from gamejax.inference.noise.models import ErrorModel, ErrorState, Estimate, NoiseKind
from gamejax.inference.noise.reweighting import (
    MOST_RESIDUALS,
    Marginalised,
    marginalise_errors,
    record_of_levels,
)
from gamejax.inference.posterior.mixture import DRAWS
from gamejax.support.record import Record

_FEWEST_DRAWS, _CHUNK = 16, 128
# As a `Budget` counts work: that of drawing the errors for one fit, and what the last fit needs.
_WORK_OF_REWEIGHTING = 150
_KEPT_FOR_LAST = 1000
# How often the reference level may move, and the factor within which it need not.
_MOST_REFERENCES = 3
_NEAR_ENOUGH = 1.5


def sample_with_errors(
    models: Sequence[ErrorModel],
    targets: Callable[[list[Dataset]], Callable[[Size], Target]],
    seed: int,
    spread: BlockRunner,
) -> tuple[Sample, Record]:
    """Members that each have errors of their own, and the record of those. It needs float64."""
    budget = Budget(len(models[0].data))
    if len(models) == 1 and models[0].kind is NoiseKind.SCALED and not models[0].outliers:
        return _sample_with_noise_scale(models[0], targets, seed, spread, budget)
    generator = np.random.default_rng((seed, 1))

    def fit(data: list[Dataset], rough: bool) -> tuple[Sample, dict[int, np.ndarray]]:
        target = targets(data)
        budget.spend(_WORK_OF_REWEIGHTING)
        if rough:
            found = sample_briefly(target(SIZES[0]), seed, spread, budget)
        else:
            found = sample_posterior(target, seed, spread, budget)
        return found, {0: _residuals(found, generator)}

    found, errors = marginalise_errors(
        models, fit, generator, True, lambda: budget.allows(_KEPT_FOR_LAST)
    )
    draws, states = errors.pairs(len(found.u), generator)
    # With more rows the errors are known so well that the last reference is as good as any draw.
    if len(models[0].data) <= PANELS * NODES:
        members = _members(found, len(errors.chances))[draws]
        found = _solved_again(found.take(members), models, errors, states)
    return found, errors.record(models, states)


def _sample_with_noise_scale(
    model: ErrorModel,
    targets: Callable[[list[Dataset]], Callable[[Size], Target]],
    seed: int,
    spread: BlockRunner,
    budget: Budget,
) -> tuple[Sample, Record]:
    """One factor on all the errors is drawn by the chains themselves, so nothing is reweighted.

    The prior's least scale and the choice of logarithms depend on the errors, so short runs first
    bring a reference level near the true one.
    """
    no_extra = np.zeros(len(model.data))

    def targets_at(level: float) -> Callable[[Size], Target]:
        target_of = targets([model.dataset(Estimate(level, no_extra))])
        return functools.cache(
            lambda size: with_free_noise(target_of(size), model.least_level / level)
        )

    level = guess_errors(model).level
    target_of = targets_at(level)
    for _ in range(_MOST_REFERENCES):
        factor = sample_briefly(target_of(SIZES[0]), seed, spread, budget).noise
        if 1 / _NEAR_ENOUGH < factor < _NEAR_ENOUGH:
            break
        level *= factor
        target_of = targets_at(level)
    found = sample_posterior(target_of, seed, spread, budget)
    return found, record_of_levels(model, level * np.asarray(found.states.noise))


def _members(found: Sample, draws: int) -> np.ndarray:
    return np.arange(draws) * len(found.u) // draws


def _residuals(found: Sample, generator: np.random.Generator) -> np.ndarray:
    """Those of draws of the curve, at the measured values."""
    reading = found.target.readings[0]
    count = int(np.clip(MOST_RESIDUALS // len(reading.data), _FEWEST_DRAWS, DRAWS))
    g, members = [], _members(found, count)
    for part in np.array_split(members, -(-count // (4 * _CHUNK))):
        distinct, places = np.unique(part, return_inverse=True)
        columns = found.take(distinct).columns_at(np.asarray(reading.grid.points))
        moves = found.root[part] @ generator.standard_normal((*found.u[part].shape, 1))
        g.append(((found.u[part, None] + moves.mT) @ columns[places])[:, 0])
    return np.asarray(reading.data.y - reading.model(found.target.level + np.concatenate(g)))


def _solved_again(
    found: Sample, models: Sequence[ErrorModel], errors: Marginalised, states: np.ndarray
) -> Sample:
    """Each member's Gaussian under its own errors. In the old ε it is well conditioned."""
    target, u, root = found.target, found.u.copy(), found.root.copy()
    points = np.asarray(target.readings[0].grid.points)
    designs = [
        model.rotated(np.asarray(reading.factor * reading.grid.at_data(np.eye(len(points)))))
        for model, reading in zip(models, target.readings, strict=True)
    ]
    for rows in np.array_split(np.arange(len(u)), -(-len(u) // _CHUNK)):
        columns = found.take(rows).columns_at(points)
        g, changes = target.level + (u[rows, None] @ columns)[:, 0], root[rows].mT @ columns
        precision, slope = root[rows].mT @ root[rows], -root[rows].mT @ u[rows, :, None]
        for i, (model, reading) in enumerate(zip(models, target.readings, strict=True)):
            shifts, variances = np.zeros(1), model.along_axes(np.ones(1))
            if i in errors.states:
                state = ErrorState(*(field[states[rows]] for field in errors.states[i]))
                shifts, variances = model.gaussian(state)
            left = model.rotated(np.asarray(model.data.y - reading.model(g))) - shifts
            white = changes @ designs[i] / np.sqrt(variances)[:, None]
            precision += white @ white.mT
            slope += white @ (left / np.sqrt(variances))[..., None]
        inverse = np.linalg.inv(np.linalg.cholesky(precision))
        root[rows] = root[rows] @ inverse.mT
        u[rows] += (root[rows] @ (inverse @ slope))[..., 0]
    return found._replace(u=u, root=root)
