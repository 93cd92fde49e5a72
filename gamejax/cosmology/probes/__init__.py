"""Probes. Each module here that defines a `BuiltIn` adds one to `BUILT_IN`."""

import importlib
import pkgutil

from gamejax.cosmology.probes.base import BuiltIn

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

# The classes of probe, by role.
BUILT_IN: dict[str, type[BuiltIn]] = {kind.role: kind for kind in BuiltIn.__subclasses__()}
