"""The Gibbs steps that draw the errors of a data set, given its residuals r.

Outliers follow a scale mixture of Gaussians, as in Box and Tiao (1968, Biometrika 55, 119), with a
ladder of scales κ_k in place of their one. With v_i a row's ordinary variance, and u_i its value at
the start of the chains, a step draws in turn

    each row's rung k    ∝ p(k | π) N(r_i; 0, v_i + κ_k² u_i),   where κ_0 = 0 is no outlier,
    the outliers' share  π ~ Beta(1 + outliers, 19 + other rows),
    the level            by random-walk Metropolis steps in its logarithm, or with its profile.
"""

import numpy as np

from gamejax.inference.genes.priors import draw_indices
from gamejax.inference.noise.models import ErrorModel, ErrorState, NoiseKind
from gamejax.inference.noise_prior import LOG_CHANCE_OF_RUNG, ORDINARY_ROWS_PER_OUTLIER, RUNGS
from gamejax.inference.noise_profile import (
    CONSTANT,
    ProfilePrior,
    RowLikelihood,
    build_row_likelihood,
)

_LEVEL_STEPS = 4
_PROFILE_STEPS = 2
# With correlated errors rows are drawn one by one, so only the most suspect may be outliers:
# this many, or all that lie so many σ out.
_FEWEST_SUSPECTS = 200
_SUSPECT_SIGMAS = 2.5


