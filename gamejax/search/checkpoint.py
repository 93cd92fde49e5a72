"""A folder of finished blocks, from which a killed search resumes."""

import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from gamejax.atomic import replacing
from gamejax.errors import InputError
from gamejax.search.blocks import Block, Winners

_MANIFEST = "checkpoint.json"
_FORMAT = 1


def fingerprint(tree: Any) -> str:
    """A hash of the numbers in a pytree."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        digest.update(repr(np.shape(leaf)).encode())
        digest.update(np.ascontiguousarray(leaf).data)
    return digest.hexdigest()


class Checkpoint:
    """The finished blocks of one job. `identity` says, part by part, which job that is."""

    def __init__(self, folder: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        self.folder = Path(folder)
        expected = json.loads(json.dumps({"format": _FORMAT, **identity}))
        manifest = self.folder / _MANIFEST
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not manifest.exists():
                with replacing(manifest) as file:
                    file.write(json.dumps(expected, indent=1).encode())
            found = dict(json.loads(manifest.read_bytes()))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot use {self.folder} as a checkpoint folder: {error}") from None
        differing = [part for part in expected if found.get(part) != expected[part]]
        if differing:
            raise InputError(
                f"the checkpoint in {self.folder} is of another job: its "
                f"{' and '.join(differing)} differ; name another folder or delete this one"
            )

    def read(self, block: Block) -> Winners | None:
        """The block's result, or `None` if it has to be run."""
        try:
            with self._path(block).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return Winners(saved["genes"], saved["history"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, block: Block, winners: Winners) -> None:
        with replacing(self._path(block)) as file:
            np.savez(file, genes=winners.genes, history=winners.history)

    def _path(self, block: Block) -> Path:
        # The runs' keys and noise tell a fit's blocks from those of its noisy copies.
        return (
            self.folder
            / f"block-{fingerprint((block.runs, block.problem.fitness.points))[:24]}.npz"
        )
