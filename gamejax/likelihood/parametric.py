"""The best fit of a model with a few parameters, to set beside a reconstruction."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from gamejax.errors import InputError
from gamejax.likelihood.base import Fitness, Match

_match = jax.jit(lambda fitness, values: fitness.match(values))


def least_chi2(
    fitness: Fitness, model: Callable[..., Any], start: Sequence[float]
) -> tuple[np.ndarray, Match]:
    """The parameters at which `model(x, *parameters)` fits best, and how it then fits."""
    from scipy.optimize import least_squares

    with jax.enable_x64(True):
        fitness, points = jax.device_put(fitness), np.asarray(fitness.points)

        def match(parameters: np.ndarray) -> Match:
            return jax.device_get(_match(fitness, model(points, *parameters)))

        if not np.isfinite(match(np.array(start, float)).residuals).all():
            raise InputError(f"the model is not finite at the starting parameters {tuple(start)}")
        best = least_squares(lambda p: match(p).residuals, start, x_scale="jac", ftol=1e-12)
        return best.x, match(best.x)
