"""Which data share objects, so that a joint fit would count them twice.

Published sets, and the priors made from them, are known by the words in their names. Other sets
are compared row by row.
"""

import re
from collections.abc import Sequence

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.support.errors import InputError, warn

# Each sample of objects, and the words in a name which say that a set draws on it.
_GALAXY_SURVEYS = {"SDSS": {"sdss", "boss", "eboss", "gold"}, "DESI": {"desi"}}
_SAMPLES = _GALAXY_SURVEYS | {"supernovae": {"pantheon", "union", "dovekie"}}


def find_shared_samples(name: str, other_name: str) -> list[str]:
    """The samples, sorted, on which the data sets or priors of these names both draw."""
    return sorted(_find_samples(name) & _find_samples(other_name))


def find_shared_surveys(name: str, other_name: str) -> list[str]:
    """The same for the galaxy surveys alone."""
    samples = find_shared_samples(name, other_name)
    return [sample for sample in samples if sample in _GALAXY_SURVEYS]


def _find_samples(name: str) -> set[str]:
    words = set(re.findall("[a-z]+", name.casefold()))
    return {sample for sample, its_words in _SAMPLES.items() if words & its_words}


def check_repeated_rows(datasets: Sequence[Dataset]) -> None:
    """Refuse a row that stands in two of the sets, and warn of one that differs only in error."""
    names = " + ".join(data.about.name for data in datasets)
    x = np.concatenate([data.x for data in datasets])
    y = np.concatenate([data.y for data in datasets])
    sigma = np.concatenate([data.sigma for data in datasets])
    set_of_row = np.repeat(np.arange(len(datasets)), [len(data) for data in datasets])

    # Each has the shape (rows, rows). Compilations round their rows, hence the tolerances.
    in_other_set = set_of_row[:, None] != set_of_row
    same_x = np.isclose(x[:, None], x, rtol=0.01)
    same_y = np.isclose(y[:, None], y, rtol=0.005)
    same_error = np.isclose(sigma[:, None], sigma, rtol=0.1)
    same_value = in_other_set & same_x & same_y

    repeated = x[(same_value & same_error).any(axis=1)]
    if repeated.size:
        raise InputError(f"{names} hold the same measurement at z = {repeated[0]:g}; keep it once")
    alike = x[same_value.any(axis=1)]
    if alike.size:
        warn(f"{names} have one value at z = {alike[0]:g}; keep it once if it is one measurement")
