"""A column of errors whose written unit is not that of y."""

from gamejax import units
from gamejax.data.tables.kinds import kind_of
from gamejax.data.tables.table import Table
from gamejax.errors import InputError

_UNSTATED = {"hubble": "km / (Mpc s)", "distance-modulus": "mag"}
_RELATIVE = ("%", "percent", "per cent")


def to_units_of_y(table: Table, error: int, y: int, kind: str | None) -> float:
    """The factor that does so. Text that is no unit of y's kind, such as `(stat)`, gives 1."""
    own = "" if table.unit(error) else table.written_unit(error)
    wanted = table.written_unit(y) or _UNSTATED.get(kind or kind_of(table.names[y]), "")
    if own.casefold() in _RELATIVE and wanted.casefold() not in _RELATIVE:
        raise InputError(f"{table.label(error)} is in {own}; give the errors in the units of y")
    return units.factor_if_any(own, wanted) if own and wanted else 1.0
