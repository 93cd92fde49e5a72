"""Which columns of a wide table hold errors, and whose they are. The work is linear in columns."""

import collections
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gamejax.data.tables import names
from gamejax.data.tables.columns import roles
from gamejax.data.tables.table import Table

_SHORT_ERRORS = ("se", "sem")
_ERRORS = (*names.ERROR_WORDS.split("|"), "errorof", "stderr", *_SHORT_ERRORS)
# These make the name of an error only in front, as in dH, and may as well start any word.
_PREFIXES = ("d", "e", "s", "u", "delta")
# What describes a column's errors, but is not its σ.
_UNLIKE_SIGMA = re.compile(
    r"i?var|variance|w|wt|weights?|lo|low|lower|hi|high|up|upper|min|max|plus|minus"
    r"|noise|rms|scatter|spread|stat|syst?"
)
_BARE_UNLIKE_SIGMA = re.compile(r"i?var|variance|weights?|noise|rms|scatter|stat|syst?|[de]y")


class ErrorColumns(NamedTuple):
    """The columns that are no curves.

    Attributes:
        own: for a column, those that are named or placed as its errors.
        loose: errors that are of no column in particular.
        unlike_sigma: such as weights, variances and bounds, each with its owner or `None`.
    """

    own: dict[int, list[int]]
    loose: list[int]
    unlike_sigma: dict[int, int | None]


def sort_errors(table: Table, columns: Sequence[int], x: int) -> ErrorColumns:
    """Find the errors among `columns`. They may be those of `x`, which is not among them."""
    by_key = collections.defaultdict(list)
    for column in (x, *columns):
        by_key[names.key(table.names[column])].append(column)
    by_key.pop("", None)

    found = ErrorColumns(collections.defaultdict(list), [], {})
    prefixed = {}
    for column in columns:
        name = table.names[column]
        key = names.key(name)
        if (owner := _find_owner(table, column, by_key, _drop_error_word(name))) is not None:
            found.own[owner].append(column)
        elif roles.is_error(name):
            found.loose.append(column)
        elif (owner := _find_owner(table, column, by_key, _drop_other_word(name))) is not None:
            found.unlike_sigma[column] = owner
        elif _BARE_UNLIKE_SIGMA.fullmatch(key) and len(by_key[key]) == 1:
            found.unlike_sigma[column] = None
        elif (owner := _find_owner(table, column, by_key, _drop_prefix(key))) is not None:
            prefixed[column] = owner

    errors = {*found.loose, *found.unlike_sigma, *(i for own in found.own.values() for i in own)}
    curves = [column for column in columns if column not in errors and column not in prefixed]
    all_have_one = set(curves) <= set(prefixed.values())
    for column, owner in prefixed.items():
        is_marked = all_have_one or column == owner + 1 or len(roles.words(table.names[column])) > 1
        if is_marked and not (table.first(column) < 0).any():
            found.own[owner].append(column)
        else:
            curves.append(column)
    _pair_loose_errors(table, found, sorted(set(curves) - set(found.own)))
    return found._replace(own=dict(found.own))


def is_unlike_sigma(name: str, y_name: str) -> bool:
    """Whether an error's name says that it is relative, squared or one side of two."""
    # Beside y2, sigma2 is no square.
    shares_number = _list_numbers(name) == _list_numbers(y_name)
    plain_name = re.sub(r"[0-9]", "", name) if shares_number else name
    is_scaled = names.is_not_sigma(plain_name) and not names.is_not_sigma(y_name)
    extra_words = set(roles.words(name)) - set(roles.words(y_name))
    is_one_sided = names.is_one_sided(name, y_name) or bool(
        extra_words & {"lo", "low", "lower", "hi", "high", "up", "upper", "plus", "minus"}
    )
    return is_scaled or is_one_sided


def _find_owner(
    table: Table, column: int, by_key: dict[str, list[int]], keys: Iterator[str]
) -> int | None:
    """The column that has one of `keys`; of several, the one with the most of the same words."""
    owners = [owner for key in keys for owner in by_key.get(key, ())]
    pieces = set(_split_name(table.names[column]))

    def rank(owner: int) -> tuple[int, bool, int]:
        lacking = set(_split_name(table.names[owner])) - pieces
        return len(lacking), owner > column, abs(owner - column)

    # Where hundreds share a key, as "T (north)" and "T (south)" do, position must decide.
    return min(owners, key=rank, default=None) if len(owners) < 100 else None


def _drop_error_word(name: str) -> Iterator[str]:
    """Its key without a word for an error at the start, at the end, or before the last number."""
    key = names.key(name)
    stem = key.rstrip("0123456789")
    number = key[len(stem) :]
    name_words = roles.words(name)
    for word in _ERRORS:
        # The "se" of "base" is no word.
        if word not in key or (word in _SHORT_ERRORS and word not in name_words):
            continue
        if key.startswith(word):
            yield key.removeprefix(word)
        if stem.endswith(word):
            yield stem.removesuffix(word) + number


def _drop_other_word(name: str) -> Iterator[str]:
    pieces = _split_name(name)
    for place, piece in enumerate(pieces):
        if _UNLIKE_SIGMA.fullmatch(piece):
            yield "".join(pieces[:place] + pieces[place + 1 :])


def _drop_prefix(key: str) -> Iterator[str]:
    return (key.removeprefix(prefix) for prefix in _PREFIXES if key.startswith(prefix))


def _split_name(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[0-9]+", name.casefold())


def _list_numbers(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"[0-9]{1,18}", name)))


def _pair_loose_errors(table: Table, found: ErrorColumns, curves: list[int]) -> None:
    """Give each of `curves` the loose error with its number, or else the one that follows it."""
    if not curves or len(found.loose) != len(curves):
        return
    by_number = {_list_numbers(table.names[error]): error for error in found.loose}
    numbers = [_list_numbers(table.names[curve]) for curve in curves]
    if len(by_number) == len(curves) > 1 and set(numbers) == set(by_number):
        errors = [by_number[number] for number in numbers]
    elif found.loose == [curve + 1 for curve in curves]:
        errors = list(found.loose)
    else:
        return
    for curve, error in zip(curves, errors, strict=True):
        found.own[curve].append(error)
    found.loose.clear()
