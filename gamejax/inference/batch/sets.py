"""Many sets of values, in the rows that the chains of one of them see."""

import numpy as np

from gamejax.data.dataset import with_values
from gamejax.inference.genes.breaks import Break
from gamejax.inference.genes.priors import measure_many_amplitudes
from gamejax.inference.linear.periodogram import Findings
from gamejax.inference.linear.target import Target, find_features
from gamejax.inference.linear.transform import suits_logarithm
from gamejax.likelihood.gaussian import whiten_each

# The prior takes its scale from the spread of each set. Within this factor, it hardly changes.
_SPREAD_TOLERANCE = 1.4
# The χ² that the second order of exp(g) may add, where y is taken in logarithms.
_MOST_CURVATURE_CHI2 = 0.02


class Sets:
    """The sets `ys`, of shape `(sets, data)`, as `target` reads them.

    Attributes:
        levels: each set's mean g, shape `(sets,)`.
        whitened: the sets less their levels, in units of the errors, shape `(sets, data)`.
        basis: orthonormal combinations of those, which are the target's rows: `(data, rows)`.
        rows: `whitened @ basis`.
        shares_prior: whether `infer` would give a set nearly the target's prior, shape `(sets,)`.
    """

    def __init__(self, target: Target, ys: np.ndarray) -> None:
        self.target = target
        self._ys = ys
        data, grid, base, factor = target.readings[0]
        self._factor = np.asarray(factor)
        values = ys - np.asarray(base)
        own_values = np.asarray(data.y - base)[None]
        self.levels, spreads, _ = measure_many_amplitudes(values, self._factor, data.sigma)
        _, own_spread, _ = measure_many_amplitudes(own_values, self._factor, data.sigma)
        if target.transform.log_y:
            # One expansion of exp serves all the sets, so one level does too.
            self.levels = np.full(len(ys), target.level)

        self.whitened = self._whiten(values - self.levels[:, None] * self._factor)
        point_count = len(grid.points)
        design = self.whiten_curves(np.asarray(grid.at_data(np.eye(point_count))))
        self.basis = np.linalg.lstsq(design, target.rows.design[:, :point_count].T)[0]
        self.rows = self.whitened @ self.basis

        self.shares_prior = np.abs(np.log(spreads / own_spread)) < np.log(_SPREAD_TOLERANCE)
        if target.transform.ansatz == "g":
            may_take_logarithm = suits_logarithm(ys, data.sigma)
            self.shares_prior &= may_take_logarithm == suits_logarithm(data.y, data.sigma)

    def whiten_curves(self, g: np.ndarray) -> np.ndarray:
        """What curves `g` at the data, of shape `(curves, data)`, add to `whitened`."""
        return self._whiten(g * self._factor)

    def find_residuals(self, sets: np.ndarray, in_rows: np.ndarray) -> np.ndarray:
        """The whitened residuals `(sets, data)` of some sets, given those `in_rows`."""
        return np.asarray(self.whitened[sets] - (self.rows[sets] - in_rows) @ self.basis.T)

    def follows_expansion(self, sets: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """Whether the fit of each of `sets` lies where the target's linear model is right."""
        if not self.target.transform.log_y:
            return np.ones(len(sets), bool)
        whitener = self.target.readings[0].data.whitener
        fits = self.whitened[sets] - residuals
        fits = fits / whitener if whitener.ndim == 1 else np.linalg.solve(whitener, fits.T).T
        shifts = self.target.level + fits / self._factor - np.log(self._factor)
        neglected = self.whiten_curves(shifts**2 / 2)
        return np.asarray(np.sum(neglected**2, axis=1) < _MOST_CURVATURE_CHI2)

    def find_features(self, index: int) -> tuple[Findings, list[Break]]:
        """The oscillations, steps and kinks that `infer` would find in the set of that index."""
        target = self.target
        reading = target.readings[0]
        reading = reading._replace(data=with_values(reading.data, self._ys[index]))
        return find_features(
            [reading], target.transform, target.axis, target.pool, self.levels[index]
        )

    def _whiten(self, values: np.ndarray) -> np.ndarray:
        return whiten_each(self.target.readings[0].data.whitener, values)
