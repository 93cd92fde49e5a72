"""A posterior's uncertainty: each member is a Gaussian in its coefficients."""

import dataclasses
import math
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from gamejax.arrays import CurveFunction, Numbers, cast, is_traced, on_host
from gamejax.inference.gene_sums import GeneSums
from gamejax.precision import in_float64
from gamejax.record import Record
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.draws import Draws, joined, principal_components
from gamejax.results.members import Average, Members, chosen, in_chunks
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

    name, label = "posterior", "posterior, 68%"
    is_posterior = True

    @property
    def draw_count(self) -> int:
        return len(self.normals)

    @property
    def factor(self) -> Numbers:
        """L, where L Lᵀ is the covariance of a member's coefficients."""
        return self.scales[..., None] * self.root

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        return _band(self, average, x, order, level)

    def values(self, average: Average, x: Array, order: int) -> Array:
        return _values(self, average, x, order)

    def varied(self, average: Average, normals: Array, draw: Array, today: float) -> CurveFunction:
        # Under vmap, all draws then share one evaluation of the genes.
        return lambda x, order: _values(self, average, x, order)[draw]

    def covariance(self, average: Average, x: Array, orders: tuple[int, ...]) -> Array:
        """Σ_j w_j (V_j + (μ_j − μ)(μ_j − μ)ᵀ), where member j has mean μ_j and covariance V_j."""
        return _covariance(self, average, x, orders)

    def realise(self, average: Average, latent: Numbers) -> Average:
        if is_traced((self, average)):
            members, modes = _modes(self, average)
        else:
            with in_float64():
                members, modes = on_host(_modes(self, average))
        return joined(average, Average(members, latent @ modes[: len(latent)]))

    def record(self) -> Record:
        arrays = {"scales": self.scales, "root": self.root, "normals": self.normals}
        return Record(arrays=arrays).under("mixture")


def sums_of(average: Average) -> GeneSums:
    """The members of a posterior, which have no offsets."""
    assert isinstance(average.members.shapes, GeneSums)
    return average.members.shapes


def _gaussians(
    mixture: Mixture, sums: GeneSums, x: Array, order: int, of_g: bool = False
) -> tuple[Array, Array]:
    """Each member's mean `(n, m)`, and its change for each entry of ε `(n, width, m)`.

    For f = exp(g) that change is the first-order one.
    """

    def linearised(x: Array) -> tuple[Array, Array]:
        genes = sums.genes_at(x)
        g = sums.sum_of(genes, sums.coefficients)
        if of_g:
            return g, genes
        f, factor = jax.jvp(partial(sums.frame.curve, x[None]), (g,), (jnp.ones_like(g),))
        return f, factor[:, None] * genes

    means, genes = derivative(linearised, order)(x)
    return means, jnp.einsum("nkl,nkm->nlm", mixture.factor, genes, precision="highest")


@partial(jax.jit, static_argnames="order")
def _band(mixture: Mixture, average: Average, x: Array, order: int, level: float) -> Band:
    mixture, average = cast((mixture, average), x.dtype)
    sums, weights = sums_of(average), jnp.asarray(average.weights)
    # exp keeps the order of values, so the quantiles of g give those of f exactly.
    of_g = sums.frame.log_y and order == 0
    tails = (1 - jnp.array([level, ONE_SIGMA], x.dtype)) / 2

    def rows(x: Array) -> Array:
        means, changes = _gaussians(mixture, sums, x, order, of_g)
        variances = jnp.sum(changes**2, axis=1)
        # The root has no gradient at 0, which is the variance where an ansatz fixes f.
        sigmas = jnp.sqrt(jnp.maximum(variances, jnp.finfo(x.dtype).tiny))
        lower, upper = (sign * _quantiles(sign * means, sigmas, weights, tails) for sign in (1, -1))
        found = jnp.concatenate([means, lower, upper])
        found = jnp.exp(found) if of_g else found
        return jnp.concatenate([jnp.sum(weights[:, None] * found[:-4], 0)[None], found[-4:]])

    found = in_chunks(rows, x, sums.values_per_point)
    return Band.between(found[0], found[1:3], found[3:])


