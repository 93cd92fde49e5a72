"""From data sets that say what they measure to the arguments of a joint fit."""

import itertools

import numpy as np

from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.model.overlaps import check_repeated_rows, share_sky
from gamejax.data.dataset import About, Dataset, require_errors, require_plain_rows
from gamejax.data.kinds import find_kind
from gamejax.support.errors import InputError, warn

_ROLE_BY_KIND = {HUBBLE: "chronometers", DISTANCE_MODULUS: "supernovae"}
_ROLE_BY_QUANTITY = {
    "D_M": "bao",
    "D_H": "bao",
    "D_V": "bao",
    "F_AP": "bao",
    "fsigma8": "growth",
    "theta_star": "cmb",
}


def find_role(data: Dataset) -> str | None:
    """The argument of a joint fit that takes `data`; `None` if they do not say what they are."""
    quantities = data.about.quantities
    roles = {_ROLE_BY_QUANTITY[name] for name in quantities if name in _ROLE_BY_QUANTITY}
    if len(roles) > 1:
        raise InputError(
            f"{data.about.name} holds both distances and fσ8, whose correlation cannot be used; "
            "put each in a file of its own, and add the two files"
        )
    kind = find_kind(data.about.kind)
    if kind in _ROLE_BY_KIND:
        return _ROLE_BY_KIND[kind]
    return roles.pop() if roles else None


def join_datasets(role: str, datasets: list[Dataset]) -> Dataset | list[Dataset]:
    """Independent sets of one role. Those of H or BAO share one scale, so they become one set."""
    if len(datasets) == 1:
        return datasets[0]
    names = " + ".join(data.about.name for data in datasets)
    if role == "supernovae" or any(data.about.relative for data in datasets):
        raise InputError(f"{names} cannot be added, since each has its own zero point or scale")
    for data in datasets:
        require_errors(data)
        require_plain_rows(data, "a joint fit")
    check_repeated_rows(datasets)
    if role == "growth":
        return datasets
    for one, other in itertools.combinations([data.about.name for data in datasets], 2):
        if role == "bao" and share_sky(one, other):
            warn(f"by their names, {one} and {other} may share galaxies; if so, keep only one")
    return _concatenate_datasets(names, datasets)


def _concatenate_datasets(name: str, datasets: list[Dataset]) -> Dataset:
    citation = "; ".join(data.about.citation for data in datasets if data.about.citation)
    quantities = tuple(quantity for data in datasets for quantity in data.about.quantities)
    notes = tuple(note for data in datasets for note in data.about.notes)
    about = About(name, datasets[0].about.kind, citation, quantities=quantities, notes=notes)
    x = np.concatenate([data.x for data in datasets])
    y = np.concatenate([data.y for data in datasets])
    if all(data.cov is None for data in datasets):
        sigma = np.concatenate([data.sigma for data in datasets])
        return Dataset(x, y, sigma, about=about)

    from scipy.linalg import block_diag

    blocks = [np.diag(data.sigma**2) if data.cov is None else data.cov for data in datasets]
    return Dataset(x, y, cov=block_diag(*blocks), about=about)
