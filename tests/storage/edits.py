"""Saved files with one entry of the header, or one array, changed at random."""

import json

import numpy as np

VALUES = [None, True, -1, 0, 3, 10**6, 10**400, -0.5, 1e300, float("nan"), "", "a b", [], {}, [0]]
CHANGES = [
    lambda a: None,
    lambda a: -a - 1,
    lambda a: 0 * a,
    lambda a: a + 0.5,
    lambda a: a + np.inf,
    lambda a: a * np.nan,
    lambda a: a[None],
    lambda a: np.atleast_1d(a)[:0],
    lambda a: np.atleast_1d(a)[:1],
    lambda a: np.atleast_1d(a)[..., 1:],
    lambda a: a.astype(complex),
    lambda a: np.zeros(a.shape, "U1"),
]


def places(node):
    """Every (container, key) of some JSON, with only the first two entries of a long list."""
    keys = node if isinstance(node, dict) else range(min(len(node), 2))
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def write_edited(arrays, path, generator):
    """Write `arrays`, which are a saved file's, with one edit, and say what it was."""
    arrays = dict(arrays)
    header = json.loads(arrays.pop("header").tobytes())
    if generator.random() < 0.5:
        node, key = generator.choice(list(places(header)))
        node[key] = generator.choice(VALUES)
        edit = f"{key} = {node[key]!r:.20}"
    else:
        name, change = generator.choice(list(arrays)), generator.randrange(len(CHANGES))
        with np.errstate(invalid="ignore"):
            arrays[name] = CHANGES[change](arrays[name])
        edit = f"change {change} of {name}"
    kept = {name: array for name, array in arrays.items() if array is not None}
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **kept)
    return edit
