"""The members of a growing bank, and what they make of any set."""

from typing import NamedTuple

import numpy as np

from gamejax.inference.batch.gaussians import (
    Gaussians,
    find_directions,
    misses_directions,
    solve_gaussians,
)
from gamejax.inference.batch.pilots import MEMBERS_PER_PILOT, join_states, sample_pilots
from gamejax.inference.batch.screening import Screen
from gamejax.inference.batch.sets import Sets
from gamejax.inference.batch.thinning import thin_sample
from gamejax.inference.batch.weighting import LikelihoodForm, estimate_log_density, weigh_members
from gamejax.inference.genes.state import State
from gamejax.inference.linear.members import Sample
from gamejax.inference.linear.target import Target
from gamejax.inference.mcmc.chains import CHAINS_PER_BLOCK, BlockRunner
from gamejax.results.diagnostics import are_bad_fits, is_bad_fit

# How many members each set keeps.
KEPT = 256
_MOST_MEMBERS = 16384
_MOST_NUMBERS = 2**25
# A pilot with a lower effective size may be far from every member.
_FEWEST_FOR_A_WARM_START = 4


class Verdicts(NamedTuple):
    """What a bank makes of some sets. The first axis of each array counts them.

    Attributes:
        sets: their indices.
        effective_size: that of each one's weights.
        kept: the members of each, shape `(sets, KEPT)`.
        chi2: that of each one's mean curve.
        oddness: above 1, a set holds something that the bank lacks.
    """

    sets: np.ndarray
    effective_size: np.ndarray
    kept: np.ndarray
    chi2: np.ndarray
    oddness: np.ndarray

    def select(self, places: np.ndarray) -> "Verdicts":
        return Verdicts(*(field[places] for field in self))


class Members:
    """Members for `sets`, at first those of the `sample` of the set with the index `first`.

    Attributes:
        states: in rising order of complexity, so that resampling keeps the share of rough ones.
        complexities: the effective number of parameters of each.
        chains: for each set, how many chains it has had.
    """

    def __init__(self, sample: Sample, sets: Sets, first: int, run_blocks: BlockRunner) -> None:
        self._target = sample.target
        self._sets = sets
        self._run_blocks = run_blocks
        self._reference = sets.rows[first]
        # If the typical set fits badly even in the largest model, other chains would do no better.
        self._fits_well = not is_bad_fit(sample.chi2, sets.whitened.shape[1])

        self.chains = np.zeros(len(sets.rows), int)
        self._parts: list[tuple[State, Gaussians]] = []
        self._coefficients: list[np.ndarray] = []
        self._complexities: list[np.ndarray] = []
        self._hat_sum = np.zeros((len(self._reference),) * 2)
        self._directions = np.empty((len(self._reference), 0))

        states = sample.states.select(thin_sample(sample, KEPT))
        self.chains[first] = KEPT // MEMBERS_PER_PILOT
        self._add([(states, _solve_states(self._target, states))])

    @property
    def share_of_room(self) -> float:
        """How much it has used of the members, or of the memory, that a bank may have."""
        numbers = self._form.coefficients.size + sum(part.factor.size for _, part in self._parts)
        return max(len(self.states.length) / _MOST_MEMBERS, numbers / _MOST_NUMBERS)

    def judge(self, sets: np.ndarray) -> Verdicts:
        """Weigh the members for the sets with these indices, and screen their residuals."""
        differences = self._sets.rows[sets] - self._reference
        weighing = weigh_members(self._form, differences, KEPT, self._run_blocks)
        residuals = self._sets.find_residuals(sets, weighing.residuals)
        chi2 = np.sum(residuals**2, axis=1)
        is_plausible = self._sets.follows_expansion(sets, residuals)
        if self._fits_well:
            is_plausible &= ~are_bad_fits(chi2, residuals.shape[1])
        screen = Screen(self._sets, self._hat_sum / len(self.states.length))
        oddness = np.where(is_plausible, screen.score(residuals), np.inf)
        return Verdicts(sets, weighing.effective_size, weighing.kept, chi2, oddness)

    def add_pilots(self, pilots: Verdicts, generator: np.random.Generator) -> None:
        """Run a chain on each of `pilots`, whose number is a multiple of `CHAINS_PER_BLOCK`."""
        # Those that must be annealed then share a block.
        pilots = pilots.select(np.argsort(pilots.effective_size))
        blocks = np.arange(len(pilots.sets)).reshape(-1, CHAINS_PER_BLOCK)
        starts = pilots.kept[blocks, generator.integers(KEPT, size=blocks.shape)]
        keys = generator.integers(2**63, size=len(blocks), dtype=np.uint64)

        def run_block(block: int) -> tuple[State, Gaussians]:
            own = pilots.select(blocks[block])
            states = sample_pilots(
                self._target.problem,
                self._sets.rows[own.sets],
                self.states.select(starts[block]),
                own.effective_size < _FEWEST_FOR_A_WARM_START,
                keys[block],
            )
            return states, _solve_states(self._target, states)

        parts = self._run_blocks(run_block, range(len(blocks)))
        np.add.at(self.chains, pilots.sets, 1)
        self._add(parts)

    def _add(self, parts: list[tuple[State, Gaussians]]) -> None:
        self._parts += parts
        for _, gaussians in parts:
            self._hat_sum += gaussians.sum_hat_matrices()
            self._complexities.append(gaussians.count_parameters())
        complexities = np.concatenate(self._complexities)
        order = np.argsort(complexities, kind="stable")
        self.complexities = complexities[order]
        self.states = join_states([states for states, _ in self._parts]).select(order)

        hat = self._hat_sum / len(order)
        if misses_directions(self._directions, hat):
            self._directions = find_directions(hat)
            self._coefficients = []
        for _, gaussians in self._parts[len(self._coefficients) :]:
            self._coefficients.append(gaussians.expand_evidence(self._reference, self._directions))
        form = LikelihoodForm(self._directions, np.hstack(self._coefficients)[:, order])

        pilots = np.flatnonzero(self.chains)
        log_evidences = form.evaluate(self._sets.rows[pilots] - self._reference)
        self._form = form.divide_by(estimate_log_density(log_evidences, self.chains[pilots]))


def list_scales(target: Target, states: State) -> np.ndarray:
    """Each coefficient's prior σ, of shape `(members, width)`."""
    levels = np.asarray(target.problem.prior.scales)
    fixed = np.tile(np.asarray(target.problem.prior.fixed_scales), (len(states.length), 1))
    waves = target.process.scales[states.length] * levels[states.process_level, None]
    return np.hstack([levels[states.levels], fixed, waves])


def _solve_states(target: Target, states: State) -> Gaussians:
    """The Gaussians of `states`, for any data in the rows of `target`."""
    points = target.rows.points
    design = target.rows.design
    genes = target.pool.evaluate_genes(states.genes, points) @ design.T
    constant = np.tile(design.sum(axis=1), (len(genes), 1, 1))
    waves = (target.waves(points) @ design.T)[states.length]
    columns = np.hstack([genes, constant, waves])
    return solve_gaussians(list_scales(target, states)[..., None] * columns)
