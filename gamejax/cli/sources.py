"""From the command line's data argument to one data set, or to the probes of a joint fit."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from gamejax import datasets
from gamejax.cli.inputs import Reading, read_term, split_paths
from gamejax.cosmology.background.units import in_standard_units
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.model.joining import find_role, join_datasets
from gamejax.cosmology.model.overlaps import find_shared_samples, share_sky
from gamejax.cosmology.probes.ladder import has_calibrators
from gamejax.data.dataset import Dataset
from gamejax.data.kinds import GENERIC, find_kind
from gamejax.data.tables import read_table
from gamejax.support.errors import InputError


class _BuiltIn(NamedTuple):
    """A built-in set. Its role and title show an overlap before anything is downloaded."""

    role: str
    title: str
    load: Callable[[], Dataset]


_BUILT_IN = {
    "cc": _BuiltIn("chronometers", "cosmic chronometers", datasets.cosmic_chronometers),
    "pantheon": _BuiltIn("supernovae", "Pantheon+", datasets.pantheon_plus),
    "pantheon-1590": _BuiltIn(
        "supernovae", "Pantheon+", partial(datasets.pantheon_plus, 0.01, calibrators=True)
    ),
    "pantheon-shoes": _BuiltIn("supernovae", "Pantheon+SH0ES", datasets.pantheon_shoes),
    "union3": _BuiltIn("supernovae", "Union3", datasets.union3),
    "union3.1": _BuiltIn("supernovae", "Union3.1", partial(datasets.union3, "3.1")),
    "dovekie": _BuiltIn("supernovae", "DES-Dovekie", datasets.des_dovekie),
    "desi": _BuiltIn("bao", "DESI DR2", datasets.desi_bao),
    "desi-dr1": _BuiltIn("bao", "DESI DR1", partial(datasets.desi_bao, "DR1")),
    "desi-lya-fs": _BuiltIn("bao", "DESI DR2 Lya-FS", partial(datasets.desi_bao, "DR2-lya-fs")),
    "sdss": _BuiltIn("bao", "SDSS DR16 BAO", datasets.sdss_bao),
    "cmb": _BuiltIn("cmb", "CMB", datasets.cmb_prior),
    "growth": _BuiltIn("growth", "SDSS DR16", datasets.growth),
    "growth-desi": _BuiltIn("growth", "DESI DR1", partial(datasets.growth, "desi-dr1-shapefit")),
    "growth-gold": _BuiltIn("growth", "Gold 2018", partial(datasets.growth, "gold2018")),
}
_ONLY_FOR_INFER = ("cmb", "growth")


def gather(source: str, reading: Reading, for_infer: bool = False) -> Dataset | dict[str, Any]:
    """Load the data that `source` names.

    Args:
        source: a built-in name or a file, or several joined by +.
        reading: how to read a file.
        for_infer: whether the data are for `infer`, and not for the paper's search.

    Returns:
        One data set, or the data arguments of a joint fit, by role.
    """
    terms = _split_terms(source)
    _check_options(source, terms, reading)
    _check_overlaps(terms)
    correlate_chronometers = for_infer and len(terms) > 1
    loaded = [_load_term(term, reading, correlate_chronometers) for term in terms]
    if len(terms) == 1 and not _needs_joint_fit(terms[0], loaded[0]):
        _check_kind(source, loaded[0].about.kind, reading, terms)
        return loaded[0]

    _check_kind(source, HUBBLE, reading, terms)
    by_role: dict[str, list[Dataset]] = {}
    for term, data in zip(terms, loaded, strict=True):
        role = find_role(data)
        if role is None:
            raise InputError(
                f"{term} does not say what it measures, so it cannot join a sum; give --kind "
                "hubble, distance-modulus or growth, or for BAO a column of quantities"
            )
        if (role in _ONLY_FOR_INFER or has_calibrators(data)) and not for_infer:
            raise InputError(f"the paper's search cannot use {term}; run gamejax infer {source}")
        by_role.setdefault(role, []).append(data)
    return {role: join_datasets(role, sets) for role, sets in by_role.items()}


def assign_role(data: Dataset) -> dict[str, Any]:
    """The data argument of a joint fit of `data` alone."""
    role = find_role(data)
    if role is None:
        raise InputError(
            "--curve, --compare, --parameter and --mocks need to know what y is; give --kind"
        )
    return {role: data}


def read_slopes(term: str, reading: Reading) -> Dataset:
    """From FILE or FILE@COVARIANCE."""
    path, covariance = split_paths(term)
    return read_table(
        path, cov=covariance, decimal=reading.decimal, kind="generic", dates=reading.dates
    )


def _split_terms(source: str) -> list[str]:
    """Built-in names, and files as FILE or FILE@COVARIANCE. A file's name may hold a + itself."""
    terms = []
    pieces = source.split("+")
    while pieces:
        count = _count_pieces_of_first_term(pieces)
        term = "+".join(pieces[:count])
        if not (_is_built_in(term) or _is_file(term)):
            raise InputError(
                f"{term} is no file, nor one of {', '.join(_BUILT_IN)} or a sum of them"
            )
        terms.append(term)
        pieces = pieces[count:]
    return terms


