"""Finding the sets that hold something which no member of the bank has.

Even weights do not show that: where every member misses a faint oscillation, all miss it alike.
So a matched filter looks in each set's residuals r for the oscillations, steps and kinks that
`infer` would seek. With H the members' mean hat matrix, such an atom a would gain in χ²

    (a · r)² / aᵀ(1 − H)a.
"""

import numpy as np

from gamejax.inference.batch.sets import Sets
from gamejax.inference.genes.oscillations import LOWEST_FREQUENCY
from gamejax.inference.linear.periodogram import ORDINARY_FREQUENCY
from gamejax.inference.linear.target import find_highest_frequency, may_break

# The gains at which the evidence for an oscillation, or for a break, begins to outweigh its prior.
_GAIN_OF_AN_OSCILLATION = 16.0
_GAIN_OF_A_BREAK = 15.0
_FREQUENCY_STEP = 2.0
_MOST_PLACES = 128
_SETS_AT_ONCE = 1024


class Screen:
    """The atoms of `sets`, for members whose mean hat matrix is `hat`, of shape `(rows, rows)`."""

    def __init__(self, sets: Sets, hat: np.ndarray) -> None:
        target = sets.target
        x = target.readings[0].data.x
        t = (np.asarray(target.transform.warp(x)) - target.axis[0]) / target.axis[1]
        highest = find_highest_frequency(target.readings, target.pool)
        frequencies = np.arange(LOWEST_FREQUENCY, highest, _FREQUENCY_STEP)
        phases = np.outer(frequencies, t)
        waves = np.stack([np.sin(phases), np.cos(phases)], axis=1)
        breaks = (
            _list_breaks(t) if may_break(target.readings, target.pool) else np.empty((0, len(t)))
        )

        # Every atom is a pair of curves, and a break's second one is 0.
        curves = np.vstack([waves, np.stack([breaks, np.zeros_like(breaks)], axis=1)])
        atoms = sets.whiten_curves(curves.reshape(-1, len(t))).reshape(curves.shape)
        in_rows = atoms @ sets.basis
        unexplained = atoms @ atoms.mT - in_rows @ hat @ in_rows.mT
        variances, axes = np.linalg.eigh(unexplained)
        # What the members can follow by themselves needs no atom.
        is_new = variances > 1e-3 * np.sum(atoms**2, axis=(1, 2))[:, None]
        norms = np.where(is_new, variances, np.inf) ** -0.5

        # Above the ordinary frequency, the prior of a resolved peak falls as the inverse cube.
        rarity = 6 * np.log(np.maximum(frequencies / ORDINARY_FREQUENCY, 1))
        least_gains = np.r_[_GAIN_OF_AN_OSCILLATION + rarity, [_GAIN_OF_A_BREAK] * len(breaks)]
        filters = (norms / np.sqrt(least_gains)[:, None])[..., None] * (axes.mT @ atoms)
        self._filters = filters.transpose(1, 2, 0).astype(np.float32, order="C")

    def score(self, residuals: np.ndarray) -> np.ndarray:
        """For `residuals` `(sets, data)`, the best atom's gain over what would make it matter."""
        scores = np.empty(len(residuals))
        for start in range(0, len(residuals), _SETS_AT_ONCE):
            sets = slice(start, start + _SETS_AT_ONCE)
            pulls = np.clip(residuals[sets], -1e9, 1e9).astype(np.float32) @ self._filters
            scores[sets] = np.sum(pulls**2, axis=0).max(axis=1, initial=0)
        return scores


def _list_breaks(t: np.ndarray) -> np.ndarray:
    """Steps and kinks between the rows, of shape `(breaks, len(t))`."""
    distinct = np.unique(t)
    places = (distinct[1:] + distinct[:-1])[2:-2] / 2
    offsets = t - places[:: len(places) // _MOST_PLACES + 1, None]
    return np.vstack([np.sign(offsets), np.abs(offsets)])
