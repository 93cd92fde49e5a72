"""Running the chains until they agree, in the smallest model that can follow the data.

The chains warm up, settle, and run. While R-hat says that they disagree, their length is doubled.
Where the sample shows that the model is too small, the next size is tried. A budget of work bounds
both.
"""

from collections.abc import Callable

import numpy as np

from gamejax.inference.genes.gaussian_process import FourierProcess
from gamejax.inference.genes.state import State
from gamejax.inference.linear.members import Sample, solve_members
from gamejax.inference.linear.target import SIZES, Size, Target
from gamejax.inference.mcmc.chains import CHAINS_PER_BLOCK, BlockRunner, Chains, concatenate_sweeps
from gamejax.inference.mcmc.convergence import WORST_R_HAT
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL
from gamejax.results.diagnostics import is_bad_fit
from gamejax.results.residual_checks import (
    correlated_noise_fits_as_well,
    has_pattern,
    information_criterion,
)

_WARMING_SWEEPS = 2 * SWEEPS_PER_CALL
_SETTLING_SWEEPS = SWEEPS_PER_CALL
# A model is too small if more than this share of its states has the shortest length scale.
_MOST_AT_SHORTEST_LENGTH = 0.6
# Chains that need every slot cannot move, which shows as an R-hat above this.
_STUCK_R_HAT = 1.5
# The work allowed on up to `_FEW_ROWS` rows, and that of compiling the chains for another size.
_MOST_WORK = 3000
_FEW_ROWS = 200
_WORK_OF_COMPILING = 1200


class Budget:
    """The work that one fit may still do, so that hard data get their answer in bounded time.

    It counts sweeps and not seconds, so that a seed gives one result on any machine. The unit is
    a sweep of the smallest size, and more rows are allowed more work.
    """

    def __init__(self, rows: int) -> None:
        self.left = _MOST_WORK * float(np.clip(rows / _FEW_ROWS, 1, 3)) ** 2

    def allows(self, work: float) -> bool:
        return work <= self.left

    def spend(self, work: float) -> None:
        self.left -= work


def sample_posterior(
    target_of: Callable[[Size], Target], seed: int, run_blocks: BlockRunner, budget: Budget
) -> Sample:
    """Sample the smallest of the sizes that can follow the data. It needs float64.

    Args:
        target_of: builds the target of a size.
        seed: fixes all that is random.
        run_blocks: runs the blocks of chains.
        budget: the work allowed. What is done is taken from it.

    Returns:
        The sample of the size that was chosen. Its `mixing` says whether the chains came to agree.
    """
    run = _Run(target_of(SIZES[0]), seed, run_blocks, budget)
    for size in SIZES[1:]:
        while not _is_too_small(run.sample) and run.should_extend():
            run.extend()
        too_small = _is_too_small(run.sample)
        # Spare slots also help chains that disagree, as a way from one set of genes to another.
        needs_spare_slots = size is SIZES[1] and run.sample.mixing.r_hat > WORST_R_HAT
        if not (too_small or needs_spare_slots):
            break
        if _noise_is_unknowable(run.sample):
            break

        target = target_of(size)
        if not budget.allows(_WORK_OF_COMPILING + target.work(size.sweeps)):
            break
        budget.spend(_WORK_OF_COMPILING)
        larger = _Run(target, seed, run_blocks, budget, run.sample.noise)
        if _only_adds_noise(larger.sample, run.sample):
            break
        if not too_small:
            # Both sizes follow the data, so the one that mixes better is kept.
            best = min(run.sample, larger.finish(), key=lambda sample: sample.mixing.r_hat)
            return best._replace(was_stuck=True)
        run = larger
    return run.finish()


def run_until_converged(target: Target, seed: int, run_blocks: BlockRunner) -> Sample:
    """Run the chains of one target until they agree, or for as long as its size allows."""
    return _Run(target, seed, run_blocks, Budget(target.degrees)).finish()


def sample_briefly(target: Target, seed: int, run_blocks: BlockRunner, budget: Budget) -> Sample:
    """Sample one stretch after warming up, without waiting for the chains to agree."""
    chains = _start_chains(target, seed, run_blocks)
    sweeps = chains.run(np.ones(SWEEPS_PER_CALL))
    sample = solve_members(target, sweeps.states, chains.count)
    budget.spend(target.work(chains.count))
    return sample


