"""Numbers as people write them, and the ways to cut a line into cells."""

import csv
import re
from collections.abc import Callable

Splitter = Callable[[str], list[str]]

_UNSIGNED = r"(?:[0-9]+(?:{0}[0-9]*)?|{0}[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
NUMBER = {mark: re.compile("[-+]?" + _UNSIGNED.format(re.escape(mark))) for mark in ".,"}
# "1,234.5" is no number that we read, but neither is it two numbers.
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+\.|(?:\.[0-9]{3})+,|(?: [0-9]{3})+[.,]?)[0-9]*"
)
_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity)|n/?a|null|none|-+|\.\.+|\?+|\*+|#[a-z/0]+[!?]?", re.IGNORECASE
)
_SEPARATORS = re.compile(r"[\s,;]+")
_YEAR = re.compile(r"\(?(19|20)[0-9]{2}[a-z]?\)?")
_QUOTED_WORD = re.compile(r'"[^"]*"(?!\S)|\'[^\']*\'(?!\S)|\S+')


def number(cell: str, mark: str) -> float | None:
    """The value of a cell that is one number with that decimal mark."""
    if not NUMBER[mark].fullmatch(cell):
        return None
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def parts(cell: str) -> list[str]:
    """A cell such as 69±19.6 holds a value and its errors."""
    return cell.split("±")


def is_numeric(cell: str, mark: str) -> bool:
    return all(NUMBER[mark].fullmatch(part) for part in parts(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_several_numbers(cell: str, mark: str) -> bool:
    """Whether a cell should have been cut further."""
    if is_numeric(cell, mark) or _GROUPED.fullmatch(cell):
        return False
    pieces = _SEPARATORS.split(cell.strip(",; "))
    return bool(_SEPARATORS.search(cell)) and all(is_numeric(piece, ".") for piece in pieces)


def _delimited(delimiter: str) -> Splitter:
    def split(line: str) -> list[str]:
        if '"' not in line:
            return [cell.strip(" \t'") for cell in line.split(delimiter)]
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
        return [cell.strip(" \t'") for cell in cells]

    return split


def _between(pattern: str) -> Splitter:
    separator = re.compile(pattern)
    return lambda line: [cell.strip(" \"'") for cell in separator.split(line.strip()) if cell]


def words(line: str) -> list[str]:
    if '"' not in line and "'" not in line:
        return line.split()
    return [word.strip("\"'") for word in _QUOTED_WORD.findall(line)]


def _phrases(line: str) -> list[str]:
    """Words, with a run such as `Zhang et al. 2014` kept as one cell."""
    cells: list[str] = []
    in_text = False
    for word in words(line):
        is_text = not (is_numeric(word, ".") or is_numeric(word, ",") or is_missing(word))
        if in_text and (is_text or _YEAR.fullmatch(word)):
            cells[-1] += " " + word
        else:
            cells.append(word)
        # A key such as "SN:" is a column of its own.
        in_text = is_text and not word.endswith(":")
    return cells


def _between_bars(line: str) -> list[str]:
    return [
        cell.strip(" \t*`") for cell in line.strip().removeprefix("|").removesuffix("|").split("|")
    ]


TABS = _delimited("\t")
MIXTURE = _between(r"[\s,;]+")

# In order of preference, where several read a file equally well.
SPLITTERS: list[Splitter] = [
    _delimited("&"),
    _between_bars,
    _delimited(";"),
    _between(r"\t\s*"),
    TABS,
    _delimited(","),
    _phrases,
    words,
    _between(r"\s{2,}|\t"),
    # A comma between digits may be a decimal mark.
    _between(r"(?:[\s;]|,(?![0-9])|(?<![0-9]),)+"),
    MIXTURE,
]

# A spreadsheet's #N/A or #DIV/0! starts a damaged row, not a comment.
_COMMENT = re.compile(r"\s*(?:#(?!(?:N/A|NV|[A-Z/0]+[!?])(?:[\s,;]|$))|%|!|//)")
_TRAILING_COMMENT = re.compile(r'\s#(?![A-Z/0]+[!?]|N/A)[^"]*$')
_RULE = re.compile(r"[\s,;&\"]*|[\s|+:]*[-=_*]{3}[-=_*\s|+:]*")


def is_comment(line: str) -> bool:
    """Whether a line is a comment, a rule, or a row of empty cells."""
    return bool(_COMMENT.match(line) or _RULE.fullmatch(line))


def without_comment(line: str) -> str:
    return _TRAILING_COMMENT.sub("", line) if "#" in line else line
