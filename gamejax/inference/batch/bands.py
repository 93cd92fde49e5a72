"""The mean and the quantiles of many sets' mixtures, at the same points.

A member's σ is the same for every set, and its mean is linear in the set's data. So one table for
the bank serves them all, and each set reads only the rows of the members that it has kept.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.batch.quantiles import estimate_central_interval
from gamejax.inference.batch.weighting import SharedArrays, choose_precision, split_into_chunks
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.support.compiling import block_jit
from gamejax.support.devices import float64, on_cpu

_SETS_AT_ONCE = 256
_HIGHEST_FLOAT32_LEVEL = 0.999


class Table(NamedTuple):
    """The members' Gaussians at some points.

    Its first axis has one entry, the quantity itself. Where f = exp(g), it has g and each of its
    derivatives up to the order that is wanted of f.

    Attributes:
        means: for the reference data, shape `(orders, members, points)`.
        gains: their change with each direction, shape `(orders, members, directions, points)`.
        covariances: shape `(orders, orders, members, points)`.
    """

    means: np.ndarray
    gains: np.ndarray
    covariances: np.ndarray


def summarise_sets(
    table: Table,
    z: np.ndarray,
    kept: np.ndarray,
    levels: tuple[float, ...],
    exponentiate: bool,
    run_blocks: BlockRunner,
) -> np.ndarray:
    """Each set's mean and central intervals.

    Args:
        table: the members.
        z: each set's difference from the reference, shape `(sets, directions)`.
        kept: each set's members, shape `(sets, kept)`.
        levels: the probability of each interval.
        exponentiate: whether f = exp(g).
        run_blocks: runs the chunks of sets.

    Returns:
        The mean, and then the lower and the upper edge for each level in turn, of shape
        `(1 + 2 * levels, sets, points)`.
    """
    dtype: type[np.floating] = np.float64
    centre = np.zeros(table.means.shape[-1])
    unit = np.ones_like(centre)
    if not exponentiate:
        # In units of a typical σ about a typical mean, float32 has digits to spare.
        if max(levels, default=0) <= _HIGHEST_FLOAT32_LEVEL:
            dtype = choose_precision(z)
        centre = np.median(table.means[0, kept[0]], axis=0)
        unit = np.sqrt(np.median(table.covariances[0, 0, kept[0]], axis=0))
        unit = np.where(unit > 0, unit, 1)
    shared = SharedArrays(
        ((table.means - centre) / unit).astype(dtype),
        np.divide(table.gains, unit, out=np.empty(table.gains.shape, dtype), casting="same_kind"),
        (table.covariances / unit**2).astype(dtype),
        np.array(levels, dtype),
    )
    size = _SETS_AT_ONCE if len(z) > 1 else 1
    z_chunks = split_into_chunks(z.astype(dtype), size)
    kept_chunks = split_into_chunks(kept, size)

    def summarise_chunk(index: int) -> np.ndarray:
        with float64():
            arguments = (z_chunks[index], kept_chunks[index], *shared.on_device())
            return np.asarray(_summarise_chunk(*arguments, exponentiate=exponentiate))

    chunks = run_blocks(summarise_chunk, range(len(z_chunks)))
    return np.asarray(centre + unit * np.concatenate(chunks)[: len(z)].transpose(1, 0, 2))


@block_jit
def _summarise_chunk(
    z: Array,
    kept: Array,
    means: Array,
    gains: Array,
    covariances: Array,
    levels: Array,
    *,
    exponentiate: bool,
) -> Array:
    # exp keeps the order of values, so the quantiles of g give those of f.
    takes_quantiles_of_g = exponentiate and len(means) == 1

    def summarise_set(inputs: tuple[Array, Array]) -> Array:
        z, members = inputs
        members = members.astype(jnp.int32)
        mean = means[:, members]
        # This sum reads the gains in place, several times faster than a product would.
        for direction in range(len(z)):
            mean += z[direction] * gains[:, members, direction]
        covariance = covariances[:, :, members]
        if len(means) > 1:
            mean, covariance = _differentiate_exponential(mean, covariance)
        sigma = jnp.sqrt(jnp.maximum(covariance[0, 0], jnp.finfo(z.dtype).tiny))

        finish = jnp.exp if takes_quantiles_of_g else jnp.asarray
        edges = [finish(estimate_central_interval(mean[0], sigma, level)) for level in levels]
        return jnp.vstack([finish(mean[0]).mean(axis=0), *edges])

    # One set at a time stays in a CPU's cache.
    return jnp.asarray(jax.lax.map(summarise_set, (z, kept), batch_size=None if on_cpu() else 64))


def _differentiate_exponential(g: Array, covariance: Array) -> tuple[Array, Array]:
    """The highest derivative of f = exp(g), and its variance to first order, on axes of length 1.

    f⁽ⁿ⁺¹⁾ = Σ_k C(n, k) g⁽ᵏ⁺¹⁾ f⁽ⁿ⁻ᵏ⁾, and ∂f⁽ⁿ⁾/∂g⁽ᵏ⁾ = C(n, k) f⁽ⁿ⁻ᵏ⁾.
    """
    order = len(g) - 1
    f = [jnp.exp(g[0])]
    for n in range(order):
        terms = [math.comb(n, k) * g[k + 1] * f[n - k] for k in range(n + 1)]
        f.append(jnp.stack(terms).sum(axis=0))
    slopes = jnp.stack([math.comb(order, k) * f[order - k] for k in range(order + 1)])
    variance = jnp.sum(slopes[:, None] * covariance * slopes[None], axis=(0, 1))
    return f[order][None], variance[None, None]
