"""Reading a table in which many columns of y share one x. The file is parsed once for all."""

import collections
import dataclasses
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import About, Dataset
from gamejax.data.dates import Times, choose_axis
from gamejax.data.files import FilePath, read_bytes
from gamejax.data.tables import (
    attach_covariance,
    check_options,
    choose_wanted_errors,
    parse_shared_error,
)
from gamejax.data.tables.columns import clocks, flags, groups, times
from gamejax.data.tables.columns.description import describe_rows
from gamejax.data.tables.columns.error_units import read_errors
from gamejax.data.tables.columns.rows import (
    Rows,
    keep_rows,
    name_x,
    read_dates,
    read_times_of_day,
    take_x,
)
from gamejax.data.tables.columns.selection import select
from gamejax.data.tables.columns.sigma import Errors
from gamejax.data.tables.kinds import kind_of, list_doubts
from gamejax.data.tables.parsing.formats import open_table
from gamejax.data.tables.sets.choice import (
    Choice,
    choose_sets,
    choose_x,
    list_briefly,
    list_numeric_columns,
)
from gamejax.data.tables.sets.headings import name_numbered_columns
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError, InputWarning

_FEWEST_ROWS = 3
_MOST_NOTES = 12


@dataclasses.dataclass(frozen=True)
class Sets:
    """Many sets of y at one x.

    Attributes:
        names: each set's heading. No two are the same.
        x: shape `(rows,)`.
        ys: shape `(sets, rows)`, with NaN where a set has no value.
        sigmas: in the same shape; NaN throughout for a set without errors.
        cov: the covariance that all share, of shape `(rows, rows)`; or `None`.
        about: what is known of them all.
        errors: where the errors came from, in words.
        unused: the headings of the columns that were left out.
    """

    names: list[str]
    x: np.ndarray
    ys: np.ndarray
    sigmas: np.ndarray
    cov: np.ndarray | None
    about: About
    errors: str
    unused: list[str]

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> Dataset:
        """One set, at the rows in which it has a value."""
        rows = np.flatnonzero(~np.isnan(self.ys[index]))
        sigma = self.sigmas[index, rows]
        name = self.names[index]
        try:
            return Dataset(
                self.x[rows],
                self.ys[index, rows],
                sigma if self.cov is None and not np.isnan(sigma).all() else None,
                None if self.cov is None else self.cov[np.ix_(rows, rows)],
                about=dataclasses.replace(self.about, name=name),
            )
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def find_sets_alike(self) -> np.ndarray:
        """The indices of the most sets that have no gaps and equal errors, if they are several."""
        is_whole = ~np.isnan(self.ys + self.sigmas).any(axis=1)
        by_errors = collections.defaultdict(list)
        for index in np.flatnonzero(is_whole):
            by_errors[self.sigmas[index].tobytes()].append(index)
        most = max(by_errors.values(), key=len, default=[])
        return np.array(most if len(most) > 1 else [], int)


class _Request(NamedTuple):
    """What the user said of the columns. `sigma` is a column."""

    x: str | None
    y: Sequence[str]
    sigma: str | None
    errors: Errors
    dates: str | None
    groups: Sequence[str]


class _Columns(NamedTuple):
    """The chosen columns. `rows` are those of the first set, and `values` are at those rows."""

    choice: Choice
    rows: Rows
    values: dict[int, np.ndarray]


def read_sets(
    path: FilePath,
    x: str | None = None,
    y: Sequence[str] = (),
    sigma: str | None = None,
    cov: FilePath | None = None,
    *,
    systematics: bool = False,
    decimal: str | None = None,
    sheet: str | None = None,
    kind: str | None = None,
    matrix: str | None = None,
    dates: str | None = None,
    group: Sequence[str] = (),
) -> Sets:
    """Read every column of y in a file, or those that `y` names or matches, as `mock_*` does.

    The other arguments are those of `read_table`. Without `sigma` or `cov`, the errors are each
    set's own, as `a_err` is of `a`; or those of the one column that is named as an error.
    """
    check_options(sigma, cov, systematics, decimal, kind, matrix, dates, None)
    one_error = parse_shared_error("sigma", sigma)
    if sigma == "none" and cov is not None:
        raise InputError("--sigma none says that there are no errors, so leave --cov out")
    wanted = choose_wanted_errors(bool(one_error) or sigma == "none", cov, systematics, matrix)
    labels = [label for label in group if label != groups.POOLED]
    request = _Request(x, y, None if wanted is Errors.UNUSED else sigma, wanted, dates, labels)
    try:
        table = open_table(name_numbered_columns(read_bytes(path)), decimal, sheet)
        columns = _read_columns(table, request)
        sets = _build_sets(table, columns, wanted, kind, one_error)
        if groups.POOLED not in group and cov is None and sets.about.kind == "generic":
            _check_not_stacked(table, columns.rows, sets)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in _list_notes(table, sets, has_cov=cov is not None):
        warnings.warn(f"{path}: {note}", InputWarning, stacklevel=2)
    if cov is None:
        return sets

    errors = None if np.isnan(sets.sigmas[0]).any() else sets.sigmas[0]
    bare = Dataset(sets.x, np.nan_to_num(sets.ys[0]), about=sets.about)
    try:
        data = attach_covariance(bare, errors, columns.rows, cov, decimal, matrix, systematics)
    except InputError as error:
        raise InputError(f"{cov}: {error}") from None
    sigmas = np.broadcast_to(data.sigma, sets.ys.shape)
    source = f"the covariance in {Path(cov).name}"
    if wanted is not Errors.OPTIONAL and errors is not None:
        source += f", with {sets.errors}"
    return dataclasses.replace(sets, sigmas=sigmas, cov=data.cov, errors=source)


