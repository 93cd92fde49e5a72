"""A chain's state, which says what genes a member holds, and its prior as tables."""

from typing import NamedTuple

from gamejax.support.arrays import Numbers


class PriorTables(NamedTuple):
    """The prior of a chain's state, as tables.

    Given the regime r, the slots and the ripple are independent. A slot holds gene g at level l
    with probability `genes[g] * levels[r, classes[g], l]`.

    Attributes:
        genes: shape `(pool,)`.
        tickets: the genes, each listed as often as it is proposed.
        importance: each gene's probability over its share of the tickets, shape `(pool,)`.
        classes: each gene's class, shape `(pool,)`.
        levels: shape `(regimes, classes, levels)`.
        ripples: the probability of each length and level, shape `(regimes, lengths, levels)`.
        regimes: each regime's probability.
        scales: the s of each level. The first is 0, for an empty slot or no ripple.
        fixed_scales: the s of each column that every state holds, as the constant is.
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
    """Each slot's gene and level, the regime, the ripple's length and level, and s of the noise."""

    genes: Numbers
    levels: Numbers
    roughness_limit: Numbers
    length: Numbers
    process_level: Numbers
    noise: Numbers
