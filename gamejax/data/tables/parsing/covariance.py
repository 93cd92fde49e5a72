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
_CHUNK_CHARACTERS = 2**22
_LARGEST_AGREEING_LOG_RATIO = math.log(1.5)
_INVERSE_NAME = re.compile(
    r"(?<![a-z])((cov[a-z]*|c)?inv(erse)?(cov[a-z]*|c)?|icov|prec(ision)?(mat[a-z]*)?)(?![a-z])"
)


def read_covariance(
    path: FilePath, size: int, decimal: str | None, matrix: str | None
) -> np.ndarray:
    """The `size` × `size` matrix in a file: square or flat, with or without its size first."""
    limits.check("the covariance's size", size, limits.COVARIANCE_SIZE)
    content = read_bytes(path)
    if content.startswith((NPY_MAGIC, ZIP_MAGIC)):
        array_name, values = _read_from_arrays(content)
    else:
        array_name = ""
        values = _read_from_text(decode(content), decimal)
    hint = _INVERSE_NAME.search(f"{array_name} {Path(path).stem}".lower())
    if matrix is None and hint:
        raise InputError(
            f"the name {hint[0]!r} suggests an inverse; say which it is with matrix='inverse' or "
            "'covariance' (--matrix inverse)"
        )
    leading_sizes = values.size - size**2
    if leading_sizes in (0, 1, 2) and (values[:leading_sizes] == size).all():
        return values[leading_sizes:].reshape(size, size)
    side = math.isqrt(values.size)
    held = f"a {side} × {side} matrix" if values.size - side**2 < 3 else f"{values.size} numbers"
    raise InputError(
        f"it holds {held}, but the table's {size} rows need a covariance of size {size} × {size}"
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
        inverse = _invert(values)
        if inverse is None:
            raise InputError("it cannot be inverted, so it is no inverse covariance")
        return inverse
    if matrix is None:
        likelier = _find_likelier_reading(values, errors if compare else None)
        if likelier:
            option, reason = likelier
            raise InputError(
                f"it looks like {reason}, not a covariance; say which with matrix='{option}' or "
                f"'covariance' (--matrix {option})"
            )
    return values


def _find_likelier_reading(values: np.ndarray, errors: np.ndarray | None) -> tuple[str, str] | None:
    """The other reading that the table's errors bear out, and why."""

    def measure_mismatch(matrix: np.ndarray | None) -> float:
        """The typical factor between its σ and the table's, as a logarithm."""
        if matrix is None or errors is None or min(np.diag(matrix).min(), errors.min()) <= 0:
            return math.inf
        return float(np.median(np.abs(np.log(np.diag(matrix) / errors**2)))) / 2

    mismatch = measure_mismatch(values)
    has_unit_diagonal = np.allclose(np.diag(values), 1, rtol=0, atol=1e-6)
    if has_unit_diagonal and (errors is None or not np.allclose(errors, 1, rtol=0.01)):
        return "correlation", "a correlation matrix, since its diagonal is 1"
    if (
        _LARGEST_AGREEING_LOG_RATIO < mismatch < math.inf
        and measure_mismatch(_invert(values)) < mismatch / 2
    ):
        return "inverse", "an inverse covariance, since its inverse is nearer to the table's σ²"
    return None


def _invert(values: np.ndarray) -> np.ndarray | None:
    try:
        return np.linalg.inv(values)
    except np.linalg.LinAlgError:
        return None


def _read_from_arrays(content: bytes) -> tuple[str, np.ndarray]:
    """The name and the flattened values of the array that is the matrix."""
    arrays = {
        name: array
        for name, array in read_arrays(content).items()
        if array.size > 1 and array.dtype.kind in "iuf"
    }
    candidates = [name for name in arrays if name.lower() in ("cov", "covariance", "covmat", "c")]
    if not candidates:
        candidates = [name for name, array in arrays.items() if array.ndim == 2]
    if not candidates:
        candidates = list(arrays)
    if len(candidates) != 1:
        raise InputError(
            f"name one array 'cov'; its arrays of numbers are: {', '.join(arrays) or 'none'}"
        )
    name = candidates[0]
    return name, np.asarray(arrays[name], float).ravel()


def _read_from_text(text: str, decimal: str | None) -> np.ndarray:
    """Every number in `text`, in order, read a chunk of whole lines at a time."""
    if not text.isascii():
        text = text.translate(TYPOGRAPHY)
    start = _find_start_of_numbers(text)
    mark = decimal or _guess_mark(text[start : start + _CHUNK_CHARACTERS // 64])
    chunks = []
    while start < len(text):
        line_end = text.find("\n", start + _CHUNK_CHARACTERS)
        stop = len(text) if line_end < 0 else line_end + 1
        chunks.append(_parse_numbers(text, start, stop, mark))
        limits.check("its count of numbers", sum(map(len, chunks)), limits.COVARIANCE_SIZE**2 + 2)
        start = stop
    return np.concatenate(chunks) if chunks else np.zeros(0)


def _guess_mark(head: str) -> str:
    """With no point anywhere, commas are decimal marks unless a word has several of them."""
    numbers = "\n".join(line for line in head.split("\n") if not cells.is_comment(line))
    if "." in numbers or "," not in numbers:
        return "."
    commas_separate = re.search(r",[^\s;\",]*,|,\s", numbers.replace('","', " "))
    return "." if commas_separate else ","


def _find_start_of_numbers(text: str) -> int:
    """Past any titles and comments."""
    first = re.search(r'^[ \t"]*[-+]?[.,]?[0-9]', text, re.MULTILINE)
    return first.start() if first else len(text)


def _split_words(text: str, mark: str) -> list[str]:
    spaced = text.replace('","', " ").replace('"', " ").replace(";", " ")
    return spaced.replace(",", " " if mark == "." else ".").split()


def _parse_numbers(text: str, start: int, stop: int, mark: str) -> np.ndarray:
    chunk = text[start:stop]
    try:
        values = np.array(_split_words(chunk, mark), float)
        if "_" not in chunk and chunk.isascii() and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    # The slow way reads Fortran's exponents, passes over comments, and names a faulty line.
    numbers = []
    first_line = text.count("\n", 0, start) + 1
    for line_number, line in enumerate(chunk.split("\n"), first_line):
        if cells.is_comment(line):
            continue
        for word in _split_words(cells.without_comment(line), mark):
            value = cells.number(word, ".")
            if value is None or not math.isfinite(value):
                raise InputError(f"line {line_number}: {word[:40]!r} is not a finite number")
            numbers.append(value)
    return np.array(numbers)
