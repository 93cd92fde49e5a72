"""The likelihood and the prior of errors that were fitted, with all their constants.

The kinds of noise are those of `noise.models`. Which rows are outliers is summed out, so the
parameters θ are only the level and the outliers' share π.
"""

import math
from collections.abc import Mapping

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.genes.priors import draw_indices
from gamejax.inference.noise_prior import (
    LOG_CHANCE_OF_RUNG,
    ORDINARY_ROWS_PER_OUTLIER,
    RUNGS,
    find_level_range,
)

_SHARE = "outlier_share"
_SCATTER = "scatter"
_MIDDLE = (0.1, 0.9)
# In units of 1/√(2 rows), which is the error of ln s for a known curve.
_WIDEST_BOX = 2.0
# A factor whose lowest draws lie this far below its median is not bounded by the data.
_UNBOUNDED = 10.0


class FittedNoise:
    """Draws of the errors of one data set.

    Args:
        given: the measurements, with their errors as given, or none.
        draws: θ by name, as in `Posterior.parameters`, each of shape `(draws,)`.
    """

    def __init__(self, given: Dataset, draws: Mapping[str, np.ndarray]) -> None:
        self.given = given
        self.draws = draws
        self.is_scatter = _SCATTER in draws
        self.shares = draws.get(_SHARE)
        self.levels = next((draws[name] for name in draws if name != _SHARE), None)
        self.row_variances = given.sigma**2 if given.has_errors else np.ones(len(given))
        self.axes = None
        self.axis_variances = self.row_variances
        if given.cov is not None:
            _, inverse_sigmas, directions = np.linalg.svd(given.whitener)
            self.axes = directions.T
            self.axis_variances = inverse_sigmas**-2.0

    def log_prior(self) -> np.ndarray:
        """The density of each draw in the logarithms of θ, of shape `(draws,)`.

        Above the level's range it carries on, as the sampler's does. `in_range` cuts that off.
        """
        terms = []
        if self.shares is not None:
            others = ORDINARY_ROWS_PER_OUTLIER
            terms.append(np.log(others * self.shares) + (others - 1) * np.log1p(-self.shares))
        if self.levels is not None:
            least, most = find_level_range(self.given, is_factor=not self.is_scatter)
            if self.is_scatter:
                terms.append(np.log(self.levels / (most - least)))
            else:
                terms.append(np.full(len(self.levels), -math.log(math.log(most / least))))
        return np.asarray(np.sum(terms, axis=0))

    def log_box_density(self) -> np.ndarray:
        """As `log_prior`, for a uniform density over the middle of the draws."""
        if not self.draws:
            return np.zeros(())
        logarithms = np.log(list(self.draws.values()))
        low, high = np.quantile(logarithms, _MIDDLE, axis=1)
        for i, name in enumerate(self.draws):
            if name not in (_SHARE, _SCATTER):
                # Under a factor far from the central one, the curves are unlike the reference's.
                centre = np.median(logarithms[i])
                reach = _WIDEST_BOX / math.sqrt(2 * len(self.given))
                low[i] = max(low[i], centre - reach)
                high[i] = min(high[i], centre + reach)
        is_inside = ((low <= logarithms.T) & (high > logarithms.T)).all(axis=1)
        if not is_inside.any():
            return np.full(len(is_inside), -np.inf)
        return np.where(is_inside, -np.log(high - low).sum(), -np.inf)

    @property
    def may_vanish(self) -> bool:
        """Whether the data allow a factor near 0, with a curve through every point."""
        if self.levels is None or self.is_scatter:
            return False
        return bool(_UNBOUNDED * np.quantile(self.levels, 0.01) < np.median(self.levels))

    def in_range(self) -> np.ndarray:
        """Whether each draw's level lies within its prior, of shape `(draws,)`."""
        if self.levels is None:
            return np.ones((), bool)
        _, most = find_level_range(self.given, is_factor=not self.is_scatter)
        return self.levels <= most

    def log_likelihood(
        self, residuals: np.ndarray, chosen: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """ln p(residuals | θ), of shape `(count,)`.

        Args:
            residuals: shape `(count, rows)`.
            chosen: the draw of θ that goes with each, shape `(count,)`.
            generator: used only for outliers among correlated rows.
        """
        levels = np.ones(len(chosen)) if self.levels is None else self.levels[chosen]
        variances = self._apply_levels(self.axis_variances, levels)
        rotated = residuals if self.axes is None else residuals @ self.axes
        if self.shares is None:
            return np.asarray(_log_normal(rotated, variances).sum(axis=1))

        # The rungs are in units of each row's variance at the central level.
        central = np.ones(1) if self.levels is None else np.median(self.levels, keepdims=True)
        offset_variances = self._apply_levels(self.row_variances, central).T * RUNGS
        values = []
        for row_values, variance, share in zip(
            rotated, variances, self.shares[chosen], strict=True
        ):
            log_priors = np.append(np.log1p(-share), np.log(share) + LOG_CHANCE_OF_RUNG)
            if self.axes is None:
                terms = _log_normal(row_values[:, None], variance[:, None] + offset_variances)
                values.append(_sum_rungs(log_priors + terms).sum())
            else:
                values.append(
                    _impute_outliers(
                        row_values, variance, self.axes, offset_variances, log_priors, generator
                    )
                )
        return np.array(values)

    def _apply_levels(self, variances: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """From shape `(rows,)` to `(len(levels), rows)`."""
        squares = levels[:, None] ** 2
        return variances + squares if self.is_scatter else variances * squares


def _log_normal(residuals: np.ndarray, variances: np.ndarray) -> np.ndarray:
    return np.asarray(-(residuals**2 / variances + np.log(2 * np.pi * variances)) / 2)


def _sum_rungs(log_terms: np.ndarray) -> np.ndarray:
    """ln Σ exp over the last axis."""
    largest = log_terms.max(axis=-1)
    return np.asarray(largest + np.log(np.exp(log_terms - largest[..., None]).sum(axis=-1)))


def _impute_outliers(
    rotated: np.ndarray,
    variances: np.ndarray,
    axes: np.ndarray,
    offset_variances: np.ndarray,
    log_priors: np.ndarray,
    generator: np.random.Generator,
) -> float:
    """ln p(residuals) for correlated rows, whose sum over the outliers has too many terms.

    Sequential imputation (Kong, Liu and Wong 1994) draws each row's rung given the earlier rows',
    and multiplies the sums over the rungs. The most suspect rows go first, which leaves it little
    scatter. With P the precision and r the residuals, an offset of variance v in row i gains

        exp(½ (Pr)_i² / (P_ii + 1/v)) / √(1 + v P_ii).

    Args:
        rotated: the residuals along the axes, shape `(rows,)`.
        variances: theirs without outliers, shape `(rows,)`.
        axes: one to a column, shape `(rows, rows)`.
        offset_variances: v, shape `(rows, rungs)`.
        log_priors: of the rungs, shape `(rungs,)`.
        generator: draws the rungs.
    """
    total = _log_normal(rotated, variances).sum()
    scores = axes @ (rotated / variances)
    diagonal = np.einsum("ij,ij,j->i", axes, axes, 1 / variances)
    # P is its first value less downdatesᵀ downdates.
    downdates = np.zeros((0, len(rotated)))
    waiting = np.arange(len(rotated))
    while len(waiting):
        waiting = waiting[np.argsort(-(scores[waiting] ** 2) / diagonal[waiting])]
        v = offset_variances[waiting]
        widening = 1 + v * diagonal[waiting, None]
        log_terms = log_priors + (v * scores[waiting, None] ** 2 / widening - np.log(widening)) / 2
        log_sums = _sum_rungs(log_terms)
        rungs = draw_indices(np.exp(log_terms - log_sums[:, None]), generator)
        if not rungs.any():
            return float(total + log_sums.sum())

        # The rows after the first outlier must wait for its change to P.
        first = int(np.argmax(rungs > 0))
        row = waiting[first]
        total += log_sums[: first + 1].sum()
        column = axes @ (axes[row] / variances) - downdates[:, row] @ downdates
        pivot = diagonal[row] + 1 / v[first, rungs[first]]
        scores = scores - column * scores[row] / pivot
        diagonal = diagonal - column**2 / pivot
        downdates = np.vstack([downdates, column / np.sqrt(pivot)])
        waiting = waiting[first + 1 :]
    return float(total)
