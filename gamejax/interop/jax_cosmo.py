"""A reconstruction as a jax-cosmo cosmology."""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.expansion.expansion import Expansion
from gamejax.interop.common import (
    background,
    check_expanding,
    fitted_or,
    require,
    scale_factors,
    warn_of_sign_change,
)
from gamejax.interop.projection import project_w0wa
from gamejax.support.arrays import Scalar
from gamejax.support.parameters import Parameter

_Tables = dict[str, dict[str, Array]]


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
    check_expanding(history)
    warn_of_sign_change(history, omega_m, "jax-cosmo's H(a), its kernels and halofit")
    a = jnp.asarray(scale_factors(1e-3))
    z = 1 / a - 1
    h = history.hubble(0.0).value / 100
    distance = history.comoving_distance(z).value
    growth = {
        "g": history.growth_factor(z, matter).value,
        "f": history.growth_rate(z, matter).value,
    }
    tables = {
        "background.radial_comoving_distance": {"a": a, "chi": h * distance},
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

        def __reduce__(self) -> tuple[object, ...]:
            # This class is made on use, so pickle could not find it by name.
            return _unpickled, (jax.device_get(self._leaves),)

        def tree_flatten(self) -> tuple[object, None]:
            return self._leaves, None

        @classmethod
        def tree_unflatten(cls, _: None, leaves: tuple[tuple[Scalar, ...], _Tables]) -> Self:
            return cls(*leaves)

    return TabulatedCosmology


def _unpickled(leaves: tuple[tuple[Scalar, ...], _Tables]) -> Any:
    return _tabulated_cosmology()(*jax.tree.map(jnp.asarray, leaves))
