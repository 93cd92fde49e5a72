"""What tells one probe from another: its own fields, as JSON, and a hash of its code."""

import dataclasses
import hashlib
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gamejax.cosmology.background.distances import Background, attach_scales
from gamejax.cosmology.probes.base import (
    BuiltIn,
    Detached,
    Probe,
    SavedFields,
    draw_parameters,
    fields_of,
    has_own_likelihood,
    parameters_of,
    scales_of,
    with_parameters,
)
from gamejax.data.dataset import Dataset
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.parameters import LogNormalPrior, Prior, UniformPrior, from_json, to_json

_SEQUENCES = {"tuple": tuple, "list": list}
_MAPPED_PRIORS = {"log-normal": LogNormalPrior, "uniform": UniformPrior}
# The kinds of numpy array that JSON can hold: booleans, integers, floats and text.
_PLAIN_KINDS = "biufU"


def hash_probe_code(probe: Probe) -> str:
    """A hash of what the probe computes now. JAX would not notice a global that it reads change."""
    if isinstance(probe, BuiltIn | Detached):
        return ""

    def predict_at_prior_means(probe: Probe, background: Background) -> list[jax.Array]:
        probe = with_parameters(probe, draw_parameters(probe, {}))
        results = [probe.predict(background)]
        if has_own_likelihood(probe):
            results.append(probe.log_likelihood(jnp.asarray(probe.data.y)))
        return results

    with float64():
        # Tracing needs only the shapes, so z stands in for every field.
        z = jnp.asarray(probe.background_redshifts(), float)
        background = attach_scales((z, z, z, z), dict.fromkeys(probe.scale_names, np.float64(1)))
        try:
            program = jax.make_jaxpr(predict_at_prior_means)(probe, background)
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise InputError(
                f"JAX cannot trace a method of {type(probe).__name__}; use jax.numpy and not "
                "numpy, scipy or math, and jnp.where and not if"
            ) from error
    # Addresses in memory differ from run to run.
    text = re.sub("0x[0-9a-f]+", "", str(program))
    digest = hashlib.sha256(text.encode())
    for constant in program.consts:
        digest.update(np.ascontiguousarray(constant).data)
    return digest.hexdigest()


def encode_probe(probe: Probe) -> dict[str, object]:
    """What the probe holds besides its data, as JSON. A field that cannot be so is refused."""
    declared = {
        "parameters": list(parameters_of(probe)),
        "scales": list(scales_of(probe)),
        "redshifts": _encode(np.asarray(probe.background_redshifts(), float)),
    }
    return {"declared": declared, "fields": _encode_fields(probe)}


def _encode_fields(probe: Probe) -> dict[str, object]:
    encoded = {}
    for name, value in fields_of(probe).items():
        try:
            encoded[name] = _encode(value)
        except TypeError as error:
            raise InputError(
                f"the field {name!r} of the probe {probe.data.about.name!r} cannot be saved, since "
                f"{error}; keep numbers, text and arrays in fields, and code in the class"
            ) from None
    return encoded


def _encode(value: object) -> object:
    """A plain value as it is, and any other as `{its kind: its content}`."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Prior):
        return {"prior": to_json(value)}
    for kind, prior_class in _MAPPED_PRIORS.items():
        if type(value) is prior_class:
            return {kind: list(map(float, vars(value).values()))}
    if type(value) in _SEQUENCES.values() and isinstance(value, tuple | list):
        return {type(value).__name__: list(map(_encode, value))}
    if type(value) is dict and all(type(key) is str for key in value):
        return {"dict": {key: _encode(entry) for key, entry in value.items()}}
    if type(value) is np.ndarray or isinstance(value, np.generic | jax.Array):
        array = np.asarray(value)
        if array.dtype.kind in _PLAIN_KINDS:
            return {"array": [array.ravel().tolist(), array.dtype.name, array.shape]}
    raise TypeError(f"it holds a {type(value).__name__}")


def _decode(saved: Any) -> Any:
    """The inverse of `_encode`."""
    if not isinstance(saved, dict):
        return saved
    ((kind, content),) = saved.items()
    if kind == "prior":
        return from_json(content)
    if kind in _MAPPED_PRIORS:
        return _MAPPED_PRIORS[kind](*map(float, content))
    if kind == "dict":
        return {key: _decode(entry) for key, entry in content.items()}
    if kind == "array":
        entries, type_name, shape = content
        dtype = np.dtype(str if type_name.startswith("str") else type_name)
        if dtype.kind not in _PLAIN_KINDS:
            raise ValueError("a probe's array has no plain type")
        return np.array(entries, dtype).reshape(shape)
    return _SEQUENCES[kind](map(_decode, content))


def restore_probe(kind: type[Probe] | None, role: str, data: Dataset, state: Any) -> Probe:
    """Rebuild the probe that `encode_probe` described.

    Args:
        kind: its class, or `None` if that is not at hand.
        role: the name under which it was saved.
        data: its data.
        state: what `encode_probe` gave. It is `None` in files that kept no fields, whose probes
            take their defaults.

    Returns:
        The probe; without its class, a stand-in that cannot predict.
    """
    if state is None:
        if kind is None:
            return Detached(data, SavedFields({}), data.x, role, ())
        return kind(data)
    fields = {name: _decode(value) for name, value in state["fields"].items()}
    if kind is None:
        declared = state["declared"]
        names = tuple(map(str, declared["parameters"]))
        scales = tuple(map(str, declared.get("scales", ())))
        redshifts = _decode(declared["redshifts"])
        return Detached(data, SavedFields(fields), redshifts, role, names, scales)
    expected = {field.name for field in dataclasses.fields(kind)} - {"data"}
    if expected != fields.keys():
        raise InputError(
            f"its probe was saved with the fields {sorted(fields)}, but {kind.__name__} has "
            f"{sorted(expected)}"
        )
    if issubclass(kind, BuiltIn):
        return kind(data, **fields)
    # The class may have an `__init__` of its own, with other arguments than its fields.
    probe = object.__new__(kind)
    for name, value in {"data": data, **fields}.items():
        object.__setattr__(probe, name, value)
    return probe
