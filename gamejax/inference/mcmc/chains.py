"""The chains of one problem, as the host sees them between stretches of sweeps."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import numpy as np

from gamejax.inference.genes.state import State
from gamejax.inference.mcmc.evidence import Problem
from gamejax.inference.mcmc.sweeps import STRETCH, Sweeps, run_sweeps
from gamejax.support.arrays import Scalar
from gamejax.support.devices import float64

# Fixed, so that no result depends on the number of workers.
BLOCKS, CHAINS_PER_BLOCK = 2, 8
CHAINS = BLOCKS * CHAINS_PER_BLOCK

T = TypeVar("T")


class BlockRunner(Protocol):
    """Runs a function on each of some blocks, perhaps side by side."""

    def __call__(self, block: Callable[[int], T], blocks: range) -> list[T]: ...


class Chains:
    """All blocks of chains, started empty, and the `count` of sweeps that they have made.

    `noise` is the factor on the errors at the start: one for all, or one for each chain of a block.
    """

    def __init__(
        self, problem: Problem, slots: int, seed: int, spread: BlockRunner, noise: Scalar = 1.0
    ) -> None:
        self.problem, self.spread, self.count = problem, spread, 0
        self.keys = np.random.SeedSequence(seed).generate_state(BLOCKS, np.uint64)
        prior, empty = problem.prior, np.zeros((CHAINS_PER_BLOCK, slots), np.int32)
        genes, none = empty + int(np.argmax(np.asarray(prior.genes))), empty[:, 0]
        length_count = np.count_nonzero(np.asarray(prior.processes)[-1, :, 0])
        lengths = np.linspace(0, length_count - 1, CHAINS_PER_BLOCK).astype(np.int32)
        self.states = [
            State(genes, empty, none, lengths, none, np.ones(len(none)) * noise)
        ] * BLOCKS

    def run(self, weights: np.ndarray) -> Sweeps:
        """A sweep at each of `weights`, the √β that temper the likelihood."""
        return concatenate_sweeps(*map(self._stretch, weights.reshape(-1, STRETCH)))

    def warm(self, sweeps: int) -> tuple[np.ndarray, Sweeps]:
        """Raise β to 1 from where the data hardly matter, so that large genes are placed first."""
        signal = float(np.linalg.norm(self.problem.y) / self.states[0].noise.min())
        weights = np.geomspace(1 / max(signal, 2), 1, sweeps)
        return weights, self.run(weights)

    def _stretch(self, weights: np.ndarray) -> Sweeps:
        def block(i: int) -> Sweeps:
            # The setting is per thread, so each worker makes it for itself.
            with float64():
                first = np.int64(self.count)
                sweeps = run_sweeps(self.problem, self.keys[i], self.states[i], first, weights)
                return Sweeps(*jax.device_get(sweeps))

        blocks = self.spread(block, range(BLOCKS))
        self.states = [State(*(field[-1] for field in each.states)) for each in blocks]
        self.count += len(weights)
        return Sweeps(*jax.tree.map(lambda *each: np.concatenate(each, axis=1), *blocks))


def concatenate_sweeps(*parts: Sweeps) -> Sweeps:
    """Sweeps that followed one another, as one."""
    return Sweeps(*jax.tree.map(lambda *each: np.concatenate(each), *parts))
