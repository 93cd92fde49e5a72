"""The data of a model, and what its posterior predicts for them.

The predictions are stored, so residuals need neither the model nor its `predict`.
"""

from collections.abc import Callable, Iterable
from typing import NoReturn

import equinox as eqx
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset, with_values
from gamejax.inference.posterior.model.correlation import Process
from gamejax.likelihood.base import Likelihood, Residuals
from gamejax.likelihood.gaussian import whiten
from gamejax.likelihood.offsets import Offset
from gamejax.likelihood.records import load_datasets
from gamejax.support.arguments import Choice
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError
from gamejax.support.record import Arrays, Header, Record

NEEDS_THE_MODEL = (
    "this needs the model's predict, which a posterior does not keep; give infer a Model instead, "
    "with any new data in it"
)
# An expected count is held above this, so that its logarithm is finite.
_LEAST_COUNT = 1e-30
_OPTIONAL_ARRAYS = ("outlier_chances", "x_spread", "shared", "length")


class NoiseKind(Choice):
    """How the rows of an observation scatter about their prediction."""

    GIVEN = "given"
    FITTED = "fitted"
    POISSON = "poisson"
    CUSTOM = "custom"


class Prediction(eqx.Module):
    """One observation, and what the posterior predicts for it.

    Attributes:
        data: the measurements, with each row's typical error.
        mean: the posterior mean of each row's prediction, shape `(rows,)`.
        spread: its standard deviation, which leaves out the noise; shape `(rows,)`.
        name: that of the observation.
        noise: its kind of noise.
        curve: the name of the curve whose own values the rows measure, or `None`.
        outlier_chances: each row's probability to be an outlier, or `None` if the noise has none.
        x_spread: what errors in x add to each row's error, in quadrature, or `None`.
        shared: the part of each row's error that is correlated along x, or `None`.
        length: the length of that correlation, or `None`.
        had_errors: whether the data came with errors.
    """

    data: Dataset
    mean: Numbers
    spread: Numbers
    name: str = eqx.field(static=True)
    noise: NoiseKind = eqx.field(static=True)
    curve: str | None = eqx.field(static=True)
    outlier_chances: Numbers | None = None
    x_spread: Numbers | None = None
    shared: Numbers | None = None
    length: Numbers | None = None
    had_errors: bool = eqx.field(static=True, default=True)

    @property
    def is_outlier(self) -> np.ndarray:
        """Whether each row is more probably an outlier than not."""
        if self.outlier_chances is None:
            return np.zeros(len(self.data), bool)
        return np.asarray(self.outlier_chances) > 1 / 2

    @property
    def limits(self) -> np.ndarray:
        """+1 for each upper limit, −1 for each lower one, and 0 for each measurement."""
        return np.zeros(len(self.data)) if self.data.limits is None else self.data.limits

    @property
    def widened_data(self) -> Dataset:
        """The data, with errors that hold what those in x add."""
        if self.x_spread is None:
            return self.data
        return with_values(self.data, sigma=np.hypot(self.data.sigma, self.x_spread))

    def compare(self, predicted: Numbers) -> Residuals:
        """How `predicted`, of shape `(rows,)`, meets the data. For counts, χ² is the deviance.

        A limit that is kept has no residual, and adds nothing to χ².
        """
        data = self.widened_data
        predicted = np.asarray(predicted)
        if self.noise is NoiseKind.POISSON:
            data = with_values(data, sigma=compute_deviance_errors(data.y, predicted))
        residuals = data.y - predicted
        pulls = self._standardise(data, residuals)
        chi2 = float(np.sum(np.square(np.where(self.limits * pulls > 0, 0, pulls))))
        return Residuals(
            data, np.where(self.limits * residuals > 0, 0, residuals), chi2, offset=0.0
        )

    def compute_pulls(self) -> np.ndarray:
        """Residuals that are independent standard normals if the Gaussian noise is as modelled.

        That of a limit is drawn from the side that it allows, and that of an outlier is 0.
        """
        pulls = self._standardise(self.widened_data, self.data.y - self.mean)
        return np.where(self.is_outlier, 0, self._draw_beyond_limits(pulls))

    def compute_noise_in_y(self) -> np.ndarray:
        """The residuals as they would be with exact x, and with a measurement for each limit."""
        pulls = (self.data.y - self.mean) / self.widened_data.sigma
        return np.asarray(self._draw_beyond_limits(pulls) * self.data.sigma)

    def _draw_beyond_limits(self, pulls: np.ndarray) -> np.ndarray:
        """`pulls`, with a truncated normal for each limit. It is the same on every call."""
        from scipy.special import log_ndtr, ndtri_exp

        log_uniforms = -np.random.default_rng(0).exponential(size=len(pulls))
        drawn = self.limits * ndtri_exp(log_uniforms + log_ndtr(self.limits * pulls))
        return np.where(self.limits == 0, pulls, drawn)

    def _standardise(self, data: Dataset, residuals: np.ndarray) -> np.ndarray:
        if self.shared is None or self.length is None:
            return np.asarray(whiten(data.whitener, residuals))
        process = Process(data.x, data.sigma, np.asarray(self.shared), float(self.length))
        return process.compute_innovations(residuals, self.limits, self.is_outlier)