def _read_columns(table: Table, request: _Request) -> _Columns:
    """Choose the columns, and read them in the rows that have x and any shared error."""
    x = None if request.x is None else select(table, request.x)
    sigma = None if request.sigma is None else select(table, request.sigma)
    if x is not None and x == sigma:
        raise InputError(f"{table.label(x)} was chosen as both x and sigma")
    group_rows = groups.pick_groups(table, request.groups)
    chosen = {x, sigma, *group_rows}
    flag_columns = [column for column in flags.find_flags(table) if column not in chosen]
    parts = {} if request.dates == "none" else times.find_calendar(table)
    if chosen.intersection(parts.values()):
        parts = {}
    from_parts = bool(parts) and x is None and not table.date_columns
    clock = None if request.dates == "none" else clocks.find_clock(table, bool(parts))
    if clock in chosen or "hour" in parts:
        clock = None
    aside = {*chosen, *flag_columns, *parts.values(), clock}
    numeric = [column for column in list_numeric_columns(table) if column not in aside]
    if x is None:
        x = parts["year"] if from_parts else choose_x(table, numeric, aside)
    free = [column for column in numeric if column != x]

    seeks_errors = sigma is None and request.errors is Errors.WANTED
    choice = choose_sets(table, free, x, request.y, seeks_errors)
    if sigma is not None or request.errors is Errors.UNUSED:
        choice = choice._replace(shared_error=sigma)
    if request.errors is Errors.REQUIRED and choice.shared_error is None:
        raise InputError("this covariance needs a σ that all sets share; give it as --sigma")

    dates = read_dates(table, x, parts, from_parts, request.dates)
    shared = [] if choice.shared_error is None else [choice.shared_error]
    numbers = [*choice.sets, *choice.own_errors.values(), *shared, *([x] if dates is None else [])]
    values = dict(zip(numbers, table.values(numbers), strict=True))
    times_of_day = read_times_of_day(table, x, clock, dates is not None)
    is_complete = ~np.all([np.isnan(values[column]) for column in choice.sets], axis=0)
    if dates is None:
        is_complete &= ~np.isnan(values[x])
    if shared and request.errors is not Errors.OPTIONAL:
        is_complete &= ~np.isnan(values[shared[0]])
    for written in filter(None, (dates, times_of_day)):
        is_complete &= np.array([each is not None for each in written])
    kept = keep_rows(table, is_complete, list(group_rows.values()))
    table.notes.extend(flags.describe_flags(table, flag_columns, kept))

    used = {x, *numbers, *group_rows, *parts.values(), *([clock] if times_of_day else [])}
    written_x = values[x] if dates is None else dates
    rows = Rows(
        x_column=x,
        y_column=choice.sets[0],
        error_columns=[],
        x_name=name_x(table, x, parts if from_parts else {}),
        x=take_x(table, x, written_x, times_of_day, kept, request.dates),
        y=values[choice.sets[0]][kept],
        sides=[],
        x_errors=None,
        limits=np.zeros(len(kept)),
        kept=kept,
        total=len(is_complete),
        used=[column for column in used if column is not None],
    )
    return _Columns(choice, rows, {column: whole[kept] for column, whole in values.items()})


def _build_sets(
    table: Table, columns: _Columns, wanted: Errors, kind: str | None, one_error: float | None
) -> Sets:
    choice = columns.choice
    if kind is None:
        # One set that happens to be called H says nothing of the others.
        kinds = {kind_of(table.names[column]) for column in choice.sets}
        kind = kinds.pop() if len(kinds) == 1 else "generic"
    ys = np.array([columns.values[column] for column in choice.sets])
    for y, column in zip(ys, choice.sets, strict=True):
        if column in choice.own_errors:
            y[np.isnan(columns.values[choice.own_errors[column]])] = np.nan
    names = _name_sets(table, choice.sets)
    is_enough = _note_gaps(table, names, ys)
    sets = [column for column, keep in zip(choice.sets, is_enough, strict=True) if keep]
    names = [name for name, keep in zip(names, is_enough, strict=True) if keep]
    ys = ys[is_enough]
    if one_error:
        sigmas = np.broadcast_to(one_error, ys.shape)
    else:
        sigmas = np.array(list(_read_sigmas(table, columns, sets, ys, wanted, kind)))

    rows = columns.rows
    first = dataclasses.replace(rows, y_column=sets[0], y=ys[0][~np.isnan(ys[0])])
    first = dataclasses.replace(first, kept=rows.kept[~np.isnan(ys[0])])
    about = describe_rows(table, first, wanted, kind)
    if len(set(about.quantities)) > 1:
        raise InputError("its rows measure different quantities, so no column is one curve")
    about = dataclasses.replace(about, quantities=())
    x = rows.x
    if isinstance(x, Times):
        axis = choose_axis(x)
        x = axis.to_x("x", x)
        about = dataclasses.replace(about, x_origin=axis.origin, x_unit=axis.unit)
    used = set(rows.used) - set(choice.sets) | set(sets)
    unused = [table.names[i] or f"column {i}" for i in range(len(table.names)) if i not in used]
    errors = _describe_errors(table, choice, sets, one_error)
    return Sets(names, np.asarray(x), ys, sigmas, None, about, errors, unused)


