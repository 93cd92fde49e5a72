"""From columns of errors or weights to σ in the unit of y."""

import numpy as np

from gamejax import units
from gamejax.data.tables.kinds import kind_of
from gamejax.data.tables.rows import Rows
from gamejax.data.tables.sigma import Errors
from gamejax.data.tables.table import Table
from gamejax.errors import InputError

_UNSTATED = {"hubble": "km / (Mpc s)", "distance-modulus": "mag"}
_RELATIVE = ("%", "percent", "per cent")


def read_errors(
    table: Table, rows: Rows, wanted: Errors, kind: str | None, are_weights: bool
) -> np.ndarray | None:
    """σ in the units of y: one column, the mean size of two, or 1/√weight."""
    if not rows.sides or wanted is Errors.UNUSED or np.isnan(rows.sides).any():
        return None
    if are_weights:
        _require_positive(table, rows, "the weight", rows.sides[0])
        return np.asarray(rows.sides[0] ** -0.5)
    _, y, *columns = rows.columns
    sides = [
        side * _to_units_of_y(table, column, y, kind)
        for side, column in zip(rows.sides, columns, strict=True)
    ]
    errors = np.mean(np.abs(sides), axis=0) if len(sides) == 2 else sides[0]
    if wanted is not Errors.OPTIONAL:
        _require_positive(table, rows, "sigma", errors)
    return np.asarray(errors)


def _require_positive(table: Table, rows: Rows, name: str, values: np.ndarray) -> None:
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        place = table.place(int(rows.kept[row]))
        mend = "give cov, or another sigma column" if not values.any() else "mend or remove it"
        raise InputError(f"{place}: {name} must be positive, but is {values[row]}; {mend}")


def _to_units_of_y(table: Table, error: int, y: int, kind: str | None) -> float:
    """The factor from the column's written unit.

    Text that is no unit of y's kind, such as `(stat)`, gives 1.
    """
    own = "" if table.unit(error) else table.written_unit(error)
    wanted = table.written_unit(y) or _UNSTATED.get(kind or kind_of(table.names[y]), "")
    if own.casefold() in _RELATIVE and wanted.casefold() not in _RELATIVE:
        raise InputError(f"{table.label(error)} is in {own}; give the errors in the units of y")
    return units.factor_if_any(own, wanted) if own and wanted else 1.0
