"""Which data share objects, so that a joint fit would count them twice.

Published sets, and the priors made from them, are known by the words in their names. Other sets
are compared row by row.
"""

import re
from collections.abc import Sequence

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import Prior

# Each sample of objects, and the words in a name which say that a set draws on it.
_GALAXY_SURVEYS = {"SDSS": {"sdss", "boss", "eboss", "gold"}, "DESI": {"desi"}}
_SAMPLES = _GALAXY_SURVEYS | {"supernovae": {"pantheon", "union", "dovekie"}}
# What in a prior's name says that it comes from the Cepheids of SH0ES.
_CEPHEIDS = re.compile("sh[o0]es|riess|cepheid", re.IGNORECASE)
# The H₀ and σ of Riess et al. 2022 (arXiv:2112.04510), and of the fit to Pantheon+SH0ES.
_CEPHEID_H0 = np.array([[73.04, 1.04], [73.53, 1.02]])
# Other values of H₀ from Cepheids lie in this range, with errors below this. So do some that are
# independent of them.
_LIKE_CEPHEIDS = (72.5, 74.5)
_WIDEST_LIKE_CEPHEIDS = 2.0


def find_shared_samples(name: str, other_name: str) -> list[str]:
    """The samples, sorted, on which the data sets or priors of these names both draw."""
    return sorted(_find_samples(name) & _find_samples(other_name))


def find_shared_surveys(name: str, other_name: str) -> list[str]:
    """The same for the galaxy surveys alone."""
    samples = find_shared_samples(name, other_name)
    return [sample for sample in samples if sample in _GALAXY_SURVEYS]


def share_sky(name: str, other_name: str) -> bool:
    """Whether both draw on a galaxy survey. DESI saw most of the volume that SDSS saw."""
    return all(_find_samples(each) & _GALAXY_SURVEYS.keys() for each in (name, other_name))


def check_h0_beside_ladder(ladder_name: str, h0: Prior) -> None:
    """Refuse a measurement of H₀ from the ladder's own Cepheids, and warn of one that may be."""
    value = f"H₀ = {h0.mean:g} ± {h0.sigma:g}"
    # A user may have rounded both to one decimal.
    is_published = np.all(np.abs(_CEPHEID_H0 - np.array([[h0.mean, h0.sigma]])) < 0.05, axis=1)
    if _CEPHEIDS.search(h0.name) or is_published.any():
        raise InputError(
            f"{value} comes from the Cepheids that {ladder_name} holds, so together they would "
            "count them twice; leave that H₀ out"
        )
    low, high = _LIKE_CEPHEIDS
    if low < h0.mean < high and h0.sigma < _WIDEST_LIKE_CEPHEIDS:
        warn(f"if {value} comes from Cepheids, {ladder_name} counts them twice; leave that H₀ out")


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
