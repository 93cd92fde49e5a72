"""From a table and the user's choices to the rows that will be fitted."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gamejax.data.dates import Times, find_times
from gamejax.data.tables.columns import clocks, flags, groups, times
from gamejax.data.tables.columns.choice import Chooser
from gamejax.data.tables.columns.selection import Selector, select
from gamejax.data.tables.columns.sigma import Errors
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

_MOST_PLACES = 3


class Request(NamedTuple):
    """What the user said of the columns, as `read_table` takes it."""

    x: Selector | None
    y: Selector | None
    error_columns: Sequence[Selector]
    errors: Errors
    kind: str | None
    dates: str | None
    groups: Sequence[str]


@dataclasses.dataclass(frozen=True)
class Rows:
    """The chosen columns, at the rows that are kept.

    Attributes:
        columns: those of x and y, then none, one or two of errors.
        x_name: the heading of x, or those of the parts of its dates.
        x: numbers, or dates.
        y: shape `(kept,)`.
        sides: each column of errors.
        kept: each row's place in the table.
        total: how many rows the table has.
        used: the columns that have any use, and so label no series.
    """

    columns: list[int]
    x_name: str
    x: np.ndarray | Times
    y: np.ndarray
    sides: list[np.ndarray]
    kept: np.ndarray
    total: int
    used: list[int]


def read_rows(table: Table, request: Request) -> Rows:
    """The rows of the wanted group that have every value. Doubts are added to `table.notes`."""
    x, y = (None if each is None else select(table, each) for each in (request.x, request.y))
    errors = [select(table, each) for each in request.error_columns]
    given = [column for column in (x, y, *errors) if column is not None]
    picked = groups.pick_groups(table, request.groups)
    flag_columns = [column for column in flags.find_flags(table) if column not in given]
    parts = {} if request.dates == "none" else times.find_calendar(table)
    if any(column in (*given, *picked) for column in parts.values()):
        parts = {}
    from_parts = bool(parts) and x is None and not table.date_columns
    aside = [*picked, *flag_columns, *parts.values()]
    clock = None if request.dates == "none" else clocks.find_clock(table, bool(parts))
    if clock in (*given, *picked) or "hour" in parts:
        clock = None
    if clock is not None:
        aside.append(clock)
    chooser = Chooser(table, request.errors, request.kind, aside)
    columns = chooser.choose(parts["year"] if from_parts else x, y, errors)

    dates: Sequence[Any] | None = None
    x_name = table.names[columns[0]]
    if from_parts:
        dates = times.read_calendar(table, parts)
        x_name = "-".join(table.names[column] for column in parts.values())
    elif columns[0] in table.date_columns:
        dates = times.read_date_column(table, columns[0], request.dates, parts)
    elif columns[0] in table.text_columns and clocks.holds_durations(table, columns[0]):
        dates = clocks.read_durations(table, columns[0])
    numbers = table.values(columns if dates is None else columns[1:])
    ys, *sides = numbers[1:] if dates is None else numbers
    sides = [side * table.factor(i, columns[1]) for side, i in zip(sides, columns[2:], strict=True)]

    # Errors that are only compared with a covariance cost no row.
    needed = numbers[: len(numbers) - len(sides)] if request.errors is Errors.OPTIONAL else numbers
    is_complete = np.asarray(~np.isnan(needed).any(axis=0))
    if dates is not None:
        is_complete &= np.array([date is not None for date in dates])
    times_of_day: Sequence[Any] = []
    if clock is not None and (dates is not None or clocks.holds_days(table, columns[0])):
        times_of_day = clocks.read_clock(table, clock)
        is_complete &= np.array([time is not None for time in times_of_day])
    kept = _keep_rows(table, is_complete, list(picked.values()))
    table.notes.extend(flags.describe_flags(table, flag_columns, kept))

    if dates is None:
        xs: Any = numbers[0][kept]
        found = times.read_numbers_as_dates(table, columns[0], xs, request.dates)
    else:
        found = [date for date in map(dates.__getitem__, kept) if date is not None]
    if found is not None:
        if times_of_day:
            found = [date + times_of_day[row] for date, row in zip(found, kept, strict=True)]
        xs = find_times("x", np.array(found, object))
    sides = [side[kept] for side in sides]
    return Rows(columns, x_name, xs, ys[kept], sides, kept, len(ys), [*columns, *aside])


def _keep_rows(table: Table, is_complete: np.ndarray, picked: list[np.ndarray]) -> np.ndarray:
    is_wanted = np.all([np.ones_like(is_complete), *picked], axis=0)
    if not is_wanted.any():
        raise InputError("no row is of all these groups at once")
    skipped = np.flatnonzero(is_wanted & ~is_complete)
    kept = np.flatnonzero(is_wanted & is_complete)
    if not kept.size:
        raise InputError(f"every row lacks a value, from {table.place(int(skipped[0]))} on")
    if skipped.size:
        places = ", ".join(table.place(int(row)) for row in skipped[:_MOST_PLACES])
        more = " and others" if len(skipped) > _MOST_PLACES else ""
        count = "1 row" if len(skipped) == 1 else f"{len(skipped)} rows"
        table.notes.append(f"skipped {count} of {is_wanted.sum()} with no value: {places}{more}")
    return kept
