"""Marginalising the errors by adaptive importance sampling.

A fit under reference errors θ₀ gives draws f_j of the curve. With L the likelihood, Gibbs steps
then alternate between

    θ ~ p(θ | f_j),    and    j with probability ∝ L(f_j, θ)/L(f_j, θ₀),

which samples the joint posterior of curve and errors. The reference is moved to θ's centre, and the
curve fitted again, until the weights of the draws are even.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gamejax.data.dataset import Dataset, require_plain_rows
from gamejax.inference.mcmc.resampling import resample_systematically
from gamejax.inference.noise import end_rows
from gamejax.inference.noise.first_guess import guess_errors
from gamejax.inference.noise.gibbs_steps import ErrorChains, draw_from_log_chances
from gamejax.inference.noise.models import ErrorModel, ErrorState, Estimate, NoiseKind
from gamejax.inference.posterior.fitted_errors import UNSETTLED, FittedErrors, ProfileDraws
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Record

# The effective share of the draws above which the errors have settled.
_SETTLED = 0.4
# A profile has more freedom, so no reference is as near to all of its draws.
_SETTLED_WITH_PROFILE = 0.15
# Nor is a reference that lies between two readings of an end row.
_SETTLED_ON_A_BRIDGE = 0.1
# The most fits in a stage: in any, and in the last one if rough fits went before.
_MOST_FITS = 16
_MOST_FITS_AFTER_TRIALS = 3
_MOST_CHAINS = 16
# How many states of the errors are drawn.
_FEWEST_STATES = 32
_MOST_STATES = 1024
_MOST_ROUGH_STATES = 256
# How many residuals are held, and drawn errors for.
MOST_RESIDUALS = 2**24

T = TypeVar("T")
# From the data under reference errors, and whether a rough fit will do, to a fit and the residuals
# `(draws, rows)` of its draws. It needs none for data whose errors are not fitted.
Fitter = Callable[[list[Dataset], bool], tuple[T, Mapping[int, np.ndarray]]]


def build_error_model(data: Dataset, noise: str, outliers: bool, prefix: str = "") -> ErrorModel:
    """What a user's options ask. Where no errors are given, any `noise` fits their one level."""
    require_plain_rows(data, "a linear fit")
    kind = NoiseKind.named("noise", noise)
    if not isinstance(outliers, bool | np.bool_):
        raise InputError(f"outliers must be True or False, not {outliers!r}")
    if not data.has_errors:
        kind = NoiseKind.SCALED
    return ErrorModel(data, kind, bool(outliers), prefix)


def list_error_options(models: Sequence[ErrorModel]) -> list[tuple[str, bool]]:
    """What tells these from other models of the same data."""
    return [(model.kind.value, model.outliers) for model in models]


