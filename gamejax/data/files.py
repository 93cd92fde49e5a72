"""Reading a user's file within the limits: its bytes, its text, or its arrays."""

import codecs
import gzip
import io
import math
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np

from gamejax.support import limits
from gamejax.support.errors import InputError

FilePath = str | os.PathLike[str]

ZIP_MAGIC = b"PK\x03\x04"
NPY_MAGIC = b"\x93NUMPY"
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32's marks come first, since one begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)


def read_bytes(path: FilePath) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        with Path(path).expanduser().open("rb") as file:
            limits.check(
                "the file's size in bytes", os.fstat(file.fileno()).st_size, limits.FILE_BYTES
            )
            # A pipe or a device has no size to check beforehand.
            content = _read_within_limit(file, "the file's size in bytes", limits.FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}") from None
    if content.startswith(_GZIP_MAGIC):
        try:
            content = _read_within_limit(
                gzip.GzipFile(fileobj=io.BytesIO(content)),
                "its unpacked size",
                limits.GUNZIPPED_BYTES,
            )
        except (zlib.error, OSError, EOFError):
            raise InputError("it is a cut or corrupt gzip file") from None
    if not content:
        raise InputError("it is empty")
    return content


def _read_within_limit(file: io.BufferedIOBase, what: str, limit: int) -> bytes:
    chunks = []
    size = 0
    while True:
        chunk = file.read(2**24)
        if not chunk:
            break
        size += len(chunk)
        limits.check(what, size, limit)
        chunks.append(chunk)
    return b"".join(chunks)


def decode(content: bytes) -> str:
    """The text, whatever its encoding, with every line ending as a line feed."""
    encoding = _detect_wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"it is cut or corrupt: not valid {encoding}") from None
        # Code pages agree on digits, so a wrong guess can garble only names.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not text, nor any binary format that gamejax reads")
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect_wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte order mark or many zero bytes show it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) <= len(head) / 4:
        return None
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def open_archive(content: bytes) -> zipfile.ZipFile:
    """A zip archive whose unpacked size is within the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except _DAMAGE:
        raise InputError("it is a cut or corrupt archive") from None
    size = sum(member.file_size for member in archive.infolist())
    limits.check("the archive's unpacked size in bytes", size, limits.UNPACKED_BYTES)
    return archive


def read_arrays(content: bytes) -> dict[str, np.ndarray]:
    """The arrays of a `.npy` or `.npz` file, by name. Nothing is unpickled."""
    if content.startswith(NPY_MAGIC):
        return {"array": _parse_npy(content)}
    arrays = {}
    with open_archive(content) as archive:
        for member in archive.infolist():
            try:
                with archive.open(member) as file:
                    unpacked = file.read(member.file_size)
            except _DAMAGE:
                raise InputError("it is a cut or corrupt archive") from None
            arrays[member.filename.removesuffix(".npy")] = _parse_npy(unpacked)
    return arrays


def _parse_npy(content: bytes) -> np.ndarray:
    file = io.BytesIO(content)
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
    except Exception:  # numpy lets the errors of Python's tokenizer and parser through.
        raise InputError("it is corrupt, or holds something other than numpy arrays") from None
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never read; save plain numbers")
    # A header could claim any shape, so the array is only ever a view of the bytes that exist.
    expected = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or not dtype.itemsize or expected != len(content) - file.tell():
        raise InputError("it is cut or corrupt: an array's size is not what its header says")
    values = np.frombuffer(content, dtype, offset=file.tell())
    return values.reshape(shape, order="F" if is_fortran else "C")
