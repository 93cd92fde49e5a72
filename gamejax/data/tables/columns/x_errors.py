"""The column that holds the errors of x."""

from collections.abc import Sequence

from gamejax.data.tables import names
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table


def find_x_errors(table: Table, x: int, y: int, free: Sequence[int]) -> list[int]:
    """The one of the `free` columns that is named as the error of x, if there is just one."""
    headings = table.names
    bare = [column for column in free if names.is_bare_error(headings[column])]
    others = [column for column in free if not names.is_error_of(headings[column], headings[y])]
    # Unless a column is called x, x_err is the error of whichever is taken as x.
    x_names = [headings[x]] if "x" in map(names.key, headings) else [headings[x], "x"]
    named = [
        column
        for column in others
        if column not in bare
        and any(names.is_error_of(headings[column], name) for name in x_names)
        and not names.is_not_sigma(headings[column])
    ]
    # As in x, error, y, error.
    if not named and bare == sorted([x + 1, y + 1]):
        named = [x + 1]
    sides = [
        column
        for column in others
        if names.is_one_sided(headings[column], headings[x])
        and not names.is_one_sided(headings[column], headings[y])
    ]
    if sides or len(named) > 1:
        which = " and ".join(map(table.label, sorted({*sides, *named})))
        table.notes.append(
            f"x is taken as exact, though {which} may hold its errors; choose one with x_sigma= "
            "(--x-sigma)"
        )
        return []
    if not named or (table.first(named[0]) < 0).any():
        return []
    if not roles.is_error(headings[named[0]]) and table.first(named[0]).any():
        table.notes.append(
            f"the errors of x are taken from {table.label(named[0])}; if it holds something else, "
            "such as the widths of bins, give x_sigma='none' (--x-sigma)"
        )
    return named