class ErrorDraws(NamedTuple):
    """Draws of the errors, and how likely each is to go with each draw of the curve.

    Attributes:
        states: for each data set whose errors are fitted, by its index, a row to a state.
        chances: the probability of each draw of the curve with each state, `(draws, states)`.
    """

    states: dict[int, ErrorState]
    chances: np.ndarray

    @property
    def evenness(self) -> float:
        """The effective share of the curve's n draws, 1/(n Σ w²)."""
        weights = self.chances.sum(axis=1)
        return float(1 / (len(weights) * weights @ weights))

    def pairs(self, count: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The indices of `count` equally likely draws of the curve, and of the state of each."""
        draw_count, state_count = self.chances.shape
        if self.evenness < UNSETTLED:
            # A handful of draws would give a band of no width, so all are kept as they are.
            draws = np.arange(count) * draw_count // count
            return draws, generator.integers(state_count, size=count)
        cells = resample_systematically(self.chances.ravel(), generator, count)
        return np.divmod(cells, state_count)

    def record(self, models: Sequence[ErrorModel], states: np.ndarray) -> Record:
        """The parameters in those `states`, each row's chance to be an outlier, and estimates."""
        parameters: dict[str, np.ndarray] = {}
        outlier_chances = [np.zeros(len(model.data)) for model in models]
        estimates = Record()
        profile = None
        for i, state in self.states.items():
            for name, values in models[i].parameters(state).items():
                parameters[name] = values[states]
            prior = models[i].profile
            if prior is not None:
                profile = ProfileDraws(prior.knots, state.profile[states])
            outlier_chances[i] = np.mean(state.extra_variance > 0, axis=0)
            estimates |= _record_estimate(_estimate_errors(models[i], state), i)
        fitted = FittedErrors(
            draws=dict(parameters),
            outlier_chances=np.concatenate(outlier_chances),
            evenness=np.array(self.evenness),
            profile=profile,
        )
        return fitted.record() | estimates


def record_levels(model: ErrorModel, levels: np.ndarray) -> Record:
    """The same as `ErrorDraws.record`, where each member comes with its own level."""
    zeros = np.zeros(len(model.data))
    state = ErrorState(
        levels, outlier_share=zeros, extra_variance=zeros, offsets=zeros, profile=zeros[:0]
    )
    fitted = FittedErrors(
        draws=dict(model.parameters(state)), outlier_chances=zeros, evenness=np.ones(())
    )
    estimate = Estimate(float(np.median(levels)), zeros)
    return fitted.record() | _record_estimate(estimate, 0)


def _record_estimate(estimate: Estimate, index: int) -> Record:
    arrays = {"level": np.array(estimate.level), "extra": estimate.extra_variance}
    return Record(arrays=arrays).under(f"estimate{index}")


def datasets_with_fitted_errors(models: Sequence[ErrorModel], arrays: Arrays) -> list[Dataset]:
    """Each model's data, with the errors that `ErrorDraws.record` estimated."""
    datasets = []
    for i, model in enumerate(models):
        if model.is_fitted:
            estimate = Estimate(float(arrays[f"estimate{i}.level"]), arrays[f"estimate{i}.extra"])
            datasets.append(model.dataset(estimate))
        else:
            datasets.append(model.data)
    return datasets


class _Stage(NamedTuple):
    """Fits of one kind, which are repeated until the errors of `models` settle."""

    models: Sequence[ErrorModel]
    is_rough: bool
    most_fits: int


def marginalise_errors(
    models: Sequence[ErrorModel],
    fit: Fitter[T],
    generator: np.random.Generator,
    trials: bool,
    may_repeat: Callable[[], bool] = lambda: True,
    start: Estimate | None = None,
) -> tuple[T, ErrorDraws]:
    """Fit the curve and move the reference errors in turn, until they settle.

    Args:
        models: one for each data set. At least one has errors to fit.
        fit: draws the curve under fixed errors.
        generator: the source of the errors' draws.
        trials: whether rough fits go first.
        may_repeat: whether another fit of the same stage can be afforded.
        start: the first reference of the first data set, if there is a better one than a guess.

    Returns:
        The last of the fits, and the errors that go with its draws.
    """
    # Errors that shrink from above lose an outlier before the curve can reach it.
    scaled_models = [_free_scale(model) for model in models]
    references = [model.data for model in models]
    extra_variances = {}
    for i, model in enumerate(scaled_models):
        if model.is_fitted:
            guess = guess_errors(model)
            references[i] = model.dataset(guess)
            extra_variances[i] = guess.extra_variance
    if start is not None:
        references[0] = scaled_models[0].dataset(start)
    settled = _SETTLED if models[0].profile is None else _SETTLED_WITH_PROFILE

    no_bridges = np.zeros(len(models[0].data))

    def fit_and_draw(
        stage: _Stage, bridges: np.ndarray
    ) -> tuple[T, Mapping[int, np.ndarray], ErrorDraws]:
        result, residuals = fit(references, stage.is_rough)
        residual_sets = {
            i: _ResidualSet(stage.models[i], references[i], residuals[i]) for i in extra_variances
        }
        most_states = _MOST_ROUGH_STATES if stage.is_rough else _MOST_STATES
        errors = _run_gibbs_sampler(
            residual_sets, extra_variances, most_states, generator, np.flatnonzero(bridges)
        )
        return result, residuals, errors

    def move_references(stage: _Stage, errors: ErrorDraws, bridges: np.ndarray) -> None:
        for i, state in errors.states.items():
            estimate = _estimate_errors(stage.models[i], state)
            if i == 0:
                estimate = end_rows.put_on_bridges(estimate, bridges)
            references[i] = stage.models[i].dataset(estimate)
            extra_variances[i] = np.median(state.extra_variance, axis=0)

    def weigh_end_rows(stage: _Stage, errors: ErrorDraws, ends: np.ndarray) -> np.ndarray:
        """Move the references to the likelier reading of each end. It gives the bridges to keep."""
        model = stage.models[0]
        estimate = _estimate_errors(model, errors.states[0])
        references[0] = model.dataset(end_rows.mute_rows(model, estimate, ends))
        _, residuals, muted_errors = fit_and_draw(stage, no_bridges)
        bridges = end_rows.build_bridges(model, estimate, ends, residuals[0])
        if bridges.any():
            move_references(stage, muted_errors, bridges)
            _, _, errors = fit_and_draw(stage, bridges)
            bridges = end_rows.keep_doubtful(bridges, errors.states[0].extra_variance)
        move_references(stage, errors, bridges)
        return bridges

    ends = end_rows.find_end_rows(models[0])
    bridges = no_bridges
    stages = _plan_stages(models, scaled_models, trials)
    for stage in stages:
        for _ in range(stage.most_fits):
            last_fit, _, errors = fit_and_draw(stage, bridges)
            has_settled = errors.evenness > settled
            if has_settled and not stage.is_rough:
                break
            move_references(stage, errors, bridges)
            if has_settled or not may_repeat():
                break
        if trials and stage is stages[-2] and ends.any():
            bridges = weigh_end_rows(stage, errors, ends)
            if bridges.any():
                settled = min(settled, _SETTLED_ON_A_BRIDGE)
    return last_fit, errors


def _free_scale(model: ErrorModel) -> ErrorModel:
    """`model` with a factor on its errors for its level, if anything of them is fitted."""
    return dataclasses.replace(model, kind=NoiseKind.SCALED) if model.is_fitted else model


def _plan_stages(
    models: Sequence[ErrorModel], scaled_models: Sequence[ErrorModel], trials: bool
) -> list[_Stage]:
    stages = []
    if any(model.outliers and model.kind is NoiseKind.GIVEN for model in models):
        stages.append(_Stage(scaled_models, is_rough=True, most_fits=_MOST_FITS))
    if trials:
        stages.append(_Stage(models, is_rough=True, most_fits=_MOST_FITS))
    most_fits = _MOST_FITS_AFTER_TRIALS if trials else _MOST_FITS
    stages.append(_Stage(models, is_rough=False, most_fits=most_fits))
    return stages


def _estimate_errors(model: ErrorModel, state: ErrorState) -> Estimate:
    """The median level, and the geometric mean of each row's variance."""
    level = np.median(state.level, keepdims=True)
    ordinary_variance = model.row_variances(level)[0]
    variances = model.ordinary_variances(state._replace(level=level)) + state.extra_variance
    mean_log_inflation = np.log(variances / ordinary_variance).mean(axis=0)
    return Estimate(float(level[0]), ordinary_variance * np.expm1(mean_log_inflation))


class _ResidualSet:
    """The draws' residuals against one data set. They are held about their mean, for precision.

    Attributes:
        residuals: shape `(draws, rows)`.
        mean: their mean along the model's axes, shape `(rows,)`.
        deviations: what they add to that mean, shape `(draws, rows)`.
        reference_chi2: each draw's χ² under the reference errors, less the mean's, `(draws,)`.
    """

    def __init__(self, model: ErrorModel, reference: Dataset, residuals: np.ndarray) -> None:
        mean = residuals.mean(axis=0)
        deviations = residuals - mean
        self.model = model
        self.residuals = residuals
        self.mean = model.rotate(mean)
        self.deviations = model.rotate(deviations)
        self.squared_deviations = self.deviations**2

        whitener = reference.whitener
        stacked = np.vstack([mean, deviations])
        white = stacked * whitener if whitener.ndim == 1 else stacked @ whitener.T
        white_mean = white[0]
        white_deviations = white[1:]
        self.reference_chi2 = np.einsum(
            "jr,jr->j", white_deviations, white_deviations + 2 * white_mean
        )

    def log_likelihood_ratios(self, state: ErrorState) -> np.ndarray:
        """ln L(f_j, θ)/L(f_j, θ₀), of shape `(chains, draws)`, less a constant for each chain."""
        offsets, variances = self.model.residual_moments(state)
        square_terms = (1 / variances) @ self.squared_deviations.T
        cross_terms = (2 * (self.mean - offsets) / variances) @ self.deviations.T
        chi2 = square_terms + cross_terms
        return np.asarray((self.reference_chi2 - chi2) / 2)


def _run_gibbs_sampler(
    residual_sets: Mapping[int, _ResidualSet],
    extra_variances: Mapping[int, np.ndarray],
    most_states: int,
    generator: np.random.Generator,
    bridged_rows: np.ndarray,
) -> ErrorDraws:
    """Alternate between each data set's errors and the draw of the curve that they share.

    The `bridged_rows` are those of the first data set that have two readings.
    """
    from scipy.special import softmax

    draw_count, most_rows = max(part.residuals.shape for part in residual_sets.values())
    state_count = int(np.clip(MOST_RESIDUALS // (4 * most_rows), _FEWEST_STATES, most_states))
    chain_count = min(_MOST_CHAINS, state_count // 8)
    kept_steps = state_count // chain_count
    warm_up_steps = kept_steps // 4

    draws = generator.integers(draw_count, size=chain_count)
    chains = {
        i: ErrorChains(part.model, part.residuals[draws], extra_variances[i], generator)
        for i, part in residual_sets.items()
    }
    kept_states: dict[int, list[ErrorState]] = {i: [] for i in chains}
    chances = []
    for step in range(warm_up_steps + kept_steps):
        log_ratios = []
        for i, part in residual_sets.items():
            state = chains[i].step(part.mean + part.deviations[draws])
            log_ratios.append(part.log_likelihood_ratios(state))
        log_chances = np.sum(log_ratios, axis=0)
        # A draw is chosen with their rungs summed out, or a chain would keep its first reading.
        gains = [
            chains[0].sum_over_rungs(row, residual_sets[0].residuals[:, row])
            for row in bridged_rows
        ]
        draws = draw_from_log_chances(log_chances + sum(gains), generator)
        if step >= warm_up_steps:
            chances.append(softmax(log_chances, axis=1))
            for i, chain in chains.items():
                kept_states[i].append(chain.state)

    states = {i: _concatenate_states(history) for i, history in kept_states.items()}
    return ErrorDraws(states, np.concatenate(chances).T / (kept_steps * chain_count))


def _concatenate_states(states: Sequence[ErrorState]) -> ErrorState:
    by_field = zip(*states, strict=True)
    return ErrorState._make(np.concatenate(values) for values in by_field)
