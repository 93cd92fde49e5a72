"""From the command line's words to data."""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from gamejax import datasets
from gamejax.cosmology.units import in_standard_units
from gamejax.cosmology.unknowns import BOUNDS
from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Kind
from gamejax.data.tables import read_table
from gamejax.errors import InputError
from gamejax.parameters import Parameter, Prior

# Each name's part in a joint fit, and its data.
_BUILT_IN: dict[str, tuple[str, Callable[[], Dataset]]] = {
    "cc": ("chronometers", datasets.cosmic_chronometers),
    "pantheon": ("supernovae", datasets.pantheon_plus),
    "pantheon-1590": ("supernovae", lambda: datasets.pantheon_plus(0.01, calibrators=True)),
    "union3": ("supernovae", datasets.union3),
    "dovekie": ("supernovae", datasets.des_dovekie),
    "desi": ("bao", datasets.desi_bao),
    "desi-dr1": ("bao", lambda: datasets.desi_bao("DR1")),
    "cmb": ("cmb", datasets.cmb_prior),
    "growth": ("growth", datasets.growth),
    "growth-desi": ("growth", lambda: datasets.growth("desi-dr1-shapefit")),
    "growth-gold": ("growth", lambda: datasets.growth("gold2018")),
}
_ROLES = {Kind.HUBBLE: "chronometers", Kind.DISTANCE_MODULUS: "supernovae"}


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


def gather(source: str, reading: Reading, for_infer: bool = False) -> Dataset | dict[str, Any]:
    """One data set, or the arguments of a joint fit."""
    names = source.lower().split("+")
    if not all(name in _BUILT_IN for name in names):
        if not Path(source).expanduser().exists():
            raise InputError(
                f"{source} is no file, nor one of {', '.join(_BUILT_IN)} or a sum of them"
            )
        data = read_table(source, **reading._asdict())
        kind = Kind(data.about.kind)
        return data if kind is Kind.GENERIC else in_standard_units(data, kind)
    given = [name for name, value in reading._asdict().items() if value and name != "kind"]
    if given:
        raise InputError(
            f"--{given[0]} is for files, and {source} is built in; for a file, write ./{source}"
        )
    by_role: dict[str, str] = {}
    for name in names:
        role = _BUILT_IN[name][0]
        if role in ("cmb", "growth") and not for_infer:
            raise InputError(f"the paper's search cannot use {name}; run gamejax infer {source}")
        if role in by_role:
            raise InputError(
                f"{by_role[role]} and {name} share objects, so together they would count them "
                f"twice; choose one set of {role}"
            )
        by_role[role] = name
    loaded: dict[str, Dataset] = {role: _BUILT_IN[name][1]() for role, name in by_role.items()}
    joint = len(loaded) > 1 or loaded.keys().isdisjoint(_ROLES.values())
    if joint and for_infer and "chronometers" in loaded:
        loaded["chronometers"] = datasets.cosmic_chronometers(covariance=True)
    kind = Kind("hubble" if joint else next(iter(loaded.values())).about.kind)
    if reading.kind not in (None, kind):
        raise InputError(f"{source} is of kind {kind}, not {reading.kind}; leave --kind out")
    return loaded if joint else next(iter(loaded.values()))


def as_probe(data: Dataset) -> dict[str, Any]:
    """The arguments of a joint fit of `data` alone."""
    if (role := _ROLES.get(Kind(data.about.kind))) is None:
        raise InputError("--curve, --parameter and --mocks are for H or μ; say which with --kind")
    return {role: data}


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


def describe_columns(columns: tuple[str, ...]) -> str:
    chosen = zip(("x", "y", "sigma"), columns, strict=False)
    return ", ".join(f"{role} = {printable(name)}" for role, name in chosen)


def printable(text: str) -> str:
    """A user's text without control characters, which a terminal would obey."""
    return "".join(filter(str.isprintable, text))


def check(path: Path, reading: Reading) -> None:
    data = read_table(path, **reading._asdict())
    print(f"# columns: {describe_columns(data.about.columns)}")
    print(f"# {len(data)} rows, of kind {data.about.kind}")
    if data.cov is not None:
        print("# sigma is the root of the covariance's diagonal")
    rows = zip(data.x.tolist(), data.y.tolist(), data.sigma.tolist(), strict=True)
    sys.stdout.writelines(f"{x!r} {y!r} {sigma!r}\n" for x, y, sigma in rows)
