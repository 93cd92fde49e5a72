"""Saved results: one `.npz` of arrays and JSON. docs/saved-files.md describes the format."""

import json
from collections.abc import Sequence

from gamejax.cosmology.probes.base import Probe
from gamejax.data.files import ZIP_MAGIC, FilePath, read_arrays, read_bytes
from gamejax.results.fit import Fit
from gamejax.storage.migration import migrate
from gamejax.storage.reading import rebuild_fit
from gamejax.support.errors import InputError
from gamejax.support.record import FORMAT, FORMAT_VERSION, Arrays, Header

# What rebuilding a fit can raise when the file's contents are not what its header promises.
_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


def load(path: FilePath, probes: Sequence[type[Probe]] = ()) -> Fit:
    """Read what `save` wrote: a `Posterior`, a `Reconstruction` or a `Resampled`.

    Args:
        path: the saved file.
        probes: the classes of any probes of your own. Loading runs no code from the file, so a
            joint fit needs them before it can give residuals or be resampled.

    Raises:
        InputError: if the file is not a saved fit, is corrupt, or comes from a newer release.
    """
    try:
        return _read_fit(path, probes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_fit(path: FilePath, probes: Sequence[type[Probe]]) -> Fit:
    content = read_bytes(path)
    arrays = Arrays(read_arrays(content) if content.startswith(ZIP_MAGIC) else {})
    header = _pop_header(arrays)
    try:
        migrate(header, arrays)
        return rebuild_fit(header, arrays, probes)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"it is corrupt ({type(error).__name__}: {error})") from None


def _pop_header(arrays: Arrays) -> Header:
    """Take the JSON header out of `arrays`, and check its format and version."""
    try:
        header: Header = json.loads(arrays.pop("header").tobytes())
        is_ours = header["format"] == FORMAT
    except (KeyError, TypeError, ValueError, RecursionError):
        is_ours = False
    if not is_ours:
        raise InputError("it is not a fit saved by gamejax")
    version = header.get("version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"its format is version {version!r}, and this gamejax reads up to "
            f"{FORMAT_VERSION}; upgrade gamejax to a newer release"
        )
    return header
