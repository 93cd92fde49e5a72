"""Systematic resampling (Kitagawa 1996), which turns weighted draws into equally likely ones.

With one uniform u, draw i of n is the quantile (i + u)/n of the weights.
"""

import numpy as np


def resample_systematically(
    weights: np.ndarray, generator: np.random.Generator, count: int
) -> np.ndarray:
    """Draw indices in proportion to `weights`.

    Args:
        weights: shape `(draws,)`. They need not sum to 1.
        generator: gives the one uniform number.
        count: how many indices to draw.

    Returns:
        The indices in rising order, of shape `(count,)`.
    """
    quantiles = (np.arange(count) + generator.uniform()) / count
    cumulative = np.cumsum(weights) / weights.sum()
    # Rounding may leave the last cumulative weight just below 1.
    return np.asarray(np.searchsorted(cumulative, quantiles * (1 - 1e-12)))
