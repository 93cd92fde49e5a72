"""Finding the column that a user means, and asking when a table leaves it open."""

import itertools
import re
from collections.abc import Iterator
from typing import NoReturn

from gamejax.data.tables import cells, names
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

Selector = str | int


def select(table: Table, selector: Selector) -> int:
    """The column of that name or number."""
    text = str(selector)
    for normalise in (str, str.casefold, names.key):
        wanted = normalise(text)
        if not wanted:
            continue
        matches = [column for column, name in enumerate(table.names) if normalise(name) == wanted]
        if isinstance(selector, str) and len(matches) == 1:
            return matches[0]
    if text in map(str, range(len(table.names))):
        return int(text)
    ask(table, f"no single column is {selector!r}")


def ask(table: Table, problem: str) -> NoReturn:
    """Raise the question of which columns to take."""
    listed = [
        f"{column}: {name or _describe_content(table, column)}"
        for column, name in enumerate(table.names[:60])
    ]
    causes = [problem]
    if table.doubt:
        causes.append(table.doubt)
    causes.extend(_explain_text_columns(table))
    raise InputError(
        f"{'; '.join(causes)}. The columns are {', '.join(listed)}. Choose by name or number with "
        "x=, y=, sigma= (--x, --y, --sigma); if there are no errors, give 'none' for sigma"
        + suggest_batch(table)
    )


def suggest_batch(table: Table) -> str:
    """The end of a message about a table that may hold several curves; else nothing."""
    columns = [*table.date_columns[:1], *table.number_columns]
    quantities = (column for column in columns if not roles.is_error(table.names[column]))
    if len(list(itertools.islice(quantities, 3))) < 3:
        return ""
    return ". To fit many columns as curves of one x, run gamejax batch"


def _describe_content(table: Table, column: int) -> str:
    if table.samples[column] is not None:
        return "numbers"
    return "dates" if column in table.date_columns else "text"


def _explain_text_columns(table: Table) -> Iterator[str]:
    """The columns whose every cell is a number and then a unit, such as `69 km/s`; or is empty."""
    for column in table.text_columns:
        texts = table.head(column)
        present = [text for text in texts if not cells.is_absent(text)]
        if table.names[column] and all(cells.is_value(text, ".") for text in present):
            yield f"{table.label(column)} is mostly empty, so it is taken only if you name it"
        elif all(re.fullmatch(r"[-+]?[0-9][0-9.,eE+-]*\s*[^\d\s][^.]*", text) for text in texts):
            yield (
                f"{table.label(column)} is not numeric, since it holds {texts[0][:40]!r}: move any "
                "unit to the header"
            )
