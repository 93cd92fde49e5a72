"""What a column's values suggest that it is."""

import numpy as np

_FEWEST = 5


def is_whole(values: np.ndarray) -> bool:
    return bool(values.size and np.isfinite(values).all() and not (values % 1).any())


def counts_rows(values: np.ndarray) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 2 and values[0] in (0, 1) and bool((values[1:] == values[:-1] + 1).all())


def regularity(values: np.ndarray) -> int:
    """2 for even steps or ratios, as a variable that was set has; 1 if only sorted; else 0."""
    values = values[np.abs(values) < 1e150]
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) < _FEWEST - 1 or max(np.mean(steps > 0), np.mean(steps < 0)) < 0.9:
        return 0
    # A reading that was rounded also moves in even steps, but it rests between them unevenly.
    rests = np.diff(np.flatnonzero(np.diff(values)))
    if np.ptp(rests) > 1:
        return 1
    log_steps = np.diff(np.log(values)) if values.min() > 0 else steps
    return 2 if _are_even(steps) or _are_even(log_steps[log_steps != 0]) else 1


def scatter(x: np.ndarray, y: np.ndarray) -> float:
    """The noise of y, from its second differences along x: √(⟨(Δ²y)²⟩ / 6)."""
    if len(y) < 3:
        return 0.0
    with np.errstate(all="ignore"):
        return float(np.sqrt(np.mean(np.diff(y[np.argsort(x, kind="stable")], 2) ** 2) / 6))


def could_be_sigma(values: np.ndarray, y: np.ndarray) -> bool:
    """Whether they are positive, and not far larger than the way y moves from row to row."""
    values = values[np.isfinite(values)]
    y = y[np.isfinite(y)]
    if not values.size or values.min() <= 0:
        return False
    if len(y) < _FEWEST:
        return True
    with np.errstate(all="ignore"):
        largest = max(5 * scatter(np.arange(len(y)), y), np.ptp(y) / 4)
        return bool(np.median(values) <= largest)


def _are_even(steps: np.ndarray) -> bool:
    if not steps.size:
        return False
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= 0.01 * abs(usual)) >= 0.8)
