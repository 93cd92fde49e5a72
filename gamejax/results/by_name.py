"""A dictionary that says what it holds when it is asked for something else."""

import difflib
from collections.abc import Mapping
from typing import NoReturn, TypeVar

from gamejax.support.errors import InputError

T = TypeVar("T")


class ByName(dict[str, T]):
    """`entries`, each of which is a `noun`, such as "curve"."""

    def __init__(self, noun: str, entries: Mapping[str, T]) -> None:
        super().__init__(entries)
        self.noun = noun

    def __missing__(self, name: object) -> NoReturn:
        message = f"this posterior has no {self.noun} named {name!r}"
        if self:
            message += f", only {', '.join(map(repr, self))}"
        for similar in difflib.get_close_matches(str(name), self, n=1):
            message += f"; did you mean {similar!r}?"
        raise InputError(message)
