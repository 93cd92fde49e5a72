"""The size of the noise as a positive curve in x, which is sampled like any other."""

import jax
import jax.numpy as jnp
import numpy as np

from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.model.curves import Smooth
from gamejax.inference.model.interpolation import interpolate
from gamejax.support.precision import in_float64

# It plausibly lies within this factor of its typical size, whose logarithm has the second for σ.
_PLAUSIBLE_FACTOR = 3.0
_LOG_SIGMA_OF_LEVEL = 1.5


class NoiseCurve(Smooth):
    """σ(x), or the factor on given errors, over the rows `x` and about a guess at its `level`."""

    def __init__(self, x: np.ndarray, level: float) -> None:
        plausible = (level / _PLAUSIBLE_FACTOR, level * _PLAUSIBLE_FACTOR)
        super().__init__((x.min(), x.max()), plausible, shape="positive")

    def prior(self) -> CurvePrior:
        return super().prior()._replace(constant_sigma=_LOG_SIGMA_OF_LEVEL, opens=False)

    def compute_typical_sizes(self, at_nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Its geometric mean over `x` in each draw, from its logarithm, `(draws, nodes)`."""
        low, high = self.x
        t = (x - low) / (high - low)
        with in_float64():
            weigh_nodes = jax.jit(jax.grad(lambda values: interpolate(values, t, 0).mean()))
            weights = np.asarray(weigh_nodes(jnp.zeros(self.node_count)))
        return np.asarray(np.exp(at_nodes @ weights))
