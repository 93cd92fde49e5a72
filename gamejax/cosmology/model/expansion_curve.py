"""The unknown curve of a joint posterior, and the history that it makes with the parameters."""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.model.curves import contents_of
from gamejax.cosmology.model.parametric import AnyCurve, Parametric
from gamejax.cosmology.model.unknowns import BOUNDS, add_derived
from gamejax.inference.extension import CurvePrior, UnknownCurve
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.compiling import quick_jit


@dataclasses.dataclass(frozen=True, eq=False)
class ExpansionCurve(UnknownCurve):
    """The sum of genes g. A `predict` is given its values at the nodes.

    Attributes:
        z: the redshifts of the nodes, of shape `(m,)`. The first is 0.
        span: the kind's variable at t = 1.
        kind: what g stands for. A `Parametric` one has g = 0, and a rise of its own.
        radiation: whether the contents include it.
    """

    z: np.ndarray
    span: float
    kind: AnyCurve
    radiation: bool

    def prior(self) -> CurvePrior:
        kind = self.kind.free_curve
        return kind.build_prior(kind.variable(self.z, np) / self.span)

    def read(self, values: Array) -> Array:
        return values

    def compute_history(
        self, g: Numbers, parameters: Mapping[str, Scalar]
    ) -> tuple[Array, dict[str, Scalar]]:
        """H/H₀ at the nodes, and the parameters with those that follow from them.

        `g` has the shape `(m,)`, or `(draws, m)` where each parameter has the shape `(draws,)`.
        H is NaN if a parameter is out of bounds.
        """
        return _compute_history(
            self.z, g, dict(parameters), kind=self.kind, radiation=self.radiation
        )


@quick_jit
def _compute_history(
    z: Array, g: Array, parameters: dict[str, Scalar], *, kind: AnyCurve, radiation: bool
) -> tuple[Array, dict[str, Scalar]]:
    def compute_draw(g: Array, parameters: dict[str, Scalar]) -> tuple[Array, dict[str, Scalar]]:
        parameters = add_derived(parameters)
        contents = contents_of(parameters, radiation)
        rise = g - g[0]
        if isinstance(kind, Parametric):
            rise += kind.rise(z, parameters)
        expansion = kind.expansion(z, rise, contents)
        allowed = contents.dark_energy_today > 0
        for name, (low, high) in BOUNDS.items():
            # Those of ω_b only catch a user's slip, such as giving Ω_b.
            if name in parameters and name != "omega_b":
                allowed &= (parameters[name] > low) & (parameters[name] < high)
        return jnp.where(allowed, expansion, jnp.nan), parameters

    if g.ndim == 1:
        return compute_draw(g, parameters)
    return jax.vmap(compute_draw)(g, parameters)
