"""Values as JSON, for those that are made of plain data and of gamejax's own types alone.

Reading one back imports nothing and calls no constructor, so a file cannot make it run code.
"""

import dataclasses
import enum
import inspect
import sys
import types
from typing import Any

_SEQUENCES = {"tuple": tuple, "list": list}


class NotPlainError(Exception):
    """The value holds something that its description would not pin down."""


def describe(value: Any) -> Any:
    """`value` as JSON's lists and scalars. Values that could act differently get different ones."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind in _SEQUENCES.values():
        return [kind.__name__, *map(describe, value)]
    if kind is dict:
        return ["dict", *map(describe, value.items())]
    if kind is types.FunctionType:
        return ["function", _name_definition(value)]
    if isinstance(value, enum.Enum):
        return ["member", _name_definition(kind), value.name]
    if isinstance(value, str):
        return ["text", _name_definition(kind), str(value), describe(vars(value))]
    if isinstance(value, tuple):
        return ["named tuple", _name_definition(kind), *map(describe, value)]
    if dataclasses.is_dataclass(kind):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}
        return ["dataclass", _name_definition(kind), describe(fields)]
    raise NotPlainError(f"a {kind.__name__} is not plain data")


def rebuild(description: Any) -> Any:
    """The value that `describe` was given, unless it held a function or a subclass of `str`."""
    match description:
        case None | bool() | int() | float() | str():
            return description
        case ["tuple" | "list" as kind, *items]:
            return _SEQUENCES[kind](map(rebuild, items))
        case ["dict", *items]:
            return dict(map(rebuild, items))
        case ["member", name, member]:
            return _find_definition(name).__members__[member]
        case ["named tuple", name, *items]:
            return tuple.__new__(_find_definition(name), map(rebuild, items))
        case ["dataclass", name, fields]:
            value = object.__new__(_find_definition(name))
            for field, content in rebuild(fields).items():
                object.__setattr__(value, field, content)
            return value
    raise NotPlainError(f"cannot rebuild {description}")


def _name_definition(definition: Any) -> str:
    """The full name of a class or a function. A closure has none, since it holds more than code."""
    name = f"{definition.__module__}:{definition.__qualname__}"
    found = _find_definition(name)
    if found is not definition and inspect.unwrap(found) is not definition:
        raise NotPlainError(f"{name} names something else")
    return name


def _find_definition(name: str) -> Any:
    module, _, path = name.partition(":")
    found = sys.modules.get(module) if module.startswith("gamejax.") else None
    for part in path.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    if getattr(found, "__module__", None) != module:
        raise NotPlainError(f"gamejax does not define {name}")
    return found
