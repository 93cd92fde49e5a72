"""Where each row truly lies, given an x that was measured with a Gaussian error.

Measured x spread more widely than true ones, so a curve through them is too flat. The true x are
therefore given a population, a mixture of a few Gaussians (Kelly 2007, ApJ 665, 1489). It is fitted
to the measured x by EM, and the Bayesian information criterion chooses how many there are.
"""

from typing import NamedTuple

import numpy as np

_MOST_COMPONENTS = 4
_ROWS_PER_COMPONENT = 10
_MOST_STEPS = 200
_LEAST_GAIN = 1e-3
# No component is narrower than this share of the spread of x.
_LEAST_WIDTH = 0.02


class TrueX(NamedTuple):
    """The `mean` and `sigma` of each row's true x, `(rows,)`, and the population's `criterion`."""

    mean: np.ndarray
    sigma: np.ndarray
    criterion: float


def locate_true_x(x: np.ndarray, x_sigma: np.ndarray) -> TrueX:
    """The posterior of the true x under the best population."""
    most = int(np.clip(len(x) // _ROWS_PER_COMPONENT, 1, _MOST_COMPONENTS))
    fits = [_fit_population(x, x_sigma**2, count) for count in range(1, most + 1)]
    return min(fits, key=lambda fit: fit.criterion)


def _fit_population(x: np.ndarray, error_variances: np.ndarray, count: int) -> TrueX:
    """Arrays have the components on their first axis, and the rows on their second."""
    from scipy.special import logsumexp

    centres = np.quantile(x, (np.arange(count) + 0.5) / count)[:, None]
    variances = np.full((count, 1), x.var() / count**2)
    shares = np.full((count, 1), 1 / count)
    log_likelihood = -np.inf
    for _ in range(_MOST_STEPS):
        totals = variances + error_variances
        log_joint = np.log(shares) - ((x - centres) ** 2 / totals + np.log(totals)) / 2
        log_rows = logsumexp(log_joint, axis=0)
        chances = np.exp(log_joint - log_rows)
        means = x + error_variances / totals * (centres - x)
        spreads = variances * error_variances / totals

        gain = log_rows.sum() - log_likelihood
        log_likelihood = log_rows.sum()
        if gain < _LEAST_GAIN:
            break
        members = chances.sum(axis=1, keepdims=True) + np.finfo(float).tiny
        shares = members / len(x)
        centres = np.sum(chances * means, axis=1, keepdims=True) / members
        squares = np.sum(chances * ((means - centres) ** 2 + spreads), axis=1, keepdims=True)
        variances = np.maximum(squares / members, _LEAST_WIDTH**2 * x.var())

    mean = x + np.sum(chances * (means - x), axis=0)
    variance = np.sum(chances * ((means - mean) ** 2 + spreads), axis=0)
    criterion = (3 * count - 1) * np.log(len(x)) - 2 * log_likelihood
    return TrueX(mean, np.sqrt(variance), float(criterion))
