"""What an object says to save of itself: the writing of it, and its arrays when read back."""

import dataclasses
import json
import os
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement
from gamejax.support.version import VERSION

FORMAT = "gamejax fit"
FORMAT_VERSION = 3

Header = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Record:
    """Entries of a saved file's JSON header, and its arrays. `a | b` holds those of both."""

    header: Mapping[str, object] = dataclasses.field(default_factory=dict)
    arrays: Mapping[str, ArrayLike] = dataclasses.field(default_factory=dict)

    def __or__(self, other: "Record") -> "Record":
        return Record({**self.header, **other.header}, {**self.arrays, **other.arrays})

    def under(self, prefix: str) -> "Record":
        """The same, with each array named `prefix.name`."""
        arrays = {f"{prefix}.{name}": array for name, array in self.arrays.items()}
        return Record(self.header, arrays)


def write(record: Record, path: str | os.PathLike[str]) -> None:
    """Write `record` as one `.npz` file, atomically."""
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "sympy", "optax")}
    versions = {"version": FORMAT_VERSION, "libraries": libraries | {"gamejax": VERSION}}
    text = json.dumps({"format": FORMAT, **versions, **record.header})
    arrays = {name: np.asarray(array, "<f8") for name, array in record.arrays.items()}
    try:
        with open_replacement(Path(path).expanduser()) as file:
            np.savez_compressed(
                file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays
            )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


class Arrays(dict[str, np.ndarray]):
    """A saved file's arrays, each checked as it is taken."""

    def take(self, name: str, *shape: int | None, infinite: bool = False) -> np.ndarray:
        """The array `name`, if it has that shape; `None` stands for any length."""
        array = self[name]
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        if not fits or array.dtype.kind != "f":
            raise InputError(f"it is corrupt: {name} has the wrong shape or type")
        is_invalid = np.isnan(array) if infinite else ~np.isfinite(array)
        if is_invalid.any():
            raise InputError(f"it is corrupt: {name} is not finite")
        return array.astype(float)

    def size(self, name: str, *shape: int | None, infinite: bool = False) -> np.ndarray:
        """As `take`, for an array of sizes, none of which may be negative."""
        array = self.take(name, *shape, infinite=infinite)
        if (array < 0).any():
            raise InputError(f"it is corrupt: {name} is negative")
        return array

    def whole(self, name: str, low: int, high: int, *shape: int | None) -> np.ndarray:
        """As `take`, for an array of whole numbers from `low` to `high`."""
        array = self.take(name, *shape)
        if not np.isin(array, np.arange(low, high + 1)).all():
            raise InputError(f"it is corrupt: {name} is out of range")
        return array

    def weights(self, count: int, usable: ArrayLike = 1) -> np.ndarray:
        """The members' weights, shape `(count,)`. They sum to 1, and so do the `usable` ones."""
        weights = self.take("weights", count)
        if (
            weights.min() < 0
            or abs(np.sum(weights * usable) - 1) > 1e-6
            or abs(weights.sum() - 1) > 1e-6
        ):
            raise InputError("it is corrupt: its weights are negative, or do not sum to 1")
        return weights
