"""The chains of several curves.

Curves that the same rows see form a *group*. A sweep visits each of them in turn, given the states
of the others. The others' coefficients stay integrated out: their genes and waves join the columns
that the state always holds. So a feature can pass from one curve to another, even where the data
see only their sum. Separate groups are independent.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from gamejax.inference.genes.state import State
from gamejax.inference.mcmc.chains import (
    BLOCKS,
    BlockRunner,
    build_empty_states,
    concatenate_sweeps,
    repeat_data,
)
from gamejax.inference.mcmc.evidence import Problem
from gamejax.inference.mcmc.exchange import exchange_genes, list_columns
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL, Sweeps, run_sweeps
from gamejax.support.devices import float64


class CoupledSweeps(NamedTuple):
    """What some sweeps left, on axes `(sweeps, chains)`.

    Attributes:
        states: each curve's state after each sweep.
        slope: d ln(evidence)/d ln β of all the rows, as the sweep began.
    """

    states: tuple[State, ...]
    slope: np.ndarray


class CoupledChains:
    """All blocks of chains, started with every slot of every curve empty.

    Args:
        problems: one for each curve. Those of a group have the same y.
        groups: the indices of each group's curves.
        slots: how many genes each curve may hold.
        seed: fixes all that is random.
        run_blocks: runs the blocks.

    Attributes:
        states: the present states, by block and then by curve.
        count: how many sweeps they have made.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        groups: Sequence[Sequence[int]],
        slots: Sequence[int],
        seed: int,
        run_blocks: BlockRunner,
    ) -> None:
        self.run_blocks = run_blocks
        self.count = 0
        keys = np.random.SeedSequence(seed).generate_state(BLOCKS * len(problems), np.uint64)
        self.keys = keys.reshape(BLOCKS, len(problems))
        empty_states = [
            build_empty_states(problem.prior, count, 1.0)
            for problem, count in zip(problems, slots, strict=True)
        ]
        self.states = [list(empty_states) for _ in range(BLOCKS)]
        self.move_to(problems, groups)

    def move_to(self, problems: Sequence[Problem], groups: Sequence[Sequence[int]]) -> None:
        """Go on from the present states, with other rows."""
        self.problems = jax.device_put(list(problems))
        self.host_problems = jax.device_get(self.problems)
        self.groups = groups

    def run(self, weights: np.ndarray) -> CoupledSweeps:
        """Make a sweep at each of `weights`, whose number is a multiple of `SWEEPS_PER_CALL`."""
        stretches = [self._run_stretch(stretch) for stretch in weights.reshape(-1, SWEEPS_PER_CALL)]
        return concatenate_coupled_sweeps(*stretches)

    def warm(self, sweeps: int) -> tuple[np.ndarray, CoupledSweeps]:
        """Raise β to 1 from where the data hardly matter, as `Chains.warm` does."""
        signal_to_noise = max(float(np.linalg.norm(problem.y)) for problem in self.host_problems)
        weights = np.geomspace(1 / max(signal_to_noise, 2), 1, sweeps)
        return weights, self.run(weights)

    def _run_stretch(self, weights: np.ndarray) -> CoupledSweeps:
        def run_block(block: int) -> CoupledSweeps:
            by_curve: dict[int, Sweeps] = {}
            # The setting is per thread, so each worker makes it for itself.
            with float64():
                for group in self.groups:
                    if len(group) == 1:
                        by_curve[group[0]] = self._run_alone(block, group[0], weights)
                    else:
                        by_curve |= self._run_in_turn(block, group, weights)
            states = tuple(by_curve[curve].states for curve in range(len(self.problems)))
            slope = np.sum([by_curve[group[0]].slope for group in self.groups], axis=0)
            return CoupledSweeps(states, slope)

        blocks = self.run_blocks(run_block, range(BLOCKS))
        self.states = [[states.select(-1) for states in sweeps.states] for sweeps in blocks]
        self.count += len(weights)
        return concatenate_coupled_sweeps(*blocks, axis=1)

    def _run_alone(self, block: int, curve: int, weights: np.ndarray) -> Sweeps:
        key = self.keys[block, curve]
        states = self.states[block][curve]
        ys = repeat_data(self.host_problems[curve])
        first = np.int64(self.count)
        sweeps = run_sweeps(self.problems[curve], key, states, first, weights, None, ys)
        return Sweeps(*jax.device_get(sweeps))

    def _run_in_turn(
        self, block: int, group: Sequence[int], weights: np.ndarray
    ) -> dict[int, Sweeps]:
        """The sweeps of one block, for each curve of a `group` of several."""
        problems = {curve: self.host_problems[curve] for curve in group}
        states = {curve: self.states[block][curve] for curve in group}
        generator = np.random.default_rng([self.keys[block, group[0]], self.count])
        turns: dict[int, list[Sweeps]] = {curve: [] for curve in group}
        for number, weight in enumerate(weights, self.count):
            states = exchange_genes(problems, states, weight, generator)
            for curve in group:
                others = [list_columns(problems[i], states[i]) for i in group if i != curve]
                turn = run_sweeps(
                    self.problems[curve],
                    self.keys[block, curve],
                    states[curve],
                    np.int64(number),
                    np.array([weight]),
                    np.hstack(others),
                    repeat_data(problems[curve]),
                )
                turns[curve].append(Sweeps(*jax.device_get(turn)))
                states[curve] = turns[curve][-1].states.select(-1)
        return {curve: concatenate_sweeps(*turns[curve]) for curve in group}


def concatenate_coupled_sweeps(*parts: CoupledSweeps, axis: int = 0) -> CoupledSweeps:
    """Join sweeps that followed one another or, on axis 1, that other chains made meanwhile."""
    return CoupledSweeps(*jax.tree.map(lambda *fields: np.concatenate(fields, axis=axis), *parts))
