"""Finding the column names among the lines above a table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gamejax.data.tables import cells, names
from gamejax.data.tables.cells import Splitter
from gamejax.data.tables.kinds import HIGHEST_REDSHIFT, is_typical, kind_of

# Each column's first values, or `None` for a column of text.
Samples = Sequence[np.ndarray | None]

_REACH, _MOST_LABELS = 40, 3
_TITLE_WORDS = {"versus", "vs", "vs.", "against", "from", "and", "the", "with", "for", "="}
# A word with any brackets that follow it, as in "H(z) [km s-1 Mpc-1]".
_NAME_WITH_UNIT = re.compile(
    r'"[^"]*"|(?:[^\s(\[]|\([^)]*\)|\[[^]]*\])+(?:\s*(?:\([^)]*\)|\[[^]]*\]))*'
)


class Header(NamedTuple):
    """`doubt` says why a line of names could not be laid over the columns."""

    names: list[str]
    exact: bool
    doubt: str = ""


def find_header(
    above: Sequence[str], split: Splitter, width: int, samples: Samples | None = None
) -> Header:
    """The line that names the most of x, y and σ; of equals, the nearest to the rows.

    With more names than columns, the columns' `samples` decide which names are left over.
    """
    best, best_score = Header([""] * width, False), (0, False)
    for line in reversed(above[-_REACH:]):
        if len(line) > 100 * (width + 10):
            continue
        for candidate in _readings(line, split):
            alignments = list(_alignments(candidate, width))
            if not alignments:
                continue
            roles, exact = names.roles_among(alignments[0]), len(candidate) == width
            wordy = any(re.search(r"[^\W\d]", name) for name in alignments[0])
            if wordy and (roles, exact) > best_score and (exact or roles > 1):
                best, best_score = _borne_out(alignments, samples, exact), (roles, exact)
    return best


def _alignments(candidate: list[str], width: int) -> Iterator[list[str]]:
    """Each run of `width` names that leaves over none that we need."""
    for start in range(min(len(candidate) - width, _MOST_LABELS) + 1):
        # A label such as RSD only ends like an error's name.
        labels = [name for name in candidate[:start] if not names.mentions_error(name)]
        if not names.roles_among(labels + candidate[start + width :]):
            yield candidate[start : start + width]


def _borne_out(alignments: list[list[str]], samples: Samples | None, exact: bool) -> Header:
    if len(alignments) == 1 or samples is None:
        return Header(alignments[0], exact)
    fitting = [each for each in alignments if _agrees(each, samples)]
    if len(fitting) == 1:
        return Header(fitting[0], exact)
    doubt = "its header has more names than there are columns, and the values do not say which"
    return Header([""] * len(samples), False, f"{doubt} are left over, so none is used")


def _agrees(headings: list[str], samples: Samples) -> bool:
    """Whether the x, y and σ that these names would pick hold what such columns hold."""
    by_key = dict(zip(map(names.key, headings), samples, strict=True))
    y_names = (key for known in names.Y_NAMES.values() for key in known)
    x, y = (next((k for k in keys if k in by_key), "") for keys in (names.X_NAMES, y_names))
    errors = [k for k in by_key if y and (names.is_error_of(k, y) or names.is_bare_error(k))]
    values = {key: by_key[key] for key in filter(None, (x, y, *errors[:1]))}
    numbers = {key: each for key, each in values.items() if each is not None and each.size}
    if len(numbers) < len(values):
        return False
    if x not in ("", "x") and not -0.01 <= numbers[x].min() <= numbers[x].max() <= HIGHEST_REDSHIFT:
        return False
    if y and not is_typical(kind_of(y), numbers[y]):
        return False
    return not errors or bool(0 <= np.median(numbers[errors[0]]) <= np.abs(numbers[y]).max())


def _readings(line: str, split: Splitter) -> Iterator[list[str]]:
    """The ways to cut a header, which is often spaced less carefully than its rows."""
    bare = re.sub(r"^ *(?:[#%!]+|//) *", "", line)
    for text in dict.fromkeys([bare, bare.lstrip(), re.sub(r"^\s*\w+:\s", "", bare)]):
        for found in (
            split(text),
            _NAME_WITH_UNIT.findall(text),
            re.split(r"\s{2,}|\t", text.strip()),
        ):
            cleaned = [name.strip().strip("\"',;").lstrip("#").strip() for name in found]
            has_numbers = any(cells.is_numeric(name, ".") and "%" not in name for name in cleaned)
            if not has_numbers and _TITLE_WORDS.isdisjoint(cleaned):
                yield cleaned
