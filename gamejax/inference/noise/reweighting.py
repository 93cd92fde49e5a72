"""Marginalising the errors: from draws of a curve under fixed errors to draws of both.

A fit under reference errors θ₀ gives draws f_j. Gibbs steps then go between the errors θ given a
draw, and a draw given θ, which is taken in proportion to L(f_j, θ)/L(f_j, θ₀). That is importance
sampling of the joint posterior. The reference is moved to θ's centre until the weights are even.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.inference.mcmc.resampling import resample_systematically
from gamejax.inference.noise.first_guess import guess_errors
from gamejax.inference.noise.gibbs_steps import ErrorChains, draw_from_log_chances
from gamejax.inference.noise.models import ErrorModel, ErrorState, Estimate, NoiseKind
from gamejax.inference.posterior.fitted_errors import UNSETTLED, FittedErrors
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Record

# The share of the draws that must count, and the most fits that are made to get there.
_EVEN, _MOST_TRIALS, _MOST_FITS = 0.4, 16, 3
_CHAINS, _FEWEST_STATES, _STATES, _TRIAL_STATES = 16, 32, 1024, 256
# How many residuals are held, and drawn errors for.
MOST_RESIDUALS = 2**24

T = TypeVar("T")
# From the data under reference errors, and whether a rough fit will do, to a fit and the residuals
# `(draws, rows)` of its draws. It needs none for data whose errors are not fitted.
Fitter = Callable[[list[Dataset], bool], tuple[T, Mapping[int, np.ndarray]]]


def build_error_model(data: Dataset, noise: str, outliers: bool, prefix: str = "") -> ErrorModel:
    """What a user's options ask. Where no errors are given, any `noise` fits their one level."""
    kind = NoiseKind.named("noise", noise)
    if not isinstance(outliers, bool | np.bool_):
        raise InputError(f"outliers must be True or False, not {outliers!r}")
    return ErrorModel(data, kind if data.has_errors else NoiseKind.SCALED, bool(outliers), prefix)


def options_of(models: Sequence[ErrorModel]) -> list[tuple[str, bool]]:
    """What tells these from other models of the same data."""
    return [(model.kind.value, model.outliers) for model in models]


