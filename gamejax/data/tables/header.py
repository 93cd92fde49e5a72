"""Finding the column names among the lines above a table."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gamejax.data.tables import cells, names
from gamejax.data.tables.cells import Splitter

_REACH = 40
_TITLE_WORDS = {"versus", "vs", "vs.", "against", "from", "and", "the", "with", "for"}
# A word with any brackets that follow it, as in "H(z) [km s-1 Mpc-1]".
_NAME_WITH_UNIT = re.compile(
    r'"[^"]*"|(?:[^\s(\[]|\([^)]*\)|\[[^]]*\])+(?:\s*(?:\([^)]*\)|\[[^]]*\]))*'
)


class Header(NamedTuple):
    names: list[str]
    exact: bool


def find_header(above: Sequence[str], split: Splitter, width: int) -> Header:
    """The line that names the most of x, y and σ; of equals, the nearest to the rows."""
    best, best_score = Header([""] * width, False), (0, False)
    for line in reversed(above[-_REACH:]):
        if len(line) > 100 * (width + 10):
            continue
        for candidate in _readings(line, split):
            # Names beyond the rows' end are harmless only if none of them is one that we need.
            if len(candidate) < width or names.roles_among(candidate[width:]):
                continue
            kept, exact = candidate[:width], len(candidate) == width
            roles = names.roles_among(kept)
            wordy = any(re.search(r"[^\W\d]", name) for name in kept)
            score = (roles, exact)
            if wordy and score > best_score and (exact or roles > 1):
                best, best_score = Header(kept, exact), score
    return best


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
            if not any(cells.is_numeric(name, ".") or name in _TITLE_WORDS for name in cleaned):
                yield cleaned