def _name_sets(table: Table, columns: list[int]) -> list[str]:
    counts = collections.Counter(table.names[column] for column in columns)
    return [
        name if (name := table.names[column]) and counts[name] == 1 else table.label(column)
        for column in columns
    ]


def _note_gaps(table: Table, names: list[str], ys: np.ndarray) -> np.ndarray:
    """Whether each set has enough values to be fitted."""
    counts = np.sum(~np.isnan(ys), axis=1)
    is_enough = np.asarray(counts >= _FEWEST_ROWS)
    if not is_enough.any():
        raise InputError(f"no set has the {_FEWEST_ROWS} values that a curve needs")
    too_few = [names[index] for index in np.flatnonzero(~is_enough)]
    if too_few:
        table.notes.append(
            f"sets with fewer than {_FEWEST_ROWS} values are left out: {list_briefly(too_few)}"
        )
    with_gaps = [
        f"{names[index]} ({counts[index]} of {ys.shape[1]})"
        for index in np.flatnonzero(is_enough & (counts < ys.shape[1]))
    ]
    if with_gaps:
        table.notes.append(
            f"sets with gaps are fitted to the rows that they have: {list_briefly(with_gaps)}"
        )
    return is_enough


def _read_sigmas(
    table: Table, columns: _Columns, sets: list[int], ys: np.ndarray, wanted: Errors, kind: str
) -> Iterator[np.ndarray]:
    """Each set's σ in its own unit, of shape `(rows,)`, with NaN where it has none."""
    choice = columns.choice
    shared: dict[tuple[str, str], np.ndarray] = {}

    def read(column: int, error: int, y: np.ndarray, is_read: np.ndarray) -> np.ndarray:
        rows = dataclasses.replace(
            columns.rows,
            y_column=column,
            error_columns=[error],
            y=y[is_read],
            sides=[columns.values[error][is_read] * table.factor(error, column)],
            limits=columns.rows.limits[is_read],
            kept=columns.rows.kept[is_read],
        )
        sigma = np.full(len(y), np.nan)
        try:
            sigma[is_read] = read_errors(table, rows, wanted, kind, are_weights=False)
        except InputError as fault:
            raise InputError(f"in {table.label(error)}: {fault}") from None
        return sigma

    for column, y in zip(sets, ys, strict=True):
        if column in choice.own_errors:
            yield read(column, choice.own_errors[column], y, ~np.isnan(y))
        elif choice.shared_error is None:
            yield np.full(len(y), np.nan)
        else:
            # Sets that differ only in their number have one unit.
            family = (re.sub(r"[0-9]+$", "", table.names[column]), table.unit(column))
            if family not in shared:
                shared[family] = read(column, choice.shared_error, y, np.ones(len(y), bool))
            yield shared[family]


def _describe_errors(table: Table, choice: Choice, sets: list[int], one_error: float | None) -> str:
    if one_error:
        return f"{one_error:g} for every value"
    if choice.shared_error is not None:
        return f"{table.label(choice.shared_error)} for every set"
    owners = [column for column in sets if column in choice.own_errors]
    if not owners:
        return "none, so each set's noise is fitted"
    example = f"{table.names[choice.own_errors[owners[0]]]} for {table.names[owners[0]]}"
    lacking = [table.names[column] for column in sets if column not in choice.own_errors]
    rest = f"; none for {list_briefly(lacking)}, whose noise is fitted" if lacking else ""
    return f"each set's own, as {example}{rest}"


def _check_not_stacked(table: Table, rows: Rows, sets: Sets) -> None:
    has_value = ~np.isnan(sets.ys[0])
    kept = rows.kept[has_value]
    groups.check_not_stacked(table, set(rows.used), kept, sets.x[has_value], sets.ys[0][has_value])


def _list_notes(table: Table, sets: Sets, has_cov: bool) -> list[str]:
    """What the user should be told, without one line for each of a thousand columns."""
    notes = []
    if table.is_transposed:
        notes.append("the array is wide, so each of its rows is read as a column: x, or one set")
    if not has_cov:
        notes += [f"its matrix {name} is not used" for name in table.matrices]
    values = sets.ys[~np.isnan(sets.ys)]
    notes += list_doubts(sets.about, sets.x, values, None)
    notes = list(dict.fromkeys([*notes, *reversed(table.notes)]))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"there are {len(notes) - _MOST_NOTES} more warnings of its columns"]
    return notes
