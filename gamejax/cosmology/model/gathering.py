"""From the data that a joint fit is given to its probes, checked and named."""

import itertools
from collections.abc import Iterable, Sequence

import equinox as eqx
import numpy as np

from gamejax.cosmology.background.distances import SCALE_NAMES
from gamejax.cosmology.background.units import STANDARD_UNITS, check_redshift, in_standard_units
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.model.overlaps import find_shared_surveys
from gamejax.cosmology.probes import BUILT_IN, choose_built_in
from gamejax.cosmology.probes.base import (
    BuiltIn,
    Probe,
    fields_of,
    has_own_likelihood,
    role_of,
    scales_of,
)
from gamejax.data.dataset import About, Dataset, require_plain_rows, with_about
from gamejax.likelihood.offsets import Offset
from gamejax.likelihood.slopes import check_slopes
from gamejax.support.errors import InputError, warn


def gather_probes(
    data_by_role: Iterable[tuple[str, Dataset | None]],
    probes: Sequence[Probe],
    reserved: Iterable[str],
) -> tuple[Probe, ...]:
    """A probe for each role's data, then the user's probes.

    Args:
        data_by_role: pairs such as `("bao", data)`. Those with no data are skipped.
        probes: the user's own.
        reserved: the names that no probe's parameter may take.

    Returns:
        The probes, whose data all have different names.
    """
    labelled = []
    for role, data in data_by_role:
        if data is not None:
            labelled.append((role, _build_probe(role, data)))
    for probe in probes:
        labelled.append((type(probe).__name__, _check_probe(probe)))
    if not labelled:
        raise InputError("a joint fit needs chronometers, supernovae, bao or probes")
    _check_parameter_names([probe for _, probe in labelled], reserved)
    return _name_uniquely(labelled)


def check_probes(probes: Sequence[Probe]) -> tuple[Probe, ...]:
    """Hold the probes of a saved file to what `gather_probes` asks of a user's."""
    names = {probe.data.about.name for probe in probes}
    if not probes or len(names) < len(probes):
        raise InputError("it is corrupt: it has no probe, or two of one name")
    return tuple(map(_check_probe, probes))


def _build_probe(role: str, data: Dataset) -> Probe:
    if role == "supernovae" and isinstance(data, list | tuple):
        raise InputError("give one supernova set: published sets share objects, so cannot be added")
    if role == "bao" and isinstance(data, list | tuple):
        raise InputError("give one set of BAO: published sets share galaxies, so cannot be added")
    if not isinstance(data, Dataset):
        raise InputError(f"{role} must be a Dataset, not {type(data).__name__}")
    if role == "slopes":
        data = check_slopes(data, About("", y_unit=STANDARD_UNITS[HUBBLE]))
        return _check_probe(BUILT_IN[role](data))
    if role == "chronometers" and data.about.relative:
        role = "relative_rate"
    probe_class = choose_built_in(role, data)
    return _check_probe(probe_class(in_standard_units(data, probe_class.kind)))


def _check_probe(probe: Probe) -> Probe:
    if not isinstance(probe, Probe) or not isinstance(probe.data, Dataset):
        raise InputError(f"a probe must be a Probe holding a Dataset, not {probe!r}")
    Offset.named(probe.offset)  # It refuses an unknown name.
    scales = scales_of(probe)
    if not isinstance(scales, tuple | list) or any(name not in SCALE_NAMES for name in scales):
        raise InputError(
            f"the scale_names of {type(probe).__name__} must be a tuple of some of {SCALE_NAMES}, "
            f"not {scales!r}"
        )
    require_plain_rows(probe.data, "a joint fit")
    if has_own_likelihood(probe):
        _check_own_likelihood(probe)
    check_redshift(probe.data.about)
    lowest = np.min(probe.background_redshifts())
    if lowest < 0:
        raise InputError(f"{probe.data.about.name} has a negative redshift, {lowest}")
    return probe


def _check_own_likelihood(probe: Probe) -> None:
    start = f"{type(probe).__name__} has a likelihood of its own, so"
    if not probe.data.has_errors:
        raise InputError(f"{start} its data need a sigma, if only the errors' rough size")
    if probe.data.cov is not None:
        raise InputError(f"{start} its rows must be independent, but its data have a covariance")
    if probe.smooth:
        raise InputError(f"{start} it cannot be compressed; leave smooth out")


def _check_parameter_names(probes: Sequence[Probe], reserved: Iterable[str]) -> None:
    taken = set(reserved)
    taken.update(probe.offset_name for probe in probes if isinstance(probe, BuiltIn))
    for probe in probes:
        for name in probe.parameter_names:
            if name in taken or name not in fields_of(probe):
                raise InputError(
                    f"the parameter {name!r} of {type(probe).__name__} must be one of its fields, "
                    "with a name that no other parameter has"
                )
            taken.add(name)


def _name_uniquely(labelled: list[tuple[str, Probe]]) -> tuple[Probe, ...]:
    """Results are reported by name, so unnamed data take their role, and repeats a number."""
    probes: dict[str, Probe] = {}
    for role, probe in labelled:
        name = probe.data.about.name
        if name == About().name:
            name = role
        if name in probes:
            name += f" {len(probes) + 1}"
        named_data = with_about(probe.data, name=name)
        probes[name] = eqx.tree_at(lambda probe: probe.data, probe, named_data)
    return tuple(probes.values())


def check_overlaps(probes: Sequence[Probe]) -> None:
    """Refuse growth sets that share galaxies, and warn of one that shares them with the BAO."""
    growth_names = [probe.data.about.name for probe in probes if role_of(probe) == "growth"]
    bao_names = [probe.data.about.name for probe in probes if role_of(probe) == "bao"]
    for one, other in itertools.combinations(growth_names, 2):
        surveys = find_shared_surveys(one, other)
        if surveys:
            raise InputError(
                f"{one} and {other} both hold the galaxies of {surveys[0]}, so together they "
                "would count them twice; choose one"
            )
    for bao, growth in itertools.product(bao_names, growth_names):
        surveys = find_shared_surveys(growth, bao)
        if surveys:
            warn(
                f"{growth} and {bao} both hold the galaxies of {surveys[0]}, and their "
                "correlation is not known here, so the errors of this fit are approximate"
            )
