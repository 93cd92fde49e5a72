"""From columns of errors or weights to σ in the unit of y."""

import dataclasses
import re

import numpy as np

from gamejax.data.dates import count_seconds
from gamejax.data.tables import names
from gamejax.data.tables.columns import suffix_units
from gamejax.data.tables.columns.coverage import read_coverage
from gamejax.data.tables.columns.rows import Rows
from gamejax.data.tables.columns.sigma import Errors
from gamejax.data.tables.kinds import kind_of
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

_UNSTATED = {"hubble": "km / (Mpc s)", "distance-modulus": "mag"}
_RELATIVE = ("%", "percent", "per cent", "pct")
_MENTIONS_PERCENT = re.compile("|".join(_RELATIVE), re.IGNORECASE)


def read_errors(
    table: Table, rows: Rows, wanted: Errors, kind: str | None, are_weights: bool
) -> np.ndarray | None:
    """σ in the units of y: one column, the mean size of two, or 1/√weight.

    Columns that hold a multiple of σ, or a confidence interval, are divided by that multiple.
    """
    if not rows.sides or wanted is Errors.UNUSED:
        return None
    is_blank = (rows.limits != 0) & ~np.nan_to_num(rows.sides).any(axis=0)
    if is_blank.any() and wanted is not Errors.OPTIONAL:
        others = _leave_out_rows(table, rows, is_blank)
        return _fill_blanks(table, read_errors(table, others, wanted, kind, are_weights), is_blank)
    if np.isnan(rows.sides).any():
        if wanted is Errors.OPTIONAL:
            return None
        row = rows.kept[np.isnan(rows.sides).any(axis=0)][0]
        raise InputError(
            f"{table.place(int(row))}: a limit has one of two errors; give both or none"
        )
    if are_weights:
        _require_positive(table, rows, "the weight", rows.sides[0])
        return np.asarray(rows.sides[0] ** -0.5)
    y = rows.y_column
    columns = rows.error_columns
    sides = [
        side * _find_factor_to_units(table, column, y, kind, "y")
        for side, column in zip(rows.sides, columns, strict=True)
    ]
    if _are_bounds(table, rows, sides):
        sides = [side - rows.y for side in sides]
    sides = [
        side / _count_sigmas(table, column, y) for side, column in zip(sides, columns, strict=True)
    ]
    errors = np.mean(np.abs(sides), axis=0) if len(sides) == 2 else sides[0]
    if wanted is not Errors.OPTIONAL:
        _require_positive(table, rows, "sigma", errors)
    return np.asarray(errors)


def read_x_errors(table: Table, rows: Rows, time_unit: str) -> np.ndarray | None:
    """The errors of x in its unit. That is `time_unit` for dates and durations, and else ""."""
    if rows.x_errors is None:
        return None
    column, values = rows.x_errors
    if (values < 0).any():
        place = table.place(int(rows.kept[np.argmax(values < 0)]))
        raise InputError(f"{place}: the error of x in {table.label(column)} is negative")
    x = rows.x_column
    if time_unit:
        factor = _find_factor_to_time(table, column, time_unit)
    else:
        factor = table.factor(column, x) * _find_factor_to_units(table, column, x, "generic", "x")
    return values * factor / _count_sigmas(table, column, x)


def _find_factor_to_time(table: Table, column: int, time_unit: str) -> float:
    for written in (table.unit(column), *_list_possible_units(table, column)):
        seconds = count_seconds(written)
        if seconds:
            return seconds / count_seconds(time_unit)
    raise InputError(
        f"x holds times, so its errors in {table.label(column)} need a unit; add one to that name, "
        "as in 'error [days]', or give x_sigma='none' (--x-sigma)"
    )


def _leave_out_rows(table: Table, rows: Rows, is_blank: np.ndarray) -> Rows:
    if is_blank.all():
        raise InputError(
            f"every row is a limit with no error in {table.label(rows.error_columns[0])}; give one "
            "error for all as sigma"
        )
    return dataclasses.replace(
        rows,
        y=rows.y[~is_blank],
        sides=[side[~is_blank] for side in rows.sides],
        limits=rows.limits[~is_blank],
        kept=rows.kept[~is_blank],
    )


def _fill_blanks(table: Table, others: np.ndarray | None, is_blank: np.ndarray) -> np.ndarray:
    """Give the limits that have no error the median of the `others`."""
    assert others is not None
    errors = np.full(len(is_blank), np.median(others))
    errors[~is_blank] = others
    table.notes.append(
        f"the limits with no error, {is_blank.sum()} in all, are given the median of the other "
        f"rows' errors, {np.median(others):.3g}"
    )
    return errors


def _are_bounds(table: Table, rows: Rows, sides: list[np.ndarray]) -> bool:
    """Whether two columns are the ends of a confidence interval, not their distances from y."""
    y_name = table.names[rows.y_column]
    levels = [read_coverage(table.names[column], y_name).percent for column in rows.error_columns]
    if len(sides) < 2 or None in levels:
        return False
    return bool(np.all((np.min(sides, axis=0) <= rows.y) & (rows.y <= np.max(sides, axis=0))))


def _count_sigmas(table: Table, error: int, y: int) -> float:
    """How many σ the column holds. What is assumed of an interval is noted."""
    multiple, percent = read_coverage(table.names[error], table.names[y])
    if percent is not None:
        table.notes.append(
            f"{table.label(error)} is taken to give half the width of a normal {percent:g}% "
            f"interval, so σ is that over {multiple:.3g}; if it does not, give a column of σ"
        )
    return multiple


def _require_positive(table: Table, rows: Rows, name: str, values: np.ndarray) -> None:
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        place = table.place(int(rows.kept[row]))
        mend = "give cov, or another sigma column" if not values.any() else "mend or remove it"
        raise InputError(f"{place}: {name} must be positive, but is {values[row]}; {mend}")


def _find_factor_to_units(table: Table, error: int, y: int, kind: str | None, role: str) -> float:
    """The factor from the column's written unit to that of the column `y`, whose `role` is x or y.

    Text that is no unit of y's kind, such as `(stat)`, gives 1.
    """
    if table.unit(error):
        return 1.0
    kind = kind or kind_of(table.names[y])
    error_units = _list_possible_units(table, error)
    # In sigma_Hz and err_m, the ending names the quantity or the side.
    if not table.written_unit(error) and (kind == "hubble" or _ends_in_no_unit(table, error, y)):
        error_units = [unit for unit in error_units if unit.casefold() in _RELATIVE]
    wanted = _list_possible_units(table, y)
    if kind in _UNSTATED and not table.written_unit(y):
        wanted = [_UNSTATED[kind]]
    is_relative = any(unit.casefold() in _RELATIVE for unit in error_units)
    if is_relative and not _MENTIONS_PERCENT.search(table.names[y] + table.written_unit(y)):
        raise InputError(
            f"{table.label(error)} is in {error_units[-1]}; give the errors in the units of {role}"
        )
    return suffix_units.find_factor(error_units, wanted)


def _list_possible_units(table: Table, column: int) -> list[str]:
    written = table.written_unit(column)
    if written:
        return [written]
    return suffix_units.find_suffixes(table.names[column])


def _ends_in_no_unit(table: Table, error: int, y: int) -> bool:
    name = table.names[error]
    has_plus_side = name.endswith("m") and f"{name[:-1]}p" in table.names
    return has_plus_side or names.is_error_of(name, table.names[y])
