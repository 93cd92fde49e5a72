"""Fewer members of a sample, with the same mean curve and slope.

A few members with wild slopes can move a mean by much of its σ, so a random choice would be noisy.
Members of like complexity are paired, and of each pair the one is kept that best undoes the error
made so far (Dwivedi and Mackey 2021, "Kernel thinning", halve a sample in the same way).
"""

import numpy as np

from gamejax.inference.linear.members import Sample

_PROBES = np.linspace(0, 1, 17)
_HALF_STEP = 1e-4


def thin_sample(sample: Sample, count: int) -> np.ndarray:
    """The indices of `count` members, where the sample has that many times a power of two."""
    columns = sample.columns_at(np.r_[_PROBES - _HALF_STEP, _PROBES + _HALF_STEP])
    below, above = np.split((sample.u[:, None] @ columns)[:, 0], 2, axis=1)
    means = np.hstack([above + below, above - below])
    deviations = means - np.median(means, axis=0)
    spreads = np.mean(np.abs(deviations), axis=0)
    features = deviations / np.where(spreads > 0, spreads, 1)

    # The less of their prior's variance the coefficients keep, the more complex the member.
    members = np.argsort(-np.sum(sample.root**2, axis=(1, 2)), kind="stable")
    while len(members) > count:
        members = _halve(members.reshape(-1, 2), features)
    return np.resize(members, count)


def _halve(pairs: np.ndarray, features: np.ndarray) -> np.ndarray:
    differences = features[pairs[:, 0]] - features[pairs[:, 1]]
    kept = pairs[:, 0].copy()
    error = np.zeros(features.shape[1])
    # The widest pairs go first, so that the others can make up for them.
    for pair in np.argsort(-np.linalg.norm(differences, axis=1)):
        if error @ differences[pair] > 0:
            kept[pair] = pairs[pair, 1]
            error -= differences[pair]
        else:
            error += differences[pair]
    return kept
