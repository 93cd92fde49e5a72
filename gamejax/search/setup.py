"""The hyperparameters of an ensemble of runs."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

import sympy

from gamejax.likelihood.offsets import Offset
from gamejax.search.grammar import parse_basis
from gamejax.support import limits
from gamejax.support.arguments import as_tuple, check_count, check_interval, is_list
from gamejax.support.errors import InputError
from gamejax.symbolic.ansatz import parse_ansatz
from gamejax.symbolic.printing import to_text

_RATES = ("selection_rate", "crossover_rate", "mutation_rate")
_LEAST_COUNTS = {"seeds": 1, "population": 2, "generations": 1, "genes": 1, "band_degree": 0}


class Configuration(NamedTuple):
    """What sets one run apart, besides its random stream."""

    grammar: tuple[str, ...]
    selection_rate: float
    crossover_rate: float
    mutation_rate: float


@dataclasses.dataclass(frozen=True)
class Setup:
    """How to search. Vary one with `dataclasses.replace`.

    A candidate is `ansatz(x, g)`, where `g` is a sum of genes `c * basis(k * x)**p`. There is
    one run per grammar and seed, and per rate where a rate is a list.

    Attributes:
        grammars: lists of bases. A basis is a name (`poly`, `cpl`, `exp`, `log`, `log10`,
            `trig1`, `tanh`, `cpl2`, `cpla`, `inv_poly1`, `cplexp`, `polyxtox`, `cheb2` to
            `cheb5`) or a formula in `u`.
        seeds: how many runs each grammar gets.
        population: candidates in a run.
        generations: steps in a run.
        selection_rate: the share of the population that a generation replaces.
        crossover_rate: the chance that two parents swap genes.
        mutation_rate: the chance that a child has one field of one gene redrawn.
        genes: genes in a candidate.
        offset: the constant to marginalise: `"multiplicative"`, `"additive"` or `None`.
        ansatz: a formula in `g` and in `x` (or `z`).
        coefficient_range: the bounds of `c`.
        argument_range: the bounds of `k`.
        power_range: the bounds of the whole number `p`, both included.
        rescale: bring x and y that are far from order 1 to the scale of the genes. Formulas
            come out in your own variable either way.
        roughness_range: where to integrate f″²; the range of the data if `None`.
        band_degree: the degree of the polynomial in the paper's band.
        precision: `"float64"` or `"float32"`, for the search. Winners are scored in float64.

    >>> import gamejax as gj
    >>> gj.Setup(grammars=[["poly"], ["poly", "sin(u)"]], seeds=5, mutation_rate=[0.5, 0.9]).runs
    20
    """

    grammars: Sequence[Sequence[str]] = (("poly",), ("cpl",), ("poly", "cpl"))
    seeds: int = 10
    population: int = 100
    generations: int = 3000
    selection_rate: float | Sequence[float] = 0.3
    crossover_rate: float | Sequence[float] = 0.85
    mutation_rate: float | Sequence[float] = 0.85
    genes: int = 4
    offset: str | None = "multiplicative"
    ansatz: str = "g"
    _: dataclasses.KW_ONLY
    coefficient_range: tuple[float, float] = (-1.0, 1.0)
    argument_range: tuple[float, float] = (0.0, 2.0)
    power_range: tuple[int, int] = (0, 9)
    rescale: bool = True
    roughness_range: tuple[float, float] | None = None
    band_degree: int = 2
    precision: str = "float64"

    def __post_init__(self) -> None:
        # Lists become tuples, so that a Setup is hashable and equal to its saved self.
        checked: dict[str, object] = {
            "grammars": _check_grammars(self.grammars),
            "ansatz": _check_formula("ansatz", "g" if self.ansatz is None else self.ansatz),
            "coefficient_range": check_interval("coefficient_range", self.coefficient_range),
            "argument_range": check_interval("argument_range", self.argument_range),
            "power_range": _check_powers(self.power_range),
            "rescale": bool(self.rescale),
            "roughness_range": check_range(self.roughness_range),
        }
        for name, least in _LEAST_COUNTS.items():
            checked[name] = check_count(name, getattr(self, name), least)
        for name in _RATES:
            checked[name] = _check_rates(name, getattr(self, name))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        # Each of these two raises on a value that it cannot read.
        parse_ansatz(self.ansatz)
        Offset.named(self.offset)
        if self.precision not in ("float64", "float32"):
            raise InputError(f"precision must be 'float64' or 'float32', not {self.precision!r}")

    @property
    def runs(self) -> int:
        """The number of runs, and so of members."""
        rates = math.prod(len(as_tuple(getattr(self, name))) for name in _RATES)
        return len(self.grammars) * self.seeds * rates


def list_configurations(setup: Setup) -> list[Configuration]:
    """Each run's configuration, in the order of the members."""
    combinations = itertools.product(
        as_tuple(setup.selection_rate),
        as_tuple(setup.crossover_rate),
        as_tuple(setup.mutation_rate),
        setup.grammars,
    )
    configurations = []
    for selection_rate, crossover_rate, mutation_rate, grammar in combinations:
        configuration = Configuration(tuple(grammar), selection_rate, crossover_rate, mutation_rate)
        configurations.extend([configuration] * setup.seeds)
    return configurations


def check_range(bounds: object) -> tuple[float, float] | None:
    """`bounds`, if roughness can be integrated between them."""
    if bounds is None:
        return None
    low, high = check_interval("roughness_range", bounds)
    if low == high:
        raise InputError("roughness_range must not be empty")
    return low, high


def _check_formula(name: str, formula: object) -> str:
    if isinstance(formula, sympy.Expr):
        return to_text(formula)
    if not isinstance(formula, str):
        raise InputError(f"{name} must be text or a sympy expression, not {formula!r}")
    return formula


def _check_grammars(grammars: object) -> tuple[tuple[str, ...], ...]:
    listed_grammars = as_tuple(grammars)
    if not listed_grammars or not all(
        is_list(grammar) and len(grammar) for grammar in listed_grammars
    ):
        raise InputError(
            "grammars must be a list of non-empty lists such as [['poly', 'cpl']], not "
            f"{grammars!r}"
        )
    checked = []
    for grammar in listed_grammars:
        checked.append(tuple(_check_formula("a basis", basis) for basis in grammar))
    for basis in itertools.chain.from_iterable(checked):
        parse_basis(basis)
    return tuple(checked)


def _check_rates(name: str, value: float | Sequence[float]) -> float | tuple[float, ...]:
    rates = as_tuple(value)
    if not rates or not all(isinstance(rate, Real) and 0 <= float(rate) <= 1 for rate in rates):
        raise InputError(f"{name} must lie in [0, 1], or be a list of such rates, not {value!r}")
    if is_list(value):
        return tuple(float(rate) for rate in rates)
    return float(rates[0])


def _check_powers(bounds: object) -> tuple[int, int]:
    low, high = check_interval("power_range", bounds)
    if not (low.is_integer() and high.is_integer()):
        raise InputError(f"power_range must be two whole numbers, not {bounds!r}")
    limits.check("the largest power", int(max(-low, high)), limits.EXPONENT)
    return int(low), int(high)
