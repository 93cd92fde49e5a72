"""Errors in x. A row's prediction is averaged over its true x, by Gauss–Hermite quadrature, and the
variance of the prediction there is added to that of its noise.

To first order that variance is (f′ σ_x)². The average also undoes the blurring of peaks and steps.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.hermite_e import hermegauss

from gamejax.inference.model.curves import SmoothFunction
from gamejax.inference.model.noise.base import Predict, check_rows
from gamejax.inference.model.noise.true_x import locate_true_x
from gamejax.inference.model.unknowns import Unknowns
from gamejax.support.arrays import is_traced
from gamejax.support.errors import InputError

_POINTS = 5


class XErrors:
    """The quadrature over the true x of rows that were measured at `x`, with errors `x_sigma`."""

    def __init__(self, x: np.ndarray, x_sigma: np.ndarray) -> None:
        self.x = x
        true_x = locate_true_x(x, x_sigma)
        deviates, weights = hermegauss(_POINTS)
        self.points = true_x.mean + deviates[:, None] * true_x.sigma
        self.weights = weights / weights.sum()

    def average(self, predict: Predict, m: Unknowns) -> tuple[Array, Array]:
        """The mean and the variance of each row's prediction, each of shape `(rows,)`."""
        if _takes_x(predict):
            with_x: Callable[..., Any] = predict
            returned = [with_x(m, x=points) for points in self.points]
        else:
            self._check_reads_only_curves(predict, m)
            returned = [predict(self._move_curves(m, points)) for points in self.points]
        values = jnp.stack([check_rows("predict", each, len(self.x)) for each in returned])
        mean = self.weights @ values
        return mean, self.weights @ (values - mean[None]) ** 2

    def _move_curves(self, m: Unknowns, points: np.ndarray) -> Unknowns:
        moved = {
            name: _MovedCurve(value, self.x, points)
            for name, value in m.items()
            if isinstance(value, SmoothFunction)
        }
        return Unknowns({**m, **moved})

    def _check_reads_only_curves(self, predict: Predict, m: Unknowns) -> None:
        """With its curves read at one point, `predict` must give one value, or it hides an x."""
        try:
            shape = jax.eval_shape(lambda: predict(self._move_curves(m, self.x[:1]))).shape
        except InputError:
            raise
        except (TypeError, ValueError, IndexError, AttributeError):
            # A fault that has nothing to do with x is raised as it is.
            check_rows("predict", predict(m), len(self.x))
            shape = None
        if shape != (1,):
            raise InputError(
                "the data have errors in x, but predict tells the rows apart by more than curves "
                "that it reads at data.x, so it cannot be moved to the true x; write it as "
                "predict(m, x), and use that x in place of data.x"
            )


@dataclasses.dataclass(frozen=True, eq=False)
class _MovedCurve:
    """`function`, read at `points` when asked for `x`. Beyond its range it follows its tangent."""

    function: SmoothFunction
    x: np.ndarray
    points: np.ndarray

    def __call__(self, x: Any, order: int = 0) -> Array:
        if is_traced(x) or not np.array_equal(x, self.x):
            return self.function(x, order)
        # This refuses rows that are themselves outside the range.
        self.function(np.array([self.x.min(), self.x.max()]))
        inside = np.clip(self.points, *self.function.curve.x)
        values = self.function(inside, order)
        beyond = np.flatnonzero(inside != self.points)
        if len(beyond) == 0:
            return values
        slopes = self.function(inside[beyond], order + 1)
        return values.at[beyond].add(slopes * (self.points - inside)[beyond])


def _takes_x(predict: Predict) -> bool:
    try:
        return "x" in list(inspect.signature(predict).parameters)[1:]
    except (TypeError, ValueError):
        return False
