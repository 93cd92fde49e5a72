"""Working out, from a sample of lines, how a text table is cut into cells."""

import collections
import dataclasses
import re
from collections.abc import Callable, Sequence

from gamejax.data.date_text import is_date
from gamejax.data.tables import cells
from gamejax.data.tables.cells import Splitter
from gamejax.data.tables.parsing.header import find_header
from gamejax.support import limits
from gamejax.support.errors import InputError

_ROWS_TO_EXPLAIN = 3
_DATE = re.compile(
    r"[\s,;]*([0-9]{1,4}([-/.])[0-9]{1,2}\2[0-9]{2,4})([ T][0-9]{2}:[0-9:.]+)?[\s,;]*"
)


@dataclasses.dataclass(frozen=True)
class Layout:
    """A way to cut lines, and what it makes of a typical row.

    Attributes:
        split: cuts a line into cells.
        mark: the decimal mark.
        width: the number of cells.
        numeric: the cells that hold numbers.
        dated: the cells that hold dates, or else durations.
        shows_mark: whether some number can be read with `mark` alone.
    """

    split: Splitter
    mark: str
    width: int
    numeric: tuple[int, ...]
    dated: tuple[int, ...]
    shows_mark: bool

    def is_row(self, line: str) -> bool:
        """Whether a line at the table's edge is data, if damaged, rather than a title or a note."""
        row = self.split(line)
        if len(row) == self.width and any(_is_time(row[i]) for i in self.dated):
            return True
        if _DATE.fullmatch(line):
            # Beside one column of values, it is a row that lacks its value.
            return bool(self.dated) and self.width == 2
        expected = [row[i] for i in self.numeric if i < len(row)]
        number_count = sum(
            bool(re.match(r"[-+~]?[.,]?[0-9]", cell) or cells.LIMIT_SIGN.match(cell))
            for cell in expected
        )
        missing_count = sum(map(cells.is_missing, expected))
        text_count = len(expected) - number_count - missing_count
        if not number_count:
            has_nan = any(re.search("(?i)nan|n/a", cell) for cell in expected)
            if has_nan and not text_count:
                return True
            # It may still be a row that is cut with another delimiter.
            loose_count = sum(cells.is_numeric(cell, ".") for cell in cells.MIXTURE(line))
            return len(row) == 1 and loose_count >= max(len(self.numeric), 2, self.width - 1)
        if len(self.numeric) == 1 and len(row) != self.width:
            # One number is too little to tell a row from a title, unless it has a date.
            return any(map(is_date, row))
        if number_count > text_count:
            return True
        has_fraction = any(
            cells.is_numeric(cell, self.mark) and self.mark in cell for cell in expected
        )
        return len(row) == self.width and (has_fraction or number_count == text_count)

    def is_clean(self, line: str) -> bool:
        """Whether a line is a row with nothing amiss."""
        row = self.split(cells.without_comment(line))
        return (
            len(row) == self.width
            and all(cells.is_value(row[i], self.mark) for i in self.numeric)
            and all(_is_time(row[i]) for i in self.dated)
        )

    def is_whole(self, row: list[str]) -> bool:
        """Whether each cell is in its column. Only text at the end may be lacking or extra."""
        numbers_end = self.numeric[-1] + 1
        if len(row) == self.width:
            return True
        has_spare_number = any(
            cells.is_numeric(cell, self.mark) for cell in row[numbers_end : numbers_end + 1]
        )
        return (
            len(row) >= numbers_end
            and not has_spare_number
            and all(cells.is_value(row[i], self.mark) for i in self.numeric)
        )


def infer_layout(
    sample: Sequence[str], lines: Sequence[str], decimal: str | None, splitters: Sequence[Splitter]
) -> Layout:
    """The layout under which most of `sample` looks alike. `lines` is the top of the file."""
    longest = max(sample, key=len, default="")
    columns = max(len(longest.split()), *(longest.count(mark) + 1 for mark in ",;|&"))
    limits.check("the number of columns", columns, limits.COLUMNS)
    # Durations count only where there is no table without them, since angles look the same.
    for is_time in (is_date, _is_time):
        attempts = (_try_splitter(split, sample, decimal, is_time) for split in splitters)
        tried = [attempt for attempt in attempts if attempt]
        if tried:
            break
    else:
        raise InputError(_explain_no_table(sample, lines, splitters))
    best_score = max(score for score, _ in tried)
    best_layouts = [layout for score, layout in tried if score == best_score]
    with_header = (layout for layout in best_layouts if _has_matching_header(layout, lines))
    layout = next(with_header, best_layouts[0])
    if decimal is None and layout.mark == "," and not layout.shows_mark:
        every_cell = (cell for line in sample for cell in layout.split(line))
        marked = next(cell for cell in every_cell if "," in cell and cells.is_numeric(cell, ","))
        raise InputError(
            f"the comma in {marked} could mark decimals or thousands; pass decimal=',' "
            "(--decimal ,) for decimals, or decimal='.' for thousands"
        )
    return layout


