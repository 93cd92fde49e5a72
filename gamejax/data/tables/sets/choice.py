"""Which column of a wide table is x, which are the sets, and which hold their errors."""

import fnmatch
from collections.abc import Collection, Sequence
from typing import NamedTuple, NoReturn

from gamejax.data.date_text import dates_from_numbers
from gamejax.data.tables import cells, names, patterns
from gamejax.data.tables.columns import roles
from gamejax.data.tables.columns.clocks import find_durations
from gamejax.data.tables.columns.roles import Hint
from gamejax.data.tables.columns.selection import select
from gamejax.data.tables.sets.errors import ErrorColumns, is_unlike_sigma, sort_errors
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

_MOST_LISTED = 4
_REDSHIFTS = frozenset(names.X_NAMES) - {"x"}


class Choice(NamedTuple):
    """The columns of the sets, that of the errors which they share, and each one's own."""

    sets: list[int]
    shared_error: int | None
    own_errors: dict[int, int]


def list_briefly(texts: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    if len(texts) <= _MOST_LISTED + 1:
        return ", ".join(texts)
    return f"{', '.join(texts[:_MOST_LISTED])} and {len(texts) - _MOST_LISTED} more"


def list_numeric_columns(table: Table) -> list[int]:
    """Those of numbers, with any whose gaps or slips made them pass for text."""
    sparse = [column for column in table.text_columns if _holds_numbers(table, column)]
    return sorted([*table.number_columns, *sparse])


def choose_x(table: Table, numeric: Sequence[int], aside: Collection[int | None]) -> int:
    """The first column if it is plainly an axis; else one by its name; else the first, in order."""
    times = [i for i in table.date_columns or find_durations(table) if i not in aside]
    quantities = [i for i in numeric if not roles.is_error(table.names[i])]
    labels = [column for column in quantities[:2] if _is_label(table, column)]
    candidates = sorted({*times, *quantities} - set(labels))
    if not candidates:
        raise InputError("there is no column left for x")
    first = candidates[0]
    named = [column for column in candidates if names.key(table.names[column]) in names.X_NAMES]
    named.sort(key=lambda column: names.X_NAMES.index(names.key(table.names[column])))
    axes = [column for column in candidates if _is_axis(table, column)]
    plain = [*named, *times, *axes]
    if first in plain and names.key(table.names[first]) not in _REDSHIFTS:
        plain.insert(0, first)
    if plain:
        rivals = [column for column in (*named, *times) if column != plain[0]]
        if rivals:
            _note_x(table, plain[0], f"but could be {_list_columns(table, rivals)}")
        return plain[0]

    regularity = patterns.regularity(table.first(first))
    is_hinted = roles.hint_of(table.names[first]) > Hint.NONE
    is_like_next = _share_words(table, first, first + 1)
    if labels and labels[0] < first and regularity < 2 and (is_like_next or not is_hinted):
        _note_x(table, labels[0], "though it may only name the rows")
        return labels[0]
    if not regularity and (is_like_next or not is_hinted):
        raise InputError(
            f"cannot tell which column is x: no name says so, and {table.label(first)} is not in "
            "order. Choose it by name or number with --x"
        )
    if not is_hinted:
        _note_x(table, first, "since it comes first and is in order")
    return first


def choose_sets(
    table: Table, free: Sequence[int], x: int, wanted: Sequence[str], seeks_errors: bool
) -> Choice:
    """Sort the `free` columns into sets and errors.

    Args:
        table: the table.
        free: the columns of numbers that have no other use.
        x: the column of x.
        wanted: the user's names, numbers and patterns of sets; none, for all.
        seeks_errors: whether the sets' errors are to come from these columns.
    """
    errors = sort_errors(table, free, x)
    owned = {column for own in errors.own.values() for column in own}
    not_curves = {*owned, *errors.loose, *errors.unlike_sigma}
    if wanted:
        sets = sorted({i for text in wanted for i in _match(table, text, free, not_curves, owned)})
    else:
        sets = [i for i in free if i not in not_curves and not _describes_rows(table, i, x)]
        _refuse_other_axes(table, sets, x)
    if not sets:
        raise InputError("there is no column left for y; name the sets with --y")
    if x in errors.own:
        table.notes.append(
            f"x is taken as exact, though {_list_columns(table, errors.own[x])} may hold its errors"
        )

    chosen = set(sets)
    loose = [column for column in errors.loose if column not in chosen]
    if not seeks_errors:
        is_one_for_all = len(loose) == 1 and _is_shared_sigma(table, loose[0], sets)
        return Choice(sets, loose[0] if is_one_for_all else None, {})
    if all(roles.is_placeholder(table.names[column]) for column in (x, *sets)):
        raise InputError(
            "its columns have no names that say whether any holds errors; give --sigma, as a "
            "column's number, as one error such as 2.0, or as none"
        )
    own = _choose_own_errors(table, errors, sets)
    lacking = [column for column in sets if column not in own]
    doubtful = [
        column
        for column, owner in errors.unlike_sigma.items()
        if column not in chosen and owner not in own and (owner is None or owner in chosen)
    ]
    if not lacking:
        return Choice(sets, None, own)
    if len(loose) == 1 and not own and _is_shared_sigma(table, loose[0], sets):
        _doubt_shared_sigma(table, loose[0], sets)
        return Choice(sets, loose[0], {})
    if loose or doubtful:
        _ask_for_errors(table, sorted([*loose, *doubtful]), "but not plainly as σ of any one set")
    return Choice(sets, None, own)


def _choose_own_errors(table: Table, errors: ErrorColumns, sets: list[int]) -> dict[int, int]:
    chosen = set(sets)
    own = {}
    for column in sets:
        candidates = [error for error in errors.own.get(column, ()) if error not in chosen]
        if len(candidates) > 1:
            _ask_for_errors(table, candidates, f"and {table.label(column)} can have only one")
        if candidates and is_unlike_sigma(table.names[candidates[0]], table.names[column]):
            _ask_for_errors(table, candidates, f"but not as σ of {table.label(column)}")
        if candidates:
            own[column] = candidates[0]
    return own


def _is_shared_sigma(table: Table, error: int, sets: list[int]) -> bool:
    name = table.names[error]
    has_number = any(map(str.isdigit, names.key(name).removeprefix("1sigma")))
    return not has_number and not is_unlike_sigma(name, table.names[sets[0]])


def _doubt_shared_sigma(table: Table, error: int, sets: list[int]) -> None:
    """Note an error that names a quantity which not every set does, as errV beside Vobs."""
    subject = {word for word in roles.words(table.names[error]) if not roles.is_error(word)}
    if subject - {"y"} and not all(subject <= set(roles.words(table.names[i])) for i in sets):
        table.notes.append(
            f"{table.label(error)} is taken as the error of every set; if it is not, choose with "
            "--y and --sigma"
        )


def _ask_for_errors(table: Table, columns: list[int], doubt: str) -> NoReturn:
    raise InputError(
        f"{_list_columns(table, columns)} may hold errors, {doubt}. Give each set one column of σ, "
        "named as a_err is after a; or give --sigma, as a shared column, as one error such as 2.0, "
        "or as none. To fit such a column as a curve, name it with --y"
    )


def _match(
    table: Table, text: str, free: Sequence[int], not_curves: set[int], owned: set[int]
) -> list[int]:
    """The column that `text` names, or the curves that it matches as a pattern."""
    if text in table.names or not any(sign in text for sign in "*?["):
        column = select(table, text)
        if column not in free:
            raise InputError(f"{table.label(column)} holds no numbers, or has another use than y")
        return [column]
    # Such a pattern as sigma8_* asks for curves that are named like errors.
    barred = owned if roles.is_error(text) else not_curves
    matches = [i for i in free if i not in barred and fnmatch.fnmatchcase(table.names[i], text)]
    if not matches:
        offer = _list_columns(table, [column for column in free if column not in not_curves])
        raise InputError(f"no column of y matches {text!r}; there are {offer or 'none'}")
    return matches


def _refuse_other_axes(table: Table, sets: list[int], x: int) -> None:
    """As in x1, y1, x2, y2."""
    others = [column for column in sets if _share_words(table, column, x)]
    if others and len(others) < len(sets):
        raise InputError(
            f"{_list_columns(table, others)} may hold other values of x, but the sets must share "
            f"{table.label(x)}; name those that do with --y"
        )


def _holds_numbers(table: Table, column: int) -> bool:
    present = [text for text in table.head(column) if not cells.is_absent(text)]
    present = present or [text for text in table.texts(column) if not cells.is_absent(text)]
    numbers = sum(cells.is_value(text, ".") or cells.is_value(text, ",") for text in present)
    return 2 * numbers > len(present)


def _is_label(table: Table, column: int) -> bool:
    """Whether it only names rows or groups. The run of run_1 is a set."""
    name = table.names[column]
    values = table.first(column)
    if not name:
        return column == 0 and any(table.names) and patterns.is_whole(values)
    if _is_numbered(name) and not name.startswith("Unnamed"):
        return False
    if roles.is_counter(name):
        return patterns.counts_rows(values)
    return (roles.is_row_number(name) or roles.is_group(name)) and patterns.is_whole(values)


def _is_axis(table: Table, column: int) -> bool:
    name = table.names[column]
    values = table.first(column)
    if _is_numbered(name):
        return False
    is_hinted = roles.hint_of(name) is Hint.AXIS or (column == 0 and dates_from_numbers(values))
    return bool(is_hinted and patterns.regularity(values))


def _describes_rows(table: Table, column: int, x: int) -> bool:
    """Whether it is a label, or x in another form, as zCMB is beside zHD."""
    are_redshifts = all(names.key(table.names[each]) in _REDSHIFTS for each in (column, x))
    return are_redshifts or _is_label(table, column) or _is_axis(table, column)


def _is_numbered(name: str) -> bool:
    return any(map(str.isdigit, names.key(name)))


def _share_words(table: Table, one: int, other: int) -> bool:
    if other >= len(table.names):
        return False
    words = roles.words(table.names[one])
    return bool(words) and words == roles.words(table.names[other])


def _list_columns(table: Table, columns: Sequence[int]) -> str:
    return list_briefly([table.label(column) for column in columns])


def _note_x(table: Table, column: int, reason: str) -> None:
    table.notes.append(f"x is taken from {table.label(column)}, {reason}; choose with --x")
