"""The w0waCDM nearest to a history, for codes that know no other dark energy."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.expansion.expansion import Expansion
from gamejax.interop.common import background
from gamejax.support.compiling import quick_jit
from gamejax.support.parameters import Parameter

_GAUSS_NEWTON_STEPS = 15


class Projection(NamedTuple):
    """The w0waCDM nearest to a reconstruction; not a measurement of w0 and wa.

    Attributes:
        w0: w today, in that model.
        wa: its slope.
        residual: the largest relative difference in H over the data's range.
    """

    w0: Array
    wa: Array
    residual: Array


def project_w0wa(universe: Expansion, omega_m: Parameter | None = None) -> Projection:
    """Fit w0 and wa to ln H from z = 0 to the last of the data, differentiably."""
    return _project(*background(universe, omega_m, needs_scale=False))


@quick_jit
def _project(history: Expansion, omega_m: Array, omega_k: Array) -> Projection:
    z = jnp.expm1(jnp.linspace(0, 1, 64) * jnp.log1p(history.z_range[1]))
    hubble = history.hubble(z).value

    def misfit(parameters: Array) -> Array:
        return jnp.log(
            W0WaCDM(hubble[0], omega_m, parameters[0], parameters[1], omega_k).hubble(z) / hubble
        )

    def solve(_: object, start: Array) -> Array:
        def step(_: Array, parameters: Array) -> Array:
            change = jnp.linalg.lstsq(jax.jacfwd(misfit)(parameters), misfit(parameters))[0]
            return parameters - change / jnp.maximum(1, jnp.abs(change).max())

        return jnp.asarray(jax.lax.fori_loop(0, _GAUSS_NEWTON_STEPS, step, start))

    best = jax.lax.custom_root(
        jax.grad(lambda parameters: jnp.sum(misfit(parameters) ** 2)),
        jnp.array([-1, 0], z.dtype),
        solve,
        lambda hessian, y: jnp.linalg.solve(jax.jacfwd(hessian)(y), y),
    )
    return Projection(best[0], best[1], jnp.abs(jnp.expm1(misfit(best))).max())
