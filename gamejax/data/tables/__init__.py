"""Reading a user's table. Where a file allows two readings, the error asks which is meant."""

import math
import warnings
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np

from gamejax.data.dataset import About, Dataset
from gamejax.data.files import FilePath, read_bytes
from gamejax.data.tables.cells import number
from gamejax.data.tables.choice import Selector, choose, has_no_errors
from gamejax.data.tables.covariance import MATRICES, as_covariance, read_covariance
from gamejax.data.tables.error_units import to_units_of_y
from gamejax.data.tables.formats import open_table
from gamejax.data.tables.kinds import (
    KINDS,
    doubts,
    is_apparent_magnitude,
    is_relative_rate,
    kind_of,
)
from gamejax.data.tables.labels import is_growth, quantities_of
from gamejax.errors import InputError, InputWarning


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
) -> Dataset:
    """Read text, ECSV, FITS, LaTeX, FITRES, lcparam, `.npy`, `.npz` or xlsx as a `Dataset`.

    Columns are found by their usual names, or by position where only one reading makes sense.
    The result's `about.columns` says which were taken.

    Args:
        path: the table.
        x: a column's name, or its number from 0.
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
    """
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
    shared = _shared_error(sigma)
    none = sigma in ("none", ["none"], ("none",))
    sigma = None if shared or none or isinstance(sigma, float) else sigma
    needs_sigma = (cov is None or systematics or matrix == "correlation") and not shared
    if none and cov is not None:
        raise InputError("sigma='none' says that there are no errors, so leave cov out")
    try:
        table = open_table(read_bytes(path), decimal, sheet)
        none = none or (cov is None and sigma is None and not shared and has_no_errors(table))
        needs_sigma &= not none
        chosen = choose(table, x, y, sigma, needs_sigma, "generic" if kind == "growth" else kind)
        chosen = chosen[:2] if none else chosen
        xs, ys, *sides = table.values(chosen)
        for side, column in zip(sides, chosen[2:], strict=True):
            side *= to_units_of_y(table, column, chosen[1], kind)
        errors = np.mean(np.abs(sides), axis=0) if len(sides) == 2 else next(iter(sides), None)
        errors = np.full(len(xs), shared) if shared else errors
        quantities = quantities_of(table, ys)
        if errors is None and cov is None and len(set(quantities)) > 1:
            raise InputError("its rows measure different quantities, and have no errors; give cov")
        if errors is not None and needs_sigma and (errors <= 0).any():
            row = int(np.argmax(errors <= 0))
            mend = "give cov, or another sigma column" if not errors.any() else "mend or remove it"
            raise InputError(
                f"{table.place(row)}: sigma must be positive, but is {errors[row]}; {mend}"
            )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    x_name, y_name, *error_names = (table.names[i] or f"column {i}" for i in chosen)
    names = (x_name, y_name, *([" and ".join(error_names)] if needs_sigma else []))
    if not quantities and (kind == "growth" or (kind is None and is_growth(y_name))):
        quantities = ("fsigma8",) * len(xs)
    if quantities and kind not in (None, "generic", "growth"):
        raise InputError(
            f"{path}: its rows are {', '.join(sorted(set(quantities)))}; leave kind out"
        )
    kind = "generic" if quantities else kind or kind_of(y_name)
    about = About(
        Path(path).name,
        kind,
        quantities=quantities,
        columns=names,
        relative=is_relative_rate(ys, kind, table.unit(chosen[1])),
        arbitrary_zero=is_apparent_magnitude(y_name, ys, kind),
        x_unit=table.unit(chosen[0]),
        y_unit=table.unit(chosen[1]),
    )
    unused = [
        f"its matrix {name} is used only if given as cov" for name in table.matrices if not cov
    ]
    for text in (*table.notes, *unused, *doubts(about, xs, ys, errors)):
        warnings.warn(f"{path}: {text}", InputWarning, stacklevel=2)
    try:
        if cov is None:
            return Dataset(xs, ys, errors, about=about)
        values = read_covariance(cov, len(xs), decimal, matrix)
        # Systematics alone are not expected to agree with σ.
        values = as_covariance(values, matrix, errors, compare=not systematics)
        return _with_covariance(xs, ys, errors, values, systematics, about)
    except InputError as error:
        raise InputError(f"{cov or path}: {error}") from None


def _shared_error(sigma: object) -> float | None:
    """`sigma`, if it is one error for all rows. A whole number is a column's."""
    (text, *more) = sigma if isinstance(sigma, list | tuple) and sigma else [sigma]
    value = number(text, ".") if isinstance(text, str) and not text.isdigit() else text
    if more or not isinstance(value, float):
        return None
    if not 0 < value < math.inf:
        raise InputError(f"sigma must be positive, not {text}")
    return value


def _with_covariance(
    x: np.ndarray,
    y: np.ndarray,
    errors: np.ndarray | None,
    matrix: np.ndarray,
    add: bool,
    about: About,
) -> Dataset:
    if errors is None:
        return Dataset(x, y, cov=matrix, about=about)
    if add:
        return Dataset(x, y, cov=matrix + np.diag(errors**2), about=about)
    # A tenth allows for errors that were rounded up.
    low = int(np.sum(np.diag(matrix) < 0.9 * errors**2))
    hint = (
        f"its diagonal is below the table's σ² in {low} of {len(x)} rows, so it may hold only "
        "systematics; if so, add the two with systematics=True (--systematics)"
    )
    try:
        data = Dataset(x, y, cov=matrix, about=about)
    except InputError as error:
        raise InputError(f"{error}; {hint}" if low else str(error)) from None
    if low:
        warnings.warn(f"the covariance: {hint}", InputWarning, stacklevel=3)
    return data
