"""What tells one probe from another: its own fields, as JSON, and a hash of its code."""

import dataclasses
import hashlib
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gamejax.cosmology.background.distances import Background
from gamejax.cosmology.probes.base import (
    BuiltIn,
    Detached,
    Probe,
    SavedFields,
    fields_of,
    parameters_of,
    with_drawn_parameters,
)
from gamejax.data.dataset import Dataset
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.support.parameters import Prior, from_json, to_json

_SEQUENCES = {"tuple": tuple, "list": list}


def hash_probe_code(probe: Probe) -> str:
    """A hash of what `predict` computes now. JAX would not notice a global that it reads change."""
    if isinstance(probe, BuiltIn | Detached):
        return ""
    with float64():
        background = Background(*[jnp.asarray(probe.background_redshifts(), float)] * 4)
        traced = jax.make_jaxpr(lambda p, b: with_drawn_parameters(p, {}).predict(b))
        program = traced(probe, background)
    digest = hashlib.sha256(re.sub("0x[0-9a-f]+", "", str(program)).encode())
    for constant in program.consts:
        digest.update(np.ascontiguousarray(constant).data)
    return digest.hexdigest()


def state_of(probe: Probe) -> dict[str, object]:
    """What the probe holds besides its data. A field that JSON cannot hold is refused."""
    declared = {
        "parameters": list(parameters_of(probe)),
        "redshifts": _encode(np.asarray(probe.background_redshifts(), float)),
    }
    return {"declared": declared, "fields": _encoded_fields(probe, fields_of(probe))}


def _encoded_fields(probe: Probe, fields: dict[str, object]) -> dict[str, object]:
    encoded = {}
    for name, value in fields.items():
        try:
            encoded[name] = _encode(value)
        except TypeError as error:
            raise InputError(
                f"the field {name!r} of the probe {probe.data.about.name!r} cannot be saved, since "
                f"{error}; keep numbers, text and arrays in fields, and code in the class"
            ) from None
    return encoded


def _encode(value: object) -> object:
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Prior):
        return {"prior": to_json(value)}
    if type(value) in _SEQUENCES.values() and isinstance(value, tuple | list):
        return {type(value).__name__: list(map(_encode, value))}
    if type(value) is dict and all(type(key) is str for key in value):
        return {"dict": {key: _encode(entry) for key, entry in value.items()}}
    plain = type(value) is np.ndarray or isinstance(value, np.generic | jax.Array)
    if plain and (array := np.asarray(value)).dtype.kind in "biufU":
        return {"array": [array.ravel().tolist(), array.dtype.name, array.shape]}
    raise TypeError(f"it holds a {type(value).__name__}")


def _decode(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    ((kind, content),) = saved.items()
    if kind == "prior":
        return from_json(content)
    if kind == "dict":
        return {key: _decode(entry) for key, entry in content.items()}
    if kind == "array":
        entries, name, shape = content
        dtype = np.dtype(str if name.startswith("str") else name)
        if dtype.kind not in "biufU":
            raise ValueError("a probe's array has no plain type")
        return np.array(entries, dtype).reshape(shape)
    return _SEQUENCES[kind](map(_decode, content))


def restore_probe(kind: type[Probe] | None, role: str, data: Dataset, state: Any) -> Probe:
    """The probe that `state_of` described; without its class, a stand-in that cannot predict.

    `state` is `None` in files that kept no fields, whose probes take their defaults.
    """
    if state is None:
        return kind(data) if kind else Detached(data, SavedFields({}), data.x, role, ())
    fields = {name: _decode(value) for name, value in state["fields"].items()}
    if kind is None:
        declared = state["declared"]
        names = tuple(map(str, declared["parameters"]))
        return Detached(data, SavedFields(fields), _decode(declared["redshifts"]), role, names)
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
