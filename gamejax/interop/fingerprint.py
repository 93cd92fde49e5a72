"""A name for a result's content, by which a resumed run knows its result again."""

import hashlib
import json

import numpy as np

from gamejax.results.fit import Fit
from gamejax.support.record import Record


def compute_fingerprint(result: Fit) -> str:
    """A hash of the curve and its draws. Saving the result and loading it leave it the same."""
    quantity = result.quantity
    curve = Record(
        {"kind": quantity.kind.value, "unit": quantity.y_unit},
        {"weights": result.weights, "range": quantity.x_range},
    )
    record = curve | result.members.record().under("members") | result.uncertainty.record()
    digest = hashlib.sha256(json.dumps(dict(record.header), sort_keys=True).encode())
    for name in sorted(record.arrays):
        digest.update(np.asarray(record.arrays[name], "<f8").tobytes())
    return f"sha256-{digest.hexdigest()[:16]}"
