"""Columns of clock readings: durations such as 01:37:00, and times of day such as 0137."""

import datetime as dt
import re

import numpy as np

from gamejax.data import date_text
from gamejax.data.tables import cells, names
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

_CLOCK_NAME = re.compile(
    r"(local|obs)?(time(ofday)?|clock|hhmm(ss)?|hrmn|utc|ut|gmt|(uhr)?zeit|hora|heure)"
    r"(utc|gmt|local|hhmm(ss)?)?"
)
_IN_MINUTES = re.compile(r"(?<![a-z:])m+(in)?:s|\bmin", re.IGNORECASE)
_IN_HOURS = re.compile(r"h+:m", re.IGNORECASE)
_DAY = 86400


def find_durations(table: Table) -> list[int]:
    """The columns such as 01:37:00 that may be x. A right ascension is written likewise."""
    return [
        column
        for column in table.text_columns
        if holds_durations(table, column)
        and (len(table.number_columns) == 1 or _is_called_time(table.names[column]))
    ]


def holds_durations(table: Table, column: int) -> bool:
    present = [text for text in table.head(column) if not cells.is_absent(text)]
    return 2 * sum(map(cells.is_duration, present)) > len(present)


def read_durations(table: Table, column: int) -> list[dt.timedelta | None]:
    """Each row's duration; `None` where it is missing."""
    texts = table.texts(column)
    short_form_unit = _find_unit_of_short_form(table, column, texts)
    seconds = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if cells.is_absent(text):
            continue
        if not cells.is_duration(text):
            raise _make_unreadable_error(table, row, text, "a duration such as 01:37:00")
        fields = [float(field) for field in text.replace(",", ".").split(":")]
        unit = short_form_unit if len(fields) == 2 else 1
        seconds[row] = unit * np.polyval(fields, 60)
    if short_form_unit == 60:
        _carry_over_midnight(table, column, seconds)
    return [None if np.isnan(duration) else dt.timedelta(seconds=duration) for duration in seconds]


def find_clock(table: Table, has_calendar: bool) -> int | None:
    """The column with the time of day, beside dates that have none.

    Where both are text, they are parsed together instead, so that they may have a time zone.
    """
    days = [
        column
        for column in table.date_columns
        if not any(":" in text for text in table.head(column))
    ]
    days += [column for column in table.number_columns if holds_days(table, column)]
    if not (has_calendar or days):
        return None
    for column, name in enumerate(table.names):
        if not _CLOCK_NAME.fullmatch(names.key(name)):
            continue
        if column in table.number_columns:
            if len(table.number_columns) > 1 and _holds_packed_clocks(table, column, days):
                return column
        elif not table.date_columns and holds_durations(table, column):
            return column
    return None


def holds_days(table: Table, column: int) -> bool:
    """Whether a column's numbers spell days, as 20240131 does."""
    values = table.first(column)
    if not values.size or values.min() < 1e7 or values.max() >= 1e8:
        return False
    return date_text.dates_from_numbers(values) is not None


def read_clock(table: Table, column: int) -> list[dt.timedelta | None]:
    """Each row's time since midnight; `None` where it is missing."""
    texts = [text.removesuffix(".0") for text in table.texts(column)]
    width = _packed_width(texts)
    if column in table.number_columns and not _is_surely_packed(table, column):
        table.notes.append(
            f"{table.label(column)} is read as the time of day, written as {'hhmmss'[:width]}; "
            "if it is not, choose it as x or y, or rename it"
        )
    clocks = []
    for row, text in enumerate(texts):
        clock = _parse_clock(text, width)
        if clock is None and not cells.is_absent(text):
            raise _make_unreadable_error(table, row, text, "a time of day")
        clocks.append(clock)
    return clocks


def _is_called_time(name: str) -> bool:
    is_clock = _CLOCK_NAME.fullmatch(names.key(name)) or "duration" in roles.words(name)
    return bool(is_clock) or roles.hint_of(name) is roles.Hint.AXIS


def _find_unit_of_short_form(table: Table, column: int, texts: list[str]) -> int:
    """The seconds in the 37 of 01:37."""
    name = table.names[column]
    short = [text for text in texts if text.count(":") == 1]
    if not short or _IN_HOURS.search(name):
        return 60
    # A stopwatch shows fractions, and adds the hours once it reaches them.
    is_stopwatch = any(re.search("[.,]", text) or text.count(":") == 2 for text in texts)
    if is_stopwatch or _IN_MINUTES.search(name):
        return 1
    table.notes.append(
        f"{short[-1]} in {table.label(column)} is read as hours and minutes; for minutes and "
        "seconds, put (mm:ss) in its heading"
    )
    return 60


def _carry_over_midnight(table: Table, column: int, seconds: np.ndarray) -> None:
    """Add a day wherever a clock that otherwise runs forward falls from evening to morning."""
    rows = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[rows])
    falls = steps < 0
    if not falls.any() or seconds[rows].max() >= _DAY or (steps[falls] > -_DAY / 2).any():
        return
    seconds[rows[1:]] += _DAY * np.cumsum(falls)
    place = table.place(int(rows[1:][falls][0]))
    table.notes.append(
        f"{table.label(column)} starts again at {place}, which is taken to be on the next day"
    )


def _holds_packed_clocks(table: Table, column: int, days: list[int]) -> bool:
    """Whether whole numbers are hhmm or hhmmss, rather than a time that was measured."""
    if _is_surely_packed(table, column):
        return True
    texts = [text.removesuffix(".0") for text in table.head(column) if not cells.is_absent(text)]
    width = _packed_width(texts)
    if table.written_unit(column).casefold() not in ("", "utc", "gmt", "local"):
        return False
    if any(_parse_clock(text, width) is None for text in texts):
        return False
    # A spreadsheet drops the first zeros. Then only days that repeat call for a time of day.
    days_repeat = all(len(set(table.head(day))) < len(table.head(day)) for day in days)
    return days_repeat and max(map(len, texts), default=0) > 2


def _is_surely_packed(table: Table, column: int) -> bool:
    is_padded = any(re.fullmatch("0[0-9]{3}([0-9]{2})?", text) for text in table.head(column))
    return is_padded or "hhmm" in table.names[column].casefold()


def _packed_width(texts: list[str]) -> int:
    return 6 if any(text.isdigit() and len(text) > 4 for text in texts) else 4


def _parse_clock(text: str, width: int) -> dt.timedelta | None:
    if re.fullmatch("[0-9]{1,6}", text):
        text = ":".join(re.findall("..", text.zfill(width)))
    if not cells.is_duration(text):
        return None
    fields = [float(field) for field in text.replace(",", ".").split(":")]
    seconds = fields[2] if len(fields) > 2 else 0.0
    clock = dt.timedelta(hours=fields[0], minutes=fields[1], seconds=seconds)
    return clock if clock <= dt.timedelta(days=1) else None


def _make_unreadable_error(table: Table, row: int, text: str, expected: str) -> InputError:
    return InputError(
        f"{table.place(row)}: {text[:40]!r} is not {expected}; mend it, or start the line with # "
        "to skip it"
    )
