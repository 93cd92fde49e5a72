"""From the command line's data argument to one data set, or to the probes of a joint fit."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gamejax import datasets
from gamejax.cli.inputs import Reading, paths_of, read_term
from gamejax.cosmology.background.units import in_standard_units
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.data.dataset import About, Dataset, require_errors
from gamejax.data.kinds import GENERIC, find_kind
from gamejax.data.tables import read_table
from gamejax.support.errors import InputError, warn

_BUILT_IN: dict[str, Callable[[], Dataset]] = {
    "cc": datasets.cosmic_chronometers,
    "pantheon": datasets.pantheon_plus,
    "pantheon-1590": lambda: datasets.pantheon_plus(0.01, calibrators=True),
    "union3": datasets.union3,
    "dovekie": datasets.des_dovekie,
    "desi": datasets.desi_bao,
    "desi-dr1": lambda: datasets.desi_bao("DR1"),
    "cmb": datasets.cmb_prior,
    "growth": datasets.growth,
    "growth-desi": lambda: datasets.growth("desi-dr1-shapefit"),
    "growth-gold": lambda: datasets.growth("gold2018"),
}
# The built-in sets of each row share objects.
_OVERLAPPING = (
    ("cc",),
    ("pantheon", "pantheon-1590", "union3", "dovekie"),
    ("desi", "desi-dr1"),
    ("cmb",),
    ("growth", "growth-gold"),
    ("growth-desi",),
)
_BY_KIND = {HUBBLE: "chronometers", DISTANCE_MODULUS: "supernovae"}
_BY_QUANTITY = {"D_M": "bao", "D_H": "bao", "D_V": "bao", "fsigma8": "growth", "theta_star": "cmb"}


def gather(source: str, reading: Reading, for_infer: bool = False) -> Dataset | dict[str, Any]:
    """One data set, or the arguments of a joint fit."""
    terms = list(_terms(source))
    _check_options(source, terms, reading)
    loaded = [_load(term, reading, for_infer and len(terms) > 1) for term in terms]
    if len(terms) == 1:
        role, built_in = _role(loaded[0]), terms[0].lower() in _BUILT_IN
        # A file of fσ8 alone is a curve like any other.
        if role != "bao" and not (built_in and role in ("cmb", "growth")):
            _check_kind(source, loaded[0].about.kind, reading, terms)
            return loaded[0]
    _check_kind(source, HUBBLE, reading, terms)
    by_role: dict[str, list[Dataset]] = {}
    for term, data in zip(terms, loaded, strict=True):
        if (role := _role(data)) is None:
            raise InputError(
                f"{term} does not say what it measures, so it cannot join a sum; give --kind "
                "hubble, distance-modulus or growth, or for BAO a column of quantities"
            )
        if role in ("cmb", "growth") and not for_infer:
            raise InputError(f"the paper's search cannot use {term}; run gamejax infer {source}")
        by_role.setdefault(role, []).append(data)
    return {role: _together(role, sets) for role, sets in by_role.items()}


def as_probe(data: Dataset) -> dict[str, Any]:
    """The arguments of a joint fit of `data` alone."""
    if (role := _role(data)) is None:
        raise InputError("--curve, --parameter and --mocks need to know what y is; give --kind")
    return {role: data}


def slopes_from(term: str, reading: Reading) -> Dataset:
    """From FILE or FILE@COVARIANCE."""
    path, *cov = paths_of(term)
    covariance = next(iter(cov), None)
    return read_table(
        path, cov=covariance, decimal=reading.decimal, kind="generic", dates=reading.dates
    )


def _terms(source: str) -> Iterator[str]:
    """Built-in names, and files as FILE or FILE@COVARIANCE. A file's name may hold a + itself."""
    pieces = source.split("+")
    while pieces:
        starts = ("+".join(pieces[:count]) for count in range(len(pieces), 0, -1))
        everything_built_in = all(piece.lower() in _BUILT_IN for piece in pieces)
        term = pieces[0] if everything_built_in else next(filter(_is_file, starts), pieces[0])
        if not (term.lower() in _BUILT_IN or _is_file(term)):
            raise InputError(
                f"{term} is no file, nor one of {', '.join(_BUILT_IN)} or a sum of them"
            )
        yield term
        pieces = pieces[term.count("+") + 1 :]


