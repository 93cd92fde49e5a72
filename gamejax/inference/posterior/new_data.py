"""How a posterior follows other data while its genes are held."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from gamejax.data.dataset import Dataset
from gamejax.inference.linear.readings import Reading, build_readings
from gamejax.inference.linear.reduction import NODES, PANELS
from gamejax.inference.posterior.mixture import Mixture, sums_of
from gamejax.results.members import Average
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit

_EXPANSIONS = 3


class _Solution(NamedTuple):
    """For each member: the mean and the precision's Cholesky factor of ε, and ln(evidence)."""

    mean: Array
    factor: Array
    evidence: Array


@quick_jit
def update_for_new_data(
    average: Average, mixture: Mixture, old: list[Dataset], new: list[Dataset]
) -> tuple[Average, Mixture]:
    """The members' Gaussians and weights for `new` data in place of `old`: values, and any slopes.

    Each Gaussian is solved again. A weight is multiplied by 1 + tanh Δ, where Δ is the member's
    gain in ln(evidence) less the mean gain. That is exp Δ to first order, so gradients are those
    of the posterior, and it is bounded, so a large change leaves no member alone.
    """
    with jax.default_matmul_precision("highest"):
        sums, weights = sums_of(average), jnp.asarray(average.weights)
        grid = build_readings(old, sums.transform, sums.axis[0], old[0].y)[0].grid
        genes = sums.genes_of(jnp.asarray(grid.points))
        members = sums.sum_of(genes, sums.coefficients)
        mean = weights @ members
        g = grid.at_data(mean)
        changes = jnp.einsum("nkl,nkm->nlm", mixture.factor, genes)
        present = mixture.scales > 0
        u = jnp.where(present, sums.coefficients / jnp.where(present, mixture.scales, 1), 0)

        def solve(data: list[Dataset]) -> _Solution:
            if not sums.transform.log_y:
                return solve_near(data, data[0].y)

            def refitted(_: int, near: Array) -> Array:
                moves = jnp.einsum("n,nl,nlm->m", weights, solve_near(data, near).mean, changes)
                return jnp.exp(g + grid.at_data(moves))

            # Gauss–Newton: exp is expanded about the curve, first moved as the data were.
            start = jnp.exp(g) * data[0].y / old[0].y
            return solve_near(data, jax.lax.fori_loop(0, _EXPANSIONS, refitted, start))

        def solve_near(data: list[Dataset], near: Numbers) -> _Solution:
            readings = build_readings(data, sums.transform, sums.axis[0], near)
            each = (_normal_equations(reading, mean) for reading in readings)
            gram, pull = jax.tree.map(lambda *parts: sum(parts), *each)
            # In ε, and about the mean curve, the equations are well conditioned at any precision.
            offsets = members - mean[None]
            pushed = offsets @ gram
            precision = changes @ gram @ changes.mT + mixture.root.mT @ mixture.root
            slope = jnp.einsum("nlm,nm->nl", changes, pull[None] - pushed)
            slope -= jnp.einsum("nkl,nk->nl", mixture.root, u)
            cholesky, best = jax.lax.map(_factor_and_solve, (precision, slope))
            evidence = (
                jnp.sum(offsets * (pull[None] - pushed / 2), 1) + jnp.sum(slope * best, 1) / 2
            )
            return _Solution(best, cholesky, evidence - jnp.log(cholesky.diagonal(0, 1, 2)).sum(1))

        # As a difference, the old data give the posterior back to the last digit.
        before, after = solve(old), solve(new)
        moves = jnp.einsum("nkl,nl->nk", mixture.factor, after.mean - before.mean)
        root = mixture.root @ jax.lax.map(
            lambda pair: solve_triangular(*pair), (after.factor.mT, before.factor.mT)
        )
        gain = after.evidence - before.evidence
        weights = weights * (1 + jnp.tanh(gain - weights @ gain))
    members = eqx.tree_at(
        lambda m: m.shapes.coefficients, average.members, sums.coefficients + moves
    )
    return Average(members, weights / weights.sum()), Mixture(mixture.scales, root, mixture.normals)


def _factor_and_solve(system: tuple[Array, Array]) -> tuple[Array, Array]:
    # One at a time: batches of LAPACK calls that run side by side can deadlock in jaxlib.
    cholesky = jnp.linalg.cholesky(system[0])
    return cholesky, cho_solve((cholesky, True), system[1])


def _normal_equations(reading: Reading, g: Array) -> tuple[Array, Array]:
    """AᵀC⁻¹A and AᵀC⁻¹r, where A takes g on the grid to the model, and r is about `g`."""
    (data, grid, _, factor), residuals = reading, reading.data.y - reading.model(g)
    whitener = jnp.asarray(data.whitener)
    if grid.panel is not None and grid.weights is not None and data.cov is None:
        rows = (whitener * factor)[:, None] * grid.weights
        blocks = jax.ops.segment_sum(rows[:, :, None] * rows[:, None], grid.panel, PANELS)
        pull = jax.ops.segment_sum(rows * (whitener * residuals)[:, None], grid.panel, PANELS)
        gram = jnp.eye(PANELS)[:, None, :, None] * blocks[:, :, None, :]
        return gram.reshape(PANELS * NODES, -1), pull.ravel()
    whitener = jnp.diag(whitener) if data.cov is None else whitener
    to_data = jax.vmap(grid.at_data, out_axes=1)(jnp.eye(len(grid.points)))
    design = whitener @ (factor[:, None] * to_data)
    return design.T @ design, design.T @ (whitener @ residuals)
