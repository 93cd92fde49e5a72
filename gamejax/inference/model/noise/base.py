"""What a model needs of a kind of noise."""

import abc
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset, describe_x_errors_and_limits
from gamejax.inference.model.curves import UnknownCurve
from gamejax.inference.model.unknowns import Unknowns
from gamejax.support.errors import InputError
from gamejax.support.parameters import FreeParameter

Predict = Callable[[Unknowns], Any]


class Observed(NamedTuple):
    """What a likelihood makes of one draw.

    Attributes:
        predicted: shape `(rows,)`.
        features: shape `(features,)`.
        parts: what a result needs of the noise that the features do not tell: any of `sigma`,
            `x_spread`, `shared` and `length`, as in `ObservationResult`.
    """

    predicted: Array
    features: Array
    parts: dict[str, Array]


class Likelihood(abc.ABC):
    """The likelihood of one observation, in the terms of `nonlinear.forward`.

    Its methods are traced, so it is a plain object, and may hold numpy arrays.

    Attributes:
        rows: how many values a prediction has, or `None` for any number.
        parameters: those that it adds to the model, by their full names.
        curves: the same for curves.
        derived: the names of those that follow from its curves.
        kind: how a result reads its residuals: `"given"` or `"fitted"` Gaussian errors, `"poisson"`
            or `"custom"`.
        requirement: what a prediction must be for the likelihood to be finite, for messages.
    """

    rows: int | None = None
    parameters: Mapping[str, FreeParameter] = MappingProxyType({})
    curves: Mapping[str, UnknownCurve] = MappingProxyType({})
    derived: tuple[str, ...] = ()
    kind: str = "custom"
    requirement: str = "the prediction must be finite"

    def observe(self, predict: Predict, m: Unknowns) -> Observed:
        """Call `predict`. A kind of noise may change the `m` that it sees."""
        predicted = check_rows("predict", predict(m), self.rows)
        return Observed(predicted, self.features(predicted, m), {})

    def features(self, predicted: Array, m: Unknowns) -> Array:
        """All that the likelihood depends on, of shape `(features,)`."""
        return predicted

    @abc.abstractmethod
    def log_likelihood(self, features: Array) -> Array:
        """The logarithm of the probability of the data, with all its constants."""

    @abc.abstractmethod
    def information(self, features: Array) -> Array:
        """The Fisher information of each feature, or a positive stand-in for it."""

    def row_errors(self, features: Array) -> Array:
        """The typical error of each row, of shape `(rows,)`."""
        return self.information(features)[: self.rows] ** -0.5

    def find_outlier_chances(self, features: np.ndarray) -> np.ndarray | None:
        """Each row's probability to be an outlier, over draws of shape `(draws, features)`.

        It is `None` where the noise has no outliers.
        """
        return None

    def derive_parameters(self, curves: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The draws of each of `derived`, from those of each g at its nodes, `(draws, nodes)`."""
        return {}


class Noise(abc.ABC):
    """A kind of noise, apart from any data."""

    @abc.abstractmethod
    def bind(self, data: Dataset, prefix: str) -> Likelihood:
        """The likelihood of `data`. `prefix` starts the names of any unknowns that it adds."""


def refuse_limits_and_x_errors(data: Dataset, noise: Noise) -> None:
    """For a kind of noise that would otherwise take such rows for plain measurements."""
    phrases = describe_x_errors_and_limits(data)
    if phrases:
        raise InputError(
            f"these data have {' and '.join(phrases)}, which only Gaussian noise allows for, and "
            f"not {type(noise).__name__}"
        )


def check_rows(function: str, returned: Any, rows: int | None) -> Array:
    """What a user's `function` returned, as floats, if it is one real number for each row."""
    try:
        values = jnp.asarray(returned)
    except (TypeError, ValueError):
        raise InputError(
            f"{function} must return an array of numbers, not {type(returned).__name__}"
        ) from None
    if jnp.iscomplexobj(values):
        raise InputError(f"{function} returns complex numbers; take their real part or their size")
    if values.ndim != 1 or rows not in (None, len(values)):
        raise InputError(
            f"{function} returns the shape {values.shape}, but must give one value for each row, "
            f"of shape ({'rows' if rows is None else rows},)"
        )
    return values.astype(float)