def _is_file(term: str) -> bool:
    return bool(term) and all(path.exists() for path in paths_of(term))


def _check_options(source: str, terms: list[str], reading: Reading) -> None:
    names = [term.lower() for term in terms]
    files = [term for term in terms if term.lower() not in _BUILT_IN]
    given = [name for name, value in reading._asdict().items() if value]
    if not files and (given := [name for name in given if name != "kind"]):
        raise InputError(
            f"--{given[0]} is for files, and {source} is built in; for a file, write ./{source}"
        )
    if len(files) > 1 and given:
        raise InputError(
            f"--{given[0]} cannot say which of {len(files)} files it is for; name their columns in "
            "their headers, and write FILE@COVARIANCE for a covariance"
        )
    for group in _OVERLAPPING:
        if len(shared := [name for name in names if name in group]) > 1:
            raise InputError(
                f"{shared[0]} and {shared[1]} share objects, so together they would count them "
                "twice; choose one"
            )


def _check_kind(source: str, kind: str, reading: Reading, terms: list[str]) -> None:
    if reading.kind not in (None, kind) and all(term.lower() in _BUILT_IN for term in terms):
        raise InputError(f"{source} is of kind {kind}, not {reading.kind}; leave --kind out")


def _load(term: str, reading: Reading, correlated_chronometers: bool) -> Dataset:
    if term.lower() == "cc":
        return datasets.cosmic_chronometers(correlated_chronometers)
    if term.lower() in _BUILT_IN:
        return _BUILT_IN[term.lower()]()
    data = read_term(term, reading)
    kind = find_kind(data.about.kind)
    return data if kind is GENERIC else in_standard_units(data, kind)


def _role(data: Dataset) -> str | None:
    roles = {_BY_QUANTITY[name] for name in data.about.quantities if name in _BY_QUANTITY}
    if len(roles) > 1:
        raise InputError(
            f"{data.about.name} holds both distances and fσ8, whose correlation cannot be used; "
            "put each in a file of its own, and add the two files"
        )
    return _BY_KIND.get(find_kind(data.about.kind)) or next(iter(roles), None)


def _together(role: str, sets: list[Dataset]) -> Dataset | list[Dataset]:
    """Independent sets of one role. Those of H or BAO share one scale, so they become one set."""
    if len(sets) == 1:
        return sets[0]
    names = " + ".join(data.about.name for data in sets)
    if role == "supernovae" or any(data.about.relative for data in sets):
        raise InputError(f"{names} cannot be added, since each has its own zero point or scale")
    for data in sets:
        require_errors(data)
    x, y, sigma = (np.concatenate([getattr(d, name) for d in sets]) for name in ("x", "y", "sigma"))
    owner = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    same = np.isclose(x[:, None], x, rtol=0.01) & np.isclose(y[:, None], y, rtol=0.005)
    same &= owner[:, None] != owner
    if (twice := (same & np.isclose(sigma[:, None], sigma, rtol=0.1)).any(axis=1)).any():
        raise InputError(f"{names} hold the same measurement at z = {x[twice][0]:g}; keep it once")
    if (alike := same.any(axis=1)).any():
        warn(
            f"{names} have one value at z = {x[alike][0]:g}; keep it once if it is one measurement"
        )
    if role == "growth":
        return sets
    citation = "; ".join(filter(None, (data.about.citation for data in sets)))
    quantities = tuple(name for data in sets for name in data.about.quantities)
    notes = tuple(note for data in sets for note in data.about.notes)
    about = About(names, sets[0].about.kind, citation, quantities=quantities, notes=notes)
    if all(data.cov is None for data in sets):
        return Dataset(x, y, sigma, about=about)
    from scipy.linalg import block_diag

    blocks = (np.diag(data.sigma**2) if data.cov is None else data.cov for data in sets)
    return Dataset(x, y, cov=block_diag(*blocks), about=about)
