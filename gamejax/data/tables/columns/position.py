"""x, y and σ by their order, where no name says what they are."""

import numpy as np

from gamejax.data.tables import names, patterns
from gamejax.data.tables.columns import roles
from gamejax.data.tables.columns.selection import ask
from gamejax.data.tables.table import Table


def fill_by_position(
    table: Table, slots: list[int | None], free: list[int], trusted: list[int]
) -> list[int]:
    """Fill the gaps of `slots` in order, if the table can only be x, y, σ.

    Args:
        table: the table.
        slots: the columns of x, y and any errors, with `None` for each that is to be chosen.
        free: the columns to choose from.
        trusted: the columns that the user chose, whose order proves nothing.
    """
    lacking = [
        role for role, column in zip(("x", "y", "sigma"), slots, strict=False) if column is None
    ]
    # Of four columns without names, 0, 1, 2, ... could as well be x.
    if len(free) > len(lacking) and any(table.names) and patterns.counts_rows(table.first(free[0])):
        free = free[1:]
    # With a covariance, the table's own errors may be there or not.
    if len(slots) == 2 and len(free) == len(lacking) + 1:
        return fill_by_position(table, [*slots, None], free, trusted)
    if len(free) < len(lacking):
        remedy = " (or give cov)" if "sigma" in lacking else ""
        ask(table, f"there is no column left for {lacking[-1]}{remedy}")
    remaining = iter(free)
    chosen = [next(remaining) if column is None else column for column in slots]
    guessed = [column for column in chosen if column not in trusted]
    sigma_is_guessed = len(chosen) == 3 and chosen[2] in guessed
    if (
        len(free) > len(lacking)
        or guessed != sorted(guessed)
        or (sigma_is_guessed and not may_be_sigma(table, chosen[2], chosen[0], chosen[1]))
    ):
        ask(table, f"cannot tell which column is {', nor which is '.join(lacking)}")
    return chosen


def may_be_sigma(table: Table, column: int, x: int, y: int) -> bool:
    """Whether nothing rules a column out as the error of y."""
    name = table.names[column]
    if (
        names.is_not_sigma(name)
        or names.is_error_of(name, table.names[x])
        or names.is_one_sided(name, table.names[y])
    ):
        return False
    sigma = table.first(column)
    values = table.first(y)
    if not sigma.size or not values.size or names.mentions_error(name) or roles.is_error(name):
        return True
    # Errors larger than every value suggest the order x, σ, y.
    return bool(np.median(sigma) <= np.abs(values).max())