class ErrorChains:
    """Chains of the errors of one data set.

    Args:
        model: what is unknown of the errors.
        residuals: those that the chains start from, shape `(chains, rows)`.
        extra_variance: above 0 for the rows that start as outliers, shape `(rows,)`.
        generator: the source of every draw.
    """

    def __init__(
        self,
        model: ErrorModel,
        residuals: np.ndarray,
        extra_variance: np.ndarray,
        generator: np.random.Generator,
    ) -> None:
        self.model = model
        self.generator = generator
        self.state = _build_first_state(model, residuals, extra_variance)
        if model.profile is not None:
            typical = np.sqrt(np.mean(residuals**2, axis=0, keepdims=True))
            mode = model.profile.find_mode(self._build_profile_likelihood(typical))
            self._set_profile(np.tile(mode, (len(residuals), 1)))
        elif model.kind is not NoiseKind.GIVEN:
            self._start_level(model.rotate(residuals))
        # The ladder stays fixed as the level moves.
        self.unit_variance = model.ordinary_variances(self.state)[0]
        if model.outliers and model.is_correlated:
            self.suspects = self._find_suspects(model.rotate(residuals))

    def step(self, rotated: np.ndarray) -> ErrorState:
        """Draw the errors anew, given the residuals along the model's axes, `(chains, rows)`."""
        if self.model.outliers:
            if self.model.is_correlated:
                self._redraw_correlated_outliers(rotated)
            else:
                self._redraw_independent_outliers(rotated)
            self._redraw_outlier_share()
        if self.model.profile is not None:
            self._redraw_profile(self.model.profile, rotated)
        elif self.model.kind is not NoiseKind.GIVEN:
            self._redraw_level(rotated)
        return self.state

    def sum_over_rungs(self, row: int, residuals: np.ndarray) -> np.ndarray:
        """What ln L gains if one independent row's rung is summed out, and not held as it is.

        `residuals` are that row's, of shape `(draws,)`. The result has shape `(chains, draws)`.
        """
        ordinary = self.model.ordinary_variances(self.state)[:, row, None]
        share = self.state.outlier_share[:, None]

        def log_density(extra_variance: np.ndarray) -> np.ndarray:
            variance = ordinary + extra_variance
            return np.asarray(-(residuals**2 / variance + np.log(variance)) / 2)

        wild = sum(
            np.exp(log_chance + log_density(rung * self.unit_variance[row]))
            for rung, log_chance in zip(RUNGS[1:], LOG_CHANCE_OF_RUNG, strict=True)
        )
        density = (1 - share) * np.exp(log_density(np.zeros(1))) + share * wild
        held = log_density(self.state.extra_variance[:, row, None])
        return np.asarray(np.log(np.maximum(density, np.finfo(float).tiny)) - held)

    def _build_profile_likelihood(self, residuals: np.ndarray) -> RowLikelihood:
        """For residuals of shape `(chains, rows)`, or `(1, rows)` for the first chain alone."""
        given_variances = self.model.sigma**2
        squares = residuals**2 / given_variances + self.model.least_square
        extra_variance = self.state.extra_variance[: len(residuals)] / given_variances
        return build_row_likelihood(squares, extra_variance)

    def _redraw_profile(self, prior: ProfilePrior, residuals: np.ndarray) -> None:
        likelihood = self._build_profile_likelihood(residuals)
        values = self.state.profile + np.outer(np.log(self.state.level), CONSTANT)
        for _ in range(_PROFILE_STEPS):
            values = prior.step(values, likelihood, self.generator)
        self._set_profile(values)

    def _set_profile(self, values: np.ndarray) -> None:
        """Split ln σ at the knots, `(chains, knots)`, into the level and the profile about it."""
        assert self.model.profile is not None
        log_level = values @ self.model.profile.basis.mean(axis=1)
        profile = values - np.outer(log_level, CONSTANT)
        self.state = self.state._replace(level=np.exp(log_level), profile=profile)

    def _log_level_density(self, squares: np.ndarray, level: np.ndarray) -> np.ndarray:
        """ln p(ln level | residuals), `(chains,)`, given the result of `_square_residuals`."""
        model = self.model
        variances = model.axis_variances(level)
        if not model.is_correlated:
            variances = variances + self.state.extra_variance[: len(squares)]
        log_density = -np.sum(squares / variances + np.log(variances), axis=1) / 2
        if model.kind is NoiseKind.SCATTER:
            # The prior is flat in τ, where that of a scale is flat in ln s.
            log_density = np.log(level) + log_density
        return np.where(level >= model.least_level, log_density, -np.inf)

    def _square_residuals(self, rotated: np.ndarray) -> np.ndarray:
        """The squares of what the outliers' offsets leave of the residuals, `(chains, rows)`."""
        means, _ = self.model.residual_moments(self.state)
        return np.asarray((rotated - means) ** 2)

    def _start_level(self, rotated: np.ndarray) -> None:
        """Start at the first chain's most probable level, with a stride that suits its error."""
        from scipy.optimize import minimize_scalar

        squares = self._square_residuals(rotated)[:1]

        def cost(log_level: float) -> float:
            return float(-self._log_level_density(squares, np.exp([log_level]))[0])

        lowest = np.log(self.model.least_level) + 1e-9
        mode = minimize_scalar(cost, bounds=(lowest, lowest + 60), options={"xatol": 1e-4}).x
        curvature = (cost(mode + 0.02) + cost(mode) - 2 * cost(mode + 0.01)) / 1e-4
        # A random walk on a Gaussian mixes best with steps of 2.4 σ.
        self.stride = 2.4 / np.sqrt(max(curvature, 2))
        self.state = self.state._replace(level=self.state.level * np.exp(mode))

    def _redraw_level(self, rotated: np.ndarray) -> None:
        squares = self._square_residuals(rotated)
        level = self.state.level
        log_density = self._log_level_density(squares, level)
        for _ in range(_LEVEL_STEPS):
            proposal = level * np.exp(self.stride * self.generator.standard_normal(len(level)))
            proposal_log_density = self._log_level_density(squares, proposal)
            log_uniform = -self.generator.exponential(size=len(level))
            accepted = log_uniform < proposal_log_density - log_density
            level = np.where(accepted, proposal, level)
            log_density = np.where(accepted, proposal_log_density, log_density)
        self.state = self.state._replace(level=level)

    def _redraw_outlier_share(self) -> None:
        rows = self.state.extra_variance.shape[1]
        outliers = np.count_nonzero(self.state.extra_variance, axis=1)
        share = self.generator.beta(1 + outliers, ORDINARY_ROWS_PER_OUTLIER + rows - outliers)
        self.state = self.state._replace(outlier_share=share)

    def _draw_extra_variance(
        self, gap: np.ndarray, variance: np.ndarray, unit_variance: np.ndarray
    ) -> np.ndarray:
        """Draw a rung for each of some rows, and give its κ² u, of shape `(chains, rows)`.

        Args:
            gap: how far each row lies from where all else puts it, shape `(chains, rows)`.
            variance: that of the gap, if the row is no outlier, shape `(chains, rows)`.
            unit_variance: u, shape `(rows,)`.
        """
        share = self.state.outlier_share[:, None, None]
        log_prior = np.concatenate([np.log1p(-share), np.log(share) + LOG_CHANCE_OF_RUNG], axis=2)
        total_variance = variance[..., None] + unit_variance[:, None] * RUNGS
        deviance = gap[..., None] ** 2 / total_variance + np.log(total_variance)
        rungs = draw_from_log_chances(log_prior - deviance / 2, self.generator)
        return np.asarray(unit_variance * RUNGS[rungs])

    def _redraw_independent_outliers(self, residuals: np.ndarray) -> None:
        """Draw all rows at once, with their offsets integrated out."""
        variance = self.model.ordinary_variances(self.state)
        extra_variance = self._draw_extra_variance(residuals, variance, self.unit_variance)
        self.state = self.state._replace(extra_variance=extra_variance)

    def _redraw_correlated_outliers(self, rotated: np.ndarray) -> None:
        """Draw each suspect row's rung and then its offset, given all the other rows."""
        assert self.model.axes is not None
        means, variances = self.model.residual_moments(self.state)
        extra_variance = self.state.extra_variance.copy()
        offsets = self.state.offsets.copy()
        remainder = rotated - means
        for row in self.suspects:
            direction = self.model.axes[row]
            precision_row = direction / variances
            variance = 1 / (precision_row @ direction)
            gap = np.einsum("ci,ci->c", precision_row, remainder) * variance + offsets[:, row]
            offset_variance = self._draw_extra_variance(
                gap[:, None], variance[:, None], self.unit_variance[[row]]
            )[:, 0]
            shrinkage = offset_variance / (offset_variance + variance)
            offset = self.generator.normal(shrinkage * gap, np.sqrt(shrinkage * variance))
            remainder -= np.outer(offset - offsets[:, row], direction)
            extra_variance[:, row] = offset_variance
            offsets[:, row] = offset
        self.state = self.state._replace(extra_variance=extra_variance, offsets=offsets)

    def _find_suspects(self, rotated: np.ndarray) -> np.ndarray:
        """The rows that lie most σ from where the others put them, the farthest first."""
        axes = self.model.axes
        assert axes is not None
        means, variances = self.model.residual_moments(self.state)
        remainder = rotated.mean(axis=0) - means.mean(axis=0)
        variance = variances.mean(axis=0)
        scores = axes @ (remainder / variance)
        sigmas = np.abs(scores) / np.sqrt(axes**2 @ (1 / variance))
        sigmas[self.state.extra_variance[0] > 0] = np.inf
        count = max(_FEWEST_SUSPECTS, int(np.sum(sigmas > _SUSPECT_SIGMAS)))
        return np.argsort(-sigmas)[:count]


def _build_first_state(
    model: ErrorModel, residuals: np.ndarray, extra_variance: np.ndarray
) -> ErrorState:
    """A level of 1, the prior's mean share, and offsets that take up the outliers' residuals."""
    chains = len(residuals)
    if not model.outliers:
        extra_variance = np.zeros_like(extra_variance)
    extra_variance = np.tile(extra_variance, (chains, 1))
    has_offset = (extra_variance > 0) & model.is_correlated
    return ErrorState(
        level=np.ones(chains),
        outlier_share=np.full(chains, 1 / (1 + ORDINARY_ROWS_PER_OUTLIER)),
        extra_variance=extra_variance,
        offsets=np.where(has_offset, residuals, 0),
        profile=np.zeros((chains, 0)),
    )


def draw_from_log_chances(log_chances: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """An index of the last axis, drawn in proportion to exp(`log_chances`)."""
    chances = np.exp(log_chances - log_chances.max(axis=-1, keepdims=True))
    return draw_indices(chances, generator)
