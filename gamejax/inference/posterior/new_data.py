"""How a posterior follows other data while its genes are held.

Each member is a linear Gaussian model. Its coefficients, in units of their prior's σ, are
u + root ε. With A the change of the model with ε, and r the residuals at ε = 0, data of
covariance C give ε a Gaussian with

    precision = AᵀC⁻¹A + rootᵀ root,    mean = precision⁻¹ (AᵀC⁻¹r − rootᵀ u).

That is solved for the old data and for the new, and the member is moved by the difference.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from gamejax.data.dataset import Dataset
from gamejax.inference.linear.readings import Reading, build_readings
from gamejax.inference.linear.reduction import NODES
from gamejax.inference.posterior.mixture import Mixture, sums_of
from gamejax.results.members import Average
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit

_GAUSS_NEWTON_STEPS = 3


class _Solution(NamedTuple):
    """Each member's Gaussian for ε.

    Attributes:
        mean: shape `(n, width)`.
        cholesky: the lower factor of the precision, shape `(n, width, width)`.
        log_evidence: less a constant that all members share, shape `(n,)`.
    """

    mean: Array
    cholesky: Array
    log_evidence: Array


class _LinearMembers:
    """The members of a posterior as linear models, on the grid of the `old` data.

    Attributes:
        curves: each member's g on the grid, shape `(n, points)`.
        mean_curve: their weighted mean, shape `(points,)`.
        mean_at_data: the same at the measured values, shape `(rows,)`.
        changes: the change of each g with each entry of ε, shape `(n, width, points)`.
        u: the coefficients, in units of their prior's σ, shape `(n, width)`.
    """

    def __init__(self, average: Average, mixture: Mixture, old: list[Dataset]) -> None:
        sums = sums_of(average)
        self.sums = sums
        self.root = mixture.root
        self.old_y = old[0].y
        self.weights = jnp.asarray(average.weights)
        self.grid = self._read(old, self.old_y)[0].grid
        genes = sums.genes_of(jnp.asarray(self.grid.points))
        self.curves = sums.sum_of(genes, sums.coefficients)
        self.mean_curve = self.weights @ self.curves
        self.mean_at_data = self.grid.at_data(self.mean_curve)
        self.changes = jnp.einsum("nkl,nkm->nlm", mixture.factor, genes)
        is_present = mixture.scales > 0
        safe_scales = jnp.where(is_present, mixture.scales, 1)
        self.u = jnp.where(is_present, sums.coefficients / safe_scales, 0)

    def solve(self, datasets: list[Dataset]) -> _Solution:
        """The members' Gaussians, given values and any slopes."""
        if not self.sums.transform.log_y:
            return self._solve_about(datasets, datasets[0].y)

        def refit_values(_step: int, values: Array) -> Array:
            means = self._solve_about(datasets, values).mean
            move = jnp.einsum("n,nl,nlm->m", self.weights, means, self.changes)
            return jnp.exp(self.mean_at_data + self.grid.at_data(move))

        # Gauss–Newton: exp is expanded about the curve, first moved as the data were.
        start = jnp.exp(self.mean_at_data) * datasets[0].y / self.old_y
        values = jax.lax.fori_loop(0, _GAUSS_NEWTON_STEPS, refit_values, start)
        return self._solve_about(datasets, values)

    def _read(self, datasets: list[Dataset], values: Numbers) -> list[Reading]:
        sums = self.sums
        return build_readings(datasets, sums.transform, sums.axis[0], values, sums.panel_cuts)

    def _solve_about(self, datasets: list[Dataset], values: Numbers) -> _Solution:
        """The same, with any exp expanded about the curve's `values` at the data, `(rows,)`."""
        readings = self._read(datasets, values)
        equations = [_build_normal_equations(reading, self.mean_curve) for reading in readings]
        gram, score = jax.tree.map(lambda *terms: sum(terms), *equations)

        # In ε, and about the mean curve, the equations are well conditioned at any precision.
        deviations = self.curves - self.mean_curve[None]
        score_changes = deviations @ gram
        precision = self.changes @ gram @ self.changes.mT + self.root.mT @ self.root
        gradient = jnp.einsum("nlm,nm->nl", self.changes, score[None] - score_changes)
        gradient -= jnp.einsum("nkl,nk->nl", self.root, self.u)
        cholesky, mean = jax.lax.map(_factor_and_solve, (precision, gradient))

        log_likelihood = jnp.sum(deviations * (score[None] - score_changes / 2), 1)
        log_peak = log_likelihood + jnp.sum(gradient * mean, 1) / 2
        half_log_determinant = jnp.log(cholesky.diagonal(0, 1, 2)).sum(1)
        return _Solution(mean, cholesky, log_peak - half_log_determinant)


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
        linear = _LinearMembers(average, mixture, old)
        # As a difference, the old data give the posterior back to the last digit.
        before = linear.solve(old)
        after = linear.solve(new)
        moves = jnp.einsum("nkl,nl->nk", mixture.factor, after.mean - before.mean)
        rescaling = jax.lax.map(
            lambda pair: solve_triangular(*pair), (after.cholesky.mT, before.cholesky.mT)
        )
        root = mixture.root @ rescaling
        gain = after.log_evidence - before.log_evidence
        weights = linear.weights * (1 + jnp.tanh(gain - linear.weights @ gain))
    coefficients = linear.sums.coefficients + moves
    members = eqx.tree_at(lambda tree: tree.shapes.coefficients, average.members, coefficients)
    return Average(members, weights / weights.sum()), Mixture(mixture.scales, root, mixture.normals)


def _factor_and_solve(system: tuple[Array, Array]) -> tuple[Array, Array]:
    # One at a time: batches of LAPACK calls that run side by side can deadlock in jaxlib.
    precision, gradient = system
    cholesky = jnp.linalg.cholesky(precision)
    return cholesky, cho_solve((cholesky, True), gradient)


def _build_normal_equations(reading: Reading, g: Array) -> tuple[Array, Array]:
    """BᵀC⁻¹B, `(points, points)`, and BᵀC⁻¹r, `(points,)`.

    B takes g on the grid to the model, and r is the residuals about `g`.
    """
    data = reading.data
    grid = reading.grid
    residuals = data.y - reading.model(g)
    whitener = jnp.asarray(data.whitener)
    if grid.panel is not None and grid.weights is not None and data.cov is None:
        # Each row reads the nodes of one panel alone, so BᵀC⁻¹B is block diagonal.
        panels = len(grid.points) // NODES
        rows = (whitener * reading.factor)[:, None] * grid.weights
        blocks = jax.ops.segment_sum(rows[:, :, None] * rows[:, None], grid.panel, panels)
        score = jax.ops.segment_sum(rows * (whitener * residuals)[:, None], grid.panel, panels)
        gram = jnp.eye(panels)[:, None, :, None] * blocks[:, :, None, :]
        return gram.reshape(panels * NODES, -1), score.ravel()
    if data.cov is None:
        whitener = jnp.diag(whitener)
    grid_to_data = jax.vmap(grid.at_data, out_axes=1)(jnp.eye(len(grid.points)))
    design = whitener @ (reading.factor[:, None] * grid_to_data)
    return design.T @ design, design.T @ (whitener @ residuals)
