"""Reading a covariance matrix."""

import math
import re
from pathlib import Path

import numpy as np

from gamejax.data.files import NPY_MAGIC, ZIP_MAGIC, FilePath, decode, read_arrays, read_bytes
from gamejax.data.tables import cells
from gamejax.data.tables.parsing.markup import TYPOGRAPHY
from gamejax.support import limits
from gamejax.support.errors import InputError

MATRICES = ("covariance", "inverse", "correlation")
_CHUNK = 2**22
_AGREEING = math.log(1.5)
_INVERSE_NAME = re.compile(
    r"(?<![a-z])((cov[a-z]*|c)?inv(erse)?(cov[a-z]*|c)?|icov|prec(ision)?(mat[a-z]*)?)(?![a-z])"
)


def read_covariance(
    path: FilePath, size: int, decimal: str | None, matrix: str | None
) -> np.ndarray:
    """The `size` × `size` matrix in a file: square or flat, with or without its size first."""
    limits.check("the covariance's size", size, limits.COVARIANCE_SIZE)
    content = read_bytes(path)
    binary = content.startswith((NPY_MAGIC, ZIP_MAGIC))
    name, values = _from_arrays(content) if binary else ("", _from_text(decode(content), decimal))
    if matrix is None and (hint := _INVERSE_NAME.search(f"{name} {Path(path).stem}".lower())):
        raise InputError(
            f"the name {hint[0]!r} suggests an inverse; say which it is with matrix='inverse' or "
            "'covariance' (--matrix inverse)"
        )
    extra = values.size - size**2
    if extra in (0, 1, 2) and (values[:extra] == size).all():
        return values[extra:].reshape(size, size)
    side = math.isqrt(values.size)
    found = f"a {side} × {side} matrix" if values.size - side**2 < 3 else f"{values.size} numbers"
    raise InputError(
        f"it holds {found}, but the table's {size} rows need a covariance of size {size} × {size}"
    )


def as_covariance(
    values: np.ndarray, matrix: str | None, errors: np.ndarray | None, compare: bool
) -> np.ndarray:
    """The covariance that `values` stand for, by `matrix` or, if they `compare`, by `errors`."""
    if matrix == "correlation":
        if errors is None or not np.allclose(np.diag(values), 1, atol=1e-3):
            raise InputError("a correlation matrix needs 1 on its diagonal, and a column of σ")
        return np.asarray(values * np.outer(errors, errors))
    if matrix == "inverse":
        if (inverse := _inverse(values)) is None:
            raise InputError("it cannot be inverted, so it is no inverse covariance")
        return inverse
    if matrix is None and (other := _more_likely(values, errors if compare else None)):
        raise InputError(
            f"it looks like {other[1]}, not a covariance; say which with matrix='{other[0]}' or "
            f"'covariance' (--matrix {other[0]})"
        )
    return values


def _more_likely(values: np.ndarray, errors: np.ndarray | None) -> tuple[str, str] | None:
    """The other reading that the table's errors bear out, and why."""

    def mismatch(matrix: np.ndarray | None) -> float:
        """The typical factor between its σ and the table's, as a logarithm."""
        if matrix is None or errors is None or min(np.diag(matrix).min(), errors.min()) <= 0:
            return math.inf
        return float(np.median(np.abs(np.log(np.diag(matrix) / errors**2)))) / 2

    direct = mismatch(values)
    ones = np.allclose(np.diag(values), 1, rtol=0, atol=1e-6)
    if ones and (errors is None or not np.allclose(errors, 1, rtol=0.01)):
        return "correlation", "a correlation matrix, since its diagonal is 1"
    if _AGREEING < direct < math.inf and mismatch(_inverse(values)) < direct / 2:
        return "inverse", "an inverse covariance, since its inverse is nearer to the table's σ²"
    return None


def _inverse(values: np.ndarray) -> np.ndarray | None:
    try:
        return np.linalg.inv(values)
    except np.linalg.LinAlgError:
        return None


def _from_arrays(content: bytes) -> tuple[str, np.ndarray]:
    arrays = {
        name: a for name, a in read_arrays(content).items() if a.size > 1 and a.dtype.kind in "iuf"
    }
    named = [name for name in arrays if name.lower() in ("cov", "covariance", "covmat", "c")]
    candidates = named or [name for name, a in arrays.items() if a.ndim == 2] or list(arrays)
    if len(candidates) != 1:
        raise InputError(
            f"name one array 'cov'; its arrays of numbers are: {', '.join(arrays) or 'none'}"
        )
    return candidates[0], np.asarray(arrays[candidates[0]], float).ravel()


def _from_text(text: str, decimal: str | None) -> np.ndarray:
    text = text if text.isascii() else text.translate(TYPOGRAPHY)
    start = _start_of_numbers(text)
    head = "\n".join(
        line
        for line in text[start : start + _CHUNK // 64].split("\n")
        if not cells.is_comment(line)
    )
    # With no point anywhere, commas are decimal marks unless a word has several of them.
    commas = (
        "," in head
        and "." not in head
        and not re.search(r",[^\s;\",]*,|,\s", head.replace('","', " "))
    )
    mark, chunks = decimal or ("," if commas else "."), []
    while start < len(text):
        stop = text.find("\n", start + _CHUNK) + 1 or len(text)
        chunks.append(_numbers(text, start, stop, mark))
        limits.check("its count of numbers", sum(map(len, chunks)), limits.COVARIANCE_SIZE**2 + 2)
        start = stop
    return np.concatenate(chunks) if chunks else np.zeros(0)


def _start_of_numbers(text: str) -> int:
    """Past any titles and comments."""
    first = re.search(r'^[ \t"]*[-+]?[.,]?[0-9]', text, re.MULTILINE)
    return first.start() if first else len(text)


def _words(text: str, mark: str) -> list[str]:
    spaced = text.replace('","', " ").replace('"', " ").replace(";", " ")
    return spaced.replace(",", " " if mark == "." else ".").split()


def _numbers(text: str, start: int, stop: int, mark: str) -> np.ndarray:
    chunk = text[start:stop]
    try:
        values = np.array(_words(chunk, mark), float)
        if "_" not in chunk and chunk.isascii() and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    found = []
    for number, line in enumerate(chunk.split("\n"), text.count("\n", 0, start) + 1):
        for word in () if cells.is_comment(line) else _words(cells.without_comment(line), mark):
            value = cells.number(word, ".")
            if value is None or not math.isfinite(value):
                raise InputError(f"line {number}: {word[:40]!r} is not a finite number")
            found.append(value)
    return np.array(found)
