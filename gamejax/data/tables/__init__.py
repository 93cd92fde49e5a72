"""Reading a user's table. Where a file allows two readings, the error asks which is meant."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np

from gamejax.data.dataset import Dataset, with_errors
from gamejax.data.dates import Times, choose_axis
from gamejax.data.files import FilePath, read_bytes
from gamejax.data.tables.cells import number
from gamejax.data.tables.columns.description import describe_rows
from gamejax.data.tables.columns.error_units import read_errors, read_x_errors
from gamejax.data.tables.columns.groups import POOLED, check_not_stacked
from gamejax.data.tables.columns.roles import Hint, hint_of
from gamejax.data.tables.columns.rows import Request, Rows, read_rows
from gamejax.data.tables.columns.selection import Selector
from gamejax.data.tables.columns.sigma import Errors
from gamejax.data.tables.columns.times import DATE_OPTIONS
from gamejax.data.tables.kinds import KINDS, list_doubts
from gamejax.data.tables.parsing.covariance import MATRICES, as_covariance, read_covariance
from gamejax.data.tables.parsing.formats import open_table
from gamejax.support.errors import InputError, InputWarning


def read_table(
    path: FilePath,
    x: Selector | None = None,
    y: Selector | None = None,
    sigma: Selector | float | Sequence[Selector] | None = None,
    cov: FilePath | None = None,
    *,
    systematics: bool = False,
    decimal: str | None = None,
    sheet: str | int | None = None,
    kind: str | None = None,
    matrix: str | None = None,
    dates: str | None = None,
    group: str | int | Sequence[str] | None = None,
    weights: Selector | None = None,
    x_sigma: Selector | float | None = None,
    limits: Selector | Sequence[Selector] | None = None,
) -> Dataset:
    """Read text, ECSV, FITS, LaTeX, FITRES, lcparam, `.npy`, `.npz` or xlsx as a `Dataset`.

    Columns are found by their usual names, or by position where only one reading makes sense.
    The result's `about.columns` says which were taken, and a warning says where that was a
    guess. Rows with no value are skipped, and counted in a warning.

    Args:
        path: the table.
        x: a column's name, or its number from 0. It may hold dates.
        y: the same.
        sigma: the same; or two columns of asymmetric errors, to take the mean of their sizes;
            or one error for all rows, as a float or as text with a decimal point, such as `"2.0"`;
            or `"none"`, for data without errors, which is what a table of two columns is read as.
        cov: a file with the total covariance of y.
        systematics: `cov` holds only systematics, so add the table's σ² to it.
        decimal: `"."` or `","`, where the numbers leave it open.
        sheet: the sheet, FITS extension or array to read, where there are several.
        kind: `"hubble"`, `"distance-modulus"`, `"generic"`, or `"growth"` for fσ8; by default, by
            y's name.
        matrix: what `cov` holds: `"covariance"`, `"inverse"` or `"correlation"`. By default it is a
            covariance, and is questioned if the table's σ say otherwise.
        dates: `"dmy"`, `"mdy"` or `"ymd"`, where dates leave their order open; `"spreadsheet"`,
            for a spreadsheet's day numbers; or `"none"`, if numbers such as 202312 are no dates.
        group: one series of a stacked file, as `"LABEL"` or `"COLUMN=LABEL"`; a list of such; or
            `"pooled"`, to take all rows as one series.
        weights: a column of 1/σ², instead of `sigma`.
        x_sigma: a column of the errors of x; one error for all rows, written as for `sigma`; or
            `"none"`. By default it is a column named as such, as `x_err` is, unless there is a
            covariance or y is H, μ or fσ8.
        limits: a column that flags limits on y; as `"COLUMN=upper"` or `"COLUMN=lower"`, with what
            its 1 or true means; a list of such; or `"none"`. By default they are found by their
            names and cells. A y such as `<0.3` is always a limit.

    Returns:
        The rows that have every value, in the file's order.
    """
    check_options(sigma, cov, systematics, decimal, kind, matrix, dates, weights)
    shared_error = parse_shared_error("sigma", sigma)
    if not isinstance(x_sigma, str | Real | None):
        raise InputError("x_sigma names a column or is one error; for an array, use Dataset")
    if not all(isinstance(each, str | int) for each in _as_list(limits)):
        raise InputError("limits names a column of flags; for an array, use Dataset")
    shared_x_error = parse_shared_error("x_sigma", x_sigma)
    has_no_errors = sigma in ("none", ["none"], ("none",))
    if has_no_errors and cov is not None:
        raise InputError("sigma='none' says that there are no errors, so leave cov out")
    needs_no_column = shared_error is not None or has_no_errors
    error_columns = []
    if not needs_no_column:
        error_columns = _as_list(sigma if weights is None else weights)
    if len(error_columns) > 2:
        raise InputError("sigma takes one column, or two for asymmetric errors")
    wanted = choose_wanted_errors(needs_no_column, cov, systematics, matrix)
    labels = [str(label) for label in _as_list(group) if label != POOLED]
    y_kind = "generic" if kind == "growth" else kind
    limit_columns = [selector for selector in _as_list(limits) if selector != "none"]
    request = Request(
        x,
        y,
        error_columns,
        wanted,
        y_kind,
        dates,
        labels,
        x_error_column=None if shared_x_error or x_sigma == "none" else cast(Selector, x_sigma),
        seeks_x_errors=x_sigma is None and cov is None and kind != "growth",
        limit_columns=None if limits is None else limit_columns,
    )
    try:
        table = open_table(read_bytes(path), decimal, sheet)
        rows = read_rows(table, request)
        if shared_error:
            errors: np.ndarray | None = np.full(len(rows.y), shared_error)
        else:
            errors = read_errors(table, rows, wanted, kind, are_weights=weights is not None)
        about = describe_rows(table, rows, wanted, kind)
        if errors is None and cov is None and len(set(about.quantities)) > 1:
            raise InputError("its rows measure different quantities, and have no errors; give cov")
        xs = rows.x
        if isinstance(xs, Times):
            axis = choose_axis(xs)
            xs = axis.to_x("x", xs)
            about = dataclasses.replace(about, x_origin=axis.origin, x_unit=axis.unit)
        time_unit = about.x_unit if isinstance(rows.x, Times) else ""
        x_errors = shared_x_error or read_x_errors(table, rows, time_unit)
        if shared_x_error and time_unit:
            table.notes.append(
                f"x_sigma is taken to be in the unit of x, which is {axis.unit_word}s"
            )
        # The surveys of a compilation of H or μ measure one curve.
        is_generic = about.kind == "generic" or hint_of(rows.x_name) > Hint.NONE
        is_plain = is_generic and not about.quantities and cov is None
        if is_plain and POOLED not in _as_list(group):
            check_not_stacked(table, rows.used, rows.kept, xs, rows.y)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    unused = [
        f"its matrix {name} is used only if given as cov" for name in table.matrices if not cov
    ]
    notes = (*table.notes, *unused, *list_doubts(about, xs, rows.y, errors))
    for text in notes:
        warnings.warn(f"{path}: {text}", InputWarning, stacklevel=2)
    name = f"{Path(path).name} [{', '.join(labels)}]" if labels else Path(path).name
    about = dataclasses.replace(about, name=name, notes=notes)
    try:
        data = Dataset(xs, rows.y, x_sigma=x_errors, limits=rows.limits, about=about)
        if cov is None:
            return with_errors(data, errors)
        return attach_covariance(data, errors, rows, cov, decimal, matrix, systematics)
    except InputError as error:
        raise InputError(f"{cov or path}: {error}") from None


def attach_covariance(
    bare: Dataset,
    errors: np.ndarray | None,
    rows: Rows,
    path: FilePath,
    decimal: str | None,
    matrix: str | None,
    systematics: bool,
) -> Dataset:
    """`bare` with the covariance in a file, which is compared with the table's `errors`."""
    values = _read_covariance_of(rows, path, decimal, matrix)
    if matrix == "inverse":
        # Rows are cut from the covariance, not from its inverse.
        values = as_covariance(values, matrix, None, compare=False)
        matrix = "covariance"
    if len(values) > len(bare):
        values = values[np.ix_(rows.kept, rows.kept)]
    # Systematics alone are not expected to agree with σ.
    values = as_covariance(values, matrix, errors, compare=not systematics)
    return _build_dataset_with_covariance(bare, errors, values, systematics)


