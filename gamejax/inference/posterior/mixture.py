"""A posterior's uncertainty, as a mixture of Gaussians.

Given its genes, member j is a Gaussian in its coefficients. So at any x, and for any derivative,

    f(x) ~ Σ_j w_j N(μ_j(x), σ_j(x)²).

Bands and covariances use that mixture and no draws, which is to say they are Rao–Blackwellised.
"""

import contextlib
import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.quantiles import find_central_interval
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.draws import Draws, join_averages, principal_components
from gamejax.results.members import Average, Members, choose_members
from gamejax.support.arrays import Numbers, cast, is_traced, library_for
from gamejax.support.compiling import cache_results, quick_jit
from gamejax.support.devices import on_cpu
from gamejax.support.precision import in_float64
from gamejax.support.record import Record
from gamejax.symbolic.chunks import evaluate_in_chunks
from gamejax.symbolic.functions import derivative

DRAWS = 4096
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

    name = "posterior"
    label = "posterior"
    is_posterior = True

    @property
    def draw_count(self) -> int:
        return len(self.normals)

    @property
    def factor(self) -> Numbers:
        """L, where L Lᵀ is the covariance of a member's coefficients."""
        return self.scales[..., None] * self.root

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        sums = sums_of(average)
        # A band has the bounds of its level, and those of one σ.
        is_one_sigma = not is_traced(level) and level == ONE_SIGMA
        levels = (ONE_SIGMA,) if is_one_sigma else (level, ONE_SIGMA)
        mean, bounds = evaluate_in_chunks(
            _find_intervals, sums, x, self.scales, self.root, average.weights, levels, order=order
        )
        xp = library_for(bounds)
        edges = xp.stack([bounds[0], bounds[-1]], axis=1)
        if _uses_quantiles_of_g(sums, order):
            edges = xp.exp(edges)
        lower, upper = edges
        return Band.between(mean, lower, upper)

    def values(self, average: Average, x: Numbers, order: int) -> Array:
        members, coefficients = _draw_coefficients(self, average)
        return evaluate_in_chunks(
            _evaluate_draws, sums_of(average), x, members, coefficients, order=order
        )

    def covariance(self, average: Average, x: Array, orders: tuple[int, ...]) -> Array:
        """Σ_j w_j (V_j + (μ_j − μ)(μ_j − μ)ᵀ), where member j has mean μ_j and covariance V_j."""
        sums = sums_of(average)
        gaussians = [
            evaluate_in_chunks(_compute_gaussians, sums, x, self.scales, self.root, order=order)
            for order in orders
        ]
        return _compute_covariance(average.weights, gaussians)

    def realise(self, average: Average, latent: Numbers) -> Average:
        precision = contextlib.nullcontext() if is_traced((self, average)) else in_float64()
        with precision:
            members, modes = _find_modes(self, average)
        deviation = Average(members, latent @ modes[: len(latent)])
        return join_averages(average, deviation)

    def record(self) -> Record:
        arrays = {"scales": self.scales, "root": self.root, "normals": self.normals}
        return Record(arrays=arrays).under("mixture")


def sums_of(average: Average) -> GeneSums:
    """The members of a posterior, which have no offsets."""
    assert isinstance(average.members.shapes, GeneSums)
    return average.members.shapes


@quick_jit
def _compute_gaussians(
    sums: GeneSums, x: Array, scales: Array, root: Array, *, order: int
) -> tuple[Array, Array]:
    """Each member's mean `(n, m)`, and its change for each entry of ε `(n, width, m)`."""
    means, slopes = linearise_members(sums, x, order, of_g=False)
    return means, jax.vmap(_change_with_normals)(slopes, scales, root)


def _change_with_normals(slopes: Array, scales: Array, root: Array) -> Array:
    """One member's ∂f/∂ε, from its ∂f/∂c. Both have the shape `(width, m)`."""
    return jnp.matmul(root.T, scales[:, None] * slopes, precision="highest")


def linearise_members(sums: GeneSums, x: Array, order: int, of_g: bool) -> tuple[Array, Array]:
    """Each member's mean `(n, m)`, and its change with each coefficient `(n, width, m)`.

    They are of that derivative of f, or of g. For f = exp(g) the change is the first-order one.
    """

    def linearise(x: Array) -> tuple[Array, Array]:
        g = sums.g_at(x)
        genes = sums.genes_at(x)
        if of_g:
            return g, genes
        f, df_dg = jax.jvp(partial(sums.transform.curve, x[None]), (g,), (jnp.ones_like(g),))
        return f, df_dg[:, None] * genes

    return derivative(linearise, order)(x)


