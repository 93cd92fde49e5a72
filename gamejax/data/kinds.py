"""What a curve stands for, as far as the engines need to know.

Only the generic kind is defined here. A field adds its own with `register_kind`.
"""

from gamejax.support.errors import InputError


class Kind(str):
    """A kind of curve. It equals its own name, as `About.kind` has it.

    Attributes:
        symbol: what the curve is called.
        variable: what its variable is called; "" leaves that to the data.
        starts_at_zero: whether x = 0 has a meaning, and the curve is wanted down to there.
        ansatz: the curve as a formula of the sum of the genes g, unless the user gives another.
    """

    symbol: str
    variable: str
    starts_at_zero: bool
    ansatz: str

    @property
    def value(self) -> str:
        """Its name as plain text."""
        return str(self)

    def __reduce__(self) -> tuple[object, ...]:
        # A copy, here or in a worker, must be the one registered object, so that `is` holds.
        return find_kind, (self.value,)


_KINDS: dict[str, Kind] = {}


def register_kind(
    name: str, symbol: str, variable: str = "", starts_at_zero: bool = False, ansatz: str = "g"
) -> Kind:
    """A new kind, which `find_kind` knows from now on."""
    kind = Kind(name)
    kind.symbol = symbol
    kind.variable = variable
    kind.starts_at_zero = starts_at_zero
    kind.ansatz = ansatz
    _KINDS[name] = kind
    return kind


def find_kind(name: object) -> Kind:
    """The kind of that name."""
    if not isinstance(name, str) or name not in _KINDS:
        # The generic kind is listed last.
        names = sorted(_KINDS, key=lambda kind_name: kind_name == GENERIC)
        raise InputError(f"kind must be one of {', '.join(names)}, not {name!r}")
    return _KINDS[name]


GENERIC = register_kind("generic", symbol="f")
