"""Finding a large data file: in `GAMEJAX_DATA`, then in the user's cache, then on the web."""

import errno
import hashlib
import os
import time
from pathlib import Path
from typing import NamedTuple

from gamejax.support.errors import InputError
from gamejax.support.files import cache_folder

BASE_URL = (
    "https://raw.githubusercontent.com/CobayaSampler/sn_data/"
    "61d96434cafc2770928322c38e5a750e686368ae/"
)
# Seconds before each further try.
PAUSES = (1, 2, 4)
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG, errno.EIO)


class DataFile(NamedTuple):
    """A published file.

    Attributes:
        folder: its folder under `GAMEJAX_DATA`, and in the cache.
        remote_folder: its folder under `BASE_URL`.
        name: its name in all three.
        sha256: the hash that any copy must have.
        url: where it is, if not under `BASE_URL`.
    """

    folder: str
    remote_folder: str
    name: str
    sha256: str
    url: str = ""


def locate(file: DataFile) -> Path:
    """The path of a copy of `file` that has the right hash."""
    data_folder = os.environ.get("GAMEJAX_DATA")
    if not data_folder:
        return _fetch_into_cache(file)
    path = Path(data_folder, file.folder, file.name).expanduser()
    if path.is_file():
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        if hashlib.sha256(content).hexdigest() != file.sha256:
            raise InputError(
                f"{path} is not the published file: its hash differs. Replace it with "
                f"{_url(file)}, or remove it"
            )
        return path
    return _fetch_into_cache(file)


def _url(file: DataFile) -> str:
    return file.url or f"{BASE_URL}{file.remote_folder}/{file.name}"


def _fetch_into_cache(file: DataFile) -> Path:
    import pooch

    folder = cache_folder() / file.folder
    downloader = pooch.HTTPDownloader(progressbar=True, timeout=30)
    pauses = list(PAUSES)
    while True:
        try:
            return Path(
                pooch.retrieve(_url(file), file.sha256, file.name, folder, downloader=downloader)
            )
        except (OSError, ValueError) as error:
            disk_fault = _describe_disk_fault(error)
            if disk_fault:
                raise InputError(
                    f"cannot write or read {file.name} in the cache folder {folder} "
                    f"({disk_fault}). Make that folder writable, with room to spare; or fetch "
                    f"{_url(file)} and save it as $GAMEJAX_DATA/{file.folder}/{file.name}"
                ) from error
            cause, may_pass = _explain_failure(error)
            if not (may_pass and pauses):
                raise InputError(
                    f"could not download {file.name} ({cause}). Fetch {_url(file)} and save it as "
                    f"{folder / file.name}, or as $GAMEJAX_DATA/{file.folder}/{file.name}"
                ) from error
        time.sleep(pauses.pop(0))


def _describe_disk_fault(error: Exception) -> str | None:
    """The system's words for `error`, if the disk caused it and not the network."""
    # pooch raises a PermissionError of its own from the system's, without the details.
    if isinstance(error, PermissionError) and isinstance(error.__cause__, OSError):
        error = error.__cause__
    if not isinstance(error, OSError):
        return None
    if isinstance(error, PermissionError) or error.filename or error.errno in _DISK_ERRORS:
        return error.strerror or str(error)
    return None


def _explain_failure(error: Exception) -> tuple[str, bool]:
    """What went wrong, and whether another try may do better."""
    response = getattr(error, "response", None)
    if response is not None:
        status = response.status_code
        return f"HTTP {status} {response.reason}", status in (408, 429) or status >= 500
    # pooch reports a wrong hash as a plain ValueError; the network's errors are OSErrors.
    if not isinstance(error, OSError):
        return "it arrived cut or corrupt", True
    return type(error).__name__, True
