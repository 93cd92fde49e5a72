"""A table in text. Between its first row and its last, every line is a row or a comment."""

import array
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gamejax.data.date_text import is_date
from gamejax.data.tables import cells, names, patterns
from gamejax.data.tables.parsing import separators
from gamejax.data.tables.parsing.header import find_header
from gamejax.data.tables.parsing.layout import infer_layout
from gamejax.data.tables.parsing.markup import plain_lines
from gamejax.data.tables.table import HEAD_ROWS, Table
from gamejax.support.errors import InputError

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 200_000

_SUMMARY_ROW = re.compile(
    r"\W*(grand total|totals?|sum|mean|average|median|summe|"
    r"mittelwert|moyenne|media)\b(?! ?\w*[a-z])",
    re.IGNORECASE,
)


class _Column(NamedTuple):
    cell: int
    # In a cell such as 69±19.6, part 0 is the value; `parts` is the most that any row has.
    part: int
    parts: int


class TextTable(Table):
    """A table whose layout, first and last row, and header are worked out from its text.

    Args:
        text: the whole file.
        decimal: the decimal mark, if the user gave it.
        only_tabs: whether the text is a spreadsheet's cells, joined by tabs.
    """

    def __init__(self, text: str, decimal: str | None, only_tabs: bool = False) -> None:
        lines = plain_lines(text)
        splitters = [cells.TABS] if only_tabs else cells.SPLITTERS
        layout = infer_layout(_sample_lines(lines), lines[:1000], decimal, splitters)
        self.notes = []
        self._lines = lines
        self._layout = layout
        self._decimal = decimal
        self._is_sheet = only_tabs
        self._find_rows()
        self._find_columns()

    def _find_rows(self) -> None:
        """Find the lines of the first and the last row, and cut the first rows into cells."""
        lines = self._lines
        layout = self._layout
        self._first = self._find_first_row(range(len(lines)))
        self._last = self._find_first_row(reversed(range(len(lines))))
        self._skip_preamble()
        self._skip_counters()
        if _SUMMARY_ROW.match(lines[self._last]):
            raise InputError(
                f"line {self._last + 1} looks like a total or an average, not a measurement; "
                "remove it, or start it with #"
            )
        # A header repeated inside the table, as where two files were joined.
        self._repeats = {line.strip() for line in lines[: self._first]}
        self._head = [layout.split(line) for _, line in itertools.islice(self._body(), HEAD_ROWS)]

    def _find_columns(self) -> None:
        """Give each column its name and its first values."""
        lines = self._lines
        layout = self._layout
        rows = [row for row in self._head if layout.is_whole(row)]
        columns = [[row[i] for row in rows if i < len(row)] for i in range(layout.width)]
        samples = [self._read_leading_values(i, column) for i, column in enumerate(columns)]
        headings, _, self.doubt = find_header(
            lines[: self._first], layout.split, layout.width, samples
        )
        if not any(headings):
            headings = self._fit_short_header(columns, samples[0]) or headings
        self._refuse_a_second_header(headings)
        self._columns: list[_Column] = []
        self.names = []
        self.samples = []
        for index, heading in enumerate(headings):
            self._add_columns(index, heading, columns[index])

    def values(self, columns: Sequence[int], y: int | None = None) -> list[np.ndarray]:
        if self._decimal is None:
            self._check_separators(columns)
        split = self._layout.split
        width = self._layout.width
        wanted_cells = [self._columns[column].cell for column in columns]
        are_plain = (
            self._layout.mark == "."
            and all(self._columns[column].parts == 1 for column in columns)
            and not any(map(self._is_in_percent, columns))
        )
        flat_values = array.array("d")
        for line_number, line in self._body():
            row = split(line)
            # Python's float is the fast way, but also takes 1_000, NaN and foreign digits.
            if are_plain and len(row) == width and "_" not in line and line.isascii():
                try:
                    numbers = [float(row[cell]) for cell in wanted_cells]
                except ValueError:
                    pass
                else:
                    if math.isfinite(sum(numbers)):
                        flat_values.extend(numbers)
                        continue
            flat_values.extend(self._read_row_with_care(line_number, row, columns, y))
        return list(np.array(flat_values).reshape(-1, len(columns)).T)

    def find_limit_signs(self, column: int) -> dict[int, int]:
        if not cells.LIMIT_SIGN.search("\n".join(self._lines)):
            return {}
        sides = enumerate(map(cells.find_limit_side, self.texts(column)))
        return {row: side for row, side in sides if side}

    def texts(self, column: int, most: int | None = None) -> list[str]:
        lines = itertools.islice(self._body(), most)
        rows = self._head if most == HEAD_ROWS else (self._layout.split(line) for _, line in lines)
        cell = self._columns[column].cell
        return [row[cell] if cell < len(row) else "" for row in rows]

    def written_unit(self, column: int) -> str:
        """The unit in the column's name, or else a word after each of its cells, as in `12 %`."""
        if self._is_in_percent(column):
            return "%"
        unit_in_name = super().written_unit(column)
        if unit_in_name:
            return unit_in_name
        following = column + 1
        if following not in self.text_columns or self.names[following]:
            return ""
        words = set(self.head(following))
        return words.pop() if len(words) == 1 else ""

    def _is_in_percent(self, column: int) -> bool:
        cell = self._columns[column].cell
        texts = (row[cell] for row in self._head if cell < len(row))
        first = next((text for text in texts if not cells.is_absent(text)), "")
        return self._has_percent_sign(first, column)

    def _has_percent_sign(self, text: str, column: int) -> bool:
        piece = _take_part(text.split("±"), self._columns[column].part)
        return bool(cells.PERCENT_SIGN.search(piece))

    def _read_leading_values(self, index: int, column: list[str]) -> np.ndarray | None:
        values = (cells.grouped_number(cells.parts(cell)[0], self._layout.mark) for cell in column)
        numbers = np.array([value for value in values if value is not None])
        return numbers if index in self._layout.numeric else None

    def place(self, row: int) -> str:
        line_number, _ = next(itertools.islice(self._body(), row, None))
        return f"line {line_number}"

    def _read_row_with_care(
        self, number: int, row: list[str], columns: Sequence[int], y: int | None
    ) -> Iterator[float]:
        """The values of `columns` in the row on line `number`; NaN for an absent one."""
        layout = self._layout
        # Between spaces, an empty cell leaves no trace. Of two, it does not matter which it was.
        if layout.width == 2 and len(row) == 1 and self._is_one_value(row[0]):
            row = ["", ""]
        if not layout.is_whole(row):
            raise InputError(
                f"line {number} has {len(row)} values where the other rows have {layout.width}: "
                f"{self._lines[number - 1].strip()[:60]!r}; mend it, or start it with # to skip it"
            )
        for column in columns:
            cell, part, _ = self._columns[column]
            pieces = cells.parts(row[cell]) if cell < len(row) else [""]
            lacks_error = part > 0 and len(pieces) == 1
            piece = "" if lacks_error else _take_part(pieces, part)
            if cells.is_absent(piece):
                yield math.nan
                continue
            if column != y and part == 0 and cells.find_limit_side(row[cell]):
                rule = "a batch cannot use" if y is None else "only y may be"
                raise InputError(
                    f"line {number}: the value in {self.label(column)} is a limit, which {rule}: "
                    f"{row[cell][:40]!r}; mend it, or start the line with # to skip it"
                )
            if self._has_percent_sign(row[cell], column) != self._is_in_percent(column):
                raise InputError(
                    f"line {number}: {self.label(column)} mixes values with and without %, such "
                    f"as {row[cell][:40]!r}; write them all in one way"
                )
            value = cells.number(piece, layout.mark)
            if value is None and self._may_group(piece, column):
                value = cells.grouped_number(piece, layout.mark)
            if value is None or not math.isfinite(value):
                problem = _explain_unreadable(piece, layout.mark)
                raise InputError(
                    f"line {number}: the value in {self.label(column)} {problem}: {piece[:40]!r}; "
                    "mend it, or start the line with # to skip it"
                )
            yield value

    def _is_one_value(self, cell: str) -> bool:
        return cells.is_numeric(cell, ".") or is_date(cell)

    def _may_group(self, text: str, column: int) -> bool:
        """Whether a separator in `text` is surely one of thousands, and no stray decimal mark."""
        mark = self._layout.mark
        if self._decimal or not cells.is_numeric(text, cells.OTHER_MARK[mark]):
            return True
        return self._layout.shows_mark and column in self._grouping_columns

    def _check_separators(self, columns: Sequence[int]) -> None:
        """Note which columns may group thousands, and ask if a point might be doing so."""
        mark = self._layout.mark
        self._grouping_columns = [i for i in columns if separators.may_group(self.head(i), mark)]
        if self._layout.shows_mark or self._is_sheet:
            return
        has_semicolons = ";" in self._lines[self._first]
        for column in columns:
            # Its first rows may all lie below a thousand.
            is_short = len(self._head) < HEAD_ROWS
            texts = self.texts(column) if has_semicolons and not is_short else self.head(column)
            doubt = separators.doubt_points(texts, has_semicolons)
            if doubt:
                self.notes.append(f"in {self.label(column)}, {doubt}")

    def _fit_short_header(self, columns: list[list[str]], first: np.ndarray | None) -> list[str]:
        """The names of a line above the rows that has fewer names than they have cells."""
        layout = self._layout
        line = self._lines[self._first - 1] if self._first else "#"
        if cells.is_comment(line):
            return []
        count = len(layout.split(line))
        header = find_header([line], layout.split, count)
        if not header.exact or not 2 <= count < layout.width:
            return []
        if "," in line and separators.are_split_thousands(columns[-1]):
            raise InputError(
                f"its header has {count} names for {layout.width} columns, so a comma seems to "
                "separate both thousands and columns; put such numbers in quotes, with any "
                "currency or unit in the header"
            )
        # R writes no name above its row names.
        has_row_names = patterns.counts_rows(first) if first is not None else not layout.dated
        if has_row_names and count + 1 == layout.width:
            return ["", *header.names]
        return []

    def _skip_preamble(self) -> None:
        """Start below the header, if the lines above it only look like damaged rows."""
        layout = self._layout
        lines = self._lines
        top = range(self._first, min(self._last, self._first + _SAMPLE_LINES))
        clean = next((index for index in top if layout.is_clean(lines[index])), self._first)
        for index in reversed(range(self._first + 1, clean)):
            if cells.is_comment(lines[index]) or layout.is_row(lines[index]):
                continue
            if find_header([lines[index]], layout.split, layout.width).exact:
                self._first = self._find_first_row(range(index + 1, clean + 1))
                return

    def _body(self) -> Iterator[tuple[int, str]]:
        """Each row, with its line number."""
        for index in range(self._first, self._last + 1):
            line = self._lines[index]
            if line[:1].isdigit() or not (cells.is_comment(line) or line.strip() in self._repeats):
                yield index + 1, cells.without_comment(line)

    def _find_first_row(self, indices: Iterator[int] | range) -> int:
        for index in indices:
            line = self._lines[index]
            if not cells.is_comment(line) and self._layout.is_row(cells.without_comment(line)):
                return index
        raise InputError("it has no rows of numbers")

    def _skip_counters(self) -> None:
        """Pass over a first line that only counts the rows, or only numbers the columns."""
        self._repeats = set()
        first = [cell for cell in self._layout.split(self._lines[self._first]) if cell]
        rest = (line for _, line in itertools.islice(self._body(), 1, None))
        if len(first) == 1:
            skip = first == [str(sum(1 for _ in rest))]
        else:
            # What pandas writes for a frame without names; in a table of whole numbers it is data.
            numbering = first == [str(i) for i in range(len(first))]
            skip = numbering and any(
                self._layout.mark in line for line in itertools.islice(rest, 20)
            )
            if skip:
                self.notes.append(
                    f"line {self._first + 1} numbers the columns, so it was taken as a header; "
                    "if it is data, write one of its values with a decimal mark"
                )
        if skip and self._first < self._last:
            self._first = self._find_first_row(range(self._first + 1, self._last + 1))

    def _refuse_a_second_header(self, headings: list[str]) -> None:
        """A commented header among the rows starts another table, unless it repeats the first."""
        inside = enumerate(self._lines[self._first : self._last], self._first + 1)
        comments = ((number, line) for number, line in inside if line.startswith(("#", "%")))
        for number, line in itertools.islice(comments, _SAMPLE_LINES):
            inner_names = find_header([line], self._layout.split, self._layout.width).names
            repeated = self._lines[number - 1].strip() in self._repeats
            if names.roles_among(inner_names) == 3 and inner_names != headings and not repeated:
                raise InputError(
                    f"line {number} starts a second table, with other columns; give each its "
                    "own file"
                )

    def _add_columns(self, index: int, heading: str, column: list[str]) -> None:
        """Add the cells at `index` as one column, or as two or three if they hold errors too."""
        mark = self._layout.mark
        is_numeric = index in self._layout.numeric
        # With no name, percentages after x, y and σ are only a remark.
        if not heading and index > 2 and any(cell.endswith("%") for cell in column):
            is_numeric = False
        split_cells = [cells.parts(cell) for cell in column if cells.is_value(cell, mark)]
        most_parts = max(map(len, split_cells), default=1)
        count = min(most_parts, 3) if is_numeric else 1
        for part, part_name in enumerate(_name_parts(heading, count)):
            self._columns.append(_Column(index, part, count))
            self.names.append(part_name.removesuffix(" of "))
            texts = [_take_part(pieces, part) for pieces in split_cells]
            values = [cells.grouped_number(text, mark) for text in texts]
            self.samples.append(np.array(values, float) if is_numeric else None)


