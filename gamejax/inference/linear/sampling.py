"""From a target to the posterior's states: running chains until they agree."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.state import State
from gamejax.inference.linear.target import SIZES, Size, Target
from gamejax.inference.mcmc import evidence
from gamejax.inference.mcmc.chains import (
    CHAINS,
    CHAINS_PER_BLOCK,
    BlockRunner,
    Chains,
    concatenate_sweeps,
)
from gamejax.inference.mcmc.convergence import WORST_R_HAT, Mixing, measure_mixing
from gamejax.inference.mcmc.evidence import Problem, effective_parameters
from gamejax.inference.mcmc.sweeps import STRETCH
from gamejax.likelihood.base import Residuals
from gamejax.results.diagnostics import is_bad_fit
from gamejax.results.residual_checks import (
    correlated_noise_fits_as_well,
    has_pattern,
    information_criterion,
)
from gamejax.support.compiling import quick_jit

_WARMING, _SETTLING = 2 * STRETCH, STRETCH
# The curve and its slope are compared at these t.
_COMPARED = np.linspace(0, 1, 8)
_STEP = 1e-4
# Neighbouring members are alike. It shares no factor with the number of chains.
_THINNING = 5
# A model is too small if this share of its states has the shortest ripple.
_CRAMPED = 0.6
# Chains that need every slot cannot move, which shows as an R-hat above this.
_STUCK = 1.5
# The work allowed on up to `_FEW_ROWS` rows, and that of compiling the chains for another size.
_MOST_WORK = 3000
_FEW_ROWS = 200
_WORK_OF_COMPILING = 1200


class Sample(NamedTuple):
    """States from the posterior, each with the Gaussian of its coefficients.

    Those are `scales * (u + root @ ε)`, where ε is standard normal.
    """

    target: Target
    states: State
    scales: np.ndarray
    u: np.ndarray
    root: np.ndarray
    chi2: float
    mixing: Mixing
    sweeps: int

    @property
    def noise(self) -> float:
        """The median factor on the errors. It is 1 where they are taken as given."""
        return float(np.median(self.states.noise))

    @property
    def degrees_used(self) -> float:
        weights = np.full(len(self.u), 1 / len(self.u))
        return effective_parameters(self.root, weights, self.target.size.slots)

    def residuals(self) -> Residuals:
        """Those of the mean curve, at the measured values."""
        reading = self.target.readings[0]
        data = reading.data
        residuals = np.asarray(
            data.y - reading.model(self.mean_at(np.asarray(reading.grid.points)))
        )
        pulls = residuals * data.whitener if data.cov is None else data.whitener @ residuals
        return Residuals(data, residuals, float(pulls @ pulls), 0.0)

    def take(self, members: np.ndarray) -> "Sample":
        states = State(*(field[members] for field in self.states))
        scales, u, root = (each[members] for each in (self.scales, self.u, self.root))
        return self._replace(states=states, scales=scales, u=u, root=root)

    def columns_at(self, t: np.ndarray) -> np.ndarray:
        """What each u multiplies in g less its level, of shape `(members, width, len(t))`."""
        genes = self.target.pool.some_values(self.states.genes, t)
        waves = self.target.waves(t)[self.states.length]
        return np.hstack([genes, np.ones_like(genes[:, :1]), waves]) * self.scales[..., None]

    def mean_at(self, t: np.ndarray) -> np.ndarray:
        """The mean of g, over some of the members."""
        some = self.take(np.arange(0, len(self.u), _THINNING))
        return np.asarray(self.target.level + np.mean(some.u[:, None] @ some.columns_at(t), 0)[0])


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


class _Run:
    """The chains of one target, and the `sample` that they have given so far."""

    def __init__(
        self,
        target: Target,
        seed: int,
        spread: BlockRunner,
        budget: Budget,
        noise: float | None = None,
    ) -> None:
        self.budget = budget
        self.chains = _warm_chains(target, seed, spread, noise)
        self.sweeps = self.chains.run(np.ones(target.size.sweeps))
        self.sample = solve_members(target, self.sweeps.states, self.chains.count)
        budget.spend(target.work(self.chains.count))

    def extend(self) -> bool:
        """Double the chains' length if they disagree, and drop the first quarter. Say if it did."""
        target = self.sample.target
        length = len(self.sweeps.slope)
        if self.sample.mixing.r_hat <= WORST_R_HAT or length >= target.size.most_sweeps:
            return False
        if not self.budget.allows(target.work(length)):
            return False
        self.budget.spend(target.work(length))
        self.sweeps = concatenate_sweeps(self.sweeps, self.chains.run(np.ones(length)))
        kept = State(*(field[length // 2 :] for field in self.sweeps.states))
        self.sample = solve_members(target, kept, self.chains.count)
        return True

    def finish(self) -> Sample:
        while self.extend():
            pass
        return self.sample


def sample_posterior(
    target_of: Callable[[Size], Target], seed: int, spread: BlockRunner, budget: Budget
) -> Sample:
    """Sample the smallest of the sizes that can follow the data. It needs float64."""
    run = _Run(target_of(SIZES[0]), seed, spread, budget)
    for size in SIZES[1:]:
        while not _is_too_small(run.sample) and run.extend():
            pass
        too_small = _is_too_small(run.sample)
        # Spare slots also help chains that disagree, as a way from one set of genes to another.
        needs_spare_slots = size is SIZES[1] and run.sample.mixing.r_hat > WORST_R_HAT
        if not (too_small or needs_spare_slots) or _noise_is_unknowable(run.sample):
            break
        target = target_of(size)
        if not budget.allows(_WORK_OF_COMPILING + target.work(size.sweeps)):
            break
        budget.spend(_WORK_OF_COMPILING)
        larger = _Run(target, seed, spread, budget, run.sample.noise)
        if _only_adds_noise(larger.sample, run.sample):
            break
        if not too_small:
            return min(run.sample, larger.finish(), key=lambda found: found.mixing.r_hat)
        run = larger
    return run.finish()


def _noise_is_unknowable(found: Sample) -> bool:
    """Whether the curve already takes up half of the data, which leaves little to tell it by."""
    return found.target.has_free_noise and 2 * found.degrees_used > found.target.degrees


def _is_too_small(found: Sample) -> bool:
    """Whether more slots and a finer ripple might follow what this sample does not."""
    states = found.states
    target = found.target
    if target.size.slots == SIZES[0].slots and found.mixing.r_hat > _STUCK:
        return True
    if np.mean(target.process.is_shortest[states.length] & (states.process_level > 0)) > _CRAMPED:
        return True
    # Errors that are fitted take up a misfit, which then shows only in its pattern.
    return _is_bad_fit(found) or (target.has_free_noise and has_pattern(found.residuals()))


def _is_bad_fit(found: Sample) -> bool:
    target = found.target
    return is_bad_fit((found.chi2 - target.noise_floor) / found.noise**2, target.degrees)


def _only_adds_noise(larger: Sample, smaller: Sample) -> bool:
    """Whether the larger model chases errors that are too small, or noise that is correlated."""
    residuals = larger.residuals()
    if correlated_noise_fits_as_well(residuals, larger.degrees_used):
        return True
    before = information_criterion(smaller.residuals(), smaller.degrees_used)
    return _is_bad_fit(larger) and information_criterion(residuals, larger.degrees_used) > before


def run_until_converged(target: Target, seed: int, spread: BlockRunner) -> Sample:
    """Run the chains of one target until they agree, or for as long as its size allows."""
    return _Run(target, seed, spread, Budget(target.degrees)).finish()


def sample_briefly(target: Target, seed: int, spread: BlockRunner, budget: Budget) -> Sample:
    """Without waiting for the chains to agree."""
    chains = _warm_chains(target, seed, spread)
    found = solve_members(target, chains.run(np.ones(STRETCH)).states, chains.count)
    budget.spend(target.work(chains.count))
    return found


def _warm_chains(
    target: Target, seed: int, spread: BlockRunner, noise: float | None = None
) -> Chains:
    """`noise` is the factor on the errors that a smaller model needed, if one was tried."""
    start = np.ones(CHAINS_PER_BLOCK)
    # Noise that has taken up a signal hides it for good, so some chains start with less.
    if target.has_free_noise and noise is None:
        start = np.geomspace(1, np.clip(target.scatter, 0.05, 1), CHAINS_PER_BLOCK)
    elif target.has_free_noise and noise is not None:
        start = np.geomspace(noise, noise / 3, CHAINS_PER_BLOCK)
    start = np.maximum(start, float(target.problem.noise.least))
    chains = Chains(target.problem, target.size.slots, seed, spread, start)
    chains.warm(_WARMING)
    chains.run(np.ones(_SETTLING))
    return chains


def solve_members(target: Target, visited: State, sweeps: int) -> Sample:
    """The members, taken evenly from the states `visited`, on axes `(sweeps, chains)`."""
    count = target.size.members
    rows = np.linspace(0, len(visited.roughness_limit) - 1, count // CHAINS).round().astype(int)
    states = State(*(field[rows].reshape(count, *field.shape[2:]) for field in visited))
    t, process = np.r_[_COMPARED - _STEP, _COMPARED + _STEP], target.process
    probes = target.pool.some_values(states.genes, t), target.waves(t)
    found = jax.device_get(_solve(target.problem, states, process.scales, *probes))
    scales, u, root, chi2, *gaussians = found
    mixing = measure_mixing(*(each.reshape(len(rows), CHAINS, -1) for each in gaussians))
    return Sample(target, states, scales, u, root, float(chi2 + target.floor), mixing, sweeps)


@quick_jit
def _solve(
    problem: Problem, states: State, wave_scales: Array, genes: Array, waves: Array
) -> tuple[Array, ...]:
    """Each state's Gaussian, the χ² of their mean, and the Gaussians of the compared quantities."""

    def one(state: State, genes: Array) -> tuple[Array, ...]:
        u, root, fitted = evidence.solve_coefficients(problem, state, jnp.ones(()), problem.y)
        process = wave_scales[state.length] * problem.prior.scales[state.process_level]
        scales = jnp.append(evidence.column_scales(problem.prior, state), process)
        # What is absent keeps its prior, as the identity, which a file can compress.
        present = scales > 0
        root = jnp.where(present[:, None] & present[None], root, jnp.eye(len(root)))
        values = jnp.vstack([genes, jnp.ones_like(genes[0]), waves[state.length]])
        below, above = jnp.split(scales[:, None] * values, 2, axis=1)
        each = jnp.hstack([above + below, above - below])
        return scales, u * present, root, fitted, u @ each, jnp.sum((root.T @ each) ** 2, axis=0)

    with jax.default_matmul_precision("highest"):
        scales, u, root, fitted, means, variances = jax.vmap(one)(states, genes)
    return scales, u, root, jnp.sum((problem.y - fitted.mean(axis=0)) ** 2), means, variances
