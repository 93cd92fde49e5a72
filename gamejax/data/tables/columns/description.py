"""What the names and the values of the chosen columns say of the data."""

from gamejax.data.dataset import About
from gamejax.data.dates import Times
from gamejax.data.tables.columns.labels import is_growth, quantities_of
from gamejax.data.tables.columns.rows import Rows
from gamejax.data.tables.columns.sigma import Errors
from gamejax.data.tables.kinds import is_apparent_magnitude, is_relative_rate, kind_of
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError


def describe_rows(table: Table, rows: Rows, wanted: Errors, kind: str | None) -> About:
    """Their kind, columns and units."""
    x = rows.x_column
    y = rows.y_column
    y_name = table.names[y] or f"column {y}"
    names = [rows.x_name or f"column {x}", y_name]
    if rows.error_columns and wanted.are_used:
        error_names = [table.names[column] or f"column {column}" for column in rows.error_columns]
        names.append(" and ".join(error_names))
    quantities = quantities_of(table, rows.kept, rows.y)
    is_dated = isinstance(rows.x, Times)
    if is_dated and kind not in (None, "generic"):
        raise InputError(f"x holds dates, but the kind {kind} needs a redshift")
    if not quantities and (kind == "growth" or (kind is None and is_growth(y_name))):
        quantities = ("fsigma8",) * len(rows.y)
    if quantities and kind not in (None, "generic", "growth"):
        raise InputError(f"its rows are {', '.join(sorted(set(quantities)))}; leave kind out")
    if quantities or is_dated:
        kind = "generic"
    elif kind is None:
        kind = kind_of(y_name)
    return About(
        kind=kind,
        quantities=quantities,
        columns=tuple(names),
        relative=is_relative_rate(rows.y, kind, table.unit(y)),
        arbitrary_zero=is_apparent_magnitude(y_name, rows.y, kind),
        x_unit="" if is_dated else table.unit(x),
        y_unit=table.unit(y),
    )