def choose_wanted_errors(
    needs_no_column: bool, cov: FilePath | None, systematics: bool, matrix: str | None
) -> Errors:
    """How much a column of σ is needed, given the options of `read_table`."""
    if needs_no_column:
        return Errors.UNUSED
    if cov is None:
        return Errors.WANTED
    if systematics or matrix == "correlation":
        return Errors.REQUIRED
    return Errors.OPTIONAL


def check_options(
    sigma: object,
    cov: FilePath | None,
    systematics: bool,
    decimal: str | None,
    kind: str | None,
    matrix: str | None,
    dates: str | None,
    weights: Selector | None,
) -> None:
    """Refuse arguments of `read_table` that are unknown, or that contradict each other."""
    if dates not in (None, *DATE_OPTIONS):
        raise InputError(f"dates must be one of {', '.join(DATE_OPTIONS)}, not {dates!r}")
    if kind not in (None, *KINDS):
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    if systematics and cov is None:
        raise InputError("systematics adds the table's σ² to a covariance, so give cov too")
    if matrix is not None and (matrix not in MATRICES or cov is None):
        raise InputError(f"matrix says what cov holds: one of {', '.join(MATRICES)}")
    if not isinstance(sigma, str | Real | list | tuple | None):
        raise InputError("sigma names a column or is one error; for an array, use Dataset")
    if weights is not None and sigma is not None:
        raise InputError("weights gives the errors, so leave sigma out")


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _read_covariance_of(
    rows: Rows, path: FilePath, decimal: str | None, matrix: str | None
) -> np.ndarray:
    """The matrix for the rows that are kept, or else for all of the table's."""
    if len(rows.kept) < rows.total:
        with contextlib.suppress(InputError):
            return read_covariance(path, len(rows.kept), decimal, matrix)
    return read_covariance(path, rows.total, decimal, matrix)


