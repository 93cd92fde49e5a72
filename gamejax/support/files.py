"""The files that gamejax writes: replacing one without risk of losing it, and the cache folder."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def open_replacement(path: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """A file to write, which takes the place of `path` once it is complete and on disk.

    A crash or a full disk therefore leaves the earlier file whole. A file that is checked when it
    is read need not be `durable`, which saves the wait for the disk.
    """
    path = Path(os.path.realpath(path))
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:12]}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def cache_folder() -> Path:
    """The system's usual place for a user's cache."""
    import platformdirs

    return Path(platformdirs.user_cache_dir("gamejax"))
