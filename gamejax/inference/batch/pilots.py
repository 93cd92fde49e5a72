"""Short chains on a few sets, whose states become members of a bank.

Each chain has a set of its own. It starts from a member that its set already favours, so it needs
little time to settle.
"""

import jax
import numpy as np

from gamejax.inference.genes.state import State
from gamejax.inference.mcmc.evidence import Problem
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL, run_sweeps
from gamejax.support.devices import float64

MEMBERS_PER_PILOT = 8
# In stretches of sweeps.
_WARMING = 2
_SETTLING = 1
_SAMPLING = 2


def sample_pilots(
    problem: Problem, ys: np.ndarray, starts: State, is_far: np.ndarray, key: np.uint64
) -> State:
    """Run one block of chains.

    Args:
        problem: the posterior to sample, but for its data.
        ys: the data of each chain, shape `(chains, rows)`.
        starts: where each begins.
        is_far: whether each may begin far from its posterior. If any does, all are annealed.
        key: fixes all that is random.

    Returns:
        `MEMBERS_PER_PILOT` states of each chain, all on one axis.
    """
    signal_to_noise = max(np.linalg.norm(ys, axis=1).max(), 2)
    warming = np.geomspace(1 / signal_to_noise, 1, is_far.any() * _WARMING * SWEEPS_PER_CALL)
    weights = np.r_[warming, np.ones((_SETTLING + _SAMPLING) * SWEEPS_PER_CALL)]
    stretches = []
    with float64():
        for first in range(0, len(weights), SWEEPS_PER_CALL):
            stretch = weights[first : first + SWEEPS_PER_CALL]
            sweeps = run_sweeps(problem, key, starts, np.int64(first), stretch, None, ys)
            stretches.append(State(*jax.device_get(sweeps.states)))
            starts = stretches[-1].select(-1)

    step = _SAMPLING * SWEEPS_PER_CALL // MEMBERS_PER_PILOT
    thinned = join_states(stretches[-_SAMPLING:]).select(slice(step - 1, None, step))
    return State(*(field.reshape(-1, *field.shape[2:]) for field in thinned))


def join_states(parts: list[State]) -> State:
    """The states of all `parts`, joined on their first axis."""
    return State(*(np.concatenate(field) for field in zip(*parts, strict=True)))
