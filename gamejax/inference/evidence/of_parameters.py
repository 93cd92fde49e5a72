"""The evidence of a few parameters, by importance sampling about their best fit.

The proposal is Student's t. While the weights are uneven, it takes the mean and the covariance of
the weighted draws (Cappé and others 2008, Stat. Comput. 18, 447).
"""

import math
from collections.abc import Callable

import numpy as np

from gamejax.inference.evidence.estimate import Evidence, average_ratios

_DEGREES = 5
_DRAWS = 512
_MOST_ROUNDS = 6
_WANTED_ERROR = 0.03
# The last covariance counts as this many draws in the next, so that a few cannot collapse it.
_INERTIA = 10


def estimate_evidence_of_parameters(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    covariance: np.ndarray,
    generator: np.random.Generator,
) -> Evidence:
    """ln E[L(x)] for a standard normal x.

    Args:
        log_likelihood: from shape `(n, parameters)` to `(n,)`. It may be −∞.
        centre: roughly the posterior's mean, shape `(parameters,)`.
        covariance: roughly its covariance.
        generator: makes the draws.
    """
    from scipy.special import softmax

    size = len(centre)
    if size == 0:
        return Evidence(float(log_likelihood(centre[None])[0]), 0.0)
    # That of the standard normal over that of Student's t.
    log_constant = (
        math.lgamma(_DEGREES / 2)
        - math.lgamma((_DEGREES + size) / 2)
        + size * math.log(_DEGREES / 2) / 2
    )
    count = _DRAWS
    for _ in range(_MOST_ROUNDS):
        root = np.linalg.cholesky(covariance)
        widths = np.sqrt(_DEGREES / generator.chisquare(_DEGREES, (count, 1)))
        steps = widths * generator.standard_normal((count, size))
        x = centre + steps @ root.T
        log_proposal = -(_DEGREES + size) / 2 * np.log1p(np.sum(steps**2, axis=1) / _DEGREES)
        log_ratios = log_likelihood(x) - np.sum(x**2, axis=1) / 2 - log_proposal
        log_ratios += log_constant + np.log(root.diagonal()).sum()
        estimate = average_ratios(log_ratios)
        if estimate.error <= _WANTED_ERROR:
            break
        weights = softmax(log_ratios)
        share = 1 / (1 + _INERTIA * weights @ weights)
        centre = centre + share * (weights @ x - centre)
        scatter = (x - centre).T * weights @ (x - centre)
        covariance = covariance + share * (scatter - covariance)
        count += _DRAWS
    return estimate
