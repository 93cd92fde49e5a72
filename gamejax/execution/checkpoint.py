"""A folder of finished pieces of work, from which a killed job resumes."""

import hashlib
import json
import os
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import jax
import numpy as np

from gamejax.support.errors import InputError
from gamejax.support.files import open_replacement
from gamejax.support.record import Record

_MANIFEST = "checkpoint.json"
_FORMAT = 1


def fingerprint(tree: object) -> str:
    """A hash of the numbers in a pytree."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        digest.update(repr(np.shape(leaf)).encode())
        digest.update(np.ascontiguousarray(leaf).data)
    return digest.hexdigest()


class Checkpoint:
    """The finished pieces of one job. `identity` says, part by part, which job that is."""

    def __init__(self, folder: str | os.PathLike[str], identity: Mapping[str, object]) -> None:
        self.folder = Path(folder)
        expected = json.loads(json.dumps({"format": _FORMAT, **identity}))
        manifest = self.folder / _MANIFEST
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not manifest.exists():
                with open_replacement(manifest) as file:
                    file.write(json.dumps(expected, indent=1).encode())
            recorded = dict(json.loads(manifest.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot use {self.folder} as a checkpoint folder: {error}") from None
        differing = [part for part in expected if recorded.get(part) != expected[part]]
        if differing:
            raise self.refusal(f"its {' and '.join(differing)} differ")

    def read(self, name: str, keys: Sequence[str]) -> list[np.ndarray] | None:
        """The arrays `keys` of a finished piece, or `None` if it has to be run."""
        try:
            path = self.folder / f"{name}.npz"
            with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return [saved[key] for key in keys]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, name: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Save the arrays of a finished piece, atomically."""
        with open_replacement(self.folder / f"{name}.npz") as file:
            np.savez(file, allow_pickle=False, **arrays)

    def read_record(self, name: str) -> Record | None:
        """What `write_record` wrote, or `None` if it has to be run."""
        index = self.read(name, ["header", "names"])
        if index is None:
            return None
        header, saved_names = index
        array_names = saved_names.tolist()
        arrays = self.read(name, array_names)
        if not arrays:
            return None
        return Record(json.loads(str(header)), dict(zip(array_names, arrays, strict=True)))

    def write_record(self, name: str, record: Record) -> None:
        """Save a finished piece, with its header and the names of its arrays beside them."""
        entries = {
            **record.arrays,
            "header": json.dumps(record.header),
            "names": list(record.arrays),
        }
        self.write(name, {key: np.asarray(value) for key, value in entries.items()})

    def refusal(self, cause: str) -> InputError:
        """The error for a folder that holds another job."""
        return InputError(
            f"the checkpoint in {self.folder} is of another job: {cause}; "
            "name another folder or delete this one"
        )
