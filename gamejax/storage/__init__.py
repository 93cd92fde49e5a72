"""Saved results: one `.npz` of arrays and JSON. docs/saved-files.md describes the format."""

import json
from collections.abc import Sequence

from gamejax.cosmology.probes.base import Probe
from gamejax.data.files import ZIP_MAGIC, FilePath, read_arrays, read_bytes
from gamejax.results.fit import Fit
from gamejax.storage.migration import migrate
from gamejax.storage.reading import rebuild
from gamejax.support.errors import InputError
from gamejax.support.record import FORMAT, FORMAT_VERSION, Arrays

_DAMAGE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError, RecursionError)


def load(path: FilePath, probes: Sequence[type[Probe]] = ()) -> Fit:
    """Read what `save` wrote: a `Posterior`, a `Reconstruction` or a `Resampled`.

    Loading runs no code from the file, so a joint fit with probes of your own needs their
    classes in `probes` before it can give residuals or be resampled.
    """
    try:
        content = read_bytes(path)
        arrays = Arrays(read_arrays(content) if content.startswith(ZIP_MAGIC) else {})
        try:
            header = json.loads(arrays.pop("header").tobytes())
            known = header["format"] == FORMAT
        except (KeyError, TypeError, ValueError, RecursionError):
            known = False
        if not known:
            raise InputError("it is not a fit saved by gamejax")
        if header.get("version") not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"its format is version {header.get('version')!r}, and this gamejax reads up to "
                f"{FORMAT_VERSION}; upgrade gamejax to a newer release"
            )
        try:
            migrate(header, arrays)
            return rebuild(header, arrays, probes)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"it is corrupt ({type(error).__name__}: {error})") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
