"""Which probes of a joint posterior have their errors fitted."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gamejax.cosmology.model.forward_model import identifier_of
from gamejax.cosmology.probes.base import BuiltIn, Probe, role_of
from gamejax.data.dataset import require_errors
from gamejax.inference.noise.models import ErrorModel
from gamejax.inference.noise.reweighting import build_error_model
from gamejax.support.arguments import as_tuple
from gamejax.support.errors import InputError


def error_models(
    probes: Sequence[Probe], noise: str | Mapping[str, str], outliers: bool | Collection[str]
) -> list[ErrorModel]:
    """One for each probe, from the options of `infer_jointly`."""
    roles = list(map(role_of, probes))
    # The CMB's three numbers have different units, and are no sample to judge errors by.
    names = [
        () if r == "cmb" else (p.data.about.name, r) for p, r in zip(probes, roles, strict=True)
    ]
    known = [name for each in names for name in each]
    noises = noise if isinstance(noise, Mapping) else dict.fromkeys(known, noise)
    wild = known * bool(outliers) if isinstance(outliers, bool | np.bool_) else as_tuple(outliers)
    if unknown := [name for name in (*noises, *wild) if name not in known]:
        raise InputError(
            f"noise and outliers can name {', '.join(map(repr, dict.fromkeys(known)))}, "
            f"not {unknown[0]!r}"
        )
    models = []
    for probe, role, own in zip(probes, roles, names, strict=True):
        if len(set(probe.data.about.quantities)) > 1:
            require_errors(probe.data)
        alone = isinstance(probe, BuiltIn) and roles.count(role) == 1
        kind = next((noises[name] for name in own if name in noises), "given")
        prefix = f"{role if alone else identifier_of(probe)}_"
        models.append(
            build_error_model(probe.data, kind, any(name in wild for name in own), prefix)
        )
    return models
