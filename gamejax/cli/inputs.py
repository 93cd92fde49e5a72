"""From the command line's words to data."""

import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

from gamejax.cosmology.model.unknowns import BOUNDS
from gamejax.data.dataset import Dataset
from gamejax.data.dates import TimeAxis
from gamejax.data.tables import read_table
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter, Prior


class Reading(NamedTuple):
    """The options of `read_table`."""

    x: str | None
    y: str | None
    sigma: list[str] | None
    cov: Path | None
    systematics: bool
    decimal: str | None
    sheet: str | None
    kind: str | None
    matrix: str | None
    dates: str | None = None
    group: list[str] | None = None
    weights: str | None = None


def paths_of(term: str) -> list[Path]:
    """From FILE or FILE@COVARIANCE."""
    whole = Path(term).expanduser()
    return [whole] if whole.exists() else [Path(p).expanduser() for p in term.split("@", 1)]


def read_term(term: str, reading: Reading) -> Dataset:
    path, *cov = paths_of(term)
    if cov and reading.cov:
        raise InputError(f"{term} names its covariance, so leave --cov out")
    return read_table(path, **reading._replace(cov=next(iter(cov), reading.cov))._asdict())


def parameters(words: list[str]) -> dict[str, Any]:
    """From `omega_m=0.3` or `omega_m=0.3+-0.01` to a number or a prior, by name."""
    found: dict[str, Parameter] = {}
    for word in words:
        name, _, text = word.partition("=")
        if name not in BOUNDS or name in found:
            raise InputError(f"--parameter takes each of {', '.join(BOUNDS)} once, not {name!r}")
        try:
            mean, *sigma = map(float, re.split(r"\+/?-|±", text, maxsplit=1))
        except ValueError:
            raise InputError(f"write {name}=VALUE or {name}=MEAN+-SIGMA, not {word!r}") from None
        found[name] = Prior(mean, sigma[0]) if sigma else mean
    return found


def error_options(noise: list[str], outliers: bool) -> dict[str, Any]:
    """From `scatter`, or from `supernovae=scatter` for some probes, to the arguments of `infer`."""
    named = {name: kind for name, _, kind in (word.rpartition("=") for word in noise)}
    if len(named) < len(noise) or ("" in named and len(named) > 1):
        raise InputError("give --noise once, or once for each probe, as supernovae=scatter")
    return {"noise": named.get("", named or "given"), "outliers": outliers}


def describe_columns(columns: tuple[str, ...]) -> str:
    chosen = zip(("x", "y", "sigma"), columns, strict=False)
    return ", ".join(f"{role} = {printable(name)}" for role, name in chosen)


def printable(text: str) -> str:
    """A user's text without control characters, which a terminal would obey."""
    return "".join(filter(str.isprintable, text))


def check(term: str, reading: Reading) -> None:
    data = read_term(term, reading)
    print(f"# columns: {describe_columns(data.about.columns)}")
    print(f"# {len(data)} rows, of kind {data.about.kind}{', as H/H₀' * data.about.relative}")
    axis = TimeAxis(data.about.x_origin, data.about.x_unit)
    if axis.origin:
        print(f"# x is in {axis.meaning}; each row ends with its date")
    if data.about.quantities:
        print(f"# quantities: {' '.join(data.about.quantities)}")
    if data.cov is not None:
        print("# sigma is the root of the covariance's diagonal")
    if not data.has_errors:
        print("# there are no errors; gamejax infer fits the noise level")
    columns = (data.x, data.y, data.sigma)[: 2 + data.has_errors]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    lines = (" ".join(map(repr, row)) for row in rows)
    if axis.origin:
        dated = zip(lines, axis.to_texts(data.x), strict=True)
        lines = (f"{line} # {date}" for line, date in dated)
    sys.stdout.writelines(f"{line}\n" for line in lines)
