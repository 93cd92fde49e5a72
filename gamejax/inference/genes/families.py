"""Gene families, each one line of text: a formula in t, then its parameters' priors.

t runs from 0 to 1 over the data. A prior is `uniform(low, high)`, `loguniform(low, high)` or
`choice(a, b, ...)`. The first two are taken on a lattice, whose steps a third number may count.
"""

import dataclasses
import functools
import math
import re
from collections.abc import Sequence

import numpy as np
import sympy

from gamejax.support import limits
from gamejax.support.arguments import is_list
from gamejax.support.errors import InputError
from gamejax.symbolic import tree
from gamejax.symbolic.parse import parse

_PLACE_AND_WIDTH = "m ~ uniform(-0.1, 1.1, 96); w ~ loguniform(0.012, 2, 40)"
ROUNDED_STEPS = f"tanh((t - m)/w); {_PLACE_AND_WIDTH}"
SINES = "sin(k*(t - 0.5) + phi); k ~ loguniform(0.75, 150, 192); phi ~ uniform(0, pi, 16)"
# A power law from just before the data, rounded off so that it is finite everywhere.
_POWER_LAWS = "((t + a)**2 + a**2/16)**(p/2); a ~ loguniform(0.01, 3, 40); p ~ uniform(-3, 4, 56)"

GENES = (
    ROUNDED_STEPS,
    f"exp(-((t - m)/w)**2/2); {_PLACE_AND_WIDTH}",
    f"1/(1 + ((t - m)/w)**2); {_PLACE_AND_WIDTH}",
    f"sqrt(1 + ((t - m)/w)**2); {_PLACE_AND_WIDTH}",
    SINES,
    "exp(q*t)*sin(k*(t - 0.5) + phi); q ~ uniform(-6, 6, 10); k ~ loguniform(2, 40, 48); "
    "phi ~ uniform(0, pi, 10)",
    "exp(k*t); k ~ uniform(-12, 12, 256)",
    "t**n; n ~ choice(1, 1, 2, 3, 4, 5)",
    # A repeated line has twice the prior.
    _POWER_LAWS,
    _POWER_LAWS,
    # A bump in the logarithm of the power laws' distance, which rises faster than it falls.
    "exp(-(log(((t + a)**2 + a**2/16)/m**2)/w)**2/8); a ~ loguniform(0.01, 1, 10); "
    "m ~ loguniform(0.03, 2, 36); w ~ loguniform(0.15, 2, 14)",
)

# The lattice of this line only counts its genes. `oscillations` gives their values and priors.
OSCILLATIONS = (
    "exp(q*(t - 0.5))*sin(k*(t - 0.5) + phi + c*(t - 0.5)**2); k ~ uniform(9, 10, 8); "
    "phi ~ uniform(0, 1, 8); c ~ uniform(0, 1, 8); q ~ uniform(0, 1, 4)"
)
# The same holds for this line, and `breaks`.
BREAKS = (
    "a*sign(t - m) + b*abs(t - m) + c*(t - m); m ~ uniform(0, 1, 32); a ~ uniform(0, 1, 4); "
    "b ~ uniform(0, 1, 4); c ~ uniform(0, 1, 4)"
)

MOST_PARAMETERS = 4
# Where a prior counts no steps, they are chosen to give the family about this many genes.
_GENES_PER_FAMILY = 2048
_MOST_DEFAULT_STEPS = 256
_PRIOR = re.compile(r"\s*([A-Za-z]\w*)\s*~\s*(uniform|loguniform|choice)\s*\((.*)\)\s*", re.ASCII)
_T = sympy.Symbol("t")


@dataclasses.dataclass(frozen=True)
class GeneFamily:
    """Basis functions that share a formula, one for each point of a lattice of its parameters.

    Attributes:
        text: the line that it was read from.
        formula: a function of t and then of the parameters.
        values: the equally likely values of each parameter.
    """

    text: str
    formula: tree.Tree
    values: tuple[tuple[float, ...], ...]

    @property
    def name(self) -> str:
        """The formula, as it was written."""
        return self.text.partition(";")[0].strip()

    @property
    def lattice_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.values))

    def lattice(self) -> np.ndarray:
        """Every combination of values, of shape `(genes, MOST_PARAMETERS)`."""
        points = np.zeros((math.prod(self.lattice_shape), MOST_PARAMETERS))
        for i, axis in enumerate(np.meshgrid(*self.values, indexing="ij")):
            points[:, i] = axis.ravel()
        return points


