"""A reconstruction as a jax-cosmo cosmology."""

import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.arrays import Scalar
from gamejax.cosmology.expansion import Expansion
from gamejax.cosmology.fiducial import W0WaCDM
from gamejax.interop.common import background, fitted_or, require
from gamejax.parameters import Parameter

_TABLE_SIZE = 512
_GAUSS_NEWTON_STEPS = 15

_Tables = dict[str, dict[str, Array]]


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


@jax.jit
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


def to_jax_cosmo(
    universe: Expansion,
    omega_m: Parameter | None = None,
    omega_b: Scalar | None = None,
    n_s: Scalar = 0.965,
    sigma8: Scalar | None = None,
) -> Any:
    """A `jax_cosmo.Cosmology` with this history's distances and growth. It is differentiable.

    jax-cosmo reads those from tables, which are filled from the reconstruction. Its own H(a),
    which enters dχ/da, the density kernels and halofit, allows only w0 and wa: there it gets
    `project_w0wa`, whose residual says how far off that is. Ωm, Ω_b and σ8 are the fit's own
    where it has them; otherwise Ω_b is 0.049 and σ8 is 0.81.
    """
    cosmology = _tabulated_cosmology()
    history, matter, omega_k = background(universe, omega_m)
    # Even in √(-ln a), the table is densest at low z, where linear interpolation matters most.
    a = jnp.exp(jnp.log(1e-3) * jnp.linspace(1, 0, _TABLE_SIZE) ** 2)
    z, h = 1 / a - 1, history.hubble(0.0).value / 100
    growth = {
        "g": history.growth_factor(z, matter).value,
        "f": history.growth_rate(z, matter).value,
    }
    tables = {
        "background.radial_comoving_distance": {
            "a": a,
            "chi": h * history.comoving_distance(z).value,
        },
        "background.growth_factor": {"a": a, **growth},
    }
    omega_b = fitted_or(history, "omega_b", omega_b, 0.049)
    sigma8 = fitted_or(history, "sigma8", sigma8, 0.81)
    w0, wa, _ = project_w0wa(universe, omega_m)
    return cosmology(
        (matter - omega_b, omega_b, h, n_s, sigma8, jnp.asarray(omega_k), w0, wa), tables
    )


@functools.cache
def _tabulated_cosmology() -> type:
    base: Any = require("jax_cosmo", "jax-cosmo").Cosmology

    @jax.tree_util.register_pytree_node_class
    class TabulatedCosmology(base):
        """jax-cosmo drops its tables at each `jit`; here they are leaves, so they survive."""

        def __init__(self, parameters: tuple[Scalar, ...], tables: _Tables) -> None:
            super().__init__(*parameters)
            self._leaves = parameters, tables
            self._workspace.update(tables)

        def tree_flatten(self) -> tuple[object, None]:
            return self._leaves, None

        @classmethod
        def tree_unflatten(cls, _: None, leaves: tuple[tuple[Scalar, ...], _Tables]) -> Self:
            return cls(*leaves)

    return TabulatedCosmology
