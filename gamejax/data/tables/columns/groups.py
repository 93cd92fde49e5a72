"""Files in which several series are stacked, with a column that says which a row is of."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gamejax.data.tables import patterns
from gamejax.data.tables.columns import roles
from gamejax.data.tables.columns.selection import select
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

POOLED = "pooled"

_FEWEST_ROWS = 3
_MOST_COLUMNS = 10
_MOST_COMPARED = 20
_MOST_LISTED = 12


class _Series(NamedTuple):
    """The distinct x of one label, in order, and the mean y at each. Both are `(points,)`."""

    x: np.ndarray
    y: np.ndarray


def pick_groups(table: Table, wanted: Sequence[str]) -> dict[int, np.ndarray]:
    """For each `LABEL` or `COLUMN=LABEL`, its column and whether each row has it."""
    rows_by_column: dict[int, np.ndarray] = {}
    for text in wanted:
        column, rows = _pick_group(table, text)
        # Two labels of one column are pooled.
        rows_by_column[column] = rows | rows_by_column.get(column, False)
    return rows_by_column


def check_not_stacked(
    table: Table, used: Collection[int], rows: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """Ask which series is meant if they differ at the same x, and warn of any other pooling."""
    for column in _find_label_columns(table, used):
        labels = np.array(table.texts(column))[rows]
        series = _split_series(labels, x, y)
        if len(series) < 2:
            continue
        largest, *others = series
        sharing = [other for other in others if _share_x(largest, other)]
        differing = [other for other in others if _differ(largest, other)]
        finding = f"{table.label(column)} splits the rows into the series {_list_labels(labels)}"
        example = f"{table.names[column] or column}={labels[0]}"
        remedy = f"group={example!r} (--group), or take them all as one with group={POOLED!r}"
        if any(_share_x(largest, other) for other in differing):
            raise InputError(f"{finding}, which differ. Which is meant? Choose with {remedy}")
        if differing or (sharing and not roles.is_repeat(table.names[column])):
            table.notes.append(f"{finding}, which are pooled; choose one with {remedy}")
            return
    _note_restarts(table, rows, x, y)


def _note_restarts(table: Table, rows: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    """Warn of series that have no labels, where x starts again and y does not repeat."""
    restarts = np.r_[False, x[1:] < x[:-1]]
    series = _split_series(np.cumsum(restarts), x, y)
    if any(_share_x(series[0], other) and _differ(series[0], other) for other in series[1:]):
        table.notes.append(
            f"x starts again at {table.place(int(rows[restarts][0]))} with other values of y, so "
            f"several series seem to be pooled; if that is meant, give group={POOLED!r} (--group)"
        )


def _pick_group(table: Table, text: str) -> tuple[int, np.ndarray]:
    columns = _find_label_columns(table, ())
    rows_by_column = _find_label(table, columns, text)
    if not rows_by_column and "=" in text:
        name, _, text = text.partition("=")
        columns = [select(table, name.strip())]
        rows_by_column = _find_label(table, columns, text)
    if len(rows_by_column) > 1:
        places = " and ".join(map(table.label, rows_by_column))
        raise InputError(f"{text!r} is in {places}; write the group as COLUMN=LABEL")
    if not rows_by_column:
        offers = [f"{table.label(i)} has {_list_labels(table.texts(i))}" for i in columns[:3]]
        offer = "; ".join(offers) or "write it as COLUMN=LABEL"
        raise InputError(f"no row is of the group {text!r}: {offer}")
    return next(iter(rows_by_column.items()))


def _find_label(table: Table, columns: list[int], label: str) -> dict[int, np.ndarray]:
    """The rows that have it, by column: as it is written, or else in any case or number format."""
    texts = {column: table.texts(column) for column in columns}
    for normalise in (str.strip, _normalise):
        wanted = normalise(label)
        rows_by_column = {}
        for column, cells in texts.items():
            has_label = np.array([normalise(cell) == wanted for cell in cells])
            if has_label.any():
                rows_by_column[column] = has_label
        if rows_by_column:
            return rows_by_column
    return {}


def _normalise(label: str) -> str:
    try:
        return repr(float(label))
    except ValueError:
        return label.strip().casefold()


def _find_label_columns(table: Table, used: Collection[int]) -> list[int]:
    """The columns of text or whole numbers in which a label comes more than once."""
    columns = []
    for column, name in enumerate(table.names[:200]):
        is_text = table.samples[column] is None
        is_named = roles.is_group(name) or roles.is_row_number(name)
        # With no column in use, a measurement that happens to be whole would pass for a label.
        is_whole = patterns.is_whole(table.first(column)) and (is_named or bool(used))
        if column in used or not (is_text or is_whole):
            continue
        labels = table.head(column)
        if is_named or len(set(labels)) < len(labels):
            columns.append(column)
    return columns[:_MOST_COLUMNS]


def _list_labels(labels: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(labels))
    listed = ", ".join(repr(str(label)[:40]) for label in distinct[:_MOST_LISTED])
    more = len(distinct) - _MOST_LISTED
    return f"{listed} and {more} more" if more > 0 else listed


def _split_series(labels: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[_Series]:
    """The largest series first; none if most rows have a label nearly to themselves."""
    _, group, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    if sizes[sizes >= _FEWEST_ROWS].sum() < len(labels) / 2:
        return []
    series = []
    for index in np.argsort(-sizes, kind="stable")[:_MOST_COMPARED]:
        points, place, repeats = np.unique(
            x[group == index], return_inverse=True, return_counts=True
        )
        if len(points) >= _FEWEST_ROWS:
            means = np.bincount(place, y[group == index]) / repeats
            series.append(_Series(points, means))
    return series


def _share_x(one: _Series, other: _Series) -> bool:
    """Whether at least half of the shorter series lies at the same x as the other."""
    shared = np.isin(other.x, one.x).sum()
    shorter = min(len(one.x), len(other.x))
    return bool(shared >= max(_FEWEST_ROWS, shorter / 2))


def _differ(one: _Series, other: _Series) -> bool:
    """Whether two series lie apart where they overlap, by an offset or by far more than noise."""
    is_paired = _share_x(one, other)
    is_inside = (one.x[0] <= other.x) & (other.x <= one.x[-1])
    is_compared = np.isin(other.x, one.x) if is_paired else is_inside
    x = other.x[is_compared]
    y = other.y[is_compared]
    count = len(x)
    if count < _FEWEST_ROWS:
        return False
    with np.errstate(all="ignore"):
        gaps = y - np.interp(x, one.x, one.y)
        noise = np.hypot(patterns.scatter(one.x, one.y), patterns.scatter(other.x, other.y))
        offset = abs(gaps.mean())
        # Student's t, at a level that repeats of one curve pass about once in a thousand times.
        critical_t = 3.5 + 250 / count**2
        is_offset = offset > critical_t * gaps.std(ddof=1) / np.sqrt(count)
        # Interpolation has an offset of its own, which is below the scatter.
        if is_offset and (is_paired or offset > noise):
            return True
        rms_gap = np.sqrt(np.mean(gaps**2))
        return bool(rms_gap > (3 + 50 / count**2) * noise)