def _uses_quantiles_of_g(sums: GeneSums, order: int) -> bool:
    """exp keeps the order of values, so the quantiles of g give those of f = exp(g) exactly."""
    return sums.transform.log_y and order == 0


def _find_intervals(
    sums: GeneSums,
    x: Array,
    scales: Array,
    root: Array,
    weights: Array,
    levels: tuple[Array, ...],
    *,
    order: int,
) -> tuple[Array, list[Array]]:
    """The mean `(m,)`, and for each level its two bounds `(2, m)`."""
    mean, means, sigmas = _compute_moments(sums, x, scales, root, weights, order=order)
    return mean, [find_central_interval(means, sigmas, weights, level) for level in levels]


@quick_jit
def _compute_moments(
    sums: GeneSums, x: Array, scales: Array, root: Array, weights: Array, *, order: int
) -> tuple[Array, Array, Array]:
    """The mixture's mean `(m,)`, and the mean and σ `(n, m)` of each member's Gaussian."""
    of_g = _uses_quantiles_of_g(sums, order)
    means, slopes = linearise_members(sums, x, order, of_g)

    def compute_variance(member: tuple[Array, Array, Array]) -> Array:
        slopes, scales, root = member
        return jnp.sum(_change_with_normals(slopes, scales, root) ** 2, axis=0)

    # A few members at a time stay in a CPU's cache.
    batch_size = 16 if on_cpu() else len(means)
    variances = jax.lax.map(compute_variance, (slopes, scales, root), batch_size=batch_size)
    # The root has no gradient at 0, which is the variance where an ansatz fixes f.
    sigmas = jnp.sqrt(jnp.maximum(variances, jnp.finfo(x.dtype).tiny))
    curves = jnp.exp(means) if of_g else means
    return jnp.sum(weights[:, None] * curves, axis=0), means, sigmas


@cache_results
def _draw_coefficients(mixture: Mixture, average: Average) -> tuple[Array, Array]:
    """Each draw's member `(draws,)`, taken by weight, and its coefficients `(draws, width)`."""
    xp = library_for((mixture, average))
    members = choose_members(average.weights, mixture.draw_count)
    root = xp.asarray(mixture.root)[members]
    scales = xp.asarray(mixture.scales)[members]
    means = xp.asarray(sums_of(average).coefficients)[members]
    return members, means + scales * xp.einsum("dkl,dl->dk", root, xp.asarray(mixture.normals))


@quick_jit
def _evaluate_draws(
    sums: GeneSums, x: Array, members: Array, coefficients: Array, *, order: int
) -> Array:
    """That derivative of each draw at `x`, of shape `(draws, m)`."""

    def curves(x: Array) -> Array:
        return sums.transform.curve(x[None], sums.g_at(x, members.astype(int), coefficients))

    return derivative(curves, order)(x)


@quick_jit
def _compute_covariance(weights: Array, gaussians: list[tuple[Array, Array]]) -> Array:
    """The mixture's covariance, given `_compute_gaussians` for each order of derivative."""
    means = jnp.concatenate([means for means, _ in gaussians], axis=-1)
    changes = jnp.concatenate([changes for _, changes in gaussians], axis=-1)
    weights = weights.astype(means.dtype)
    deviations = means - jnp.sum(weights[:, None] * means, axis=0, keepdims=True)
    # A member's deviation from the mean counts as one more direction of change.
    changes = jnp.concatenate([changes, deviations[:, None]], axis=1)
    return jnp.einsum("n,nka,nkb->ab", weights, changes, changes, precision="highest")


def _find_modes(mixture: Mixture, average: Average) -> tuple[Members, Numbers]:
    """The draws as members, and the weights on them that give their principal components."""
    sums = sums_of(average)
    members, coefficients = _draw_coefficients(mixture, average)
    draws = dataclasses.replace(sums.take(members), coefficients=coefficients)
    # Midpoints, since an ansatz need not be finite at the ends.
    t = (np.arange(_POINTS_FOR_MODES) + 0.5) / _POINTS_FOR_MODES
    x = sums.transform.unwarp(sums.axis[0, 0] + t * sums.axis[0, 1])
    if is_traced(coefficients):
        x = cast(x, float)
    values = mixture.values(average, x, 0)
    if is_traced(values):
        values = jax.lax.stop_gradient(values)
    modes = principal_components(values)
    return dataclasses.replace(average.members.take(members), shapes=draws), modes
