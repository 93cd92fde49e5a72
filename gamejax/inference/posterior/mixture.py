"""A posterior's uncertainty: each member is a Gaussian in its coefficients."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc, ndtri

from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.draws import Draws, join_averages, principal_components
from gamejax.results.members import Average, Members, choose_members
from gamejax.support.arrays import Numbers, cast, is_traced, library_for
from gamejax.support.compiling import cache_results, quick_jit
from gamejax.support.devices import on_cpu
from gamejax.support.precision import in_float64
from gamejax.support.record import Record
from gamejax.symbolic.chunks import at_points
from gamejax.symbolic.functions import derivative

DRAWS = 4096
_MOST_STEPS = 60
_POINTS_FOR_MODES = 48


class Mixture(Draws):
    """Member j has the coefficients c_j + scales_j · (root_j ε), with ε standard normal.

    Bands of f and its derivatives come from the mixture itself. Draws serve all else.

    Attributes:
        scales: the prior's σ of each coefficient, shape `(n, width)`.
        root: shape `(n, width, width)`.
        normals: each draw's ε, shape `(draws, width)`.
    """

    scales: Numbers
    root: Numbers
    normals: Numbers

    name, label = "posterior", "posterior"
    is_posterior = True

    @property
    def draw_count(self) -> int:
        return len(self.normals)

    @property
    def factor(self) -> Numbers:
        """L, where L Lᵀ is the covariance of a member's coefficients."""
        return self.scales[..., None] * self.root

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        same = not is_traced(level) and level == ONE_SIGMA
        rest = self.scales, self.root, average.weights, (level, ONE_SIGMA)[same:]
        mean, bounds = at_points(_intervals, sums_of(average), x, *rest, order=order)
        xp = library_for(bounds)
        edges = xp.stack([bounds[0], bounds[-1]], axis=1)
        return Band.between(mean, *(xp.exp(edges) if _is_of_g(sums_of(average), order) else edges))

    def values(self, average: Average, x: Numbers, order: int) -> Array:
        return at_points(_values, sums_of(average), x, *_drawn(self, average), order=order)

    def covariance(self, average: Average, x: Array, orders: tuple[int, ...]) -> Array:
        """Σ_j w_j (V_j + (μ_j − μ)(μ_j − μ)ᵀ), where member j has mean μ_j and covariance V_j."""
        each = (
            at_points(_gaussians, sums_of(average), x, self.scales, self.root, order=order)
            for order in orders
        )
        return _covariance(average.weights, list(each))

    def realise(self, average: Average, latent: Numbers) -> Average:
        with contextlib.nullcontext() if is_traced((self, average)) else in_float64():
            members, modes = _modes(self, average)
        return join_averages(average, Average(members, latent @ modes[: len(latent)]))

    def record(self) -> Record:
        arrays = {"scales": self.scales, "root": self.root, "normals": self.normals}
        return Record(arrays=arrays).under("mixture")


def sums_of(average: Average) -> GeneSums:
    """The members of a posterior, which have no offsets."""
    assert isinstance(average.members.shapes, GeneSums)
    return average.members.shapes


@quick_jit
def _gaussians(
    sums: GeneSums, x: Array, scales: Array, root: Array, *, order: int
) -> tuple[Array, Array]:
    """Each member's mean `(n, m)`, and its change for each entry of ε `(n, width, m)`."""
    means, slopes = _linearised(sums, x, order, of_g=False)
    return means, jax.vmap(_changes)(slopes, scales, root)


def _changes(slopes: Array, scales: Array, root: Array) -> Array:
    return jnp.matmul(root.T, scales[:, None] * slopes, precision="highest")


def _linearised(sums: GeneSums, x: Array, order: int, of_g: bool) -> tuple[Array, Array]:
    """Each member's mean, and its change with each coefficient.

    For f = exp(g) that change is the first-order one.
    """

    def linearised(x: Array) -> tuple[Array, Array]:
        g, genes = sums.g_at(x), sums.genes_at(x)
        if of_g:
            return g, genes
        f, factor = jax.jvp(partial(sums.transform.curve, x[None]), (g,), (jnp.ones_like(g),))
        return f, factor[:, None] * genes

    return derivative(linearised, order)(x)


def _is_of_g(sums: GeneSums, order: int) -> bool:
    """exp keeps the order of values, so the quantiles of g give those of f exactly."""
    return sums.transform.log_y and order == 0


def _intervals(
    sums: GeneSums,
    x: Array,
    scales: Array,
    root: Array,
    weights: Array,
    levels: tuple[Array, ...],
    *,
    order: int,
) -> tuple[Array, list[Array]]:
    """The mean, and for each level its two bounds."""
    mean, means, sigmas = _moments(sums, x, scales, root, weights, order=order)
    return mean, [_interval(means, sigmas, weights, level) for level in levels]