def _count_pieces_of_first_term(pieces: list[str]) -> int:
    """The most that join to a file's name, or else one."""
    if all(map(_is_built_in, pieces)):
        return 1
    for count in range(len(pieces), 0, -1):
        if _is_file("+".join(pieces[:count])):
            return count
    return 1


def _is_built_in(term: str) -> bool:
    return term.lower() in _BUILT_IN


def _is_file(term: str) -> bool:
    if not term:
        return False
    path, covariance = split_paths(term)
    return path.exists() and (covariance is None or covariance.exists())


def _needs_joint_fit(term: str, data: Dataset) -> bool:
    role = find_role(data)
    if role == "bao" or has_calibrators(data):
        return True
    # A file of fσ8 alone is a curve like any other.
    return role in _ONLY_FOR_INFER and _is_built_in(term)


def _check_options(source: str, terms: list[str], reading: Reading) -> None:
    files = [term for term in terms if not _is_built_in(term)]
    options = [name.replace("_", "-") for name, value in reading._asdict().items() if value]
    file_options = [name for name in options if name != "kind"]
    if not files and file_options:
        raise InputError(
            f"--{file_options[0]} is for files, and {source} is built in; for a file, write "
            f"./{source}"
        )
    if len(files) > 1 and options:
        raise InputError(
            f"--{options[0]} cannot say which of {len(files)} files it is for; name their columns "
            "in their headers, and write FILE@COVARIANCE for a covariance"
        )


def _check_overlaps(terms: list[str]) -> None:
    names = [term.lower() for term in terms if _is_built_in(term)]
    for built_in in _BUILT_IN.values():
        overlapping = [name for name in names if _share_objects(_BUILT_IN[name], built_in)]
        if len(overlapping) > 1:
            raise InputError(
                f"{overlapping[0]} and {overlapping[1]} share objects, so together they would "
                "count them twice; choose one"
            )


def _share_objects(one: _BuiltIn, other: _BuiltIn) -> bool:
    """Within one role. Growth and BAO of the same galaxies are left to the fit, which warns."""
    if one.role != other.role:
        return False
    if one.role == "bao":
        return share_sky(one.title, other.title)
    return one is other or bool(find_shared_samples(one.title, other.title))


def _check_kind(source: str, kind: str, reading: Reading, terms: list[str]) -> None:
    if reading.kind not in (None, kind) and all(map(_is_built_in, terms)):
        raise InputError(f"{source} is of kind {kind}, not {reading.kind}; leave --kind out")


def _load_term(term: str, reading: Reading, correlate_chronometers: bool) -> Dataset:
    if term.lower() == "cc":
        return datasets.cosmic_chronometers(correlate_chronometers)
    if _is_built_in(term):
        return _BUILT_IN[term.lower()].load()
    data = read_term(term, reading)
    kind = find_kind(data.about.kind)
    return data if kind is GENERIC else in_standard_units(data, kind)
