"""The error of any formula of curves and parameters: by draws, or else as the paper does it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.history import CurveFunction
from gamejax.cosmology.priors import Prior, central
from gamejax.ensemble.band import Band, from_draws, from_variance
from gamejax.ensemble.curve import Curve, weighted_sum
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.ensemble.resampled import Resampled
from gamejax.ensemble.resampling import even_normals

Formula = Callable[[list[CurveFunction], list[dict[str, Any]]], Array]

# The paper's band gives f, f′ and f″ an error each, and another each at z = 0.
_ORDERS = 3
# Which standard normal moves each parameter. The two uses of Ωm move together.
_SLOTS = {"omega_k": 0, "omega_m": 1, "matter": 1, "sigma8": 2, "h0": 3}
_PARAMETERS = len(set(_SLOTS.values()))


def propagate(
    formula: Formula,
    sources: list[tuple[Curve, float]],
    parameters: list[dict[str, Any]],
    dtype: Any,
    level: float,
) -> Band:
    """`formula(curves, parameters)` with its error.

    Each source comes with the z up to which it counts as today's value, and has its own
    `parameters`.
    """
    size = (_PARAMETERS + 2 * _ORDERS) * len(sources)

    def varied(normals: Array | None, mixtures: list[Array | None]) -> Array:
        curves, values = [], []
        for i, (source, today) in enumerate(sources):
            own = None if normals is None else normals.reshape(len(sources), -1)[i]
            curves.append(_curve(source, today, own, mixtures[i]))
            values.append({k: _moved(k, value, own, dtype) for k, value in parameters[i].items()})
        return formula(curves, values)

    centres: list[Array | None] = [None] * len(sources)
    drawn = [source for source, _ in sources if isinstance(source, Resampled)]
    if not drawn:
        value, change = jax.linearize(
            lambda normals: varied(normals, centres), jnp.zeros(size, dtype)
        )
        return from_variance(
            value, jnp.sum(jax.vmap(change)(jnp.eye(size, dtype=dtype)) ** 2, axis=0), level
        )

    count = min(map(len, drawn))
    normals = jnp.asarray(_normals(count, size), dtype)
    first = sources[0][0]
    if isinstance(first, Resampled) and first._prior_draws is not None:
        # A joint fit's copies were each searched with their own Ω_k.
        normals = normals.at[:, _SLOTS["omega_k"]].set(
            jnp.asarray(first._prior_draws[:count], dtype)
        )
    # The second source's draws are shifted, in case both were made with one seed.
    mixtures = [
        jnp.roll(source._mixtures[:count], i * (count // 3), axis=0)
        if isinstance(source, Resampled)
        else None
        for i, (source, _) in enumerate(sources)
    ]
    return from_draws(varied(None, centres), jax.vmap(varied)(normals, mixtures), level)


def _curve(
    source: Curve, today: float, normals: Array | None, mixture: Array | None
) -> CurveFunction:
    def curve(z: Array, order: int) -> Array:
        if isinstance(source, Resampled) and mixture is not None:
            return weighted_sum(source._pool, mixture, z, order)
        if not isinstance(source, Reconstruction) or normals is None:
            return source(z, order)
        band, shifts = source.band(z, order), normals[_PARAMETERS:].reshape(2, _ORDERS)
        # H(z) and H₀ have independent errors, except at z = 0, where they are one number.
        return band.value + band.sigma * jnp.where(
            jnp.abs(z) <= today, shifts[0, order], shifts[1, order]
        )

    return curve


def _moved(name: str, parameter: Any, normals: Array | None, dtype: Any) -> Array | None:
    if parameter is None:
        return None
    value = jnp.asarray(central(parameter), dtype)
    if isinstance(parameter, Prior) and normals is not None:
        return value + jnp.asarray(parameter.sigma, dtype) * normals[_SLOTS[name]]
    return value


@functools.cache
def _normals(count: int, columns: int) -> np.ndarray:
    return np.array([even_normals(count, np.random.default_rng(c)) for c in range(columns)]).T
