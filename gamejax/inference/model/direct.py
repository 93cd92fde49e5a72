"""The model of `infer(data)`: one curve, which the data measure directly."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset, describe_x_errors_and_limits
from gamejax.data.kinds import find_kind
from gamejax.inference.linear.transform import may_take_log_x
from gamejax.inference.model.curves import Smooth
from gamejax.inference.model.model import Model, Observation
from gamejax.inference.model.noise.base import Noise
from gamejax.inference.model.noise.gaussian import Gaussian
from gamejax.inference.model.noise.poisson import Poisson
from gamejax.inference.model.unknowns import Unknowns
from gamejax.inference.noise.models import ErrorModel, NoiseKind
from gamejax.inference.noise.reweighting import build_error_model
from gamejax.inference.shape import ShapeNames, parse_shape
from gamejax.likelihood.gaussian import check_one_curve
from gamejax.likelihood.slopes import check_slopes
from gamejax.support.errors import InputError
from gamejax.symbolic.ansatz import check_ansatz

CURVE = "f"
_FEWEST_FOR_ERRORS = 6
_FEWEST_FOR_CHOICE = 15


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    """The prediction that is a derivative of the curve itself, at `x`."""

    x: np.ndarray
    order: int = 0

    def __call__(self, m: Unknowns) -> Array:
        return m[CURVE](self.x, self.order)


class DirectModel(Model):
    """One curve, with measurements of its values and perhaps of its slopes.

    Attributes:
        genes: the gene families.
        ansatz: the curve as a formula of the genes' sum.
        error_models: where the model is linear and Gaussian, the errors of the values and of any
            slopes. The coefficients are then integrated out, with no nodes and no linearisation,
            and the prior takes its scale from the data. Otherwise it is empty.
    """

    def __init__(
        self,
        data: Dataset,
        noise: Noise,
        slopes: Dataset | None,
        genes: Sequence[str],
        ansatz: str | None,
        shape: ShapeNames = None,
    ) -> None:
        names = parse_shape(shape).names
        data = check_one_curve(data)
        observations = {"data": Observation(data, Reading(data.x), noise)}
        x = data.x
        if slopes is not None:
            slopes = check_slopes(slopes, data.about)
            observations["slopes"] = Observation(slopes, Reading(slopes.x, order=1))
            x = np.concatenate([x, slopes.x])

        self.error_models = _build_error_models(data, noise, slopes)
        if names:
            self.error_models = []
        if names and ansatz not in (None, "g"):
            raise InputError(
                "a shape does not go with an ansatz; write the formula in the predict of a Model, "
                "and give the shape to its Smooth"
            )
        if not self.error_models and ansatz not in (None, "g"):
            raise InputError(
                "an ansatz needs Gaussian errors that are given, scaled or have a scatter; "
                "with this noise, write the formula in the predict of a Model"
            )
        self.ansatz = check_ansatz(find_kind(data.about.kind).ansatz if ansatz is None else ansatz)

        is_count = isinstance(noise, Poisson)
        curve = Smooth(
            x=(x.min(), x.max()),
            y=_span_counts(data.y) if is_count else _span_values(data.y),
            shape=("positive", *names) if is_count else names,
            genes=genes,
            log_x=_is_even_in_logarithms([each.data for each in observations.values()]),
        )
        self.genes = curve.genes
        super().__init__({CURVE: curve}, {}, observations)


def _build_error_models(data: Dataset, noise: Noise, slopes: Dataset | None) -> list[ErrorModel]:
    if type(noise) is not Gaussian or callable(noise.sigma) or (noise.scaled and noise.scatter):
        return []
    if noise.correlated or describe_x_errors_and_limits(data):
        return []
    if noise.varying and (noise.scatter or data.cov is not None):
        return []
    kind = NoiseKind.GIVEN
    if noise.scaled or noise.varying:
        kind = NoiseKind.SCALED
    elif noise.scatter:
        kind = NoiseKind.SCATTER
    model = build_error_model(noise.apply_sigma(data), kind, noise.outliers)
    lets_data_choose = kind is NoiseKind.GIVEN and not model.data.has_errors
    if noise.varying or (lets_data_choose and len(data) >= _FEWEST_FOR_CHOICE):
        model = dataclasses.replace(model, varying=noise.varying)
    if model.is_fitted and len(data) < _FEWEST_FOR_ERRORS:
        raise InputError(
            f"{len(data)} points cannot tell their errors from the curve; give sigma and take it "
            f"as it is, or use at least {_FEWEST_FOR_ERRORS}"
        )
    if slopes is None:
        return [model]
    return [model, build_error_model(slopes, NoiseKind.GIVEN, outliers=False)]


def _is_even_in_logarithms(datasets: Sequence[Dataset]) -> bool:
    """Whether the x span a wide ratio, and are likelier as uniform draws of ln x than of x."""
    if not may_take_log_x(datasets):
        return False
    x = np.concatenate([data.x for data in datasets])
    return bool(np.sum(np.log(x * np.ptp(np.log(x)) / np.ptp(x))) < 0)


def _span_values(y: np.ndarray) -> tuple[float, float]:
    margin = 0 if np.ptp(y) else abs(y[0]) or 1
    return y.min() - margin, y.max() + margin


def _span_counts(counts: np.ndarray) -> tuple[float, float]:
    """From a little below the least count to a little above the greatest, and never from 0."""
    return max(counts.min() - 0.5, 0.25), max(counts.max(), 1) + 0.5
