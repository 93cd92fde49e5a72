"""How the paper's search is set up for H(z) and μ(z). Users find these in `presets`."""

import itertools

from gamejax.cosmology import kinds
from gamejax.search.setup import Setup

HUBBLE = Setup(
    grammars=[
        grammar
        for size in (1, 2, 3)
        for grammar in itertools.permutations(["poly", "cpl", "exp"], size)
    ],
    seeds=10,
)

DISTANCE_MODULUS = Setup(
    grammars=[["poly", "cpl"]],
    seeds=80,
    population=40,
    generations=500,
    selection_rate=0.4,
    crossover_rate=0.95,
    mutation_rate=0.95,
    offset="additive",
    ansatz=kinds.DISTANCE_MODULUS.ansatz,
)
