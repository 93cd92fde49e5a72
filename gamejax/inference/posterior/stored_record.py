"""A `Record` that a posterior carries for later, and saves with itself."""

import json

import equinox as eqx
import numpy as np

from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header, Record


class StoredRecord(eqx.Module):
    """A pytree of plain data, which may come from a file: whoever reads it must check it.

    Attributes:
        header_text: the header as JSON, since what is static must be hashable.
        numbers: the arrays, by name.
    """

    header_text: str = eqx.field(static=True, default="{}")
    numbers: dict[str, Numbers] = eqx.field(default_factory=dict)

    @property
    def is_empty(self) -> bool:
        return not (self.header or self.numbers)

    @property
    def header(self) -> Header:
        return dict(json.loads(self.header_text))

    @property
    def arrays(self) -> Arrays:
        return Arrays({name: np.asarray(array) for name, array in self.numbers.items()})

    def record(self, key: str) -> Record:
        """What a saved file holds of it, under `key`."""
        return nest_record(Record(self.header, self.numbers), key)


def nest_record(record: Record, key: str) -> Record:
    """`record` with its header as the entry `key`, and its arrays named `key.name`."""
    if not (record.header or record.arrays):
        return Record()
    return Record({key: dict(record.header)}, record.arrays).under(key)


def select_arrays(arrays: Arrays, key: str) -> Arrays:
    """The arrays named `key.name`, by `name`."""
    prefix = f"{key}."
    names = [name for name in arrays if name.startswith(prefix)]
    return Arrays({name.removeprefix(prefix): arrays[name] for name in names})


def load_stored_record(header: Header, arrays: Arrays, key: str) -> StoredRecord:
    """What `nest_record` put under `key`. It is empty if there is nothing."""
    numbers: dict[str, Numbers] = {}
    for name, array in select_arrays(arrays, key).items():
        if array.dtype.kind != "f":
            raise InputError(f"it is corrupt: {key}.{name} has the wrong type")
        numbers[name] = array.astype(float)
    return StoredRecord(json.dumps(dict(header.get(key, {})), sort_keys=True), numbers)
