"""Files in which several series are stacked, with a column that says which a row is of."""

from collections.abc import Collection, Iterable, Sequence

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


def pick_groups(table: Table, wanted: Sequence[str]) -> dict[int, np.ndarray]:
    """For each `LABEL` or `COLUMN=LABEL`, its column and whether each row has it."""
    picked: dict[int, np.ndarray] = {}
    for text in wanted:
        column, rows = _pick_group(table, text)
        # Two labels of one column are pooled.
        picked[column] = rows | picked.get(column, False)
    return picked


def check_not_stacked(
    table: Table, used: Collection[int], rows: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """Ask which series is meant if they differ at the same x, and warn of any other pooling."""
    for column in _label_columns(table, used):
        labels = np.array(table.texts(column))[rows]
        series = _split_series(labels, x, y)
        if len(series) < 2:
            continue
        largest, *others = series
        sharing = [other for other in others if _share_x(largest, other)]
        differing = [other for other in others if _differ(largest, other)]
        found = f"{table.label(column)} splits the rows into the series {_list_labels(labels)}"
        example = f"{table.names[column] or column}={labels[0]}"
        remedy = f"group={example!r} (--group), or take them all as one with group={POOLED!r}"
        if any(_share_x(largest, other) for other in differing):
            raise InputError(f"{found}, which differ. Which is meant? Choose with {remedy}")
        if differing or (sharing and not roles.is_repeat(table.names[column])):
            table.notes.append(f"{found}, which are pooled; choose one with {remedy}")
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
    columns = _label_columns(table, ())
    found = _find_label(table, columns, text)
    if not found and "=" in text:
        name, _, text = text.partition("=")
        columns = [select(table, name.strip())]
        found = _find_label(table, columns, text)
    if len(found) > 1:
        places = " and ".join(map(table.label, found))
        raise InputError(f"{text!r} is in {places}; write the group as COLUMN=LABEL")
    if not found:
        offers = [f"{table.label(i)} has {_list_labels(table.texts(i))}" for i in columns[:3]]
        offer = "; ".join(offers) or "write it as COLUMN=LABEL"
        raise InputError(f"no row is of the group {text!r}: {offer}")
    return next(iter(found.items()))


def _find_label(table: Table, columns: list[int], label: str) -> dict[int, np.ndarray]:
    """The rows that have it, by column: as it is written, or else in any case or number format."""
    texts = {column: table.texts(column) for column in columns}
    for same in (str.strip, _normalise):
        wanted = same(label)
        rows = {i: np.array([same(text) == wanted for text in each]) for i, each in texts.items()}
        if found := {column: has for column, has in rows.items() if has.any()}:
            return found
    return {}


def _normalise(label: str) -> str:
    try:
        return repr(float(label))
    except ValueError:
        return label.strip().casefold()


def _label_columns(table: Table, used: Collection[int]) -> list[int]:
    """The columns of text or whole numbers in which a label comes more than once."""
    found = []
    for column, name in enumerate(table.names[:200]):
        is_text = table.samples[column] is None
        is_named = roles.is_group(name) or roles.is_row_number(name)
        # With no column in use, a measurement that happens to be whole would pass for a label.
        is_whole = patterns.is_whole(table.first(column)) and (is_named or bool(used))
        if column in used or not (is_text or is_whole):
            continue
        labels = table.head(column)
        if is_named or len(set(labels)) < len(labels):
            found.append(column)
    return found[:_MOST_COLUMNS]


def _list_labels(labels: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(labels))
    listed = ", ".join(repr(str(label)[:40]) for label in distinct[:_MOST_LISTED])
    more = len(distinct) - _MOST_LISTED
    return f"{listed} and {more} more" if more > 0 else listed


# A series is its distinct x, in order, above the mean y at each.
def _split_series(labels: np.ndarray, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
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
            series.append(np.array([points, np.bincount(place, y[group == index]) / repeats]))
    return series


def _share_x(one: np.ndarray, other: np.ndarray) -> bool:
    shared = np.isin(other[0], one[0]).sum()
    return bool(shared >= max(_FEWEST_ROWS, min(one.shape[1], other.shape[1]) / 2))


def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two series lie apart where they overlap, by an offset or by far more than noise."""
    is_paired = _share_x(one, other)
    inside = (one[0, 0] <= other[0]) & (other[0] <= one[0, -1])
    x, y = other[:, np.isin(other[0], one[0]) if is_paired else inside]
    if len(x) < _FEWEST_ROWS:
        return False
    with np.errstate(all="ignore"):
        gaps = y - np.interp(x, *one)
        noise = np.hypot(patterns.scatter(*one), patterns.scatter(*other))
        offset = abs(gaps.mean())
        # Student's t, at a level that repeats of one curve pass about once in a thousand times.
        is_offset = offset > (3.5 + 250 / len(x) ** 2) * gaps.std(ddof=1) / np.sqrt(len(x))
        # Interpolation has an offset of its own, which is below the scatter.
        is_offset &= is_paired or offset > noise
        return bool(is_offset or np.sqrt(np.mean(gaps**2)) > (3 + 50 / len(x) ** 2) * noise)
