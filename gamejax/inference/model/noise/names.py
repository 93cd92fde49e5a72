"""The kinds of noise that a user can give as text."""

import dataclasses

import numpy as np

from gamejax.inference.model.noise.base import Noise
from gamejax.inference.model.noise.gaussian import Gaussian
from gamejax.inference.model.noise.poisson import Poisson
from gamejax.support.errors import InputError

_NAMED: dict[str, Noise] = {
    "given": Gaussian(),
    "scaled": Gaussian(scaled=True),
    "scatter": Gaussian(scatter=True),
    "constant": Gaussian(varying=False),
    "varying": Gaussian(varying=True),
    "correlated": Gaussian(correlated=True),
    "poisson": Poisson(),
}


def find_noise(noise: object, outliers: bool = False) -> Noise:
    """The object that `noise` is or names, with outliers if they are asked for."""
    if isinstance(noise, type) and issubclass(noise, Noise):
        raise InputError(f"noise must be an object, not its class: write {noise.__name__}(...)")
    found = _NAMED.get(noise) if isinstance(noise, str) else noise
    if not isinstance(found, Noise):
        raise InputError(
            f"noise must be one of {', '.join(_NAMED)}, or an object of gamejax.noise, "
            f"not {noise!r}"
        )
    if not isinstance(outliers, bool | np.bool_):
        raise InputError(f"outliers must be True or False, not {outliers!r}")
    if isinstance(found, Gaussian):
        return dataclasses.replace(found, outliers=outliers or found.outliers)
    if outliers:
        raise InputError(f"outliers are a part of Gaussian noise, not of {type(found).__name__}")
    return found
