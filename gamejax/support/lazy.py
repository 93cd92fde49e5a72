"""Public names that are imported on first use, so that importing a package costs nothing."""

import importlib
from collections.abc import Mapping


def import_public_name(package: str, name: str, homes: Mapping[str, str]) -> object:
    """`name`, from the module of gamejax that `homes` gives for it; "" marks a module itself."""
    if name not in homes:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    if not homes[name]:
        return importlib.import_module(f"{package}.{name}")
    return getattr(importlib.import_module(f"gamejax.{homes[name]}"), name)
