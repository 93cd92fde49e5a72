"""Numbers as people write them, and the ways to cut a line into cells."""

import csv
import re
from collections.abc import Callable

from gamejax.data.date_text import DATE_AMONG_WORDS, SPACED_DATE_SIGN, is_date

Splitter = Callable[[str], list[str]]

_UNSIGNED = r"(?:[0-9]+(?:{0}[0-9]*)?|{0}[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
NUMBER = {mark: re.compile("[-+]?" + _UNSIGNED.format(re.escape(mark))) for mark in ".,"}
OTHER_MARK = {".": ",", ",": "."}
# As 1,234,567.5, 1 234 567.5 or 1'234'567.5; or, as in India, 12,34,567.5.
_WITH_THOUSANDS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9][0-9]{{0,2}}([{other} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*"
        rf"|[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}})(?:[{mark}][0-9]*)?"
    )
    for mark, other in OTHER_MARK.items()
}
_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity)|n/?a|<na>|nat|null|none|missing|-+|\.+|\?+|\*+|#[a-z/0]+[!?]?",
    re.IGNORECASE,
)
PERCENT_SIGN = re.compile(r"(?<=[0-9]) ?%(?=±|$)")
LIMIT_SIGN = re.compile(r"([<>]=?|[≤≥⩽⩾≲≳]) *(?=[-+]?[.,]?[0-9])")
_DURATION = re.compile(r"[0-9]{1,6}(:[0-5][0-9]){1,2}([.,][0-9]+)?")
_SEPARATORS = re.compile(r"[\s,;]+")
_YEAR = re.compile(r"\(?(19|20)[0-9]{2}[a-z]?\)?")
_DATE_OR_WORD = re.compile(rf'"[^"]*"(?!\S)|\'[^\']*\'(?!\S)|{DATE_AMONG_WORDS}(?!\S)|\S+')
_QUOTED_WORD = re.compile(r'"[^"]*"(?!\S)|\'[^\']*\'(?!\S)|\S+')


def number(cell: str, mark: str) -> float | None:
    """The value of a cell that is one number with that decimal mark."""
    if not NUMBER[mark].fullmatch(cell):
        return None
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def grouped_number(cell: str, mark: str) -> float | None:
    """The value of a cell that is one number with that decimal mark, with or without thousands."""
    if _WITH_THOUSANDS[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+0-9{mark}]", "", cell)
    return number(cell, mark)


def is_value(cell: str, mark: str) -> bool:
    """Whether each part of a cell is such a number."""
    return all(
        NUMBER[mark].fullmatch(part) or _WITH_THOUSANDS[mark].fullmatch(part)
        for part in parts(cell)
    )


def shows_mark(cell: str, mark: str) -> bool:
    """Whether a cell is a number with that decimal mark and with no other, unlike 1.234."""
    return is_value(cell, mark) and not is_value(cell, OTHER_MARK[mark])


def parts(cell: str) -> list[str]:
    """A cell such as 69±19.6 holds a value and its errors. 11.3% holds 11.3, and <3 holds 3."""
    if not cell[:1].isdigit() and (sign := LIMIT_SIGN.match(cell)):
        cell = cell[sign.end() :]
    if "%" in cell:
        cell = PERCENT_SIGN.sub("", cell)
    return cell.split("±")


def find_limit_side(cell: str) -> int:
    """+1 for an upper limit such as <0.3, −1 for a lower one, and 0 for any other cell."""
    if not LIMIT_SIGN.match(cell):
        return 0
    return 1 if cell[0] in "<≤⩽≲" else -1


def is_duration(cell: str) -> bool:
    """Whether a cell is such as 01:37:00 or 1:37."""
    return bool(_DURATION.fullmatch(cell))


def is_numeric(cell: str, mark: str) -> bool:
    return all(NUMBER[mark].fullmatch(part) for part in parts(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_absent(cell: str) -> bool:
    """Whether a cell says that there is no value. An infinite one is a fault instead."""
    return is_missing(cell) and "inf" not in cell.lower()


def is_several_numbers(cell: str, mark: str) -> bool:
    """Whether a cell should have been cut further."""
    if is_numeric(cell, mark) or any(form.fullmatch(cell) for form in _WITH_THOUSANDS.values()):
        return False
    pieces = _SEPARATORS.split(cell.strip(",; "))
    return bool(_SEPARATORS.search(cell)) and all(is_numeric(piece, ".") for piece in pieces)


def _make_csv_splitter(delimiter: str) -> Splitter:
    def split(line: str) -> list[str]:
        if '"' not in line:
            return [cell.strip(" \t'") for cell in line.split(delimiter)]
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
        return [cell.strip(" \t'") for cell in cells]

    return split


def _make_pattern_splitter(pattern: str) -> Splitter:
    separator = re.compile(pattern)
    return lambda line: [cell.strip(" \"'") for cell in separator.split(line.strip()) if cell]


def words(line: str) -> list[str]:
    if '"' not in line and "'" not in line:
        return line.split()
    return [word.strip("\"'") for word in _QUOTED_WORD.findall(line)]


def _split_words_and_dates(line: str) -> list[str]:
    if not SPACED_DATE_SIGN.search(line):
        return words(line)
    return [word.strip("\"'") for word in _DATE_OR_WORD.findall(line)]


def _split_phrases(line: str) -> list[str]:
    """Words, with a run such as `Zhang et al. 2014` kept as one cell."""
    cells: list[str] = []
    in_text = False
    for word in _split_words_and_dates(LIMIT_SIGN.sub(r"\1", line)):
        is_number = NUMBER["."].fullmatch(word) or is_value(word, ".") or is_value(word, ",")
        is_text = not (is_number or is_missing(word) or is_date(word))
        if in_text and (is_text or _YEAR.fullmatch(word)):
            cells[-1] += " " + word
        else:
            cells.append(word)
        # A key such as "SN:" is a column of its own.
        in_text = is_text and not word.endswith(":")
    return cells


def _split_at_bars(line: str) -> list[str]:
    return [
        cell.strip(" \t*`") for cell in line.strip().removeprefix("|").removesuffix("|").split("|")
    ]


TABS = _make_csv_splitter("\t")
MIXTURE = _make_pattern_splitter(r"[\s,;]+")

# In order of preference, where several read a file equally well.
SPLITTERS: list[Splitter] = [
    _make_csv_splitter("&"),
    _split_at_bars,
    _make_csv_splitter(";"),
    _make_pattern_splitter(r"\t\s*"),
    TABS,
    _make_csv_splitter(","),
    _split_phrases,
    words,
    _make_pattern_splitter(r"\s{2,}|\t"),
    # A comma between digits may be a decimal mark.
    _make_pattern_splitter(r"(?:[\s;]|,(?![0-9])|(?<![0-9]),)+"),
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
