"""Which probes of a joint posterior have their errors fitted."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gamejax.cosmology.model.observers import make_identifier
from gamejax.cosmology.probes.base import BuiltIn, Probe, has_own_likelihood, role_of
from gamejax.data.dataset import require_errors
from gamejax.inference.extension import ErrorModel, build_error_model
from gamejax.support.arguments import as_tuple
from gamejax.support.errors import InputError


def build_error_models(
    probes: Sequence[Probe], noise: str | Mapping[str, str], outliers: bool | Collection[str]
) -> list[ErrorModel]:
    """Build each probe's model of its errors, from the options of `infer_jointly`.

    An option names a probe by its data's name or by its role, and the former comes first.

    Args:
        probes: those of the fit.
        noise: the kind of noise of all probes, or of some by name. The rest have `"given"`.
        outliers: whether all probes may have outliers, or the names of those that may.

    Returns:
        One model for each probe, in their order.
    """
    all_names = [name for probe in probes for name in _list_names(probe)]
    noise_by_name = noise if isinstance(noise, Mapping) else dict.fromkeys(all_names, noise)
    if isinstance(outliers, bool | np.bool_):
        outlier_names = tuple(all_names) if outliers else ()
    else:
        outlier_names = as_tuple(outliers)
    for name in (*noise_by_name, *outlier_names):
        if name not in all_names:
            choices = ", ".join(map(repr, dict.fromkeys(all_names)))
            raise InputError(f"noise and outliers can name {choices or 'no probe'}, not {name!r}")

    models = []
    for probe in probes:
        if len(set(probe.data.about.quantities)) > 1 or probe.data.about.anchor:
            require_errors(probe.data)
        names = _list_names(probe)
        kinds = [noise_by_name[name] for name in names if name in noise_by_name]
        kind = kinds[0] if kinds else "given"
        has_outliers = any(name in outlier_names for name in names)
        prefix = _choose_prefix(probe, probes)
        models.append(build_error_model(probe.data, kind, has_outliers, prefix))
    return models


def _list_names(probe: Probe) -> tuple[str, ...]:
    """The names by which an option can mean `probe`."""
    role = role_of(probe)
    # The CMB's three numbers have different units. Like an anchor, they are no sample to judge
    # errors by.
    if role == "cmb" or probe.data.about.anchor or has_own_likelihood(probe):
        return ()
    return probe.data.about.name, role


def _choose_prefix(probe: Probe, probes: Sequence[Probe]) -> str:
    """What starts the names of the parameters of its errors: its role, where that tells it."""
    roles = [role_of(other) for other in probes]
    if isinstance(probe, BuiltIn) and roles.count(probe.role) == 1:
        return f"{probe.role}_"
    return f"{make_identifier(probe)}_"
