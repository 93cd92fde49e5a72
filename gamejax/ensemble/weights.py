"""Weights from χ² + λR. A weighting is a rule for λ."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.ensemble.lcurve import l_curve
from gamejax.errors import InputError

# What the median member's roughness costs in χ² under the steady weighting; chosen on mocks.
_STEADY_COST = 8.0


def typical_roughness(roughness: np.ndarray) -> float:
    """The median over the curved members; infinite if there is none, so that R costs nothing."""
    curved = roughness[np.isfinite(roughness) & (roughness > 0)]
    return float(np.median(curved)) if curved.size else np.inf


def _elbow(chi2: np.ndarray, roughness: np.ndarray) -> float:
    return l_curve(chi2, roughness).lambda_


def _steady(chi2: np.ndarray, roughness: np.ndarray) -> float:
    """λ from the median roughness, which no single member can move as one moves the elbow."""
    return _STEADY_COST / typical_roughness(roughness)


_RULES: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {"elbow": _elbow, "steady": _steady}


def check_weighting(weighting: str) -> None:
    if weighting not in list(_RULES):
        raise InputError(f"weighting must be {' or '.join(map(repr, _RULES))}, not {weighting!r}")


def choose_lambda(weighting: str, chi2: np.ndarray, roughness: np.ndarray) -> float:
    """The λ that the named weighting gives these members."""
    check_weighting(weighting)
    usable = np.isfinite(chi2) & np.isfinite(roughness)
    return _RULES[weighting](chi2[usable], roughness[usable])


@jax.jit
def weights_at(lambda_: Array, chi2: Array, roughness: Array) -> Array:
    """Weights in proportion to exp(−(χ² + λR)/2); 0 where either is not finite."""
    usable = jnp.isfinite(chi2) & jnp.isfinite(roughness)
    cost = jnp.where(usable, chi2, 0) + lambda_ * jnp.where(usable, roughness, 0)
    return jax.nn.softmax(-cost / 2, where=usable)
