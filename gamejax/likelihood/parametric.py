"""The best fit of a model with a few parameters, to set beside a reconstruction."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.likelihood.base import Fitness
from gamejax.likelihood.offsets import OffsetFit
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.devices import float64
from gamejax.support.errors import InputError


@quick_jit
def _fit_offset(fitness: Fitness, values: Any) -> OffsetFit:
    return fitness.fit_offset(values)


def fit_parametric_model(
    fitness: Fitness, model: Callable[..., ArrayLike], start: Sequence[float]
) -> tuple[np.ndarray, OffsetFit]:
    """Fit a model by nonlinear least squares, with the offset marginalised.

    Args:
        fitness: the χ² to minimise.
        model: called as `model(x, *parameters)`.
        start: the parameters from which to seek.

    Returns:
        The best parameters, and the offset and whitened residuals there.
    """
    from scipy.optimize import least_squares

    with float64():
        points = np.asarray(fitness.points)
        fitness = jax.device_put(fitness)

        def fit_offset_at(parameters: np.ndarray) -> OffsetFit:
            return jax.device_get(_fit_offset(fitness, model(points, *parameters)))

        def compute_residuals(parameters: np.ndarray) -> Numbers:
            return fit_offset_at(parameters).residuals

        if not np.isfinite(compute_residuals(np.array(start, float))).all():
            raise InputError(f"the model is not finite at the starting parameters {tuple(start)}")
        solution = least_squares(compute_residuals, start, x_scale="jac", ftol=1e-12)
        return solution.x, fit_offset_at(solution.x)
