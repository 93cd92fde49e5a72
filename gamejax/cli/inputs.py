"""From the command line's words to data."""

import dataclasses
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

from gamejax.cosmology.model.unknowns import BOUNDS
from gamejax.data.dataset import Dataset, describe_x_errors_and_limits
from gamejax.data.dates import TimeAxis
from gamejax.data.tables import read_table
from gamejax.inference.model.noise.gaussian import Gaussian
from gamejax.inference.model.noise.names import find_noise
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter, Prior


class Reading(NamedTuple):
    """The options of `read_table`."""

    x: str | None = None
    y: str | None = None
    sigma: list[str] | None = None
    cov: Path | None = None
    systematics: bool = False
    decimal: str | None = None
    sheet: str | None = None
    kind: str | None = None
    matrix: str | None = None
    dates: str | None = None
    group: list[str] | None = None
    weights: str | None = None
    x_sigma: str | None = None
    limits: list[str] | None = None


def split_paths(term: str) -> tuple[Path, Path | None]:
    """The table and its covariance, from FILE or FILE@COVARIANCE. A file's name may hold an @."""
    whole = Path(term).expanduser()
    if whole.exists() or "@" not in term:
        return whole, None
    table, covariance = term.split("@", 1)
    return Path(table).expanduser(), Path(covariance).expanduser()


def read_term(term: str, reading: Reading) -> Dataset:
    """From FILE or FILE@COVARIANCE."""
    path, covariance = split_paths(term)
    if covariance is not None:
        if reading.cov:
            raise InputError(f"{term} names its covariance, so leave --cov out")
        reading = reading._replace(cov=covariance)
    return read_table(path, **reading._asdict())


def parse_parameters(words: list[str]) -> dict[str, Any]:
    """From `omega_m=0.3` or `omega_m=0.3+-0.01` to a number or a prior, by name."""
    parameters: dict[str, Parameter] = {}
    for word in words:
        name, _, value = word.partition("=")
        if name not in BOUNDS or name in parameters:
            raise InputError(f"--parameter takes each of {', '.join(BOUNDS)} once, not {name!r}")
        try:
            numbers = [float(part) for part in re.split(r"\+/?-|±", value, maxsplit=1)]
        except ValueError:
            raise InputError(f"write {name}=VALUE or {name}=MEAN+-SIGMA, not {word!r}") from None
        if len(numbers) == 1:
            parameters[name] = numbers[0]
        else:
            mean, sigma = numbers
            parameters[name] = Prior(mean, sigma)
    return parameters


def parse_error_options(noise: list[str], outliers: bool) -> dict[str, Any]:
    """From `scatter`, or from `supernovae=scatter` for some probes, to the arguments of `infer`."""
    others = [word for word in noise if word != "correlated"]
    if len(noise) == 2 and len(others) == 1:
        other = find_noise(others[0])
        if not isinstance(other, Gaussian):
            raise InputError(f"--noise {others[0]} cannot be correlated; give one of the two")
        return {"noise": dataclasses.replace(other, correlated=True), "outliers": outliers}
    noise_by_probe = {}
    for word in noise:
        probe, _, kind = word.rpartition("=")
        noise_by_probe[probe] = kind
    has_repeats = len(noise_by_probe) < len(noise)
    is_for_all = "" in noise_by_probe
    if has_repeats or (is_for_all and len(noise_by_probe) > 1):
        raise InputError("give --noise once, or once for each probe, as supernovae=scatter")
    if is_for_all:
        return {"noise": noise_by_probe[""], "outliers": outliers}
    return {"noise": noise_by_probe or "given", "outliers": outliers}


def describe_columns(columns: tuple[str, ...]) -> str:
    """Which of a file's columns were taken as x, y and sigma."""
    pairs = zip(("x", "y", "sigma"), columns, strict=False)
    return ", ".join(f"{role} = {make_printable(name)}" for role, name in pairs)


def make_printable(text: str) -> str:
    """A user's text without control characters, which a terminal would obey."""
    return "".join(filter(str.isprintable, text))


def check(term: str, reading: Reading) -> None:
    """Do `gamejax check`: print how a file is read, then its rows."""
    data = read_term(term, reading)
    about = data.about
    print(f"# columns: {describe_columns(about.columns)}")
    kind = f"{about.kind}, as H/H₀" if about.relative else about.kind
    print(", ".join([f"# {len(data)} rows, of kind {kind}", *describe_x_errors_and_limits(data)]))
    axis = TimeAxis(about.x_origin, about.x_unit)
    if axis.origin:
        print(f"# x is in {axis.meaning}; each row ends with its date")
    if about.quantities:
        print(f"# quantities: {' '.join(about.quantities)}")
    if data.cov is not None:
        print("# sigma is the root of the covariance's diagonal")
    columns = [data.x.tolist(), data.y.tolist()]
    if data.has_errors:
        columns.append(data.sigma.tolist())
    else:
        print("# there are no errors; gamejax infer fits the noise level")
    if data.x_sigma is not None:
        print(f"# column {len(columns)}, from 0, is the error of x")
        columns.append(data.x_sigma.tolist())
    if data.limits is not None:
        print(f"# column {len(columns)}, from 0, is 1 for an upper limit and -1 for a lower one")
        columns.append(data.limits.astype(int).tolist())
    lines = (" ".join(map(repr, row)) for row in zip(*columns, strict=True))
    if axis.origin:
        dates = axis.to_texts(data.x)
        lines = (f"{line} # {date}" for line, date in zip(lines, dates, strict=True))
    sys.stdout.writelines(f"{line}\n" for line in lines)
