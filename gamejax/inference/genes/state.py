"""A chain's state, which says what genes a member holds, and its prior as tables.

A *slot* is a place for one gene. A *level* is an index into a ladder of scales s, where s is the
prior σ of a coefficient. Level 0 has s = 0: it is the spike of the prior, and leaves a slot empty.
"""

from typing import NamedTuple

from gamejax.support.arrays import Numbers


class PriorTables(NamedTuple):
    """The prior of a chain's state, as tables.

    Given the roughness hyperparameter r, the slots and the Gaussian process term are independent.
    A slot holds gene g at level l with probability `genes[g] * levels[r, classes[g], l]`.

    Attributes:
        genes: each gene's probability, shape `(pool,)`.
        tickets: the genes, each listed as often as it is proposed, shape `(tickets,)`.
        importance: each gene's probability over its share of the tickets, shape `(pool,)`.
        classes: each gene's class of roughness, shape `(pool,)`.
        levels: the probability of each level, shape `(roughness_limits, classes, levels)`.
        processes: the probability of each length and level of the Gaussian process term, shape
            `(roughness_limits, lengths, levels)`.
        roughness_limits: the probability of each r, shape `(roughness_limits,)`.
        scales: the s of each level, shape `(levels,)`.
        fixed_scales: the s of each column that every state holds, such as the constant, shape
            `(fixed,)`.
    """

    genes: Numbers
    tickets: Numbers
    importance: Numbers
    classes: Numbers
    levels: Numbers
    processes: Numbers
    roughness_limits: Numbers
    scales: Numbers
    fixed_scales: Numbers


class State(NamedTuple):
    """All that a chain samples. Several states are held on leading axes of every field.

    Attributes:
        genes: each slot's index in the pool, shape `(slots,)`.
        levels: each slot's level, shape `(slots,)`.
        roughness_limit: the index of the roughness hyperparameter.
        length: the index of the length scale of the Gaussian process term.
        process_level: the level of that term.
        noise: the factor on the errors.
    """

    genes: Numbers
    levels: Numbers
    roughness_limit: Numbers
    length: Numbers
    process_level: Numbers
    noise: Numbers

    def select(self, index: int | slice | Numbers) -> "State":
        """The states at `index` of the first axis."""
        return State(*(field[index] for field in self))