def _is_time(cell: str) -> bool:
    return is_date(cell) or cells.is_duration(cell)


def _explain_no_table(
    sample: Sequence[str], lines: Sequence[str], splitters: Sequence[Splitter]
) -> str:
    """Name the column whose cells only resemble numbers, if there is one."""
    for split in splitters:
        rows = [split(line) for line in sample[-_ROWS_TO_EXPLAIN:]]
        if len(rows) < 2 or len(rows[0]) < 2 or len(set(map(len, rows))) > 1:
            continue
        for index, column in enumerate(zip(*rows, strict=True)):
            if all(map(_only_resembles_number, column)):
                headings = find_header(lines[:1], split, len(rows[0])).names
                name = f" ({headings[index]})" if headings[index] else ""
                return (
                    f"column {index}{name} holds values such as {column[0][:40]!r}, which are "
                    "neither numbers, dates nor durations, so it has no table; write plain "
                    "numbers, with any unit in the header and any error in a column of its own"
                )
    return "it has no table: no line holds two numbers, or a date and a number"


def _only_resembles_number(cell: str) -> bool:
    is_readable = cells.is_value(cell, ".") or cells.is_value(cell, ",") or _is_time(cell)
    return bool(re.match(r"\W{0,2}[0-9]", cell)) and not is_readable


def _try_splitter(
    split: Splitter, sample: Sequence[str], decimal: str | None, is_time: Callable[[str], bool]
) -> tuple[tuple[int, int], Layout] | None:
    """The score and the layout that `split` gives; `None` if it gives no table.

    The score counts the rows with values in the usual cells, and then those of the usual width.
    """
    rows = [split(line) for line in sample]
    mark, shows_mark = _find_mark([cell for row in rows for cell in row], decimal)

    # A row's pattern is the places of its cells that hold a number or a time.
    patterns: collections.Counter[tuple[int, ...]] = collections.Counter()
    widths: collections.Counter[int] = collections.Counter()
    votes: collections.Counter[tuple[int, bool]] = collections.Counter()
    for row in rows:
        pattern = tuple(
            i for i, cell in enumerate(row) if cells.is_value(cell, mark) or is_time(cell)
        )
        if len(pattern) < 2:
            continue
        if any(cells.is_several_numbers(cell, mark) for cell in row[: pattern[-1] + 2]):
            continue
        patterns[pattern] += 1
        widths[len(row)] += 1
        votes.update((i, is_time(row[i])) for i in pattern)
    good_rows = patterns.total()
    if not good_rows:
        return None

    rows_alike = max(patterns.values())
    width, rows_as_wide = widths.most_common(1)[0]
    usual = sorted(vote for vote, count in votes.items() if 2 * count >= good_rows)
    numeric = tuple(i for i, holds_dates in usual if i < width and not holds_dates)
    dated = tuple(i for i, holds_dates in usual if i < width and holds_dates and i not in numeric)
    if not numeric or len(numeric) + len(dated) < 2:
        return None
    score = (rows_alike, rows_as_wide)
    return score, Layout(split, mark, width, numeric, dated, shows_mark)


def _find_mark(texts: list[str], decimal: str | None) -> tuple[str, bool]:
    """The decimal mark, and whether it is certain."""
    if decimal:
        return decimal, True
    marked = [text for text in texts if "." in text or "," in text]
    proofs = {mark: sum(cells.shows_mark(text, mark) for text in marked) for mark in ".,"}
    uses = {mark: sum(cells.is_numeric(text, mark) for text in marked) for mark in ".,"}
    is_certain = any(proofs.values())
    votes = proofs if is_certain else uses
    likeliest = "," if votes[","] > votes["."] else "."
    return likeliest, is_certain


def _has_matching_header(layout: Layout, lines: Sequence[str]) -> bool:
    first = next(
        (i for i, line in enumerate(lines) if not cells.is_comment(line) and layout.is_row(line)), 0
    )
    return find_header(lines[:first], layout.split, layout.width).exact
