"""Which rows are upper or lower limits on y: from cells such as <0.3, and from columns of flags."""

from typing import NamedTuple

import numpy as np

from gamejax.data.tables.columns import flags, roles
from gamejax.data.tables.columns.flags import LOWER, UPPER
from gamejax.data.tables.columns.selection import Selector, select
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

_SIDES = {"upper": UPPER, "lower": LOWER}


class LimitColumn(NamedTuple):
    """A column of flags, and the side that the user said its 1 or true stands for, or 0."""

    column: int
    side: int = 0


def select_limit_column(table: Table, selector: Selector) -> LimitColumn:
    """From `COLUMN`, `COLUMN=upper` or `COLUMN=lower`."""
    name, _, side = str(selector).rpartition("=")
    if name and side.strip() in _SIDES:
        return LimitColumn(select(table, name.strip()), _SIDES[side.strip()])
    return LimitColumn(select(table, selector))


def find_limit_columns(table: Table, flag_columns: list[int], y: int) -> list[LimitColumn]:
    """Those of `flag_columns` that flag limits on y."""
    found = []
    for column in flag_columns:
        texts = {text.lower() for text in set(table.texts(column))}
        has_flags = any(map(flags.says_limit, texts))
        if flags.is_of_limits(table.names[column]):
            has_flags |= any(flags.find_side_of_cell(text, is_limit_column=True) for text in texts)
            # A 1 in every row is rather the value of a detection limit.
            has_flags |= len(texts) > 1 and bool(texts & (flags.YES | flags.OPPOSITE | flags.NO))
        if has_flags and not _is_of_another_column(table, column, y, flag_columns):
            found.append(LimitColumn(column))
    return found


def read_limits(
    table: Table, y: int, columns: list[LimitColumn], is_wanted: np.ndarray
) -> np.ndarray:
    """+1 for an upper limit, −1 for a lower one and else 0, for all of the table's rows.

    Only the flags of rows that are wanted have to make sense.
    """
    sides = np.zeros(len(is_wanted))
    for row, side in table.find_limit_signs(y).items():
        sides[row] = side
    for column in columns:
        flagged = _read_column(table, column, is_wanted, sides)
        conflicts = np.flatnonzero(flagged * sides < 0)
        if conflicts.size:
            raise InputError(
                f"{table.place(int(conflicts[0]))} is marked as both an upper and a lower limit; "
                "mend it, or choose the column of flags with limits= (--limits)"
            )
        sides = np.where(flagged != 0, flagged, sides)
    return sides


def _is_of_another_column(table: Table, column: int, y: int, flag_columns: list[int]) -> bool:
    """Whether it is named after a column that is not y, as `mass_limit` is after `mass`."""
    own_words = set(roles.words(table.names[column]))
    owners = [
        other
        for other, name in enumerate(table.names)
        if other not in flag_columns and set() < set(roles.words(name)) < own_words
    ]
    return bool(owners) and y not in owners


def _read_column(
    table: Table, flag: LimitColumn, is_wanted: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """The side of each row. `known` has those that other cells have settled."""
    name = table.names[flag.column]
    texts = np.char.lower(np.array(table.texts(flag.column)))
    is_named = bool(flag.side) or flags.is_of_limits(name)
    is_inverse = flags.is_of_detections(name)
    yes = flags.NO - {"="} if is_inverse else flags.YES
    no = flags.YES if is_inverse else flags.NO

    sides = np.zeros(len(texts))
    # +1 where the cell says "a limit", and −1 where it says "the opposite one".
    marks = np.zeros(len(texts))
    for text in dict.fromkeys(texts[is_wanted].tolist()):
        rows = is_wanted & (texts == text)
        side = flags.find_side_of_cell(text, is_named)
        if side:
            sides[rows] = side
        elif text in yes or flags.says_limit(text):
            marks[rows] = 1
        elif text in flags.OPPOSITE:
            marks[rows] = -1
        elif is_named and text not in no and not flags.says_measured(text):
            raise InputError(
                f"{table.place(int(np.argmax(rows)))}: {table.label(flag.column)} flags limits, "
                f"but holds {text[:40]!r}; write <, > or = there, or give limits='none' (--limits)"
            )
    if not marks.any():
        return sides
    side = flag.side or (UPPER if is_inverse else flags.find_side_of_name(name))
    if not side and known[marks != 0].all():
        return sides
    if not flag.side and side and marks.min() < 0:
        raise _ask_for_side(table, flag.column, "it holds -1, though its name gives one side")
    return sides + marks * (side or _assume_side(table, flag.column, marks))


def _assume_side(table: Table, column: int, marks: np.ndarray) -> int:
    """That of `Dataset`, with a note, unless the column speaks of censoring."""
    if flags.is_of_censoring(table.names[column]) or "censored" in table.texts(column):
        cause = (
            "a censored value lies below its limit in chemistry, and above it in survival analysis"
        )
        raise _ask_for_side(table, column, cause)
    reading = f"its flags are read as upper limits, in {np.sum(marks > 0)} rows"
    if marks.min() < 0:
        reading += f", and its -1 as lower limits, in {np.sum(marks < 0)}"
    table.notes.append(
        f"{table.label(column)} does not say on which side its limits are; {reading}. Confirm or "
        f"reverse that with {_format_choices(table, column)}"
    )
    return UPPER


def _ask_for_side(table: Table, column: int, cause: str) -> InputError:
    return InputError(
        f"cannot tell whether {table.label(column)} flags upper or lower limits: {cause}. Say what "
        f"a flag of 1 or true is with {_format_choices(table, column)}; 'none' ignores the flags"
    )


def _format_choices(table: Table, column: int) -> str:
    name = table.names[column] or column
    return f"limits='{name}=upper' or '{name}=lower' (--limits)"
