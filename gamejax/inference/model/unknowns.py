"""The `m` that a user's functions are given."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from gamejax.support.errors import InputError


class UnknownNameError(InputError, KeyError):
    """A name that the model lacks. As a `KeyError`, it lets `in` and `get` work."""

    __str__ = InputError.__str__


class Unknowns(Mapping[str, Any]):
    """Each parameter as a number, and each curve as a function, by name."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        closest = difflib.get_close_matches(str(name), self._values, n=1)
        if closest:
            hint = f"did you mean {closest[0]!r}?"
        else:
            hint = f"it has {', '.join(map(repr, self._values))}"
        raise UnknownNameError(f"the model has no curve or parameter {name!r}; {hint}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
