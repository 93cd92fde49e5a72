"""Telling a table's format from its content, and reading those that are not plain text."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from gamejax.data.files import NPY_MAGIC, ZIP_MAGIC, decode, open_archive, read_arrays
from gamejax.data.tables.parsing.text import TextTable
from gamejax.data.tables.table import ArrayTable, Table
from gamejax.support import limits
from gamejax.support.errors import InputError

_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"

T = TypeVar("T")


def open_table(content: bytes, decimal: str | None, sheet: str | int | None) -> Table:
    """The table in a file's `content`. `decimal` and `sheet` are as for `read_table`."""
    if content.startswith(b"SIMPLE  ="):
        return _read_fits(content, sheet)
    if content.startswith(ZIP_MAGIC):
        with open_archive(content) as archive:
            is_workbook = "xl/workbook.xml" in archive.namelist()
        if is_workbook:
            return _read_workbook(content, decimal, sheet)
        return _read_numpy(content, sheet)
    if content.startswith(NPY_MAGIC):
        return _read_numpy(content, sheet)
    if content.startswith(_OLD_EXCEL_MAGIC):
        raise InputError("it is an old .xls workbook; save it as .xlsx or CSV")
    limits.check(
        "the number of lines", max(content.count(b"\n"), content.count(b"\r")), limits.ROWS
    )
    text = decode(content)
    if text.lstrip().startswith("# %ECSV"):
        return _read_ecsv(text)
    return TextTable(text, decimal)


def choose_table(tables: Mapping[str, T], wanted: str | int | None, what: str) -> T:
    """The only table in a file, or the one that `wanted` names or numbers."""
    if str(wanted) in tables:
        return tables[str(wanted)]
    if not tables:
        raise InputError(f"it has no {what} with a table of numbers")
    if str(wanted) in map(str, range(len(tables))) or (wanted is None and len(tables) == 1):
        return list(tables.values())[int(wanted or 0)]
    raise InputError(f"choose one {what} with sheet= (--sheet), from: {', '.join(tables)}")


@contextlib.contextmanager
def _report_damage(name: str) -> Iterator[None]:
    """Another library's reader, which may raise anything at a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it is not a readable {name} file: {' '.join(str(error).split())[:200]}"
        ) from None


def _read_ecsv(text: str) -> Table:
    from astropy.table import Table as AstropyTable

    lines = text.lstrip().split("\n")
    with _report_damage("ECSV"):
        table = AstropyTable.read(lines, format="ascii.ecsv")
    leading_space = text[: len(text) - len(text.lstrip())]
    first_line = leading_space.count("\n") + 1
    line_numbers = [
        number
        for number, line in enumerate(lines, first_line)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    # The first of these lines is the header. Rows that span lines cannot be placed.
    if len(line_numbers) != len(table) + 1:
        return ArrayTable.of(table.columns)
    return ArrayTable.of(table.columns, line_numbers[1:])


def _read_fits(content: bytes, sheet: str | int | None) -> Table:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with (
        _report_damage("FITS"),
        fits.open(io.BytesIO(content), disable_image_compression=True) as file,
    ):
        tables = {}
        for index, extension in enumerate(file):
            if isinstance(extension, fits.TableHDU | fits.BinTableHDU):
                is_unique = [other.name for other in file].count(extension.name) == 1
                name = extension.name if extension.name and is_unique else f"HDU{index}"
                tables[name] = extension
        hdu = choose_table(tables, sheet, "extension")
        limits.check("the number of rows", hdu.header["NAXIS2"], limits.ROWS)
        return ArrayTable.of(AstropyTable.read(hdu, unit_parse_strict="silent").copy().columns)


def _read_numpy(content: bytes, sheet: str | int | None) -> Table:
    arrays = {name: array for name, array in read_arrays(content).items() if array.ndim}
    columns = {
        name: array for name, array in arrays.items() if array.ndim == 1 and not array.dtype.names
    }
    if len(columns) > 1 and sheet is None:
        if len(set(map(len, columns.values()))) > 1:
            lengths = ", ".join(f"{name} has {len(array)}" for name, array in columns.items())
            raise InputError(f"its arrays differ in length: {lengths}")
        table = ArrayTable.of(columns)
        table.matrices = [name for name, array in arrays.items() if array.ndim == 2]
        return table
    tables = {name: array for name, array in arrays.items() if array.ndim == 2 or array.dtype.names}
    array = choose_table(tables, sheet, "array")
    if array.dtype.names:
        return ArrayTable.of({name: array[name].ravel() for name in array.dtype.names})
    # np.save(path, [x, y, sigma]) puts each quantity in a row.
    quantities_are_rows = (
        array.shape[0] <= 3 < array.shape[1] or array.shape[1] >= 4 * array.shape[0]
    )
    quantities = array if quantities_are_rows else array.T
    limits.check("the number of columns", len(quantities), limits.COLUMNS)
    table = ArrayTable([""] * len(quantities), list(quantities))
    table.is_transposed = quantities_are_rows
    if array.shape == (3, 3):
        table.notes = ["the array is 3 × 3, and each of its rows was read as one point"]
    return table


def _read_workbook(content: bytes, decimal: str | None, sheet: str | int | None) -> Table:
    import openpyxl

    with _report_damage("xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {page.title: _read_sheet(page) for page in book.worksheets}
    tables = {name: rows for name, rows in sheets.items() if _holds_table(rows)}
    rows = choose_table(tables, sheet, "sheet")
    width = max(map(len, rows))
    # As text with tabs, a sheet's titles, units and empty rows are handled like any file's.
    text = "\n".join("\t".join(row + [""] * (width - len(row))) for row in rows)
    return TextTable(text, decimal, only_tabs=True)


def _holds_table(rows: list[list[str]]) -> bool:
    """Whether at least three rows have digits in two or more cells."""
    full_rows = 0
    for row in rows:
        cells_with_digits = [cell for cell in row if any(map(str.isdigit, cell))]
        if len(cells_with_digits) >= 2:
            full_rows += 1
    return full_rows >= 3


def _read_sheet(page: Any) -> list[list[str]]:
    # Some programs record wrong dimensions, and openpyxl would stop reading at them.
    page.reset_dimensions()
    rows = []
    cell_count = 0
    for row in page.iter_rows(values_only=True):
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
        cell_count += len(row) + 1
        limits.check("the sheet's number of cells", cell_count, limits.ROWS)
    limits.check(
        "the sheet's number of cells", len(rows) * max(map(len, rows), default=0), 10 * limits.ROWS
    )
    return rows