class _Run:
    """The chains of one target, and the `sample` that they have given so far."""

    def __init__(
        self,
        target: Target,
        seed: int,
        run_blocks: BlockRunner,
        budget: Budget,
        earlier_noise: float | None = None,
    ) -> None:
        self.target = target
        self.budget = budget
        self.chains = _start_chains(target, seed, run_blocks, earlier_noise)
        self.sweeps = self.chains.run(np.ones(target.size.sweeps))
        self.sample = solve_members(target, self.sweeps.states, self.chains.count)
        budget.spend(target.work(self.chains.count))

    @property
    def length(self) -> int:
        """The number of sweeps since the chains settled."""
        return len(self.sweeps.slope)

    def should_extend(self) -> bool:
        """Whether the chains disagree, and both the size and the budget allow as many again."""
        if self.sample.mixing.r_hat <= WORST_R_HAT:
            return False
        if self.length >= self.target.size.most_sweeps:
            return False
        return self.budget.allows(self.target.work(self.length))

    def extend(self) -> None:
        """Double the chains' length, and take a new sample from all but its first quarter."""
        self.budget.spend(self.target.work(self.length))
        more_sweeps = self.chains.run(np.ones(self.length))
        self.sweeps = concatenate_sweeps(self.sweeps, more_sweeps)
        kept = self.sweeps.states.select(slice(self.length // 4, None))
        self.sample = solve_members(self.target, kept, self.chains.count)

    def finish(self) -> Sample:
        while self.should_extend():
            self.extend()
        return self.sample


def _start_chains(
    target: Target, seed: int, run_blocks: BlockRunner, earlier_noise: float | None = None
) -> Chains:
    """Chains that have warmed up and settled."""
    noise = _choose_starting_noise(target, earlier_noise)
    noise = np.maximum(noise, float(target.problem.noise.least))
    chains = Chains(target.problem, target.size.slots, seed, run_blocks, noise)
    chains.warm(_WARMING_SWEEPS)
    chains.run(np.ones(_SETTLING_SWEEPS))
    return chains


def _choose_starting_noise(target: Target, earlier_noise: float | None) -> np.ndarray:
    """The factor on the errors for each chain of a block.

    `earlier_noise` is the factor that a smaller model needed, if one was tried.
    """
    if not target.has_free_noise:
        return np.ones(CHAINS_PER_BLOCK)
    # Noise that has taken up a signal hides it for good, so some chains start with less.
    if earlier_noise is None:
        return np.geomspace(1, np.clip(target.scatter, 0.05, 1), CHAINS_PER_BLOCK)
    return np.geomspace(earlier_noise, earlier_noise / 3, CHAINS_PER_BLOCK)


def _noise_is_unknowable(sample: Sample) -> bool:
    """Whether the curve already takes up half of the data, which leaves little to tell it by."""
    return sample.target.has_free_noise and 2 * sample.degrees_used > sample.target.degrees


def wants_finer_process(process: FourierProcess, states: State) -> bool:
    """Whether most of `states` hold the Gaussian process term at its shortest length."""
    is_shortest = process.is_shortest[states.length] & (states.process_level > 0)
    return bool(np.mean(is_shortest) > _MOST_AT_SHORTEST_LENGTH)


def _is_too_small(sample: Sample) -> bool:
    """Whether more slots and a finer Gaussian process term might follow what this sample misses."""
    states = sample.states
    target = sample.target
    if target.size.slots == SIZES[0].slots and sample.mixing.r_hat > _STUCK_R_HAT:
        return True
    if wants_finer_process(target.process, states):
        return True
    if _fits_badly(sample):
        return True
    # Errors that are fitted take up a misfit, which then shows only in its pattern.
    return target.has_free_noise and has_pattern(sample.residuals())


def _fits_badly(sample: Sample) -> bool:
    reducible_chi2 = (sample.chi2 - sample.target.noise_floor) / sample.noise**2
    return is_bad_fit(reducible_chi2, sample.target.degrees)


def _only_adds_noise(larger: Sample, smaller: Sample) -> bool:
    """Whether the larger model chases errors that are too small, or noise that is correlated."""
    residuals = larger.residuals()
    if correlated_noise_fits_as_well(residuals, larger.degrees_used):
        return True
    if not _fits_badly(larger):
        return False
    smaller_criterion = information_criterion(smaller.residuals(), smaller.degrees_used)
    larger_criterion = information_criterion(residuals, larger.degrees_used)
    return larger_criterion > smaller_criterion
