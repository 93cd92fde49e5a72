"""What an object says to save of itself, and the writing of it. `storage` reads it back."""

import dataclasses
import json
import os
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import numpy as np
from jax.typing import ArrayLike

from gamejax.atomic import replacing
from gamejax.errors import InputError
from gamejax.version import VERSION

FORMAT = "gamejax fit"
FORMAT_VERSION = 2


@dataclasses.dataclass(frozen=True)
class Record:
    """Entries of a saved file's JSON header, and its arrays. `a | b` holds those of both."""

    header: Mapping[str, object] = dataclasses.field(default_factory=dict)
    arrays: Mapping[str, ArrayLike] = dataclasses.field(default_factory=dict)

    def __or__(self, other: "Record") -> "Record":
        return Record({**self.header, **other.header}, {**self.arrays, **other.arrays})

    def under(self, prefix: str) -> "Record":
        """The same, with each array named `prefix.name`."""
        return Record(self.header, {f"{prefix}.{name}": a for name, a in self.arrays.items()})


def write(record: Record, path: str | os.PathLike[str]) -> None:
    """Write `record` as one `.npz` file, atomically."""
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "sympy", "optax")}
    versions = {"version": FORMAT_VERSION, "libraries": libraries | {"gamejax": VERSION}}
    text = json.dumps({"format": FORMAT, **versions, **record.header})
    arrays = {name: np.asarray(array, "<f8") for name, array in record.arrays.items()}
    try:
        with replacing(Path(path).expanduser()) as file:
            np.savez_compressed(
                file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays
            )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
