"""Which column holds the errors of y, once x and y are known.

`Chooser.choose` tries `find_by_name`, then `guess`. The words for an error are in `names` and
`roles`. A table with no real headings goes to `position` instead.
"""

import dataclasses
import enum
import re
from collections.abc import Collection

from gamejax.data.date_text import is_time_of_day
from gamejax.data.tables import names, patterns
from gamejax.data.tables.columns import roles, summaries
from gamejax.data.tables.columns.position import may_be_sigma
from gamejax.data.tables.columns.selection import ask, suggest_batch
from gamejax.data.tables.table import Table

_NUMBER = re.compile(r"[-+±]?\s*[.,]?\d")
_UNNAMED = "its name does not say that it is an error"
_TOO_LARGE = "it is far larger than the scatter of y"


class Errors(enum.Enum):
    """What is wanted of a column of errors."""

    REQUIRED = enum.auto()
    # They are the data's errors, if the table has them.
    WANTED = enum.auto()
    # A covariance is compared with them, if the table has them.
    OPTIONAL = enum.auto()
    UNUSED = enum.auto()

    @property
    def are_used(self) -> bool:
        return self in (Errors.REQUIRED, Errors.WANTED)


def is_error(table: Table, column: int) -> bool:
    """Whether a column's name is that of an error, of any other column."""
    name = table.names[column]
    return roles.is_error(name) or any(names.is_error_of(name, other) for other in table.names[:60])


def may_be_errors(table: Table, column: int, y: int) -> bool:
    """Whether a column that has no error's name could still hold those of y."""
    name = table.names[column]
    if roles.is_weight(name) or names.is_not_sigma(name):
        return True
    if roles.is_placeholder(name) or roles.hints_at_error(name, table.names[y]):
        return column > y
    return column > y and not (roles.is_quantity(name) or roles.are_siblings(name, table.names[y]))


def doubt_unnamed_sigma(table: Table, x: int, y: int, sigma: int) -> None:
    """Warn if a column that was taken for its position alone is unlike σ."""
    values = table.first(sigma)
    if table.names[sigma] and not roles.is_placeholder(table.names[x]):
        _note_sigma(table, sigma, _UNNAMED)
    elif (values > 0).all() and not patterns.could_be_sigma(values, table.first(y)):
        _note_sigma(table, sigma, _TOO_LARGE)


def unreadable_columns(table: Table, aside: Collection[int]) -> list[int]:
    """The columns of text that may have been meant as errors."""
    columns = []
    for column in table.text_columns:
        name = table.names[column]
        if column in aside or roles.is_group(name) or roles.is_row_number(name):
            continue
        cells = [cell for cell in table.head(column) if not is_time_of_day(cell)]
        if roles.is_error(name) or any(map(_NUMBER.match, cells)):
            columns.append(column)
    return columns


@dataclasses.dataclass(frozen=True)
class SigmaChooser:
    """Looks for σ among the `free` columns of numbers. `aside` are those with another use."""

    table: Table
    wanted: Errors
    free: list[int]
    aside: Collection[int]

    def find_by_name(self, y: int) -> list[int]:
        """The column that is named as the error of y, if there is one."""
        if self.wanted is Errors.UNUSED:
            return []
        table = self.table
        headings = table.names
        free = self.free
        if self.wanted.are_used:
            errors = [i for i in free[:200] if is_error(table, i)]
            error_of_mean = summaries.find_error_of_mean(table, errors, y)
            if error_of_mean:
                return error_of_mean
        sides = [i for i in free if names.is_one_sided(headings[i], headings[y])]
        named_after_y = [
            i for i in free if names.is_error_of(headings[i], headings[y]) and i not in sides
        ]
        bare = [i for i in free if names.is_bare_error(headings[i])]
        # A bare "error" belongs to y only where nothing else could own it.
        bare_is_of_y = len(bare) > 1 or bare == [y + 1] or bare == free
        matches = named_after_y
        if not matches and bare_is_of_y:
            matches = bare
        if self.wanted.are_used and (sides or len(matches) > 1):
            which = " and ".join(table.label(i) for i in sorted({*sides, *matches}))
            ask(
                table,
                f"the errors are asymmetric, or there are several: {which}. Name two as sigma "
                "to take the mean of their sizes, or one to take it alone",
            )
        if not self.wanted.are_used:
            matches = [i for i in matches if not names.is_for_plots(headings[i])]
        if len(matches) == 1 and not sides and not names.is_not_sigma(headings[matches[0]]):
            return matches
        return []

    def guess(self, x: int, y: int, user_chose_y: bool) -> list[int]:
        """The one column that is left, if it can be σ; or none, if none looks like it."""
        table = self.table
        free = self.free
        if self.wanted is Errors.UNUSED:
            return []
        if len(free) == 1 and self._accept_last(x, y):
            return free
        if not self.wanted.are_used:
            return []
        self._ask_of_possible_errors()
        if self.wanted is Errors.REQUIRED or (not free and unreadable_columns(table, self.aside)):
            ask(table, "there is no column left for sigma (or give cov)")
        y_is_settled = user_chose_y or any(note.startswith("y is taken") for note in table.notes)
        if (free and not y_is_settled) or any(may_be_errors(table, i, y) for i in free):
            unused = " and ".join(map(table.label, free[:3]))
            table.notes.append(
                f"y is taken from {table.label(y)}, with no errors, and nothing from {unused}; "
                "choose with y= and sigma= (--y, --sigma)" + suggest_batch(table)
            )
        return []

    def _accept_last(self, x: int, y: int) -> bool:
        """Whether the only free column is σ. If that is not sure, it is noted."""
        table = self.table
        column = self.free[0]
        name = table.names[column]
        if roles.is_weight(name) or not may_be_sigma(table, column, x, y):
            return False
        if is_error(table, column):
            return True
        if not self.wanted.are_used:
            return roles.is_placeholder(name) or roles.hints_at_error(name, table.names[y])
        if roles.is_placeholder(name):
            doubt_unnamed_sigma(table, x, y, column)
            return True
        is_plausible = patterns.could_be_sigma(table.first(column), table.first(y))
        if roles.hints_at_error(name, table.names[y]) and (is_plausible or len(name) > 1):
            if not is_plausible:
                _note_sigma(table, column, _TOO_LARGE)
            return True
        if is_plausible and may_be_errors(table, column, y):
            _note_sigma(table, column, _UNNAMED)
            return True
        return False

    def _ask_of_possible_errors(self) -> None:
        """Ask of any free column whose name suggests errors, but not σ of y itself."""
        table = self.table
        for column in self.free:
            name = table.names[column]
            if roles.is_weight(name):
                ask(
                    table,
                    f"cannot tell which column is sigma: {table.label(column)} may be a weight or "
                    f"a variance. If it holds 1/σ², give it as weights= (--weights)",
                )
            if is_error(table, column) or roles.is_placeholder(name):
                ask(table, "cannot tell which column is sigma")


def _note_sigma(table: Table, column: int, doubt: str) -> None:
    table.notes.append(
        f"sigma is taken from {table.label(column)}, though {doubt}; "
        "choose with sigma= (--sigma), which may be 'none'"
    )
