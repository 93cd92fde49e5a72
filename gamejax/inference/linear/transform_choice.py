"""Choosing by evidence whether to take x or y in logarithms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.genes.pool import Pool
from gamejax.inference.linear.sampling import solve_members
from gamejax.inference.linear.target import SIZES, Target, build_target
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import BlockRunner, Chains
from gamejax.inference.mcmc.sweeps import STRETCH, Sweeps

# The prior odds against a logarithm, as the gain in ln(evidence) that it has to make.
_AGAINST_A_LOGARITHM, _MOST_AGAINST_UNEVENNESS = 8.0, 30.0


class _Pilot(NamedTuple):
    log_evidence: float
    target: Target
    last: Sweeps


def choose_transform(
    datasets: Sequence[Dataset], transforms: list[Transform], pool: Pool, spread: BlockRunner
) -> tuple[Transform, np.ndarray]:
    """The most probable of `frames`, and a curve at the data about which to expand it."""
    data = datasets[0]
    if len(transforms) == 1:
        return transforms[0], data.y
    pilots = (
        _pilot(build_target(datasets, each, data.y, pool, SIZES[0]), spread) for each in transforms
    )
    _, target, last = max(pilots, key=lambda p: p.log_evidence + _log_prior(p.target, data))
    if not target.transform.log_y:
        return target.transform, data.y
    grid = target.readings[0].grid
    g = solve_members(target, last.states, 0).mean_at(np.asarray(grid.points))
    return target.transform, np.exp(grid.at_data(g))


def _log_prior(target: Target, data: Dataset) -> float:
    """A logarithm is less probable where it would make the x, or the errors, less even."""
    costs, transform = [], target.transform
    if transform.log_x:
        # The x as uniform draws of t.
        costs.append(np.sum(np.log(data.x * target.axis[1] / np.ptp(data.x))))
    if transform.log_y:
        errors = np.log([data.sigma, data.sigma / data.y])
        plain, relative = np.abs(errors - np.median(errors, axis=1, keepdims=True)).sum(axis=1)
        costs.append(relative - plain)
    return -float(np.sum(_AGAINST_A_LOGARITHM + np.clip(costs, 0, _MOST_AGAINST_UNEVENNESS)))


def _pilot(target: Target, spread: BlockRunner) -> _Pilot:
    """ln(evidence) = ∫ slope d ln β, by thermodynamic integration.

    Its seed is always the same, so that the user's cannot change the frame.
    """
    chains = Chains(target.problem, target.size.slots, 0, spread)
    weights, warming = chains.warm(2 * STRETCH)
    last = chains.run(np.ones(STRETCH))
    slopes = np.append(np.mean(warming.slope[:-1], axis=1), np.mean(last.slope))
    integral = slopes[0] + np.trapezoid(slopes, 2 * np.log(weights))
    return _Pilot(float(integral - target.floor / 2), target, last)
