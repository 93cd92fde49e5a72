"""The folder in which compiled programs are kept between commands."""

import contextlib
import glob
import os
import platform
import re
import stat
import sys
import warnings
from pathlib import Path
from typing import Any

import jax

from gamejax.support.errors import warn
from gamejax.support.files import cache_folder
from gamejax.support.program_store import keep_programs_in

MOST_BYTES = 2**28
# On these releases each hit prints a page of false errors about the CPU (jax-ml/jax#38445).
_FIRST_NOISY_JAX = (0, 9, 1)
_LAST_NOISY_JAX = (0, 10, 1)
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^'/\\]+)'")


def cache_compilations() -> None:
    """Use the folder, unless the user has set JAX's cache up, or it is not safe to."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    if _FIRST_NOISY_JAX <= jax.__version_info__ <= _LAST_NOISY_JAX:
        return
    # One for each host, since a cluster's CPUs differ.
    folder = cache_folder() / f"compiled-{platform.node()}"
    with contextlib.suppress(OSError):
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        exposed = _find_exposed_folder(folder)
        if exposed is not None:
            warn(
                f"others can write to {exposed}, and JAX would run what they put there, so no "
                "compiled program is kept; make it yours alone (chmod 700), or delete it"
            )
        elif os.access(folder, os.W_OK):
            _prune_entries(folder)
            _heal_on_warning(folder)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            keep_programs_in(folder)


def _find_exposed_folder(folder: Path) -> Path | None:
    """`folder` if others can write to it; or its parent, if anyone could swap it for another."""
    if sys.platform == "win32":
        return None
    status = folder.stat()
    parent_status = folder.parent.stat()
    if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return folder
    anyone_can_write = parent_status.st_mode & stat.S_IWOTH
    only_owners_can_rename = parent_status.st_mode & stat.S_ISVTX
    has_trusted_owner = parent_status.st_uid in (0, os.getuid())
    if (anyone_can_write and not only_owners_can_rename) or not has_trusted_owner:
        return folder.parent
    return None


def _prune_entries(folder: Path) -> None:
    """Keep the entries that were used last, up to `MOST_BYTES`."""
    total = 0
    with contextlib.suppress(FileNotFoundError):
        entries = {path: path.stat() for path in folder.iterdir()}
        last_use = {path: max(entry.st_atime, entry.st_mtime) for path, entry in entries.items()}
        for path in sorted(entries, key=lambda path: last_use[path], reverse=True):
            total += entries[path].st_size
            if total > MOST_BYTES:
                path.unlink()


def _heal_on_warning(folder: Path) -> None:
    """Delete a program's entries when JAX cannot read one. It then compiles it and writes anew."""
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *rest: Any, **options: Any) -> None:
        unreadable = _UNREADABLE.match(str(message))
        if unreadable is None:
            show(message, *rest, **options)
            return
        for path in folder.glob(f"{glob.escape(unreadable[1])}-*"):
            with contextlib.suppress(OSError):
                path.unlink()

    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.showwarning = heal_or_show
