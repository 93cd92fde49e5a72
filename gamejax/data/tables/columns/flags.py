"""Columns that flag some rows as limits, or as otherwise unlike the rest."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from gamejax.data.tables import cells, names
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table

UPPER = 1
LOWER = -1

# A value that is censored on the left lies below its limit, which is thus an upper one.
_UPPER = (
    r"(up|upp|upper|u)(lim|limit)s?|ul|upper|left(cens|censored|censoring)"
    r"|(non|not|un)det(ect|ected|ection)?s?|nd|(below)?(lod|loq|lloq)|bdl|blq|bql"
    r"|below(detection)?(limit)?|lessthan"
)
_LOWER = (
    r"(lo|low|lower|l)(lim|limit)s?|ll|lower|right(cens|censored|censoring)|saturated"
    r"|(above)?uloq|above(limit)?|greaterthan"
)
_EITHER = r"(lim|limit)s?(type)?"
_CENSORED = r"cens|censor(ed|ing)?"
_DETECTED = r"det|detect|detected|detection"
_SIDE_OF_SIGN = {"<": UPPER, "≤": UPPER, ">": LOWER, "≥": LOWER}
# These say a side only in a column that is known to be of limits.
_SIDE_OF_WORD = {"u": UPPER, "up": UPPER, "left": UPPER, "l": LOWER, "lo": LOWER, "right": LOWER}
_SIGN = re.compile(r"[<>≤≥]=?\s*[a-z]*")
_FLAGGED_WORD = re.compile(f"{_EITHER}|{_CENSORED}")
YES = {"1", "1.0", "+1", "true", "t", "yes", "y", "*", "x"}
OPPOSITE = {"-1", "-1.0"}
NO = {"0", "0.0", "-0.0", "false", "f", "no", "n", "="}
_MEASURED = re.compile(rf"{_DETECTED}|d|meas(ured|urement)?|obs(erved)?|exact|value|uncensored|ok")


def find_flags(table: Table) -> list[int]:
    """The columns that hold flags, and so no measurements."""
    return [column for column in range(len(table.names)) if _is_flag(table, column)]


def describe_flags(table: Table, columns: list[int], rows: np.ndarray) -> Iterator[str]:
    """A warning for each of `columns`, which are not used, that flags some of `rows`."""
    for column in columns:
        name = table.names[column]
        texts = np.array(table.texts(column))[rows]
        lowered = np.char.lower(texts)
        flagged = np.array([says_limit(text) for text in lowered])
        flagged |= np.isin(lowered, list(NO if is_of_detections(name) else YES | OPPOSITE))
        if not flagged.any() or (flagged.all() and not is_of_limits(name)):
            continue
        first = table.place(int(rows[flagged][0]))
        note = (
            f"{table.label(column)} flags {flagged.sum()} of {len(rows)} rows, from {first}, but "
            "they are read like the others"
        )
        if not flagged.all():
            usual = f"{name or column}={texts[~flagged][0]}"
            note += f"; to leave them out, give group={usual!r} (--group)"
        yield note


def find_side_of_name(name: str) -> int:
    """The side of the limits that a column of this name flags, or 0 if it does not say."""
    return UPPER * _is_named(name, _UPPER) + LOWER * _is_named(name, _LOWER)


def find_side_of_cell(text: str, is_limit_column: bool) -> int:
    """The side that a cell in lower case says by itself, or 0."""
    if _SIGN.fullmatch(text):
        return _SIDE_OF_SIGN[text[0]]
    word = re.sub(r"[\s._-]", "", text)
    if is_limit_column and word in _SIDE_OF_WORD:
        return _SIDE_OF_WORD[word]
    # Elsewhere, these may name a place or a part.
    if not is_limit_column and word in ("upper", "lower", "above", "below", "nd", "ll"):
        return 0
    return UPPER * bool(re.fullmatch(_UPPER, word)) + LOWER * bool(re.fullmatch(_LOWER, word))


def says_limit(text: str) -> bool:
    """Whether a cell in lower case marks a limit, whatever its column is called."""
    return bool(find_side_of_cell(text, is_limit_column=False) or _FLAGGED_WORD.fullmatch(text))


def says_measured(text: str) -> bool:
    return cells.is_absent(text) or text == "=" or bool(_MEASURED.fullmatch(text))


def is_of_detections(name: str) -> bool:
    return bool(re.fullmatch(f"(is|y)?({_DETECTED})(flag)?", names.key(name)))


def is_of_censoring(name: str) -> bool:
    return _is_named(name, _CENSORED)


def is_of_limits(name: str) -> bool:
    return is_of_detections(name) or _is_named(name, f"{_UPPER}|{_LOWER}|{_EITHER}|{_CENSORED}")


def _is_named(name: str, pattern: str) -> bool:
    """Whether `name` is such a word, or holds one as `flux_upper_limit` does."""
    if re.fullmatch(f"(is|flag|f|y)?({pattern})(flag)?", names.key(name)):
        return True
    words = roles.words(name)
    phrases = [*words, *map("".join, itertools.pairwise(words))]
    vague = ("upper", "lower", "above", "nd", "ll")
    return any(re.fullmatch(pattern, phrase) for phrase in phrases if phrase not in vague)


def _is_flag(table: Table, column: int) -> bool:
    name = table.names[column]
    is_named = is_of_limits(name) or "flag" in roles.words(name)
    is_text = table.samples[column] is None
    if not is_named and not is_text:
        return False
    texts = {text.lower() for text in table.head(column) if not cells.is_absent(text)}
    # The first limit may lie far down a column that is empty until then.
    if is_text and texts <= {"="}:
        texts = {text.lower() for text in set(table.texts(column)) if not cells.is_absent(text)}
    if any(map(says_limit, texts)):
        return is_text
    return is_named and (is_text or texts <= YES | OPPOSITE | NO)
