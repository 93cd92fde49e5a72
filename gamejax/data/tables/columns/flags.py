"""Columns that flag some rows as limits, or as otherwise unlike the rest."""

import re
from collections.abc import Iterator

import numpy as np

from gamejax.data.tables import cells, names
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table

_LIMIT_NAME = re.compile(
    r"(is|flag|f|y)?((up|upper|lo|low|lower|u|l)?(lim|lims|limit|limits)|ul|ll|upper|cens"
    r"|(left|right)?censor(ed|ing)?|nondet(ect|ected|ection)?s?|(below)?(lod|loq)|bdl)(flag)?"
)
_LIMIT_WORDS = {
    "limit",
    "limits",
    "uplim",
    "lolim",
    "censored",
    "ul",
    "ulim",
    "below",
    "lod",
    "loq",
}
_DETECTION_NAME = re.compile(r"(is)?(det|detect|detected|detection)(flag)?")
_LIMIT_CELL = re.compile(r"[<>≤≥]=?|ul|(up|upper|lo|lower)[ _-]?lim(it)?|limit|censored|non-?det.*")
_YES = {"1", "1.0", "-1", "-1.0", "+1", "true", "t", "yes", "y", "upper", "lower", "u", "l", "*"}
_NO = {"0", "0.0", "false", "f", "no", "n", "="}


def find_flags(table: Table) -> list[int]:
    """The columns that hold flags, and so no measurements."""
    return [column for column in range(len(table.names)) if _is_flag(table, column)]


def describe_flags(table: Table, columns: list[int], rows: np.ndarray) -> Iterator[str]:
    """A warning for each of `columns` that flags any of `rows`."""
    for column in columns:
        name = table.names[column]
        texts = np.array(table.texts(column))[rows]
        lowered = np.char.lower(texts)
        marked = np.array([bool(_LIMIT_CELL.fullmatch(text)) for text in lowered])
        if _DETECTION_NAME.fullmatch(names.key(name)):
            flagged = marked | np.isin(lowered, list(_NO))
        else:
            flagged = marked | np.isin(lowered, list(_YES))
        if not flagged.any():
            continue
        first = table.place(int(rows[flagged][0]))
        note = f"{table.label(column)} flags {flagged.sum()} of {len(rows)} rows, from {first}"
        if marked.any() or _is_of_limits(name):
            note += (
                ", as limits. gamejax cannot use limits, so they are read as measurements, which "
                "biases the curve there"
            )
        elif flagged.all():
            continue
        else:
            note += ", but they are read like the others"
        if not flagged.all():
            usual = f"{name or column}={texts[~flagged][0]}"
            note += f"; to leave them out, give group={usual!r} (--group)"
        yield note


def _is_of_limits(name: str) -> bool:
    key = names.key(name)
    is_named = _LIMIT_NAME.fullmatch(key) or _DETECTION_NAME.fullmatch(key)
    return bool(is_named or _LIMIT_WORDS.intersection(roles.words(name)))


def _is_flag(table: Table, column: int) -> bool:
    name = table.names[column]
    is_named = _is_of_limits(name) or "flag" in roles.words(name)
    if not is_named and table.samples[column] is not None:
        return False
    texts = {text.lower() for text in table.head(column) if not cells.is_absent(text)}
    if any(map(_LIMIT_CELL.fullmatch, texts)):
        return True
    return is_named and (table.samples[column] is None or texts <= _YES | _NO)
