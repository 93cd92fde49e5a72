"""What every format becomes before its columns are chosen."""

import abc
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gamejax.data.date_text import is_date
from gamejax.data.tables.cells import is_absent
from gamejax.data.tables.names import with_unit_apart
from gamejax.support import limits, units
from gamejax.support.errors import InputError

# How many rows are looked at to tell what a column is.
HEAD_ROWS = 200


class Table(abc.ABC):
    """Columns, which are converted only once they are chosen.

    Attributes:
        names: each column's heading, or "" if it has none.
        samples: for a column of numbers, its first values; `None` for any other.
        matrices: the names of any matrices that lay beside the columns.
        notes: what the user should be told of how it was read.
        doubt: why its header was not used, for any question that follows from that.
        is_transposed: whether its columns are the rows of an array.
    """

    names: list[str]
    samples: list[np.ndarray | None]
    notes: list[str]
    matrices: Sequence[str] = ()
    doubt = ""
    is_transposed = False

    @abc.abstractmethod
    def values(self, columns: Sequence[int], y: int | None = None) -> list[np.ndarray]:
        """Those columns, whole: finite, but for NaN where a row has no value.

        Only the column `y` may hold limits, such as <0.3.
        """

    def find_limit_signs(self, column: int) -> dict[int, int]:
        """For each row whose cell is a limit, +1 if that is an upper one and −1 if a lower."""
        return {}

    @abc.abstractmethod
    def texts(self, column: int, most: int | None = None) -> list[str]:
        """A column as it is written, or its first `most` cells."""

    def head(self, column: int) -> list[str]:
        """A column's first cells."""
        return self.texts(column, HEAD_ROWS)

    def first(self, column: int) -> np.ndarray:
        """A column's first finite numbers; none if it holds text."""
        sample = self.samples[column]
        return np.empty(0) if sample is None else sample[np.isfinite(sample)]

    @property
    def number_columns(self) -> list[int]:
        return [column for column, sample in enumerate(self.samples) if sample is not None]

    @functools.cached_property
    def date_columns(self) -> list[int]:
        others = [column for column, sample in enumerate(self.samples) if sample is None]
        return [column for column in others if _are_mostly_dates(self.head(column))]

    @functools.cached_property
    def text_columns(self) -> list[int]:
        """Those that hold neither numbers nor dates."""
        known = {*self.number_columns, *self.date_columns}
        return [column for column in range(len(self.names)) if column not in known]

    def factor(self, error: int, y: int) -> float:
        """What puts a column of errors in the unit of y, where the format records both."""
        return 1.0

    @abc.abstractmethod
    def place(self, row: int) -> str:
        """Where the user will find a row."""

    def unit(self, column: int) -> str:
        """The column's unit, where the format records one."""
        return ""

    def written_unit(self, column: int) -> str:
        """What stands for a unit in the column's name. It may be any text."""
        return with_unit_apart(self.names[column])[1]

    def label(self, column: int) -> str:
        """The column as a message names it."""
        if self.names[column]:
            return f"column {column} ({self.names[column]})"
        return f"column {column}"


class ArrayTable(Table):
    """Columns that are arrays already. `lines` are their rows' line numbers, in a text file."""

    def __init__(
        self, names: Sequence[str], columns: Sequence[Any], lines: Sequence[int] = ()
    ) -> None:
        limits.check("the number of rows", max(map(len, columns), default=0), limits.ROWS)
        if not columns or not len(columns[0]):
            raise InputError("its table is empty")
        self.names = list(names)
        self._columns = columns
        self._lines = lines
        self.notes = []
        self.samples = [
            _to_floats(column[:HEAD_ROWS]) if _is_numeric(column) else None for column in columns
        ]

    @classmethod
    def of(cls, columns: Mapping[str, Any], lines: Sequence[int] = ()) -> "ArrayTable":
        return cls(list(columns), list(columns.values()), lines)

    def values(self, columns: Sequence[int], y: int | None = None) -> list[np.ndarray]:
        arrays = []
        for column in columns:
            if self.samples[column] is None:
                raise InputError(f"{self.label(column)} does not hold one number to a row")
            array = _to_floats(self._columns[column])
            is_infinite = np.isinf(array)
            if is_infinite.any():
                place = self.place(int(np.argmax(is_infinite)))
                raise InputError(f"{place}: the value in {self.label(column)} is not finite")
            arrays.append(array)
        return arrays

    def texts(self, column: int, most: int | None = None) -> list[str]:
        cells = self._columns[column][:most]
        if hasattr(cells, "to_datetime"):
            # astropy's times print as they were given, which may be as Julian days.
            cells = cells.isot
        elif np.asarray(cells[:1]).dtype.kind == "M":
            cells = np.asarray(cells, "datetime64[us]")
        return [_to_text(cell) for cell in cells]

    def place(self, row: int) -> str:
        return f"line {self._lines[row]}" if self._lines else f"row {row} (counting from 0)"

    def unit(self, column: int) -> str:
        return units.unit_of(self._columns[column])

    def factor(self, error: int, y: int) -> float:
        unit = getattr(self._columns[error], "unit", None)
        y_unit = getattr(self._columns[y], "unit", None)
        if unit is None or y_unit is None or str(unit) == str(y_unit):
            return 1.0
        try:
            return float(unit.to(y_unit))
        except ValueError:
            raise InputError(f"{self.label(error)} is in {unit}, but y is in {y_unit}") from None


def _are_mostly_dates(texts: list[str]) -> bool:
    present = [text for text in texts if not is_absent(text)]
    return 2 * sum(map(is_date, present)) > len(present)


def _is_numeric(column: Any) -> bool:
    return bool(np.ndim(column) == 1 and np.asarray(column).dtype.kind in "iuf")


def _to_text(cell: object) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return text.strip()


def _to_floats(column: Any) -> np.ndarray:
    return np.where(np.ma.getmaskarray(column), np.nan, np.asarray(column, float))
