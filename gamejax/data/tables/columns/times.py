"""Columns of dates: as text, as whole numbers, or spread over year, month and day."""

import datetime as dt
import re

import numpy as np

from gamejax.data import date_text
from gamejax.data.tables import cells, names, patterns
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

DATE_OPTIONS = (*date_text.ORDERS, "spreadsheet", "none")

_CHOOSE_ORDER = "Say which with dates='dmy', 'mdy' or 'ymd' (--dates dmy)"
_MOST_SLIPS = 10
_SPREADSHEET_ORIGIN = dt.datetime(1899, 12, 30)
# Each part's headings, and its lowest and highest value.
_PARTS = {
    "year": (("year", "yr", "yyyy", "jahr", "ano", "annee", "anno"), 1000, 9999),
    "quarter": (("quarter", "qtr"), 1, 4),
    "month": (("month", "mon", "mo", "mn", "mm", "monat", "mes", "mois", "mese"), 1, 12),
    "day": (("day", "dy", "dd", "tag", "dia", "jour", "giorno"), 1, 31),
    "day of year": (("doy", "dayofyear", "yday"), 1, 366),
    "hour": (("hour", "hr", "hh"), 0, 24),
    "minute": (("minute",), 0, 59),
    "second": (("second",), 0, 60),
}
_OF_CLOCK = {"hour": "hours", "minute": "minutes", "second": "seconds"}


def find_calendar(table: Table) -> dict[str, int]:
    """The columns that are parts of a date, if they make one or stand beside one."""
    parts = {}
    for column, name in enumerate(table.names):
        for part, (headings, lowest, highest) in _PARTS.items():
            if names.key(name) in headings and _holds_part(table, column, lowest, highest):
                parts[part] = column
    has_values = any(column not in parts.values() for column in table.number_columns)
    divides_year = "year" in parts and parts.keys() & {"quarter", "month", "day of year"}
    return parts if has_values and (divides_year or table.date_columns) else {}


def read_calendar(table: Table, parts: dict[str, int]) -> list[dt.datetime | None]:
    """Each row's date from its `parts`; `None` where one is missing."""
    columns = [table.texts(column) for column in parts.values()]
    dates: list[dt.datetime | None] = []
    for row, texts in enumerate(zip(*columns, strict=True)):
        if any(map(cells.is_absent, texts)):
            dates.append(None)
            continue
        try:
            dates.append(_join_parts(dict(zip(parts, map(_parse_part, texts), strict=True))))
        except (ValueError, OverflowError):
            raise InputError(
                f"{table.place(row)}: {', '.join(texts)[:60]} is not a date; mend it, or choose x"
            ) from None
    return dates


def read_date_column(
    table: Table, column: int, order: str | None, parts: dict[str, int]
) -> list[dt.datetime | None]:
    """Each row's date from a column of text, with any time of day that stands beside it."""
    texts = table.texts(column)
    rows = [row for row, text in enumerate(texts) if not cells.is_absent(text)]
    clocks = _read_clocks_beside(table, column, parts)
    if clocks:
        rows = [row for row in rows if not cells.is_absent(clocks[row])]
        texts = [f"{text} {clock}" for text, clock in zip(texts, clocks, strict=True)]
    dates = _parse_dates(table, [texts[row] for row in rows], rows, order)
    if any(map(date_text.has_short_year, texts)) and _may_cross_centuries(dates):
        table.notes.append(
            "its years have two digits, and are taken to lie from 1950 to 2049; "
            "if they do not, write all four"
        )
    by_row = dict(zip(rows, dates, strict=True))
    return [by_row.get(row) for row in range(len(texts))]


def read_numbers_as_dates(
    table: Table, column: int, values: np.ndarray, order: str | None
) -> list[dt.datetime] | None:
    """The dates that a column such as 20231220 or 202312 spells, or `None` for plain numbers."""
    is_named = roles.is_of_dates(table.names[column])
    if order == "spreadsheet":
        return _read_day_numbers(table, column, values)
    if order is None and names.key(table.names[column]) == "date" and _are_day_numbers(values):
        table.notes.append(
            f"{table.label(column)} is read as plain numbers; if they are a spreadsheet's dates, "
            "give dates='spreadsheet' (--dates spreadsheet), and otherwise 'none'"
        )
    if order is None and is_named:
        months = _read_months_after_points(values)
        if months:
            _note_dates(table, column, months[0], f"{values[0]:.2f}")
            return months
    if order == "none" or not patterns.is_whole(values):
        return None
    dates = None if order else date_text.dates_from_numbers(values)
    if dates is None:
        if order is None:
            _refuse_damaged_dates(table, column, values)
        is_called_date = "date" in roles.words(table.names[column])
        return _read_other_orders(table, column, values, order) if order or is_called_date else None
    if is_named:
        return dates
    # Six digits that stay within one year are evenly spaced either way.
    if values.max() < 1e6 and dates[int(values.argmin())].year == dates[int(values.argmax())].year:
        return None
    _note_dates(table, column, dates[0], f"{values[0]:.0f}")
    return dates


def _note_dates(table: Table, column: int, date: dt.datetime, written: str) -> None:
    table.notes.append(
        f"{table.label(column)} is read as dates, such as {date:%Y-%m-%d} for {written}; "
        "for plain numbers, give dates='none' (--dates none)"
    )


