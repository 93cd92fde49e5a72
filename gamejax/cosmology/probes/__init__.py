"""Probes. Each module here that defines a `BuiltIn` adds one to `BUILT_IN`."""

import importlib
import pkgutil

from gamejax.cosmology.probes.base import BuiltIn
from gamejax.cosmology.probes.ladder import Ladder, has_calibrators
from gamejax.data.dataset import Dataset

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

# The classes of probe, by role.
BUILT_IN: dict[str, type[BuiltIn]] = {kind.role: kind for kind in BuiltIn.__subclasses__()}


def choose_built_in(role: str, data: Dataset) -> type[BuiltIn]:
    """The class of probe for `data` in that role."""
    return Ladder if role == Ladder.role and has_calibrators(data) else BUILT_IN[role]