def compute_deviance_errors(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The σ for which (y − μ)/σ is the deviance residual, ±√(2 (y ln(y/μ) − y + μ)).

    It tends to √μ as y nears μ.
    """
    from scipy.special import kl_div

    expected = np.maximum(expected, _LEAST_COUNT)
    gaps = np.abs(counts - expected)
    # The deviance is lost to rounding there.
    is_close = gaps < 1e-5 * expected
    deviances = np.where(is_close, 1, 2 * kl_div(counts, expected))
    return np.asarray(np.where(is_close, np.sqrt(expected), gaps / np.sqrt(deviances)))


class ModelLikelihood(Likelihood):
    """The observations of a model, as one of its curves sees them.

    Attributes:
        predictions: one for each observation.
        focus: the name of that curve, or `None`.
    """

    predictions: tuple[Prediction, ...]
    focus: str | None = eqx.field(static=True)
    offset: Offset = eqx.field(static=True)

    def __init__(self, predictions: Iterable[Prediction], focus: str | None = None) -> None:
        self.predictions = tuple(predictions)
        self.focus = focus
        self.offset = Offset.NONE

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        return tuple(prediction.data for prediction in self.predictions)

    @property
    def direct_data(self) -> tuple[Dataset, ...]:
        if self.focus is None:
            return ()
        return tuple(part.data for part in self.predictions if part.curve == self.focus)

    @property
    def is_direct(self) -> bool:
        """Whether every observation measures the curve itself."""
        return len(self.direct_data) == len(self.predictions)

    @property
    def x_range(self) -> tuple[Scalar, Scalar]:
        low = min(data.x.min() for data in self.datasets)
        high = max(data.x.max() for data in self.datasets)
        return low, high

    @property
    def node_counts(self) -> NoReturn:
        raise InputError(NEEDS_THE_MODEL)

    @property
    def quantity(self) -> NoReturn:
        raise InputError(NEEDS_THE_MODEL)

    def fitness(self, nodes: int | None = None) -> NoReturn:
        raise InputError(NEEDS_THE_MODEL)

    def with_datasets(self, datasets: Iterable[Dataset]) -> NoReturn:
        raise InputError(NEEDS_THE_MODEL)

    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        if not self.is_direct:
            raise InputError(NEEDS_THE_MODEL)
        return {part.name: part.compare(curve(part.data.x)) for part in self.predictions}

    def seen_from(self, focus: str | None) -> "ModelLikelihood":
        """The same observations, as another curve sees them."""
        return ModelLikelihood(self.predictions, focus)

    def record(self) -> Record:
        entries = [
            {
                "name": part.name,
                "noise": part.noise.value,
                "curve": part.curve,
                "had_errors": part.had_errors,
            }
            for part in self.predictions
        ]
        record = super().record() | Record({"observations": entries})
        for index, part in enumerate(self.predictions):
            arrays = {"mean": part.mean, "spread": part.spread}
            for name in _OPTIONAL_ARRAYS:
                if getattr(part, name) is not None:
                    arrays[name] = getattr(part, name)
            record |= Record(arrays=arrays).under(f"prediction{index}")
        return record


def load_model_likelihood(header: Header, arrays: Arrays) -> ModelLikelihood:
    """The observations that `header` and `arrays` hold, trusting neither."""
    datasets = load_datasets(header, arrays)
    predictions = []
    for index, (data, entry) in enumerate(zip(datasets, header["observations"], strict=True)):
        optional = {
            name: arrays.size(key, *(() if name == "length" else (len(data),)))
            for name in _OPTIONAL_ARRAYS
            if (key := f"prediction{index}.{name}") in arrays
        }
        prediction = Prediction(
            data=data,
            mean=arrays.take(f"prediction{index}.mean", len(data)),
            spread=arrays.size(f"prediction{index}.spread", len(data)),
            name=str(entry["name"]),
            noise=NoiseKind.named("its noise", entry["noise"]),
            curve=None if entry["curve"] is None else str(entry["curve"]),
            had_errors=bool(entry.get("had_errors", True)),
            **optional,
        )
        if prediction.noise is NoiseKind.POISSON and data.y.min() < 0:
            raise InputError("it is corrupt: it has a negative count")
        if prediction.shared is not None and not prediction.length:
            raise InputError("it is corrupt: its correlated noise has no length")
        predictions.append(prediction)
    return ModelLikelihood(predictions)