def _read_months_after_points(values: np.ndarray) -> list[dt.datetime] | None:
    """Such as 2023.11, 2023.12, 2024.01, which no years with fractions would be."""
    if values.min() < 1000 or values.max() > 9999 or np.ptp(np.floor(values)) == 0:
        return None
    months = np.round(100 * values)
    if np.abs(100 * values - months).max() > 1e-6 or len(set(months % 100)) < 3:
        return None
    return date_text.dates_from_numbers(months)


def _refuse_damaged_dates(table: Table, column: int, values: np.ndarray) -> None:
    """Ask of numbers that nearly all spell dates, or one slip would make all plain numbers."""
    is_named = {"date", "month", "yyyymm"}.intersection(roles.words(table.names[column]))
    if np.median(values) < (1e5 if is_named else 1e7):
        return
    wrong = []
    for value in values:
        if date_text.dates_from_numbers(np.array([value])) is None:
            wrong.append(value)
        if len(wrong) > min(len(values) / 4, _MOST_SLIPS):
            return
    if wrong:
        raise InputError(
            f"{table.label(column)} holds dates, but {wrong[0]:.0f} is none; mend it, or give "
            "dates='none' (--dates none) for plain numbers"
        )


def _are_day_numbers(values: np.ndarray) -> bool:
    """Whether a spreadsheet would show them as dates from 1954 to 2064."""
    return bool(20_000 < values.min() <= values.max() < 60_000)


def _read_day_numbers(table: Table, column: int, values: np.ndarray) -> list[dt.datetime]:
    # Spreadsheets disagree on the days before March 1900.
    if not 61 <= values.min() <= values.max() < 1e6:
        raise InputError(f"{table.label(column)} does not hold a spreadsheet's dates")
    seconds = np.round(values * 86400, 3)
    return [_SPREADSHEET_ORIGIN + dt.timedelta(seconds=offset) for offset in seconds]


def _read_other_orders(
    table: Table, column: int, values: np.ndarray, order: str | None
) -> list[dt.datetime] | None:
    """Such as 20122023 or 231220, which only the user can confirm."""
    width = 8 if values.max() >= 1e6 else 6
    texts = [f"{value:0{width}.0f}" for value in values]
    readings = {}
    for candidate in [order] if order else date_text.ORDERS:
        sizes = (width - 4, 2, 2) if candidate == "ymd" else (2, 2, width - 4)
        fields = "".join(f"([0-9]{{{size}}})" for size in sizes)
        spelled = [re.sub(f"^{fields}$", r"\1/\2/\3", text) for text in texts]
        try:
            readings[candidate] = date_text.parse_dates(spelled, candidate, _CHOOSE_ORDER)
        except InputError:
            continue
    if order and not readings:
        dates = date_text.dates_from_numbers(values) if order == "ymd" else None
        if dates is None:
            raise InputError(f"{table.label(column)} does not hold dates in the order {order}")
        return dates
    if order:
        return readings[order]
    if not readings:
        return None
    raise InputError(
        f"is {texts[0]} in {table.label(column)} a date? {_CHOOSE_ORDER}, or give dates='none' "
        "for plain numbers"
    )


def _parse_dates(
    table: Table, texts: list[str], rows: list[int], order: str | None
) -> list[dt.datetime]:
    try:
        return date_text.parse_dates(
            texts, order if order in date_text.ORDERS else None, _CHOOSE_ORDER
        )
    except date_text.UnreadableDateError as error:
        raise InputError(
            f"{table.place(rows[error.row])}: {error}; mend it, or start the line with # to skip it"
        ) from None


def _read_clocks_beside(table: Table, column: int, parts: dict[str, int]) -> list[str]:
    """Each row's time of day, if the dates have none and other columns give it."""
    if any(":" in text for text in table.head(column)):
        return []
    for other in table.text_columns:
        if ":" in "".join(table.head(other)) and any(
            map(date_text.is_time_of_day, table.head(other))
        ):
            return table.texts(other)
    if "hour" not in parts:
        return []
    fields = [table.texts(parts[part]) for part in _OF_CLOCK if part in parts]
    return [_format_clock(row) for row in zip(*fields, strict=True)]


def _format_clock(fields: tuple[str, ...]) -> str:
    if any(map(cells.is_absent, fields)):
        return ""
    # Minutes and seconds that have no column are 0.
    padded = (*fields, "0", "0")[:3]
    return ":".join(field.removesuffix(".0").zfill(2) for field in padded)


def _may_cross_centuries(dates: list[dt.datetime]) -> bool:
    return any(not 1970 <= date.year < 2035 for date in dates)


def _holds_part(table: Table, column: int, lowest: int, highest: int) -> bool:
    texts = [text for text in table.head(column) if not cells.is_absent(text)]
    try:
        numbers = list(map(_parse_part, texts))
    except ValueError:
        return False
    return bool(numbers) and lowest <= min(numbers) and max(numbers) <= highest


def _parse_part(text: str) -> int:
    return date_text.month_number(text) or int(text.removesuffix(".0").lstrip("Qq"))


def _join_parts(parts: dict[str, int]) -> dt.datetime:
    clock = dt.timedelta(**{unit: parts.get(part, 0) for part, unit in _OF_CLOCK.items()})
    if "day of year" in parts:
        return dt.datetime(parts["year"], 1, 1) + dt.timedelta(parts["day of year"] - 1) + clock
    month = parts["month"] if "month" in parts else 3 * parts["quarter"] - 2
    return dt.datetime(parts["year"], month, parts.get("day", 1)) + clock