@quick_jit
def _moments(
    sums: GeneSums, x: Array, scales: Array, root: Array, weights: Array, *, order: int
) -> tuple[Array, Array, Array]:
    of_g = _is_of_g(sums, order)
    means, slopes = _linearised(sums, x, order, of_g)
    # A few members at a time stay in a CPU's cache.
    variances = jax.lax.map(
        lambda member: jnp.sum(_changes(*member) ** 2, axis=0),
        (slopes, scales, root),
        batch_size=16 if on_cpu() else len(means),
    )
    # The root has no gradient at 0, which is the variance where an ansatz fixes f.
    sigmas = jnp.sqrt(jnp.maximum(variances, jnp.finfo(x.dtype).tiny))
    return jnp.sum(weights[:, None] * (jnp.exp(means) if of_g else means), 0), means, sigmas


@quick_jit
def _interval(means: Array, sigmas: Array, weights: Array, level: Array) -> Array:
    """The mixture's central interval, of shape `(2, m)`. The upper bound is the lower of −f."""
    signs = jnp.array([[1], [-1]], means.dtype)
    return signs * _quantile(signs[..., None] * means.T[None], sigmas.T, weights, (1 - level) / 2)


def _quantile(means: Array, sigmas: Array, weights: Array, tail: Array) -> Array:
    """The q with Σ_j w_j Φ((q − μ_j)/σ_j) = `tail`, where j runs along the last axis.

    Newton's method, which bisects where a step would leave the bracket. It is differentiated
    implicitly.
    """
    sigmas, weights = sigmas[None], weights[None, None]

    def standard(q: Array) -> Array:
        return jnp.clip((q[..., None] - means) / sigmas, -40, 40)

    def excess(q: Array) -> Array:
        return jnp.sum(weights * erfc(-standard(q) / math.sqrt(2)), axis=-1) / 2 - tail

    def solve(_: object, start: Array) -> Array:
        # The mixture's quantile lies among those of its members.
        each, rounding = means + ndtri(tail) * sigmas, jnp.finfo(means.dtype).eps
        tolerance = rounding**0.25 * sigmas.min(-1) + 8 * rounding * jnp.abs(means).max(-1)

        def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            count, q, low, high, _ = carry
            density = jnp.sum(weights / sigmas * jnp.exp(-(standard(q) ** 2) / 2), axis=-1)
            too_much = excess(q)
            low, high = jnp.where(too_much < 0, q, low), jnp.where(too_much < 0, high, q)
            newton = q - too_much * math.sqrt(2 * math.pi) / density
            new = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            return count + 1, new, low, high, jnp.any(jnp.abs(new - q) > tolerance)

        first: tuple[Array, ...] = (
            jnp.array(0),
            each.mean(-1),
            each.min(-1),
            each.max(-1),
            jnp.array(True),
        )
        return jax.lax.while_loop(lambda c: c[4] & (c[0] < _MOST_STEPS), step, first)[1]

    def divided(linear: Callable[[Array], Array], change: Array) -> Array:
        density = linear(jnp.ones_like(change))
        return change / jnp.where(density > 0, density, jnp.inf)

    return jax.lax.custom_root(excess, jnp.zeros_like(means[..., 0]), solve, divided)


@cache_results
def _drawn(mixture: Mixture, average: Average) -> tuple[Array, Array]:
    """Each draw's member, taken in proportion to the weights, and its coefficients."""
    xp, index = library_for((mixture, average)), choose_members(average.weights, mixture.draw_count)
    each = mixture.root, mixture.scales, sums_of(average).coefficients
    root, scales, coefficients = (xp.asarray(part)[index] for part in each)
    return index, coefficients + scales * xp.einsum("dkl,dl->dk", root, xp.asarray(mixture.normals))


@quick_jit
def _values(sums: GeneSums, x: Array, members: Array, coefficients: Array, *, order: int) -> Array:
    def curves(x: Array) -> Array:
        return sums.transform.curve(x[None], sums.g_at(x, members.astype(int), coefficients))

    return derivative(curves, order)(x)


@quick_jit
def _covariance(weights: Array, gaussians: list[tuple[Array, Array]]) -> Array:
    means, changes = (jnp.concatenate(part, axis=-1) for part in zip(*gaussians, strict=True))
    weights = weights.astype(means.dtype)
    offsets = means - jnp.sum(weights[:, None] * means, axis=0, keepdims=True)
    changes = jnp.concatenate([changes, offsets[:, None]], axis=1)
    return jnp.einsum("n,nka,nkb->ab", weights, changes, changes, precision="highest")


def _modes(mixture: Mixture, average: Average) -> tuple[Members, Numbers]:
    """The draws as members, and the weights on them that give their principal components."""
    sums, (index, coefficients) = sums_of(average), _drawn(mixture, average)
    drawn = dataclasses.replace(sums.take(index), coefficients=coefficients)
    # Midpoints, since an ansatz need not be finite at the ends.
    t = (np.arange(_POINTS_FOR_MODES) + 0.5) / _POINTS_FOR_MODES
    x = sums.transform.unwarp(sums.axis[0, 0] + t * sums.axis[0, 1])
    values = mixture.values(average, cast(x, float) if is_traced(coefficients) else x, 0)
    modes = principal_components(jax.lax.stop_gradient(values) if is_traced(values) else values)
    return dataclasses.replace(average.members.take(index), shapes=drawn), modes
