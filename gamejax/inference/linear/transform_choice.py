"""Choosing by evidence whether to take x or y in logarithms.

A short pilot run gives each transform's evidence Z by thermodynamic integration (Gelman and Meng
1998). With the likelihood raised to the power β,

    ln Z = ∫ (d ln Z / d ln β) d ln β,    from β = 0 to 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.genes.pool import Pool
from gamejax.inference.linear.members import solve_members
from gamejax.inference.linear.target import SIZES, Target, build_target
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import BlockRunner, Chains
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL, Sweeps

# The prior odds against a logarithm, as the gain in ln(evidence) that it has to make.
_COST_OF_A_LOGARITHM = 8.0
_LARGEST_COST_OF_UNEVENNESS = 30.0
# Always the same, so that the user's seed cannot change the transform.
_PILOT_SEED = 0


class _Pilot(NamedTuple):
    """A short run of one target, and the sweeps that it made at β = 1."""

    log_evidence: float
    target: Target
    final_sweeps: Sweeps


def choose_transform(
    datasets: Sequence[Dataset], transforms: list[Transform], pool: Pool, run_blocks: BlockRunner
) -> tuple[Transform, np.ndarray]:
    """Find the most probable of `transforms`.

    Args:
        datasets: the values, and then any slopes.
        transforms: the candidates.
        pool: the genes, with room for oscillations.
        run_blocks: runs the blocks of chains.

    Returns:
        The transform, and a curve at the values about which to expand it, of shape `(data,)`.
    """
    data = datasets[0]
    if len(transforms) == 1:
        return transforms[0], data.y

    def log_posterior(pilot: _Pilot) -> float:
        return pilot.log_evidence + _log_prior(pilot.target, data)

    # Generators, so that only the best pilot so far stays in memory.
    targets = (
        build_target(datasets, candidate, data.y, pool, SIZES[0]) for candidate in transforms
    )
    pilots = (_run_pilot(target, run_blocks) for target in targets)
    best = max(pilots, key=log_posterior)
    transform = best.target.transform
    if not transform.log_y:
        return transform, data.y

    grid = best.target.readings[0].grid
    sample = solve_members(best.target, best.final_sweeps.states, sweeps=0)
    g = sample.mean_at(np.asarray(grid.points))
    return transform, np.exp(grid.at_data(g))


def _log_prior(target: Target, data: Dataset) -> float:
    """A logarithm is less probable where it would make the x, or the errors, less even."""
    unevenness = []
    if target.transform.log_x:
        # The log odds that the x are uniform draws of x, and not of ln x.
        span = target.axis[1]
        unevenness.append(np.sum(np.log(data.x * span / np.ptp(data.x))))
    if target.transform.log_y:
        log_errors = np.log([data.sigma, data.sigma / data.y])
        deviations = np.abs(log_errors - np.median(log_errors, axis=1, keepdims=True))
        of_absolute_errors, of_relative_errors = deviations.sum(axis=1)
        unevenness.append(of_relative_errors - of_absolute_errors)
    costs = _COST_OF_A_LOGARITHM + np.clip(unevenness, 0, _LARGEST_COST_OF_UNEVENNESS)
    return -float(np.sum(costs))


def _run_pilot(target: Target, run_blocks: BlockRunner) -> _Pilot:
    chains = Chains(target.problem, target.size.slots, _PILOT_SEED, run_blocks)
    weights, warming = chains.warm(2 * SWEEPS_PER_CALL)
    final_sweeps = chains.run(np.ones(SWEEPS_PER_CALL))

    # The last point, at β = 1, has a whole stretch of sweeps to itself.
    slopes = np.append(np.mean(warming.slope[:-1], axis=1), np.mean(final_sweeps.slope))
    log_betas = 2 * np.log(weights)
    # Below the first β the slope is proportional to β, so its integral there is the first slope.
    integral = slopes[0] + np.trapezoid(slopes, log_betas)
    return _Pilot(float(integral - target.floor / 2), target, final_sweeps)
