"""A null hypothesis within a model: its curves are fixed by a few parameters.

The model's features must be whitened residuals r, and the null's parameters x have standard normal
priors. About the best x, a change g of one curve meets the data as

    χ² = |y − design @ g|² + constant,

once x is fitted again. If the null is true, y is standard normal whatever x is. A prior that stands
for a measurement is one more row of r; a vague one is taken as flat.

Another curve may stay free under the null. It is then fitted again too, with no penalty, in each
direction where its prior can move the data. So y does not depend on what it truly is there.
"""

from collections.abc import Callable, Mapping

import numpy as np

from gamejax.inference.evidence.estimate import Evidence
from gamejax.inference.evidence.of_parameters import estimate_evidence_of_parameters
from gamejax.inference.evidence.prior_bank import PriorBank, draw_member_columns
from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.linear.surrogate import GenePrior
from gamejax.inference.linear.target import SIZES
from gamejax.inference.nonlinear.expansion import ExactModel
from gamejax.inference.nonlinear.fixed_terms import build_fixed_terms

_MEMBERS = 2048
_SETS_AT_ONCE = 256
# The step in x of a central difference.
_STEP = 1e-5
# A combination of x that moves the data by fewer σ than this takes no direction from them.
_LEAST_SIGNAL = 1e-6
# A curve that stays free absorbs each direction to which its prior adds more variance than this.
_FREE_VARIANCE = 0.25


class NullModel:
    """The null, and the linear problem above. It needs float64.

    Args:
        model: the model in which the curves are free.
        place: from x of shape `(n, parameters)` to the model's points, `(n, point)`.
        best: the x that fits best, shape `(parameters,)`.
        is_measured: whether the prior of each of the model's own parameters stands for a
            measurement.

    Attributes:
        residuals: the data less the best fit, whitened, and then each measured prior's mean less
            the best fit, in its σ. Its shape is `(rows,)`.
    """

    def __init__(
        self,
        model: ExactModel,
        place: Callable[[np.ndarray], np.ndarray],
        best: np.ndarray,
        is_measured: np.ndarray,
    ) -> None:
        self.model = model
        self.place = place
        self.best = best
        self._point = place(best[None])[0]
        features, jacobian = model.differentiate(self._point)
        of_priors = np.eye(model.parameter_count, model.point_size)[is_measured]
        self.residuals = -np.r_[features, of_priors @ self._point]
        self._jacobian = np.vstack([jacobian, of_priors])
        steps = _STEP * np.eye(len(best))
        tangents = (place(best + steps) - place(best - steps)) / (2 * _STEP)
        self._of_x = self._jacobian @ tangents.T

    def compare_with(
        self,
        prior: CurvePrior | np.ndarray,
        curve: int = 0,
        others: Mapping[int, CurvePrior | np.ndarray] | None = None,
    ) -> tuple[PriorBank, np.ndarray]:
        """Departures from the null, drawn from `prior`, of the curve with that index.

        Args:
            prior: that of the curve; or rows of shapes at its nodes, with
                standard normal coefficients.
            curve: its index.
            others: the priors of the curves that stay free under the null, by index.

        Returns:
            The bank of those departures, and the data's y in its directions.
        """
        absorbing = self._of_x
        for index, other in (others or {}).items():
            place = self.model.curve_places[index]
            columns = self._jacobian[:, place]
            bank, projection = _build_bank(other, _project_out(self._of_x, columns))
            is_free = bank.mean_variances > _FREE_VARIANCE
            absorbing = np.hstack([absorbing, projection[is_free].T])
        design = self._jacobian[:, self.model.curve_places[curve]]
        bank, projection = _build_bank(prior, _project_out(absorbing, design))
        return bank, projection @ self.residuals

    def predict_gains(self, prior: CurvePrior, residuals: np.ndarray) -> np.ndarray:
        """The null's least χ² less that of the posterior's mean, for a model with one curve.

        Args:
            prior: that of the whole curve.
            residuals: as the attribute, for other data, shape `(n, rows)`.
        """
        (place,) = self.model.curve_places
        of_latents = self._jacobian[:, : self.model.parameter_count]
        design = _project_out(of_latents, self._jacobian[:, place])
        # The prior is centred on its own level, and not on the null's curve.
        from_centre = design @ (self._point[place] - prior.level)
        y = _project_out(of_latents, residuals.T).T + from_centre
        bank, projection = _build_bank(prior, design)
        chunks = np.split(y @ projection.T, range(_SETS_AT_ONCE, len(y), _SETS_AT_ONCE))
        curve_gains = np.concatenate([bank.compute_chi2_gains(chunk) for chunk in chunks])
        null_chi2 = np.sum(_project_out(self._of_x, residuals.T) ** 2, axis=0)
        return np.asarray(null_chi2 - np.sum(y**2, axis=1) + curve_gains)

    def estimate_evidence(self, generator: np.random.Generator) -> Evidence:
        """ln p(data) under the null, from the exact likelihood."""

        def compute_log_likelihood(x: np.ndarray) -> np.ndarray:
            batches = self.model.score_in_batches(self.place(x))
            return np.concatenate([batch.log_likelihood for batch in batches])

        of_data = slice(self.model.feature_count)
        columns = self._of_x[of_data]
        covariance = np.linalg.inv(columns.T @ columns + np.eye(len(self.best)))
        centre = self.best + covariance @ (self.residuals[of_data] @ columns - self.best)
        return estimate_evidence_of_parameters(
            compute_log_likelihood, centre, covariance, generator
        )


def _project_out(columns: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """What no sum of `columns` can fit of each of `vectors`. Both have the rows first."""
    directions, signals, _ = np.linalg.svd(columns, full_matrices=False)
    absorbed = directions[:, signals > _LEAST_SIGNAL]
    return np.asarray(vectors - absorbed @ (absorbed.T @ vectors))


def _build_bank(prior: CurvePrior | np.ndarray, design: np.ndarray) -> tuple[PriorBank, np.ndarray]:
    """The bank, and the map from the rows of `design` to its directions.

    Its members are always the same, so that their Bayes factor is one function of the data.
    """
    # This leaves no more rows than nodes.
    rotation, design = np.linalg.qr(design)
    if isinstance(prior, CurvePrior):
        generator = np.random.default_rng(0)
        columns = draw_member_columns(GenePrior(prior, SIZES[0]), design, _MEMBERS, generator)
        fixed = build_fixed_terms(prior, design).at_nodes @ design.T
        bank = PriorBank(np.hstack([np.tile(fixed, (_MEMBERS, 1, 1)), columns]))
    else:
        bank = PriorBank((prior @ design.T)[None])
    return bank, bank.directions @ rotation.T
