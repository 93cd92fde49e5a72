"""From a table and the user's choices to the rows that will be fitted."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from gamejax.data.dates import Times, find_times
from gamejax.data.tables.columns import clocks, flags, groups, limits, times
from gamejax.data.tables.columns.choice import Chooser
from gamejax.data.tables.columns.selection import Selector, ask, select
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
    x_error_column: Selector | None
    seeks_x_errors: bool
    limit_columns: Sequence[Selector] | None


@dataclasses.dataclass(frozen=True)
class Rows:
    """The chosen columns, at the rows that are kept.

    Attributes:
        x_column: the column of x, or that of the years of its dates.
        y_column: the column of y.
        error_columns: none, one or two columns of errors.
        x_name: the heading of x, or those of the parts of its dates.
        x: numbers, or dates.
        y: shape `(kept,)`.
        sides: the values in each of `error_columns`, of shape `(kept,)`.
        x_errors: their column and its values, of shape `(kept,)`; or `None`.
        limits: +1 for an upper limit, −1 for a lower one and else 0; shape `(kept,)`.
        kept: each row's place in the table.
        total: how many rows the table has.
        used: the columns that have any use, and so label no series.
    """

    x_column: int
    y_column: int
    error_columns: list[int]
    x_name: str
    x: np.ndarray | Times
    y: np.ndarray
    sides: list[np.ndarray]
    x_errors: tuple[int, np.ndarray] | None
    limits: np.ndarray
    kept: np.ndarray
    total: int
    used: list[int]


def read_rows(table: Table, request: Request) -> Rows:
    """The rows of the wanted group that have every value. Doubts are added to `table.notes`."""
    x = None if request.x is None else select(table, request.x)
    y = None if request.y is None else select(table, request.y)
    errors = [select(table, selector) for selector in request.error_columns]
    chosen = [column for column in (x, y, *errors) if column is not None]
    x_errors = [] if request.x_error_column is None else [select(table, request.x_error_column)]
    limit_columns = [
        limits.select_limit_column(table, selector) for selector in request.limit_columns or ()
    ]
    extras = [*x_errors, *(flag.column for flag in limit_columns)]
    if len({*chosen, *extras}) < len(set(chosen)) + len(extras):
        ask(table, "one column was chosen twice")
    chosen += extras

    # Columns of groups, flags, parts of dates and times of day are set aside before the choice.
    group_rows = groups.pick_groups(table, request.groups)
    flag_columns = [column for column in flags.find_flags(table) if column not in chosen]
    parts = {} if request.dates == "none" else times.find_calendar(table)
    if any(column in (*chosen, *group_rows) for column in parts.values()):
        parts = {}
    from_parts = bool(parts) and x is None and not table.date_columns
    aside = [*group_rows, *flag_columns, *parts.values(), *extras]
    clock = None if request.dates == "none" else clocks.find_clock(table, bool(parts))
    if clock in (*chosen, *group_rows) or "hour" in parts:
        clock = None
    if clock is not None:
        aside.append(clock)
    chooser = Chooser(table, request.errors, request.kind, aside, request.seeks_x_errors)
    columns = chooser.choose(parts["year"] if from_parts else x, y, errors)
    x_column = columns[0]
    y_column = columns[1]
    error_columns = columns[2:]
    x_errors += chooser.x_errors
    columns += x_errors
    if request.limit_columns is None:
        limit_columns = limits.find_limit_columns(table, flag_columns, y_column)
        flag_columns = sorted(set(flag_columns) - {flag.column for flag in limit_columns})

    dates = read_dates(table, x_column, parts, from_parts, request.dates)
    number_columns = columns if dates is None else columns[1:]
    numbers = dict(zip(number_columns, table.values(number_columns, y_column), strict=True))
    y_values = numbers[y_column]
    sides = [numbers[column] * table.factor(column, y_column) for column in error_columns]

    is_wanted = np.all([~np.isnan(y_values), *group_rows.values()], axis=0)
    row_limits = limits.read_limits(table, y_column, limit_columns, is_wanted)

    needed = [numbers[column] for column in number_columns if column not in error_columns]
    is_complete = np.asarray(~np.isnan(needed).any(axis=0))
    # Errors that are only compared with a covariance cost no row, and a limit often has none.
    if sides and request.errors is not Errors.OPTIONAL:
        is_complete &= ~np.isnan(sides).any(axis=0) | (row_limits != 0)
    if dates is not None:
        is_complete &= np.array([date is not None for date in dates])
    times_of_day = read_times_of_day(table, x_column, clock, dates is not None)
    if times_of_day:
        is_complete &= np.array([time is not None for time in times_of_day])
    kept = keep_rows(table, is_complete, list(group_rows.values()))
    table.notes.extend(flags.describe_flags(table, flag_columns, kept))

    written_x = numbers[x_column] if dates is None else dates
    sides = [side[kept] for side in sides]
    return Rows(
        x_column=x_column,
        y_column=y_column,
        error_columns=error_columns,
        x_name=name_x(table, x_column, parts if from_parts else {}),
        x=take_x(table, x_column, written_x, times_of_day, kept, request.dates),
        y=y_values[kept],
        sides=sides,
        x_errors=(x_errors[0], numbers[x_errors[0]][kept]) if x_errors else None,
        limits=row_limits[kept],
        kept=kept,
        total=len(y_values),
        used=[*columns, *aside],
    )


def name_x(table: Table, column: int, parts: dict[str, int]) -> str:
    """The heading of x, or those of the `parts` of its dates."""
    return "-".join(table.names[each] for each in parts.values() or [column])


def read_dates(
    table: Table, column: int, parts: dict[str, int], from_parts: bool, order: str | None
) -> Sequence[Any] | None:
    """Each row's date or duration, with `None` for a gap; or `None`, if x is written as numbers."""
    if from_parts:
        return times.read_calendar(table, parts)
    if column in table.date_columns:
        return times.read_date_column(table, column, order, parts)
    if column in table.text_columns and clocks.holds_durations(table, column):
        return clocks.read_durations(table, column)
    return None


def read_times_of_day(table: Table, x: int, clock: int | None, is_dated: bool) -> Sequence[Any]:
    """Each row's time in the column `clock`; none, unless the column `x` holds days."""
    if clock is not None and (is_dated or clocks.holds_days(table, x)):
        return clocks.read_clock(table, clock)
    return []


def take_x(
    table: Table,
    column: int,
    written: np.ndarray | Sequence[Any],
    times_of_day: Sequence[Any],
    kept: np.ndarray,
    order: str | None,
) -> np.ndarray | Times:
    """x at the `kept` rows, from the numbers or the dates that are `written` in all rows."""
    if isinstance(written, np.ndarray):
        dates = times.read_numbers_as_dates(table, column, written[kept], order)
        if dates is None:
            return np.asarray(written[kept])
    else:
        dates = [written[row] for row in kept]
    if times_of_day:
        dates = [date + times_of_day[row] for date, row in zip(dates, kept, strict=True)]
    return cast(Times, find_times("x", np.array(dates, object)))


def keep_rows(table: Table, is_complete: np.ndarray, group_rows: list[np.ndarray]) -> np.ndarray:
    """The places of the complete rows of the wanted groups. Those that are skipped are noted."""
    is_wanted = np.all([np.ones_like(is_complete), *group_rows], axis=0)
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
