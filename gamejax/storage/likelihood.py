"""The data sets and the likelihood of a saved fit, from its header and arrays."""

from collections.abc import Sequence

from gamejax.cosmology.model.gathering import check_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.second_curves import check_free
from gamejax.cosmology.model.unknowns import BOUNDS, check_parameters
from gamejax.cosmology.probes import BUILT_IN, choose_built_in
from gamejax.cosmology.probes.base import Probe, user_role
from gamejax.cosmology.probes.state import restore_probe
from gamejax.data.dataset import Dataset
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.records import load_datasets
from gamejax.likelihood.slopes import direct_likelihood
from gamejax.support.errors import InputError
from gamejax.support.parameters import from_json
from gamejax.support.record import Arrays, Header


def rebuild_likelihood(
    header: Header, arrays: Arrays, user_probes: Sequence[type[Probe]]
) -> Likelihood:
    """Rebuild the likelihood of a single or a joint fit.

    Args:
        header: the file's JSON, in the present format.
        arrays: the file's arrays.
        user_probes: the classes of the user's own probes, which a file cannot hold.
    """
    datasets = load_datasets(header, arrays)
    if "joint" in header:
        return _rebuild_joint_likelihood(header["joint"], datasets, user_probes)
    expected_count = 2 if header.get("slopes") else 1
    if len(datasets) != expected_count:
        raise InputError("it is corrupt: it has the wrong number of data sets")
    return direct_likelihood(datasets, header["offset"])


def _rebuild_joint_likelihood(
    joint: Header, datasets: list[Dataset], user_probes: Sequence[type[Probe]]
) -> JointLikelihood:
    user_classes = {user_role(probe_class): probe_class for probe_class in user_probes}
    probes = []
    for role, data, state in zip(joint["probes"], datasets, joint["states"], strict=True):
        kind = choose_built_in(role, data) if role in BUILT_IN else user_classes.get(role)
        probes.append(restore_probe(kind, str(role), data, state))
    saved_names = [name for name in BOUNDS if joint.get(name) is not None]
    parameters = {name: from_json(joint[name]) for name in saved_names}
    check_parameters(parameters)
    checked = check_probes(tuple(probes))
    free = check_free(joint.get("free", ()), checked, parameters)
    return JointLikelihood(checked, parameters, free)
