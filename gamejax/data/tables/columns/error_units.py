"""From columns of errors or weights to σ in the unit of y."""

import re

import numpy as np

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
    if not rows.sides or wanted is Errors.UNUSED or np.isnan(rows.sides).any():
        return None
    if are_weights:
        _require_positive(table, rows, "the weight", rows.sides[0])
        return np.asarray(rows.sides[0] ** -0.5)
    y = rows.y_column
    columns = rows.error_columns
    sides = [
        side * _find_factor_to_units_of_y(table, column, y, kind)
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


def _find_factor_to_units_of_y(table: Table, error: int, y: int, kind: str | None) -> float:
    """The factor from the column's written unit.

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
            f"{table.label(error)} is in {error_units[-1]}; give the errors in the units of y"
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
