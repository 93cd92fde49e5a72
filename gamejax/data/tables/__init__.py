"""Reading a user's table. Where a file allows two readings, the error asks which is meant."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gamejax.data.dataset import About, Dataset
from gamejax.data.files import FilePath, read_bytes
from gamejax.data.tables.choice import Selector, choose
from gamejax.data.tables.covariance import read_covariance
from gamejax.data.tables.formats import open_table
from gamejax.data.tables.kinds import KINDS, doubts, is_apparent_magnitude, kind_of
from gamejax.errors import InputError, InputWarning


def read_table(
    path: FilePath,
    x: Selector | None = None,
    y: Selector | None = None,
    sigma: Selector | Sequence[Selector] | None = None,
    cov: FilePath | None = None,
    *,
    systematics: bool = False,
    decimal: str | None = None,
    sheet: str | int | None = None,
    kind: str | None = None,
) -> Dataset:
    """Read text, ECSV, FITS, LaTeX, FITRES, lcparam, `.npy`, `.npz` or xlsx as a `Dataset`.

    Columns are found by their usual names, or by position where only one reading makes sense.
    The result's `about.columns` says which were taken.

    Args:
        path: the table.
        x: a column's name, or its number from 0.
        y: the same.
        sigma: the same; or two columns of asymmetric errors, to take the mean of their sizes.
        cov: a file with the total covariance of y.
        systematics: `cov` holds only systematics, so add the table's σ² to it.
        decimal: `"."` or `","`, where the numbers leave it open.
        sheet: the sheet, FITS extension or array to read, where there are several.
        kind: `"hubble"`, `"distance-modulus"` or `"generic"`; by default, by y's name.
    """
    if kind not in (None, *KINDS):
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    if systematics and cov is None:
        raise InputError("systematics adds the table's σ² to a covariance, so give cov too")
    needs_sigma = cov is None or systematics
    try:
        table = open_table(read_bytes(path), decimal, sheet)
        chosen = choose(table, x, y, sigma, needs_sigma, kind)
        xs, ys, *sides = table.values(chosen)
        errors = np.mean(np.abs(sides), axis=0) if len(sides) == 2 else next(iter(sides), None)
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
    kind = kind or kind_of(y_name)
    about = About(
        Path(path).name,
        kind,
        columns=names,
        arbitrary_zero=is_apparent_magnitude(y_name, ys, kind),
        x_unit=table.unit(chosen[0]),
        y_unit=table.unit(chosen[1]),
    )
    unused = [
        f"its matrix {name} is used only if given as cov" for name in table.matrices if not cov
    ]
    for text in (*table.notes, *unused, *doubts(about, xs, ys)):
        warnings.warn(f"{path}: {text}", InputWarning, stacklevel=2)
    try:
        if cov is None:
            return Dataset(xs, ys, errors, about=about)
        matrix = read_covariance(cov, len(xs), decimal)
        return _with_covariance(xs, ys, errors, matrix, systematics, about)
    except InputError as error:
        raise InputError(f"{cov or path}: {error}") from None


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
