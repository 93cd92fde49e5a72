"""Model averaging with weights w_j ∝ exp(−(χ²_j + λR_j)/2). A weighting is a rule for λ."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.ensemble.lcurve import l_curve
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError

# What the median member's roughness costs in χ² under the steady weighting; chosen on mocks.
_STEADY_COST = 8.0


def compute_median_roughness(roughness: np.ndarray) -> float:
    """The median over the curved members; infinite if there is none, so that R costs nothing."""
    curved = roughness[np.isfinite(roughness) & (roughness > 0)]
    return float(np.median(curved)) if curved.size else np.inf


class Weighting(NamedTuple):
    """A named rule that chooses λ from the usable members' χ² and R.

    With `of_genes`, R leaves out the curvature of the ansatz, which all members share.
    """

    name: str
    rule: Callable[[np.ndarray, np.ndarray], float]
    of_genes: bool

    def choose_lambda(self, chi2: Numbers, roughness: Numbers) -> float:
        usable = np.isfinite(chi2) & np.isfinite(roughness)
        return self.rule(np.asarray(chi2)[usable], np.asarray(roughness)[usable])


def _choose_elbow_lambda(chi2: np.ndarray, roughness: np.ndarray) -> float:
    return l_curve(chi2, roughness).lambda_


def _choose_steady_lambda(chi2: np.ndarray, roughness: np.ndarray) -> float:
    """λ = 8 / median R, which no single member can move as one moves the elbow."""
    return _STEADY_COST / compute_median_roughness(roughness)


ELBOW = Weighting("elbow", _choose_elbow_lambda, of_genes=False)
STEADY = Weighting("steady", _choose_steady_lambda, of_genes=True)


def get_weighting(name: str) -> Weighting:
    """The weighting that a user or a saved file calls `name`."""
    for weighting in (ELBOW, STEADY):
        if weighting.name == name:
            return weighting
    raise InputError(f"weighting must be 'elbow' or 'steady', not {name!r}")


@quick_jit
def compute_weights(lambda_: Array, chi2: Array, roughness: Array) -> Array:
    """w_j ∝ exp(−(χ²_j + λR_j)/2), the paper's (2.24); 0 where either is not finite."""
    usable = jnp.isfinite(chi2) & jnp.isfinite(roughness)
    cost = jnp.where(usable, chi2, 0) + lambda_ * jnp.where(usable, roughness, 0)
    return jax.nn.softmax(-cost / 2, where=usable)
