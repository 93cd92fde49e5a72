"""The chains of one problem, as the host sees them between stretches of sweeps.

The chains of a *block* are vectorised together, and blocks may run side by side. They warm up by
annealing: the likelihood is raised to a power β, which rises to 1. A *weight* is √β.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import numpy as np

from gamejax.inference.genes.state import PriorTables, State
from gamejax.inference.mcmc.evidence import Problem
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL, Sweeps, run_sweeps
from gamejax.support.arrays import Scalar
from gamejax.support.devices import float64

# Fixed, so that no result depends on the number of workers.
BLOCKS = 2
CHAINS_PER_BLOCK = 8
CHAINS = BLOCKS * CHAINS_PER_BLOCK

T = TypeVar("T")


class BlockRunner(Protocol):
    """Runs a function on each of some blocks, perhaps side by side."""

    def __call__(self, block: Callable[[int], T], blocks: range) -> list[T]: ...


class Chains:
    """All blocks of chains, started with every slot empty.

    Args:
        problem: the posterior to sample.
        slots: how many genes a state may hold.
        seed: fixes all that is random.
        run_blocks: runs the blocks.
        noise: the factor on the errors at the start: one number, or shape `(CHAINS_PER_BLOCK,)`.

    Attributes:
        states: the present states of each block, with its chains on the first axis.
        count: how many sweeps they have made.
    """

    def __init__(
        self, problem: Problem, slots: int, seed: int, run_blocks: BlockRunner, noise: Scalar = 1.0
    ) -> None:
        self.problem = problem
        self.run_blocks = run_blocks
        self.count = 0
        self._ys = repeat_data(problem)
        self.keys = np.random.SeedSequence(seed).generate_state(BLOCKS, np.uint64)
        self.states = [build_empty_states(problem.prior, slots, noise)] * BLOCKS

    def run(self, weights: np.ndarray) -> Sweeps:
        """Make a sweep at each of `weights`, whose number is a multiple of `SWEEPS_PER_CALL`."""
        stretches = [self._run_stretch(stretch) for stretch in weights.reshape(-1, SWEEPS_PER_CALL)]
        return concatenate_sweeps(*stretches)

    def warm(self, sweeps: int) -> tuple[np.ndarray, Sweeps]:
        """Raise β to 1 from where the data hardly matter, so that large genes are placed first.

        Returns:
            The weights, of shape `(sweeps,)`, and the sweeps that were made at them.
        """
        signal_to_noise = float(np.linalg.norm(self.problem.y) / self.states[0].noise.min())
        weights = np.geomspace(1 / max(signal_to_noise, 2), 1, sweeps)
        return weights, self.run(weights)

    def _run_stretch(self, weights: np.ndarray) -> Sweeps:
        def run_block(block: int) -> Sweeps:
            # The setting is per thread, so each worker makes it for itself.
            with float64():
                key = self.keys[block]
                first = np.int64(self.count)
                sweeps = run_sweeps(
                    self.problem, key, self.states[block], first, weights, None, self._ys
                )
                return Sweeps(*jax.device_get(sweeps))

        blocks = self.run_blocks(run_block, range(BLOCKS))
        self.states = [sweeps.states.select(-1) for sweeps in blocks]
        self.count += len(weights)
        return concatenate_sweeps(*blocks, axis=1)


def repeat_data(problem: Problem) -> np.ndarray:
    """The data of `problem` for each chain of a block, of shape `(chains, rows)`."""
    return np.tile(np.asarray(problem.y), (CHAINS_PER_BLOCK, 1))


def build_empty_states(prior: PriorTables, slots: int, noise: Scalar) -> State:
    """The start of one block. Its chains spread over the lengths that have any prior."""
    likeliest_gene = int(np.argmax(np.asarray(prior.genes)))
    length_count = np.count_nonzero(np.asarray(prior.processes)[-1, :, 0])
    return State(
        genes=np.full((CHAINS_PER_BLOCK, slots), likeliest_gene, np.int32),
        levels=np.zeros((CHAINS_PER_BLOCK, slots), np.int32),
        roughness_limit=np.zeros(CHAINS_PER_BLOCK, np.int32),
        length=np.linspace(0, length_count - 1, CHAINS_PER_BLOCK).astype(np.int32),
        process_level=np.zeros(CHAINS_PER_BLOCK, np.int32),
        noise=np.ones(CHAINS_PER_BLOCK) * noise,
    )


def concatenate_sweeps(*parts: Sweeps, axis: int = 0) -> Sweeps:
    """Join sweeps that followed one another or, on axis 1, that other chains made meanwhile."""
    return Sweeps(*jax.tree.map(lambda *fields: np.concatenate(fields, axis=axis), *parts))
