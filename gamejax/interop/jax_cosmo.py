"""A reconstruction as a jax-cosmo cosmology."""

import functools
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.expansion.expansion import Expansion
from gamejax.interop.common import (
    check_expanding,
    choose_omega_b,
    choose_sigma8,
    prepare_background,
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
    `project_w0wa`, whose residual says how far off that is.

    Args:
        universe: the history, whose scale must be known.
        omega_m: Ωm, unless it was fitted.
        omega_b: Ω_b. By default it is the fit's own, or else 0.049.
        n_s: the primordial spectral index.
        sigma8: σ8 today. By default it is the fit's own, or else 0.81.
    """
    cosmology_class = _define_cosmology_class()
    history, matter, omega_k = prepare_background(universe, omega_m)
    check_expanding(history)
    warn_of_sign_change(history, omega_m, "jax-cosmo's H(a), its kernels and halofit")
    a = jnp.asarray(scale_factors(1e-3))
    z = 1 / a - 1
    h = history.hubble(0.0).value / 100
    distance = history.comoving_distance(z).value
    growth_factor = history.growth_factor(z, matter).value
    growth_rate = history.growth_rate(z, matter).value
    tables = {
        "background.radial_comoving_distance": {"a": a, "chi": h * distance},
        "background.growth_factor": {"a": a, "g": growth_factor, "f": growth_rate},
    }

    omega_b = choose_omega_b(history, omega_b)
    sigma8 = choose_sigma8(history, sigma8)
    w0, wa, _ = project_w0wa(universe, omega_m)
    omega_c = matter - omega_b
    parameters = (omega_c, omega_b, h, n_s, sigma8, jnp.asarray(omega_k), w0, wa)
    return cosmology_class(parameters, tables)


@functools.cache
def _define_cosmology_class() -> type:
    base: Any = require("jax_cosmo", "jax-cosmo").Cosmology

    @jax.tree_util.register_pytree_node_class
    class TabulatedCosmology(base):
        """jax-cosmo drops its tables at each `jit`; here they are leaves, so they survive."""

        def __init__(self, parameters: tuple[Scalar, ...], tables: _Tables) -> None:
            super().__init__(*parameters)
            self._leaves = (parameters, tables)
            self._workspace.update(tables)

        def __reduce__(self) -> tuple[object, ...]:
            # This class is made on use, so pickle could not find it by name.
            return _unpickled, (jax.device_get(self._leaves),)

        def tree_flatten(self) -> tuple[object, None]:
            return self._leaves, None

        @classmethod
        def tree_unflatten(cls, _: None, leaves: tuple[tuple[Scalar, ...], _Tables]) -> Self:
            parameters, tables = leaves
            return cls(parameters, tables)

    return TabulatedCosmology


def _unpickled(leaves: tuple[tuple[Scalar, ...], _Tables]) -> Any:
    """Rebuild a pickled cosmology. Users' pickles name this function, so its name must stay."""
    cosmology_class = _define_cosmology_class()
    parameters, tables = jax.tree.map(jnp.asarray, leaves)
    return cosmology_class(parameters, tables)
