"""Which columns are x, y and σ."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np

from gamejax.data.tables import names
from gamejax.data.tables.table import Table
from gamejax.errors import InputError

Selector = str | int
_NUMBER = re.compile(r"[-+±]?\s*[.,]?\d")


def choose(
    table: Table,
    x: Selector | None,
    y: Selector | None,
    sigma: Selector | Sequence[Selector] | None,
    needs_sigma: bool,
    kind: str | None,
) -> list[int]:
    """The columns of x and y, then none, one or two of errors."""
    sides: list[Any] = (
        [] if sigma is None else list(sigma) if isinstance(sigma, list | tuple) else [sigma]
    )
    if len(sides) > 2:
        raise InputError("sigma takes one column, or two for asymmetric errors")
    x_column, y_column = (None if each is None else _selected(table, each) for each in (x, y))
    errors = [_selected(table, side) for side in sides]
    given = [column for column in (x_column, y_column, *errors) if column is not None]
    if len(set(given)) < len(given):
        _ask(table, "one column was chosen twice")
    free = [i for i, sample in enumerate(table.samples) if sample is not None and i not in given]
    if y_column is None:
        y_column = _y_by_name(table, free, kind)
        # Or another column would take the place of a y that has its unit in each cell.
        if y_column is None and (text := _y_by_name(table, table.text_columns, kind)) is not None:
            _ask(table, f"cannot read y from {table.label(text)}")
    if x_column is None:
        # Beside a column called y, z is a third coordinate and not a redshift.
        plain = y_column is not None and names.key(table.names[y_column]) == "y"
        x_column = _named(table, free, ("x",) * plain + names.X_NAMES)
    free = [i for i in free if i not in (x_column, y_column)]
    if not errors and y_column is not None:
        errors = _sigma_by_name(table, free, y_column, needs_sigma)
    found = [x_column, y_column, *errors] + [None] * (needs_sigma and not errors)
    if None not in found:
        return [column for column in found if column is not None]
    return _by_position(table, found, [i for i in free if i not in errors], trusted=given)


def has_no_errors(table: Table) -> bool:
    """Whether it has two columns of numbers, and no other that could be meant as errors."""
    numeric = [i for i, sample in enumerate(table.samples) if sample is not None]
    counted = len(numeric) == 3 and _counts_rows(table, numeric[0])
    if counted and any(names.mentions_error(name) for name in table.names):
        return False
    # Of three named columns that begin 0, 1, 2, the first may be x, unless it has no name.
    two = len(numeric) == 2 or (counted and not table.names[numeric[0]])
    return two and not any(
        names.mentions_error(table.names[i]) or any(map(_NUMBER.match, table.texts(i, 200)))
        for i in table.text_columns
    )


def _selected(table: Table, selector: Selector) -> int:
    text = str(selector)
    for same in (str, str.casefold, names.key):
        matches = [i for i, name in enumerate(table.names) if same(name) == same(text) != ""]
        if isinstance(selector, str) and len(matches) == 1:
            return matches[0]
    if text in map(str, range(len(table.names))):
        return int(text)
    _ask(table, f"no single column is {selector!r}")


def _named(table: Table, free: list[int], known: Sequence[str]) -> int | None:
    keys = {i: names.key(table.names[i]) for i in free}
    for name in known:
        matches = [i for i in free if keys[i] == name]
        if len(matches) > 1:
            _ask(table, f"several columns are called {table.names[matches[0]]!r}")
        if matches:
            return matches[0]
    return None


def _y_by_name(table: Table, free: list[int], kind: str | None) -> int | None:
    found = {each: _named(table, free, known) for each, known in names.Y_NAMES.items()}
    candidates = [column for column in found.values() if column is not None]
    if len(candidates) > 1 and found.get(kind or "") is None:
        _ask(table, f"y could be {' or '.join(table.names[i] for i in candidates)}")
    return found[kind] if kind and len(candidates) > 1 else next(iter(candidates), None)


def _sigma_by_name(table: Table, free: list[int], y: int, needed: bool) -> list[int]:
    quantity = table.names[y]
    sides = [i for i in free if names.is_one_sided(table.names[i], quantity)]
    specific = [i for i in free if names.is_error_of(table.names[i], quantity) and i not in sides]
    bare = [i for i in free if names.is_bare_error(table.names[i])]
    # A bare "error" belongs to y only where nothing else could own it.
    matches = specific or (bare if len(bare) > 1 or bare == [y + 1] or bare == free else [])
    if needed and (sides or len(matches) > 1):
        which = " and ".join(table.label(i) for i in sorted({*sides, *matches}))
        _ask(
            table,
            f"the errors are asymmetric, or there are several: {which}. Name two as sigma "
            "to take the mean of their sizes, or one to take it alone",
        )
    if not needed:
        matches = [i for i in matches if not names.is_for_plots(table.names[i])]
    if len(matches) == 1 and not sides and not names.is_not_sigma(table.names[matches[0]]):
        return matches
    return []


def _by_position(
    table: Table, found: list[int | None], free: list[int], trusted: list[int]
) -> list[int]:
    """Fill the gaps in order, if the table can only be x, y, σ."""
    lacking = [
        role for role, column in zip(("x", "y", "sigma"), found, strict=False) if column is None
    ]
    if len(free) > len(lacking) and _counts_rows(table, free[0]):
        free = free[1:]
    # With a covariance, the table's own errors may be there or not.
    if len(found) == 2 and len(free) == len(lacking) + 1:
        return _by_position(table, [*found, None], free, trusted)
    if len(free) < len(lacking):
        _ask(
            table,
            f"there is no column left for {lacking[-1]}" + " (or give cov)" * ("sigma" in lacking),
        )
    remaining = iter(free)
    chosen = [next(remaining) if column is None else column for column in found]
    guessed = [column for column in chosen if column not in trusted]
    if (
        len(free) > len(lacking)
        or guessed != sorted(guessed)
        or not _makes_sense(table, chosen, guessed)
    ):
        _ask(table, f"cannot tell which column is {', nor which is '.join(lacking)}")
    return chosen


def _counts_rows(table: Table, column: int) -> bool:
    sample = table.samples[column]
    first = all(earlier is None for earlier in table.samples[:column])
    # Of four columns without names, 0, 1, 2, ... could as well be x.
    named = any(table.names)
    return (
        first
        and named
        and sample is not None
        and len(sample) > 2
        and sample[0] in (0, 1)
        and bool((np.diff(sample) == 1).all())
    )


def _makes_sense(table: Table, chosen: list[int], guessed: list[int]) -> bool:
    x, y, *errors = chosen
    if any(names.mentions_error(table.names[i]) for i in (x, y) if i in guessed):
        return False
    if len(errors) != 1 or errors[0] not in guessed:
        return True
    name, sigma, values = table.names[errors[0]], table.samples[errors[0]], table.samples[y]
    if (
        names.is_not_sigma(name)
        or names.is_error_of(name, table.names[x])
        or names.is_one_sided(name, table.names[y])
    ):
        return False
    if sigma is None or values is None or not sigma.size or not values.size:
        return True
    # Errors larger than every value suggest the order x, σ, y.
    return names.mentions_error(name) or bool(np.median(sigma) <= np.abs(values).max())


def _numbers_with_text(table: Table) -> Iterator[str]:
    """The columns whose every cell is a number and then a unit, such as `69 km/s`."""
    for column in table.text_columns:
        texts = table.texts(column, 200)
        if all(re.fullmatch(r"[-+]?[0-9][0-9.,eE+-]*\s*[^\d\s][^.]*", text) for text in texts):
            yield (
                f"{table.label(column)} is not numeric, since it holds {texts[0][:40]!r}: move any "
                "unit to the header"
            )


def _ask(table: Table, problem: str) -> NoReturn:
    listed = [
        f"{i}: {name or ('numbers' if sample is not None else 'text')}"
        for i, (name, sample) in enumerate(zip(table.names[:60], table.samples, strict=False))
    ]
    causes = [problem, *filter(None, [table.doubt]), *_numbers_with_text(table)]
    raise InputError(
        f"{'; '.join(causes)}. The columns are {', '.join(listed)}. Choose by name or number with "
        "x=, y=, sigma= (--x, --y, --sigma); if there are no errors, give 'none' for sigma"
    )
