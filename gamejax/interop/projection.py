"""The w0waCDM nearest to a history, for codes that know no other dark energy.

With w(a) = w0 + wa (1 − a) (Chevallier and Polarski 2001; Linder 2003), Gauss–Newton steps minimise

    Σ_z [ln H_w0wa(z) − ln H(z)]²,

at the history's own H₀, Ωm and Ω_k. Gradients come from the implicit function theorem.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.w0wacdm import W0WaCDM
from gamejax.cosmology.expansion.expansion import Expansion, fitted_values
from gamejax.cosmology.model.histories import histories_of
from gamejax.cosmology.model.parametric import W0WA
from gamejax.interop.common import prepare_background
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
    """Fit w0 and wa to ln H from z = 0 to the last of the data, differentiably.

    A posterior of w0waCDM gives its own mean w0 and wa, unless `omega_m` replaces its Ωm.

    Args:
        universe: the history, whose scale need not be known.
        omega_m: Ωm, unless it was fitted.
    """
    history, matter, omega_k = prepare_background(universe, omega_m, needs_scale=False)
    fitted = fitted_values(universe)
    histories = histories_of(universe.source.average)
    is_w0wacdm = omega_m is None and histories is not None and histories.kind == W0WA
    own = jnp.array([fitted["w0"], fitted["wa"]]) if is_w0wacdm else None
    return _project(history, matter, omega_k, own)


@quick_jit
def _project(history: Expansion, omega_m: Array, omega_k: Array, own: Array | None) -> Projection:
    z = jnp.expm1(jnp.linspace(0, 1, 64) * jnp.log1p(history.z_range[1]))
    hubble = history.hubble(z).value

    def compute_misfit(w0_wa: Array) -> Array:
        model = W0WaCDM(hubble[0], omega_m, w0_wa[0], w0_wa[1], omega_k)
        return jnp.log(model.hubble(z) / hubble)

    def sum_squares(w0_wa: Array) -> Array:
        return jnp.sum(compute_misfit(w0_wa) ** 2)

    def take_step(_index: Array, w0_wa: Array) -> Array:
        jacobian = jax.jacfwd(compute_misfit)(w0_wa)
        change = jnp.linalg.lstsq(jacobian, compute_misfit(w0_wa))[0]
        # Neither parameter moves by more than 1 in a step.
        return w0_wa - change / jnp.maximum(1, jnp.abs(change).max())

    def minimise(_gradient: object, start: Array) -> Array:
        return jnp.asarray(jax.lax.fori_loop(0, _GAUSS_NEWTON_STEPS, take_step, start))

    def solve_tangent(apply_hessian: Callable[[Array], Array], target: Array) -> Array:
        hessian = jax.jacfwd(apply_hessian)(target)
        return jnp.asarray(jnp.linalg.solve(hessian, target))

    lcdm = jnp.array([-1, 0], z.dtype)
    best = own
    if best is None:
        best = jax.lax.custom_root(jax.grad(sum_squares), lcdm, minimise, solve_tangent)
    w0 = best[0]
    wa = best[1]
    residual = jnp.abs(jnp.expm1(compute_misfit(best))).max()
    return Projection(w0, wa, residual)
