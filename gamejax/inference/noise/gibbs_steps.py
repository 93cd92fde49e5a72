"""The Gibbs steps that draw the errors of a data set, given its residuals."""

import numpy as np

from gamejax.inference.genes.priors import draw_indices
from gamejax.inference.noise.models import ErrorModel, ErrorState, NoiseKind

_RUNGS = np.r_[0, 6 * 6.0 ** np.arange(10)] ** 2
_LOG_CHANCE_OF_RUNG = np.log(2 / 3) + np.log(1 / 3) * np.arange(len(_RUNGS) - 1)
_ORDINARY_TO_WILD = 19
_LEVEL_STEPS = 4
# With correlated errors rows are drawn one by one, so only the most suspect may be wild.
_SUSPECTS, _SUSPECT_SIGMAS = 200, 2.5


class ErrorChains:
    """Chains of the errors of one data set, started from `residuals` `(chains, rows)`.

    `extra` says which rows are wild at first.
    """

    def __init__(
        self,
        model: ErrorModel,
        residuals: np.ndarray,
        extra: np.ndarray,
        generator: np.random.Generator,
    ) -> None:
        self.model, self.generator, ones = model, generator, np.ones(len(residuals))
        extra = np.tile(extra * model.outliers, (len(ones), 1))
        offsets = np.where((extra > 0) & (model.axes is not None), residuals, 0)
        self.state = ErrorState(ones, ones / (1 + _ORDINARY_TO_WILD), extra, offsets)
        if model.kind is not NoiseKind.GIVEN:
            self._start_level(model.rotated(residuals))
        self.unit = model.by_row(self.state.level[:1])[0]
        if model.outliers and model.axes is not None:
            self.suspects = self._suspects(model.rotated(residuals))

    def step(self, rotated: np.ndarray) -> ErrorState:
        """Draw the errors anew, given each chain's residuals along the model's axes."""
        if self.model.outliers:
            redraw = self._redraw_rows if self.model.axes is None else self._redraw_rows_in_turn
            extra, offsets = redraw(rotated)
            wild = np.count_nonzero(extra, axis=1)
            share = self.generator.beta(1 + wild, _ORDINARY_TO_WILD + extra.shape[1] - wild)
            self.state = ErrorState(self.state.level, share, extra, offsets)
        if self.model.kind is not NoiseKind.GIVEN:
            self._redraw_level(rotated)
        return self.state

    def _log_density(self, squares: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Of ln(level), given the squared residuals about the offsets."""
        model, chains = self.model, len(squares)
        variances = model.along_axes(level) + self.state.extra[:chains] * (model.axes is None)
        prior = np.log(level) * (model.kind is NoiseKind.SCATTER)
        density = prior - np.sum(squares / variances + np.log(variances), axis=1) / 2
        return np.where(level >= model.least_level, density, -np.inf)

    def _squares(self, rotated: np.ndarray) -> np.ndarray:
        return np.asarray((rotated - self.model.gaussian(self.state)[0]) ** 2)

    def _start_level(self, rotated: np.ndarray) -> None:
        """At the most probable level of the first chain, with a stride as wide as its error."""
        from scipy.optimize import minimize_scalar

        squares, least = self._squares(rotated)[:1], np.log(self.model.least_level) + 1e-9

        def cost(logarithm: float) -> float:
            return float(-self._log_density(squares, np.exp([logarithm]))[0])

        best = minimize_scalar(cost, bounds=(least, least + 60), options={"xatol": 1e-4}).x
        curvature = (cost(best + 0.02) + cost(best) - 2 * cost(best + 0.01)) / 1e-4
        self.stride = 2.4 / np.sqrt(max(curvature, 2))
        self.state = self.state._replace(level=self.state.level * np.exp(best))

    def _redraw_level(self, rotated: np.ndarray) -> None:
        """By Metropolis steps in its logarithm."""
        squares, level = self._squares(rotated), self.state.level
        density = self._log_density(squares, level)
        for _ in range(_LEVEL_STEPS):
            trial = level * np.exp(self.stride * self.generator.standard_normal(len(level)))
            new = self._log_density(squares, trial)
            taken = -self.generator.exponential(size=len(level)) < new - density
            level, density = np.where(taken, trial, level), np.where(taken, new, density)
        self.state = self.state._replace(level=level)

    def _drawn_extra(self, gap: np.ndarray, variance: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """For rows that lie `gap` from where all else puts them, with that ordinary `variance`."""
        share, extra = self.state.share[:, None, None], unit[:, None] * _RUNGS
        prior = np.concatenate([np.log1p(-share), np.log(share) + _LOG_CHANCE_OF_RUNG], axis=2)
        total = variance[..., None] + extra
        logarithms = prior - (gap[..., None] ** 2 / total + np.log(total)) / 2
        return np.asarray(unit * _RUNGS[draw_from_log_chances(logarithms, self.generator)])

    def _redraw_rows(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variance = self.model.by_row(self.state.level)
        return self._drawn_extra(residuals, variance, self.unit), self.state.offsets

    def _redraw_rows_in_turn(self, rotated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self.model.axes is not None
        shifts, variances = self.model.gaussian(self.state)
        extra, offsets, left = self.state.extra.copy(), self.state.offsets.copy(), rotated - shifts
        for row in self.suspects:
            axis = self.model.axes[row]
            pull = axis / variances
            variance = 1 / (pull @ axis)
            gap = np.einsum("ci,ci->c", pull, left) * variance + offsets[:, row]
            wide = self._drawn_extra(gap[:, None], variance[:, None], self.unit[[row]])[:, 0]
            kept = wide / (wide + variance)
            new = self.generator.normal(kept * gap, np.sqrt(kept * variance))
            left -= np.outer(new - offsets[:, row], axis)
            extra[:, row], offsets[:, row] = wide, new
        return extra, offsets

    def _suspects(self, rotated: np.ndarray) -> np.ndarray:
        assert self.model.axes is not None
        shifts, variances = (each.mean(axis=0) for each in self.model.gaussian(self.state))
        pulls = self.model.axes @ ((rotated.mean(axis=0) - shifts) / variances)
        sigmas = np.abs(pulls) / np.sqrt(self.model.axes**2 @ (1 / variances))
        sigmas[self.state.extra[0] > 0] = np.inf
        return np.argsort(-sigmas)[: max(_SUSPECTS, int(np.sum(sigmas > _SUSPECT_SIGMAS)))]


def draw_from_log_chances(logarithms: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """An index of the last axis, drawn in proportion to exp(`logarithms`)."""
    return draw_indices(np.exp(logarithms - logarithms.max(axis=-1, keepdims=True)), generator)