def _quantiles(means: Array, sigmas: Array, weights: Array, tails: Array) -> Array:
    """The q with Σ_j w_j Φ((q − μ_j)/σ_j) = each of `tails`, of shape `(len(tails), m)`.

    Newton's method, which bisects where a step would leave the bracket. It is differentiated
    implicitly, by one last step.
    """

    def excess_and_density(q: Array, means: Array, sigmas: Array, w: Array) -> tuple[Array, Array]:
        z = jnp.clip((q[:, None] - means[None]) / sigmas[None], -40, 40)
        below = jnp.sum(w[None, :, None] * erfc(-z / math.sqrt(2)), axis=1) / 2
        density = jnp.sum((w[:, None] / sigmas)[None] * jnp.exp(-(z**2) / 2), axis=1)
        return below - tails[:, None], density / math.sqrt(2 * math.pi)

    fixed = jax.lax.stop_gradient((means, sigmas, weights))
    # The mixture's quantile lies among those of its members.
    each = fixed[0][None] + ndtri(jax.lax.stop_gradient(tails))[:, None, None] * fixed[1][None]
    rounding = jnp.finfo(means.dtype).eps
    tolerance = rounding**0.25 * fixed[1].min(axis=0) + 8 * rounding * jnp.abs(fixed[0]).max(axis=0)

    def step(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, q, low, high, _ = carry
        excess, density = jax.lax.stop_gradient(excess_and_density(q, *fixed))
        low, high = jnp.where(excess < 0, q, low), jnp.where(excess < 0, high, q)
        newton = q - excess / density
        new = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        return count + 1, new, low, high, jnp.any(jnp.abs(new - q) > tolerance[None])

    start: tuple[Array, ...] = (
        jnp.array(0),
        each.mean(axis=1),
        each.min(axis=1),
        each.max(axis=1),
        jnp.array(True),
    )
    q = jax.lax.while_loop(lambda carry: carry[4] & (carry[0] < _MOST_STEPS), step, start)[1]
    excess, density = excess_and_density(q, means, sigmas, weights)
    density = jax.lax.stop_gradient(jnp.where(density > 0, density, jnp.inf))
    return q - (excess - jax.lax.stop_gradient(excess)) / density


def _drawn(mixture: Mixture, average: Average) -> tuple[Array, Array]:
    """Each draw's member, taken in proportion to the weights, and its coefficients."""
    index = chosen(average.weights, mixture.draw_count)
    moves = jnp.sum(jnp.asarray(mixture.root)[index] * mixture.normals[:, None], axis=2)
    moves *= jnp.asarray(mixture.scales)[index]
    return index, jnp.asarray(sums_of(average).coefficients)[index] + moves


@partial(jax.jit, static_argnames="order")
def _values(mixture: Mixture, average: Average, x: Array, order: int) -> Array:
    mixture, average = cast((mixture, average), x.dtype)
    sums, (index, coefficients) = sums_of(average), _drawn(mixture, average)

    def curves(x: Array) -> Array:
        g = jnp.sum(sums.genes_at(x)[index] * coefficients[..., None], axis=1)
        return sums.frame.curve(x[None], g + jnp.asarray(sums.level)[index, None])

    return in_chunks(derivative(curves, order), x, sums.values_per_point)


@partial(jax.jit, static_argnames="orders")
def _covariance(mixture: Mixture, average: Average, x: Array, orders: tuple[int, ...]) -> Array:
    mixture, average = cast((mixture, average), x.dtype)
    each = [_gaussians(mixture, sums_of(average), x, order) for order in orders]
    means, changes = (jnp.concatenate(part, axis=-1) for part in zip(*each, strict=True))
    weights = jnp.asarray(average.weights)
    offsets = means - jnp.sum(weights[:, None] * means, axis=0, keepdims=True)
    changes = jnp.concatenate([changes, offsets[:, None]], axis=1)
    return jnp.einsum("n,nka,nkb->ab", weights, changes, changes, precision="highest")


@jax.jit
def _modes(mixture: Mixture, average: Average) -> tuple[Members, Numbers]:
    """The draws as members, and the weights on them that give their principal components."""
    sums, (index, coefficients) = sums_of(average), _drawn(mixture, average)
    drawn = eqx.tree_at(lambda each: each.coefficients, sums.take(index), coefficients)
    # Midpoints, since an ansatz need not be finite at the ends.
    t = (jnp.arange(_POINTS_FOR_MODES) + 0.5) / _POINTS_FOR_MODES
    x = jnp.asarray(sums.frame.unwarp(sums.axis[0, 0] + t * sums.axis[0, 1]))
    modes = principal_components(jax.lax.stop_gradient(_values(mixture, average, x, 0)))
    return dataclasses.replace(average.members.take(index), shapes=drawn), modes
