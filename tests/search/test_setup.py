import dataclasses

import pytest
import sympy
from helpers import X

import gamejax as gj
from gamejax.search.planning import compute_sizes


def test_the_presets_have_the_papers_sizes():
    presets = gj.presets.TEST_FUNCTION, gj.presets.HUBBLE, gj.presets.DISTANCE_MODULUS
    sizes = [(setup.runs, setup.population, setup.generations) for setup in presets]
    assert sizes == [(99, 100, 3000), (150, 100, 3000), (80, 40, 500)]


def test_lists_and_sympy_become_hashable_text():
    setup = gj.Setup(grammars=[["poly", sympy.sin(X)]], mutation_rate=[0.1, 0.2])
    assert hash(setup) == hash(gj.Setup(**dataclasses.asdict(setup)))
    assert setup.grammars == (("poly", "sin(x)"),)


@pytest.mark.parametrize(
    ("rate", "population", "children"), [(0.3, 100, 30), (0.33, 40, 14), (1, 7, 6)]
)
def test_the_rate_is_the_share_replaced(rate, population, children):
    assert compute_sizes(gj.Setup(population=population), rate).children == children


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"grammars": [["poli"]]}, "unknown basis 'poli'"),
        ({"grammars": ["poly"]}, "list of non-empty lists"),
        ({"grammars": [[]]}, "non-empty"),
        ({"grammars": [["2"]]}, "depend on u"),
        ({"mutation_rate": 1.5}, r"mutation_rate must lie in \[0, 1\]"),
        ({"crossover_rate": [0.5, float("nan")]}, "crossover_rate"),
        ({"seeds": [1, 2]}, "seeds must be a whole number"),
        ({"population": 1}, "population"),
        ({"offset": "both"}, "offset"),
        ({"ansatz": "x"}, "must use g"),
        ({"power_range": (0, 1.5)}, "whole"),
        ({"argument_range": (2, 1)}, "argument_range"),
        ({"precision": "half"}, "precision"),
    ],
)
def test_bad_values_are_refused(changes, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.Setup(**changes)


@pytest.mark.parametrize("field", ["population", "generations", "seeds", "genes"])
def test_an_absurd_size_is_refused_before_any_work(chronometers, field):
    with pytest.raises(gj.InputError, match="limit"):
        gj.reconstruct(chronometers, gj.Setup(**{field: 10**10}))