def check_genes(genes: Sequence[str]) -> tuple[str, ...]:
    """`genes` as a tuple. It raises `InputError` unless each line is a family."""
    lines = tuple(genes) if is_list(genes) else ()
    if not lines or not all(isinstance(line, str) for line in lines):
        raise InputError(
            "genes must be a list of lines of text, such as "
            "[*presets.GENES, 'atan((t - m)/w); m ~ uniform(0, 1); w ~ loguniform(0.03, 2)']"
        )
    limits.check("the number of gene families", len(lines), limits.GENES)
    for line in lines:
        parse_family(line)
    return lines


def distinct_families(genes: Sequence[str]) -> tuple[GeneFamily, ...]:
    """The families of `genes`, each once. A repeated line only raises its prior."""
    return tuple(map(parse_family, dict.fromkeys(genes)))


@functools.lru_cache(maxsize=256)
def parse_family(line: str) -> GeneFamily:
    """Read one line, such as `"exp(k*t); k ~ uniform(-12, 12)"`, or raise `InputError`."""
    try:
        return _parse_line(line)
    except ValueError as error:
        raise InputError(f"cannot use the gene family {line[:80]!r}: {error}") from None


def _parse_line(line: str) -> GeneFamily:
    parts = line.split(";")
    # A blank line keeps its one part, so that the parser says what is wrong with it.
    if line.strip():
        parts = [part for part in parts if part.strip()]
    formula_text, *prior_texts = parts
    limits.check("the number of its parameters", len(prior_texts), MOST_PARAMETERS)

    dimensions = max(len(prior_texts), 1)
    default_steps = min(round(_GENES_PER_FAMILY ** (1 / dimensions)), _MOST_DEFAULT_STEPS)
    priors = [_parse_prior(text, default_steps) for text in prior_texts]

    symbols = {"t": _T} | {name: sympy.Symbol(name) for name, _ in priors}
    if len(symbols) < 1 + len(priors):
        raise InputError("each parameter needs a name of its own, other than t")
    expression = parse(formula_text, symbols)
    for name, symbol in symbols.items():
        if not expression.has(symbol):
            raise InputError(f"its formula does not use {name}")

    values = tuple(parameter_values for _, parameter_values in priors)
    limits.check("the size of its lattice", math.prod(map(len, values)), limits.LATTICE)
    formula = tree.from_sympy(expression, list(symbols.values()))
    return GeneFamily(line, formula, values)


def _parse_prior(text: str, default_steps: int) -> tuple[str, tuple[float, ...]]:
    """A parameter's name and its equally likely values, from `name ~ law(numbers)`."""
    match = _PRIOR.fullmatch(text)
    if not match:
        raise InputError(
            "write each prior as name ~ uniform(low, high), loguniform(low, high) or "
            f"choice(a, b, ...), not {text.strip()!r}"
        )
    name, law, arguments = match.groups()
    numbers = [float(parse(argument, {})) for argument in arguments.split(",")]
    if law == "choice":
        return name, tuple(numbers)

    if len(numbers) == 2:
        numbers.append(default_steps)
    if len(numbers) != 3 or not _is_valid_range(law, *numbers):
        raise InputError(
            f"{name} needs low < high, both positive if loguniform, and then at most a count"
        )
    low, high, steps = numbers
    limits.check(f"the steps of {name}", steps, limits.LATTICE)
    quantiles = (np.arange(steps) + 0.5) / steps
    if law == "uniform":
        return name, tuple((low + quantiles * (high - low)).tolist())
    return name, tuple((low * (high / low) ** quantiles).tolist())


def _is_valid_range(law: str, low: float, high: float, steps: float) -> bool:
    if not (low < high and steps >= 1 and steps == int(steps)):
        return False
    return law == "uniform" or low > 0
