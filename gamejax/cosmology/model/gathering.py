"""From the data that a joint fit is given to its probes, checked and named."""

import itertools
import re
from collections.abc import Iterable, Sequence

import equinox as eqx
import numpy as np

from gamejax.cosmology.background.units import STANDARD_UNITS, check_redshift, in_standard_units
from gamejax.cosmology.kinds import HUBBLE
from gamejax.cosmology.probes import BUILT_IN
from gamejax.cosmology.probes.base import Probe, fields_of, role_of
from gamejax.data.dataset import About, Dataset, with_about
from gamejax.likelihood.offsets import Offset
from gamejax.likelihood.slopes import check_slopes
from gamejax.support.errors import InputError, warn

# The words, in a data set's name, that say it holds a survey's galaxies.
_SURVEYS = {"SDSS": {"sdss", "boss", "eboss", "gold"}, "DESI": {"desi"}}


def gather_probes(
    given: Iterable[tuple[str, Dataset | None]], probes: Sequence[Probe], reserved: Iterable[str]
) -> tuple[Probe, ...]:
    """A probe for each role's data, then the user's, whose parameters take no `reserved` name."""
    named = [(role, _built_in(role, data)) for role, data in given if data is not None]
    named += [(type(probe).__name__, _checked(probe)) for probe in probes]
    if not named:
        raise InputError("a joint fit needs chronometers, supernovae, bao or probes")
    _check_parameter_names([probe for _, probe in named], reserved)
    return _uniquely_named(named)


def check_probes(probes: Sequence[Probe]) -> tuple[Probe, ...]:
    """Those of a saved file, held to what `gathered` asks of a user's."""
    if len({probe.data.about.name for probe in probes}) < max(len(probes), 1):
        raise InputError("it is corrupt: it has no probe, or two of one name")
    return tuple(map(_checked, probes))


def _built_in(role: str, data: Dataset) -> Probe:
    if role == "supernovae" and isinstance(data, list | tuple):
        raise InputError("give one supernova set: published sets share objects, so cannot be added")
    if not isinstance(data, Dataset):
        raise InputError(f"{role} must be a Dataset, not {type(data).__name__}")
    if role == "slopes":
        data = check_slopes(data, About("", y_unit=STANDARD_UNITS[HUBBLE]))
        return _checked(BUILT_IN[role](data))
    kind = BUILT_IN["relative_rate" if role == "chronometers" and data.about.relative else role]
    return _checked(kind(in_standard_units(data, kind.kind)))


def _checked(probe: Probe) -> Probe:
    if not isinstance(probe, Probe) or not isinstance(probe.data, Dataset):
        raise InputError(f"a probe must be a Probe holding a Dataset, not {probe!r}")
    Offset.named(probe.offset)
    check_redshift(probe.data.about)
    if (lowest := np.min(probe.background_redshifts())) < 0:
        raise InputError(f"{probe.data.about.name} has a negative redshift, {lowest}")
    return probe


def _check_parameter_names(probes: Sequence[Probe], reserved: Iterable[str]) -> None:
    taken = set(reserved)
    for probe in probes:
        for name in probe.parameter_names:
            if name in taken or name not in fields_of(probe):
                raise InputError(
                    f"the parameter {name!r} of {type(probe).__name__} must be one of its fields, "
                    "with a name that no other parameter has"
                )
            taken.add(name)


def _uniquely_named(named: list[tuple[str, Probe]]) -> tuple[Probe, ...]:
    """Results are reported by name, so unnamed data take their role, and repeats a number."""
    probes: dict[str, Probe] = {}
    for role, probe in named:
        name = role if probe.data.about.name == About().name else probe.data.about.name
        name += f" {len(probes) + 1}" if name in probes else ""
        probes[name] = eqx.tree_at(lambda p: p.data, probe, with_about(probe.data, name=name))
    return tuple(probes.values())


def check_overlaps(probes: Sequence[Probe]) -> None:
    """Refuse growth sets that share galaxies, and warn of one that shares them with the BAO."""
    growth = [probe.data.about for probe in probes if role_of(probe) == "growth"]
    for one, other in itertools.combinations(growth, 2):
        surveys = [_surveys(about) for about in (one, other)]
        if shared := sorted(surveys[0] & surveys[1]):
            raise InputError(
                f"{one.name} and {other.name} both hold the galaxies of {shared[0]}, so together "
                "they would count them twice; choose one"
            )
    for bao in (probe.data.about for probe in probes if role_of(probe) == "bao"):
        for about in growth:
            if shared := sorted(_surveys(about) & _surveys(bao)):
                warn(
                    f"{about.name} and {bao.name} both hold the galaxies of {shared[0]}, and their "
                    "correlation is not known here, so the errors of this fit are approximate"
                )


def _surveys(about: About) -> set[str]:
    words = set(re.findall("[a-z]+", about.name.casefold()))
    return {survey for survey, names in _SURVEYS.items() if words & names}
