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
    if content.startswith(b"SIMPLE  ="):
        return _fits(content, sheet)
    if content.startswith(ZIP_MAGIC):
        with open_archive(content) as archive:
            is_workbook = "xl/workbook.xml" in archive.namelist()
        return _workbook(content, decimal, sheet) if is_workbook else _numpy(content, sheet)
    if content.startswith(NPY_MAGIC):
        return _numpy(content, sheet)
    if content.startswith(_OLD_EXCEL_MAGIC):
        raise InputError("it is an old .xls workbook; save it as .xlsx or CSV")
    limits.check(
        "the number of lines", max(content.count(b"\n"), content.count(b"\r")), limits.ROWS
    )
    text = decode(content)
    return _ecsv(text) if text.lstrip().startswith("# %ECSV") else TextTable(text, decimal)


def one_of(found: Mapping[str, T], wanted: str | int | None, what: str) -> T:
    """The only table in a file, or the one that `wanted` names or numbers."""
    if str(wanted) in found:
        return found[str(wanted)]
    if not found:
        raise InputError(f"it has no {what} with a table of numbers")
    if str(wanted) in map(str, range(len(found))) or (wanted is None and len(found) == 1):
        return list(found.values())[int(wanted or 0)]
    raise InputError(f"choose one {what} with sheet= (--sheet), from: {', '.join(found)}")


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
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


def _ecsv(text: str) -> Table:
    from astropy.table import Table as AstropyTable

    lines = text.lstrip().split("\n")
    with _reading("ECSV"):
        table = AstropyTable.read(lines, format="ascii.ecsv")
    first = text[: len(text) - len(text.lstrip())].count("\n") + 1
    numbers = [
        n
        for n, line in enumerate(lines, first)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    return ArrayTable.of(table.columns, numbers[1:] if len(numbers) == len(table) + 1 else ())


def _fits(content: bytes, sheet: str | int | None) -> Table:
    from astropy.io import fits
    from astropy.table import Table as AstropyTable

    with _reading("FITS"), fits.open(io.BytesIO(content), disable_image_compression=True) as file:
        tables = {
            hdu.name
            if [other.name for other in file].count(hdu.name) == 1 and hdu.name
            else f"HDU{i}": hdu
            for i, hdu in enumerate(file)
            if isinstance(hdu, fits.TableHDU | fits.BinTableHDU)
        }
        hdu = one_of(tables, sheet, "extension")
        limits.check("the number of rows", hdu.header["NAXIS2"], limits.ROWS)
        return ArrayTable.of(AstropyTable.read(hdu, unit_parse_strict="silent").copy().columns)


def _numpy(content: bytes, sheet: str | int | None) -> Table:
    arrays = {name: array for name, array in read_arrays(content).items() if array.ndim}
    columns = {name: a for name, a in arrays.items() if a.ndim == 1 and not a.dtype.names}
    if len(columns) > 1 and sheet is None:
        if len(set(map(len, columns.values()))) > 1:
            lengths = ", ".join(f"{name} has {len(array)}" for name, array in columns.items())
            raise InputError(f"its arrays differ in length: {lengths}")
        table = ArrayTable.of(columns)
        table.matrices = [name for name, array in arrays.items() if array.ndim == 2]
        return table
    array = one_of(
        {k: a for k, a in arrays.items() if a.ndim == 2 or a.dtype.names}, sheet, "array"
    )
    if array.dtype.names:
        return ArrayTable.of({name: array[name].ravel() for name in array.dtype.names})
    # np.save(path, [x, y, sigma]) puts each quantity in a row.
    across = array.shape[0] <= 3 < array.shape[1] or array.shape[1] >= 4 * array.shape[0]
    quantities = array if across else array.T
    limits.check("the number of columns", len(quantities), limits.COLUMNS)
    table = ArrayTable([""] * len(quantities), list(quantities))
    if array.shape == (3, 3):
        table.notes = ["the array is 3 × 3, and each of its rows was read as one point"]
    return table


def _workbook(content: bytes, decimal: str | None, sheet: str | int | None) -> Table:
    import openpyxl

    with _reading("xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {page.title: _rows(page) for page in book.worksheets}
    tables = {
        name: rows
        for name, rows in sheets.items()
        if sum(sum(any(map(str.isdigit, cell)) for cell in row) > 1 for row in rows) > 2
    }
    rows = one_of(tables, sheet, "sheet")
    width = max(map(len, rows))
    # As text with tabs, a sheet's titles, units and empty rows are handled like any file's.
    text = "\n".join("\t".join(row + [""] * (width - len(row))) for row in rows)
    return TextTable(text, decimal, only_tabs=True)


def _rows(page: Any) -> list[list[str]]:
    # Some programs record wrong dimensions, and openpyxl would stop reading at them.
    page.reset_dimensions()
    rows, cells = [], 0
    for row in page.iter_rows(values_only=True):
        rows.append(["" if cell is None else " ".join(str(cell).split()) for cell in row])
        cells += len(row) + 1
        limits.check("the sheet's number of cells", cells, limits.ROWS)
    limits.check(
        "the sheet's number of cells", len(rows) * max(map(len, rows), default=0), 10 * limits.ROWS
    )
    return rows