def _name_parts(heading: str, count: int) -> list[str]:
    """The names of a value and of its errors, where `count` of them share a cell."""
    if count == 1:
        return [heading]
    name = cells.parts(heading)[0].strip()
    if count == 2:
        return [name, f"error of {name}"]
    return [name, f"upper error of {name}", f"lower error of {name}"]


def _take_part(pieces: list[str], part: int) -> str:
    """That part of a cell, or else its last: one symmetric error serves for both sides."""
    return pieces[min(part, len(pieces) - 1)]


def _explain_unreadable(text: str, mark: str) -> str:
    """Why `text` is no finite number, as the end of a sentence about it."""
    problem = "is not a number"
    if text[:1] in "<>≤≥":
        problem = "is a limit with no number"
    if re.fullmatch(r"[-+0-9]+([., ][0-9]+)+", text):
        problem += f" with the decimal mark {mark!r}"
    if cells.grouped_number(text, mark) and not cells.is_numeric(text, mark):
        problem += f", unless it has thousands (then give decimal={mark!r})"
    return problem


def _sample_lines(lines: list[str]) -> list[str]:
    """Lines that may be rows, from all over the file."""
    spread = _thin(lines, len(lines) // (50 * _SAMPLE_LINES))
    likely = [line for line in spread if not cells.is_comment(line) and any(map(str.isdigit, line))]
    chosen = _thin(likely, len(likely) // _SAMPLE_LINES)
    # Long lines are thinned further, but three are always left.
    characters = sum(map(len, chosen))
    chosen = _thin(chosen, min(characters // _SAMPLE_CHARACTERS, len(chosen) // 3))
    return [cells.without_comment(line) for line in chosen]


def _thin(lines: list[str], step: int) -> list[str]:
    return lines[:: max(step, 1)]
