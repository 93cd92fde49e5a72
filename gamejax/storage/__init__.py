"""Saved results: one `.npz` of arrays and JSON. docs/saved-files.md describes the format."""

import json
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

import numpy as np

import gamejax
from gamejax.atomic import replacing
from gamejax.cosmology.probes import Probe
from gamejax.data.files import ZIP_MAGIC, FilePath, read_arrays, read_bytes
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.errors import InputError
from gamejax.storage.reading import rebuild
from gamejax.storage.writing import describe

FORMAT = "gamejax fit"
VERSION = 1


def save(fit: Reconstruction, path: FilePath) -> None:
    header, arrays = describe(fit)
    libraries = {name: metadata.version(name) for name in ("jax", "numpy", "sympy", "optax")}
    libraries["gamejax"] = gamejax.__version__
    text = json.dumps({"format": FORMAT, "version": VERSION, "libraries": libraries, **header})
    try:
        with replacing(Path(path).expanduser()) as file:
            np.savez_compressed(
                file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays
            )
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def load(path: FilePath, probes: Sequence[type[Probe]] = ()) -> Reconstruction:
    """Read what `save` wrote: a `Reconstruction`, or a `Resampled` with its draws.

    Loading runs no code from the file, so a joint fit with probes of your own needs their
    classes in `probes` before it can give residuals or be resampled.
    """
    try:
        content = read_bytes(path)
        arrays = read_arrays(content) if content.startswith(ZIP_MAGIC) else {}
        try:
            header = json.loads(arrays.pop("header").tobytes())
            known = header["format"] == FORMAT
        except (KeyError, TypeError, ValueError, RecursionError):
            known = False
        if not known:
            raise InputError("it is not a fit saved by gamejax")
        if header.get("version") != VERSION:
            raise InputError(
                f"its format is version {header.get('version')!r}, and this gamejax reads "
                f"{VERSION}; upgrade gamejax to a newer release"
            )
        try:
            return rebuild(header, arrays, probes)
        except InputError:
            raise
        except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"it is corrupt ({type(error).__name__}: {error})") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
