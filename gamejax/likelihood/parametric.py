"""The best fit of a model with a few parameters, to set beside a reconstruction."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.likelihood.base import Fitness
from gamejax.likelihood.offsets import OffsetFit
from gamejax.support.compiling import quick_jit
from gamejax.support.devices import float64
from gamejax.support.errors import InputError


@quick_jit
def _fit_offset(fitness: Fitness, values: Any) -> OffsetFit:
    return fitness.fit_offset(values)


def least_chi2(
    fitness: Fitness, model: Callable[..., ArrayLike], start: Sequence[float]
) -> tuple[np.ndarray, OffsetFit]:
    """The parameters at which `model(x, *parameters)` fits best, and how it then fits."""
    from scipy.optimize import least_squares

    with float64():
        fitness, points = jax.device_put(fitness), np.asarray(fitness.points)

        def fitted(parameters: np.ndarray) -> OffsetFit:
            return jax.device_get(_fit_offset(fitness, model(points, *parameters)))

        if not np.isfinite(fitted(np.array(start, float)).residuals).all():
            raise InputError(f"the model is not finite at the starting parameters {tuple(start)}")
        best = least_squares(lambda p: fitted(p).residuals, start, x_scale="jac", ftol=1e-12)
        return best.x, fitted(best.x)
