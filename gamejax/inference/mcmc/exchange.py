"""A Metropolis step in which two curves trade genes.

Where the data see two curves mostly in combination, a feature may belong to either. Gibbs steps
move it across only slowly, a gene at a time. This step exchanges some slots of the two at once, and
perhaps their Gaussian process terms. It is its own inverse, so it is accepted on prior × evidence.
"""

from collections.abc import Mapping

import numpy as np

from gamejax.inference.genes.state import PriorTables, State
from gamejax.inference.mcmc.evidence import Problem


def exchange_genes(
    problems: Mapping[int, Problem],
    states: Mapping[int, State],
    weight: float,
    generator: np.random.Generator,
) -> dict[int, State]:
    """One step for each chain, between two of the curves.

    Args:
        problems: those of a group's curves, in numpy.
        states: the same curves', with the chains on the first axis.
        weight: the √β that tempers the likelihood.
        generator: the source of every draw.
    """
    first, second = generator.choice(list(states), 2, replace=False)
    share_a_pool = np.array_equal(problems[first].prior.genes, problems[second].prior.genes)
    if not share_a_pool or states[first].genes.shape != states[second].genes.shape:
        return dict(states)

    chains, slots = states[first].genes.shape
    # Half the steps trade everything.
    share = np.minimum(generator.uniform(0, 2, (chains, 1)), 1)
    is_traded = generator.uniform(size=(chains, slots + 1)) < share
    proposed = {
        **states,
        first: _take_from(states[first], states[second], is_traded),
        second: _take_from(states[second], states[first], is_traded),
    }
    gain = _score_states(problems, proposed, weight) - _score_states(problems, states, weight)
    is_traded &= (-generator.exponential(size=chains) < gain)[:, None]
    return {
        **states,
        first: _take_from(states[first], states[second], is_traded),
        second: _take_from(states[second], states[first], is_traded),
    }


def list_columns(problem: Problem, states: State) -> np.ndarray:
    """The scaled genes and modes that `states` hold, of shape `(chains, slots + waves, rows)`."""
    scales = np.asarray(problem.prior.scales)
    genes = scales[states.levels][..., None] * problem.rows[states.genes]
    strengths = scales[states.process_level][:, None] * problem.process.strengths[states.length]
    modes = strengths[..., None] * problem.process.directions[states.length]
    return np.hstack([genes, modes])


def _take_from(own: State, other: State, is_traded: np.ndarray) -> State:
    """`is_traded` flags each slot and then the process, and has shape `(chains, slots + 1)`."""
    slots = is_traded[:, :-1]
    process = is_traded[:, -1]
    return own._replace(
        genes=np.where(slots, other.genes, own.genes),
        levels=np.where(slots, other.levels, own.levels),
        length=np.where(process, other.length, own.length),
        process_level=np.where(process, other.process_level, own.process_level),
    )


def _score_states(
    problems: Mapping[int, Problem], states: Mapping[int, State], weight: float
) -> np.ndarray:
    """ln(prior × evidence) of each chain, but for what no exchange changes."""
    columns = np.hstack([list_columns(problems[curve], states[curve]) for curve in states])
    y = next(iter(problems.values())).y
    chains, width, rows = columns.shape
    system = np.zeros((chains, rows + width, width + 1))
    system[:, :rows, :width] = weight * columns.mT
    system[:, :rows, width] = weight * y
    system[:, rows:, :width] = np.eye(width)
    diagonal = np.abs(np.diagonal(np.linalg.qr(system, "r"), axis1=1, axis2=2))
    log_evidence = -np.log(diagonal[:, :width]).sum(axis=1) - diagonal[:, width] ** 2 / 2
    log_priors = [_score_levels(problems[curve].prior, states[curve]) for curve in states]
    return np.asarray(log_evidence + sum(log_priors))


def _score_levels(prior: PriorTables, states: State) -> np.ndarray:
    """The log prior of the levels and the process, with the roughness hyperparameter summed out."""
    slot_chances = prior.levels[:, prior.classes[states.genes], states.levels].prod(axis=2)
    process_chances = prior.processes[:, states.length, states.process_level]
    with np.errstate(divide="ignore"):
        return np.log(prior.roughness_limits @ (slot_chances * process_chances))
