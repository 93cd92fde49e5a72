"""Which columns are x, y and σ. Names are evidence, values test it, and position is a guess."""

import re
from collections.abc import Collection, Sequence

from gamejax.data.date_text import dates_from_numbers
from gamejax.data.tables import names, patterns
from gamejax.data.tables.columns import roles, summaries
from gamejax.data.tables.columns.clocks import find_durations
from gamejax.data.tables.columns.labels import is_growth
from gamejax.data.tables.columns.position import fill_by_position
from gamejax.data.tables.columns.roles import Hint
from gamejax.data.tables.columns.selection import ask, suggest_batch
from gamejax.data.tables.columns.sigma import (
    Errors,
    SigmaChooser,
    doubt_unnamed_sigma,
    is_error,
    may_be_errors,
    unreadable_columns,
)
from gamejax.data.tables.columns.x_errors import find_x_errors
from gamejax.data.tables.kinds import is_typical, kind_of
from gamejax.data.tables.table import Table

_OF_HUBBLE_UNIT = re.compile(r"km|pc|yr|/ ?s|s\W*1", re.IGNORECASE)


class Chooser:
    """Fills in the columns that the user has not chosen, and adds its doubts to `table.notes`.

    Args:
        table: the table.
        wanted: what is wanted of a column of errors.
        kind: what y is, if the user said so.
        aside: the columns that have another use, such as flags.
        seeks_x_errors: whether a column that is named as the error of x is taken as that.

    Attributes:
        x_errors: that column, if `choose` found one.
    """

    def __init__(
        self,
        table: Table,
        wanted: Errors,
        kind: str | None,
        aside: Collection[int],
        seeks_x_errors: bool,
    ) -> None:
        self.x_errors: list[int] = []
        self._seeks_x_errors = seeks_x_errors
        self._table = table
        self._wanted = wanted
        self._kind = kind
        self._free = [column for column in table.number_columns if column not in aside]
        times = table.date_columns or find_durations(table)
        self._dates = [column for column in times if column not in aside]
        self._aside = aside

    def choose(self, x: int | None, y: int | None, errors: list[int]) -> list[int]:
        """The columns of x and y, then none, one or two of errors."""
        table = self._table
        user_columns = [column for column in (x, y, *errors) if column is not None]
        if len(set(user_columns)) < len(user_columns):
            ask(table, "one column was chosen twice")
        self._take(*user_columns)
        self._drop_labels(lacking=[x, y].count(None))
        user_chose_y = y is not None
        if y is None:
            y = self._take_y_by_name()
        if x is None:
            x = self._take_x_by_name(y)
        if self._has_only_placeholders() and (x is None or y is None):
            return self._choose_by_position([x, y, *errors], user_columns)
        both_named = x is not None and y is not None
        x_is_named = x is not None and x not in user_columns
        if x is None:
            x = self._guess_x(y, user_chose_y)
            self._take(x)
        if y is None:
            y = self._guess_y(x)
            self._take(y)
            if x_is_named and y < x and self._hint(y) is not Hint.RESPONSE:
                self._doubt_order(x, y)
        if self._seeks_x_errors and not self._is_cosmological(y):
            self.x_errors = find_x_errors(table, x, y, self._free)
            self._take(*self.x_errors)
        sigma = SigmaChooser(table, self._wanted, self._free, self._aside)
        errors = errors or sigma.find_by_name(y)
        if not errors and (self._wanted.are_used or not both_named):
            errors = sigma.guess(x, y, user_chose_y)
        return [x, y, *errors]

    def _is_cosmological(self, y: int) -> bool:
        """Releases of H, μ and fσ8 list the errors of z, but fold them into those of y."""
        headings = self._table.names
        if self._kind is None:
            return kind_of(headings[y]) != "generic" or is_growth(headings[y])
        return self._kind != "generic"

    def _take(self, *columns: int | None) -> None:
        self._free = [column for column in self._free if column not in columns]
        self._dates = [column for column in self._dates if column not in columns]

    def _note_rivals(self, role: str, chosen: int, others: Sequence[int]) -> None:
        table = self._table
        rivals = " or ".join(map(table.label, others[:3]))
        table.notes.append(
            f"{role} is taken from {table.label(chosen)}, but could be {rivals}; "
            f"choose with {role}= (--{role})" + (suggest_batch(table) if role == "y" else "")
        )

    def _doubt_order(self, x: int, y: int) -> None:
        """x has its usual name, but comes after a column that nothing marks as y."""
        if self._regularity(y) >= self._regularity(x):
            ask(self._table, "cannot tell which column is x")
        self._note_rivals("x", x, [y])

    def _is_error(self, column: int) -> bool:
        return is_error(self._table, column)

    def _list_quantities(self) -> list[int]:
        """The free columns that could be x or y."""
        if len(self._free) > 200:
            ask(self._table, "cannot tell which of so many columns to take")
        return [column for column in self._free if not self._is_error(column)]

    def _hint(self, column: int) -> Hint:
        if dates_from_numbers(self._table.first(column)) and self._regularity(column):
            return Hint.AXIS
        return roles.hint_of(self._table.names[column])

    def _regularity(self, column: int) -> int:
        return patterns.regularity(self._table.first(column))

    def _drop_labels(self, lacking: int) -> None:
        """Set aside whole numbers that only name rows or groups, while x and y can do without."""
        for column in self._free[:60]:
            if self._is_label(column):
                others = [other for other in self._free[:60] if not self._is_error(other)]
                if len(others) + len(self._dates[:1]) > lacking:
                    self._take(column)

    def _is_label(self, column: int) -> bool:
        table = self._table
        name = table.names[column]
        values = table.first(column)
        if not patterns.is_whole(values):
            return False
        if not name:
            # pandas and R write their index with no name, even where it has gaps.
            return column == 0 and any(table.names)
        if roles.is_counter(name) and patterns.counts_rows(values):
            return True
        # An index or a sensor may also be what was measured, but that comes later and varies.
        looks_like_label = (
            (column == self._free[0] and all(column < date for date in self._dates))
            or roles.words(name)[-1:] == ["id"]
            or patterns.counts_rows(values)
            or 3 * len(set(values)) <= len(values)
        )
        return looks_like_label and (roles.is_row_number(name) or roles.is_group(name))

    def _has_only_placeholders(self) -> bool:
        headings = (self._table.names[column] for column in self._free)
        return not self._dates and all(map(roles.is_placeholder, headings))

    def _find_by_name(self, columns: list[int], known: Sequence[str]) -> int | None:
        keys = {column: names.key(self._table.names[column]) for column in columns}
        for name in known:
            matches = [column for column in columns if keys[column] == name]
            if len(matches) > 1:
                ask(self._table, f"several columns are called {self._table.names[matches[0]]!r}")
            if matches:
                return matches[0]
        return None

    def _find_y_among(self, columns: list[int]) -> int | None:
        by_kind = {
            kind: self._find_by_name(columns, known) for kind, known in names.Y_NAMES.items()
        }
        candidates = [column for column in by_kind.values() if column is not None]
        if len(candidates) < 2:
            return next(iter(candidates), None)
        if by_kind.get(self._kind or "") is None:
            headings = (self._table.names[column] for column in candidates)
            ask(self._table, f"y could be {' or '.join(headings)}")
        return by_kind[self._kind or ""]

    def _only_looks_like_h(self, column: int) -> bool:
        """Whether a column called H or Hz is something that was set, as a field or a frequency."""
        table = self._table
        name = table.names[column]
        if self._kind == "hubble" or names.key(name) not in ("h", "hz"):
            return False
        if any(names.key(other) in names.X_NAMES for other in table.names):
            return False
        quantities = self._list_quantities()
        if len(quantities) < 2 or column != quantities[0] or self._find_errors_of(column):
            return False
        unit = table.unit(column) or table.written_unit(column)
        if unit:
            return not _OF_HUBBLE_UNIT.search(unit)
        lead = self._regularity(column) - self._regularity(quantities[1])
        if lead == 0 and name.casefold() == "hz":
            return not is_typical("hubble", table.first(column)) or self._regularity(column) > 0
        return lead > 0

    def _take_y_by_name(self) -> int | None:
        y = self._find_y_among(
            [column for column in self._free if not self._only_looks_like_h(column)]
        )
        # Or another column would take the place of a y that has its unit in each cell.
        if y is None:
            text_column = self._find_y_among(self._table.text_columns)
            if text_column is not None:
                ask(self._table, f"cannot read y from {self._table.label(text_column)}")
        self._take(y)
        return y

    def _take_x_by_name(self, y: int | None) -> int | None:
        # Beside a column called y, z is a third coordinate and not a redshift.
        beside_y = y is not None and names.key(self._table.names[y]) == "y"
        x = self._find_by_name(self._free, ("x", *names.X_NAMES) if beside_y else names.X_NAMES)
        if x is not None and y is None:
            others = [column for column in self._list_quantities() if column != x]
            # In a table of time and x, x is the position that was measured.
            if all(column < x and self._hint(column) is Hint.AXIS for column in others):
                return None
        if x is not None:
            x = self._weigh_time_against_coordinate(x)
        self._take(x)
        return x

    def _weigh_time_against_coordinate(self, x: int) -> int:
        """In a track such as time, x, y, z, the coordinates are what was measured."""
        keys = [names.key(name) for name in self._table.names]
        if keys[x] not in ("x", "z") or not {"x", "y"} <= set(keys):
            return x
        axes = [column for column in self._list_quantities() if self._hint(column) is Hint.AXIS]
        time = min([*axes, *self._dates], default=None)
        has_errors = any(map(self._is_error, self._free))
        if time is None or (time > x and (has_errors or self._regularity(x))):
            return x
        if time in self._dates:
            is_track = not has_errors and self._regularity(x) < 2
        else:
            is_track = self._regularity(time) > self._regularity(x)
        if is_track:
            self._note_rivals("x", time, [x])
            return time
        self._note_rivals("x", x, [time])
        return x

    def _choose_by_position(self, slots: list[int | None], user_columns: list[int]) -> list[int]:
        table = self._table
        # `slots` holds x, y and any errors, with `None` for each that is still to be chosen.
        if len(slots) == 2 and self._wanted.are_used:
            has_spare = len(self._free) > slots.count(None) or unreadable_columns(
                table, self._aside
            )
            if has_spare or self._wanted is Errors.REQUIRED:
                slots = [*slots, None]
        x, y, *errors = fill_by_position(table, slots, self._free, user_columns)
        if slots[:2] == [None, None] and (self._regularity(x), self._regularity(y)) == (0, 2):
            self._note_rivals("x", x, [y])
        if errors and errors[0] not in user_columns and self._wanted.are_used:
            doubt_unnamed_sigma(table, x, y, errors[0])
        return [x, y, *errors]

    def _guess_x(self, y: int | None, user_chose_y: bool) -> int:
        table = self._table
        candidates = self._list_quantities()
        lacking = 1 if y is not None else 2
        if self._dates and not self._has_better_x_than_dates(candidates, lacking):
            if len(self._dates) > 1:
                self._note_rivals("x", self._dates[0], self._dates[1:])
            return self._dates[0]
        if len(candidates) < lacking:
            ask(table, "there is no column left for " + ("y" if candidates else "x"))
        if len(candidates) > lacking and self._only_counts_rows(candidates, lacking):
            counter = candidates.pop(0)
            self._take(counter)
            if self._hint(counter) is Hint.AXIS or not any(map(self._is_error, self._free)):
                self._note_rivals("x", candidates[0], [counter])
        x = self._weigh_x(candidates)
        rivals = [column for column in candidates if column != x]
        # H before x may as well be a height that was set.
        if y is not None and not user_chose_y and y < x and not self._is_clearly_x(x, y):
            ask(table, "cannot tell which column is x")
        if self._hint(x) <= Hint.NONE:
            # A third column may still be an error with an unusual name.
            room = lacking if any(map(self._is_error, self._free)) else lacking + 1
            if len(candidates) > room:
                ask(table, "cannot tell which column is x")
        elif len(rivals) >= lacking:
            equals = [column for column in rivals if self._hint(column) >= self._hint(x)]
            if equals:
                self._note_rivals("x", x, equals)
        if self._dates:
            self._note_rivals("x", x, self._dates)
        if self._hint(x) is not Hint.AXIS:
            self._note_unreadable_axis(x)
        return x

    def _note_unreadable_axis(self, x: int) -> None:
        """Warn of a column such as the names of months, which may have been meant as x."""
        table = self._table
        for column in table.text_columns:
            if column not in self._aside and roles.hint_of(table.names[column]) is Hint.AXIS:
                table.notes.append(
                    f"x is taken from {table.label(x)}, since {table.label(column)} holds neither "
                    "numbers nor whole dates; choose with x= (--x)"
                )
                return

    def _is_clearly_x(self, x: int, y: int) -> bool:
        if self._hint(x) is Hint.AXIS or self._regularity(x) > self._regularity(y):
            return True
        return self._hint(x) is Hint.CONDITION and self._hint(y) is Hint.RESPONSE

    def _has_better_x_than_dates(self, candidates: list[int], lacking: int) -> bool:
        """Whether the numbers are a whole table, beside which the dates are only a record."""
        if len(candidates) < lacking:
            return False
        if len(self._free) == lacking + 1:
            last = self._free[-1]
            if self._is_error(last) or roles.is_placeholder(self._table.names[last]):
                return True
        first = self._table.names[candidates[0]]
        return self._hint(candidates[0]) is Hint.AXIS and not roles.is_of_dates(first)

    def _only_counts_rows(self, candidates: list[int], lacking: int) -> bool:
        """Whether the first is 1, 2, 3, ..., and the others make a table without it."""
        first, second = candidates[:2]
        if not patterns.counts_rows(self._table.first(first)):
            return False
        if len(candidates) == lacking + 1 and len(self._free) == lacking + 2:
            return True
        if self._hint(first) > Hint.NONE:
            return False
        return self._hint(second) is Hint.AXIS or (
            self._hint(second) is Hint.CONDITION and self._regularity(second) > 0
        )

    def _weigh_x(self, candidates: list[int]) -> int:
        """The first, unless another's name suggests x more and the values bear that out."""
        first = candidates[0]
        best = max(candidates, key=self._hint)
        if best == first:
            is_odd = len(candidates) == 2 and self._hint(first) is self._hint(candidates[1])
            if is_odd and list(map(self._regularity, candidates)) == [0, 2]:
                self._note_rivals("x", first, candidates[1:])
            return first
        lead = self._regularity(best) - self._regularity(first)
        is_response = self._hint(first) is Hint.RESPONSE
        names_agree = is_response and self._hint(best) > Hint.NONE
        if self._find_errors_of(best) and not self._find_errors_of(first) and not names_agree:
            if lead > 0:
                self._note_rivals("x", first, [best])
            return first
        if names_agree and lead >= 0:
            if lead == 0 and self._hint(best) is not Hint.AXIS:
                self._note_rivals("x", best, [first])
            return best
        if lead > 0:
            if self._hint(best) is not Hint.AXIS:
                self._note_rivals("x", best, [first])
            return best
        if lead < 0 and roles.is_counter(self._table.names[first]):
            return first
        if names_agree or self._hint(best) is Hint.AXIS or (is_response and lead == 0):
            self._note_rivals("x", first, [best])
        return first

    def _find_errors_of(self, column: int) -> list[int]:
        """The errors that are named after a column, or that follow it with no such name."""
        headings = self._table.names
        return [
            error
            for error in self._free
            if names.is_error_of(headings[error], headings[column])
            or (error == column + 1 and names.is_bare_error(headings[error]))
        ]

    def _guess_y(self, x: int) -> int:
        table = self._table
        candidates = self._list_quantities()
        if not candidates:
            ask(table, "there is no column left for y")
        errors = [column for column in self._free if column not in candidates]
        if any(summaries.is_mean(table.names[column]) for column in candidates):
            candidates = [
                other for other in candidates if not summaries.is_sample_size(table, other)
            ]
        if len(candidates) == 1:
            return candidates[0]
        owners = [column for column in candidates if self._find_errors_of(column)]
        responses = [column for column in candidates if self._hint(column) is Hint.RESPONSE]
        if len(errors) == 1 and len(owners) == 1:
            if owners[0] != candidates[0]:
                self._note_rivals("y", owners[0], candidates[:1])
            return owners[0]
        if errors or (len(candidates) > 2 and len(responses) != 1):
            ask(table, "cannot tell which column is y")
        y = next((column for column in candidates if column > x), candidates[0])
        if len(responses) == 1 and (len(candidates) > 2 or self._hint(y) is Hint.AXIS):
            y = responses[0]
        rivals = [column for column in candidates if column != y]
        if len(rivals) > 1 or not may_be_errors(table, rivals[0], y):
            self._note_rivals("y", y, rivals)
        return y
