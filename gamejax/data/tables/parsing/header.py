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

# How many lines above the rows are searched.
_REACH = 40
# How many words, such as "Columns:", may stand before the first name.
_MOST_LABELS = 3
_TITLE_WORDS = {"versus", "vs", "vs.", "against", "from", "and", "the", "with", "for", "="}
# A word with any brackets that follow it, as in "H(z) [km s-1 Mpc-1]".
_NAME_WITH_UNIT = re.compile(
    r'"[^"]*"|(?:[^\s(\[]|\([^)]*\)|\[[^]]*\])+(?:\s*(?:\([^)]*\)|\[[^]]*\]))*'
)


class Header(NamedTuple):
    """The names of the columns.

    Attributes:
        names: one for each column; "" where there is none.
        exact: whether the line had just as many names as there are columns.
        doubt: why a line of names could not be laid over the columns.
    """

    names: list[str]
    exact: bool
    doubt: str = ""


def find_header(
    above: Sequence[str], split: Splitter, width: int, samples: Samples | None = None
) -> Header:
    """The line that names the most of x, y and σ; of equals, the nearest to the rows.

    With more names than columns, the columns' `samples` decide which names are left over.
    """
    best = Header([""] * width, exact=False)
    best_score = (0, False)
    for line in reversed(above[-_REACH:]):
        if len(line) > 100 * (width + 10):
            continue
        for candidate in _cut_header(line, split):
            alignments = list(_list_alignments(candidate, width))
            if not alignments:
                continue
            roles = names.roles_among(alignments[0])
            exact = len(candidate) == width
            score = (roles, exact)
            has_letters = any(re.search(r"[^\W\d]", name) for name in alignments[0])
            if has_letters and score > best_score and (exact or roles > 1):
                best = _choose_alignment(alignments, samples, exact)
                best_score = score
    return best


def _list_alignments(candidate: list[str], width: int) -> Iterator[list[str]]:
    """Each run of `width` names that leaves over none that we need."""
    for start in range(min(len(candidate) - width, _MOST_LABELS) + 1):
        # A label such as RSD only ends like an error's name.
        labels = [name for name in candidate[:start] if not names.mentions_error(name)]
        if not names.roles_among(labels + candidate[start + width :]):
            yield candidate[start : start + width]


def _choose_alignment(alignments: list[list[str]], samples: Samples | None, exact: bool) -> Header:
    if len(alignments) == 1 or samples is None:
        return Header(alignments[0], exact)
    fitting = [headings for headings in alignments if _agrees_with_values(headings, samples)]
    if len(fitting) == 1:
        return Header(fitting[0], exact)
    doubt = "its header has more names than there are columns, and the values do not say which"
    return Header([""] * len(samples), False, f"{doubt} are left over, so none is used")


def _agrees_with_values(headings: list[str], samples: Samples) -> bool:
    """Whether the x, y and σ that these names would pick hold what such columns hold."""
    by_key = dict(zip(map(names.key, headings), samples, strict=True))
    y_names = [key for known in names.Y_NAMES.values() for key in known]
    x = next((key for key in names.X_NAMES if key in by_key), "")
    y = next((key for key in y_names if key in by_key), "")
    error = ""
    if y:
        errors = (key for key in by_key if names.is_error_of(key, y) or names.is_bare_error(key))
        error = next(errors, "")

    numbers = {}
    for key in filter(None, (x, y, error)):
        sample = by_key[key]
        if sample is None or not sample.size:
            return False
        numbers[key] = sample
    is_redshift = x not in ("", "x")
    if is_redshift and not -0.01 <= numbers[x].min() <= numbers[x].max() <= HIGHEST_REDSHIFT:
        return False
    if y and not is_typical(kind_of(y), numbers[y]):
        return False
    if not error:
        return True
    return bool(0 <= np.median(numbers[error]) <= np.abs(numbers[y]).max())


def _cut_header(line: str, split: Splitter) -> Iterator[list[str]]:
    """The ways to cut a header, which is often spaced less carefully than its rows."""
    bare = re.sub(r"^ *(?:[#%!]+|//) *", "", line)
    without_label = re.sub(r"^\s*\w+:\s", "", bare)
    for text in dict.fromkeys([bare, bare.lstrip(), without_label]):
        for words in (
            split(text),
            _NAME_WITH_UNIT.findall(text),
            re.split(r"\s{2,}|\t", text.strip()),
        ):
            cleaned = [name.strip().strip("\"',;").lstrip("#").strip() for name in words]
            has_numbers = any(cells.is_numeric(name, ".") and "%" not in name for name in cleaned)
            if not has_numbers and _TITLE_WORDS.isdisjoint(cleaned):
                yield cleaned
