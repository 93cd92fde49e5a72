"""Turning weighted draws into equally likely ones."""

import numpy as np


def resample_systematically(
    weights: np.ndarray, generator: np.random.Generator, count: int
) -> np.ndarray:
    """`count` indices, by systematic resampling."""
    places = (np.arange(count) + generator.uniform()) / count
    return np.asarray(np.searchsorted(np.cumsum(weights) / weights.sum(), places * (1 - 1e-12)))