def parse_shared_error(name: str, sigma: object) -> float | None:
    """`sigma`, if it is one error for all rows. A whole number is a column's."""
    entries = _as_list(sigma)
    if len(entries) != 1:
        return None
    written = entries[0]
    value = written
    if isinstance(written, str) and not written.isdigit():
        value = number(written, ".")
    if not isinstance(value, float):
        return None
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be positive, not {written}")
    return value


def _build_dataset_with_covariance(
    bare: Dataset, errors: np.ndarray | None, matrix: np.ndarray, systematics: bool
) -> Dataset:
    if errors is None:
        return with_errors(bare, cov=matrix)
    if systematics:
        return with_errors(bare, cov=matrix + np.diag(errors**2))
    # A tenth allows for errors that were rounded up.
    low_rows = int(np.sum(np.diag(matrix) < 0.9 * errors**2))
    hint = (
        f"its diagonal is below the table's σ² in {low_rows} of {len(bare)} rows, so it may "
        "hold only systematics; if so, add the two with systematics=True (--systematics)"
    )
    try:
        data = with_errors(bare, cov=matrix)
    except InputError as error:
        raise InputError(f"{error}; {hint}" if low_rows else str(error)) from None
    if low_rows:
        warnings.warn(f"the covariance: {hint}", InputWarning, stacklevel=4)
    return data