class Marginalised(NamedTuple):
    """Draws of the errors, each of which goes with a draw of the curve.

    Attributes:
        states: for each data set whose errors are fitted, by its index, a row to a state.
        chances: the probability of each draw of the curve with each state, `(draws, states)`.
    """

    states: dict[int, ErrorState]
    chances: np.ndarray

    @property
    def evenness(self) -> float:
        """The effective share of the curve's draws."""
        weights = self.chances.sum(axis=1)
        return float(1 / (len(weights) * weights @ weights))

    def pairs(self, count: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """`count` equally likely draws of the curve, and the state of each."""
        if self.evenness < UNSETTLED:
            # A handful of draws would give a band of no width, so all are kept as they are.
            draws, states = self.chances.shape
            return np.arange(count) * draws // count, generator.integers(states, size=count)
        return np.divmod(
            resample_systematically(self.chances.ravel(), generator, count), self.chances.shape[1]
        )

    def record(self, models: Sequence[ErrorModel], states: np.ndarray) -> Record:
        """The parameters in those `states`, each row's chance to be wild, and the estimates."""
        parameters: dict[str, np.ndarray] = {}
        wild, estimates = [np.zeros(len(model.data)) for model in models], Record()
        for i, state in self.states.items():
            parameters |= {n: v[states] for n, v in models[i].parameters(state).items()}
            wild[i] = np.mean(state.extra > 0, axis=0)
            estimates |= Record(arrays=_centre(models[i], state)._asdict()).under(f"estimate{i}")
        fitted = FittedErrors(dict(parameters), np.concatenate(wild), np.array(self.evenness))
        return fitted.record() | estimates


def record_of_levels(model: ErrorModel, levels: np.ndarray) -> Record:
    """The same as `Marginalised.record`, where each member comes with its own level."""
    nothing = np.zeros(len(model.data))
    draws = model.parameters(ErrorState(levels, nothing, nothing, nothing))
    estimate = Estimate(float(np.median(levels)), nothing)
    fitted = FittedErrors(dict(draws), nothing, np.ones(()))
    return fitted.record() | Record(arrays=estimate._asdict()).under("estimate0")


def datasets_with_fitted_errors(models: Sequence[ErrorModel], arrays: Arrays) -> list[Dataset]:
    """Each model's data, with the errors that `Marginalised.record` estimated."""
    return [
        model.dataset(Estimate(float(arrays[f"estimate{i}.level"]), arrays[f"estimate{i}.extra"]))
        if model.is_fitted
        else model.data
        for i, model in enumerate(models)
    ]


def marginalise_errors(
    models: Sequence[ErrorModel],
    fit: Fitter[T],
    generator: np.random.Generator,
    trials: bool,
    may_repeat: Callable[[], bool] = lambda: True,
) -> tuple[T, Marginalised]:
    """The last of the fits, and the errors that go with it. With `trials`, rough fits go first.

    A stage is repeated until its errors settle, for as long as `may_repeat` allows.
    """
    # Errors that shrink from above lose a wild point before the curve can reach it.
    loose = [dataclasses.replace(m, kind=NoiseKind.SCALED) if m.is_fitted else m for m in models]
    guesses = {i: guess_errors(model) for i, model in enumerate(loose) if model.is_fitted}
    data = [m.dataset(guesses[i]) if i in guesses else m.data for i, m in enumerate(loose)]
    wild = {i: guess.extra for i, guess in guesses.items()}
    if_given = any(m.outliers and m.kind is NoiseKind.GIVEN for m in models)
    stages = [(loose, True)] * if_given + [(list(models), True)] * trials + [(list(models), False)]
    for each, rough in stages:
        for _ in range(_MOST_TRIALS if rough or not trials else _MOST_FITS):
            found, residuals = fit(data, rough)
            sets = {i: _Residuals(each[i], data[i], residuals[i]) for i in guesses}
            result = _gibbs(sets, wild, _TRIAL_STATES if rough else _STATES, generator)
            settled = result.evenness > _EVEN
            if settled and not rough:
                break
            for i, state in result.states.items():
                data[i] = each[i].dataset(_centre(each[i], state))
                wild[i] = np.median(state.extra, axis=0)
            if settled or not may_repeat():
                break
    return found, result


def _centre(model: ErrorModel, state: ErrorState) -> Estimate:
    """The median level, and the geometric mean of each row's variance."""
    level = np.median(state.level, keepdims=True)
    ordinary = model.by_row(level)[0]
    return Estimate(float(level[0]), ordinary * np.expm1(np.log1p(state.extra / ordinary).mean(0)))


class _Residuals:
    """The draws' residuals against one data set. They are held about their mean, for precision."""

    def __init__(self, model: ErrorModel, reference: Dataset, residuals: np.ndarray) -> None:
        mean, whitener = residuals.mean(axis=0), reference.whitener
        self.model, self.residuals, moves = model, residuals, residuals - mean
        self.mean, self.moves = model.rotated(mean), model.rotated(moves)
        self.squares = self.moves**2
        both = np.vstack([mean, moves])
        white = both * whitener if whitener.ndim == 1 else both @ whitener.T
        self.reference = np.einsum("jr,jr->j", white[1:], white[1:] + 2 * white[0])

    def log_ratios(self, state: ErrorState) -> np.ndarray:
        """ln L(f_j, θ)/L(f_j, θ₀), of shape `(chains, draws)`, less a constant for each chain."""
        shifts, variances = self.model.gaussian(state)
        chi2 = 1 / variances @ self.squares.T + 2 * (self.mean - shifts) / variances @ self.moves.T
        return np.asarray((self.reference - chi2) / 2)


def _gibbs(
    sets: Mapping[int, _Residuals],
    wild: Mapping[int, np.ndarray],
    most: int,
    generator: np.random.Generator,
) -> Marginalised:
    from scipy.special import softmax

    draws, rows = max(each.residuals.shape for each in sets.values())
    count = int(np.clip(MOST_RESIDUALS // (4 * rows), _FEWEST_STATES, most))
    index = generator.integers(draws, size=min(_CHAINS, count // 8))
    chains = {
        i: ErrorChains(each.model, each.residuals[index], wild[i], generator)
        for i, each in sets.items()
    }
    steps, states, chances = count // len(index), [], []
    for step in range(-(steps // 4), steps):
        now = {i: chains[i].step(each.mean + each.moves[index]) for i, each in sets.items()}
        logarithms = np.sum([each.log_ratios(now[i]) for i, each in sets.items()], axis=0)
        index = draw_from_log_chances(logarithms, generator)
        if step >= 0:
            states.append(now)
            chances.append(softmax(logarithms, axis=1))
    joined = {
        i: ErrorState(*map(np.concatenate, zip(*(now[i] for now in states), strict=True)))
        for i in sets
    }
    return Marginalised(joined, np.concatenate(chances).T / (steps * len(index)))
