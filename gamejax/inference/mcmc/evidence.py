"""The evidence, or marginal likelihood, of the Gaussian linear model that a state stands for.

The whitened data are y = Σ_k c_k a_k + h + ε, where a_k is gene k at the data, c_k ~ N(0, s_k²), h
is the Gaussian process term and ε is standard normal. With all coefficients integrated out,
y ~ N(0, Σ) (Rasmussen and Williams 2006, chapter 2):

    Σ = 1 + Σ_k s_k² a_k a_kᵀ + cov(h),    ln(evidence) = −(yᵀΣ⁻¹y + ln det Σ)/2 + constant.

h is taken out by whitening. The genes are then held as an orthonormal *basis* of the vectors
(s_k a_k, e_k), where e_k is the k-th unit vector. Products with Σ⁻¹ then come from residuals, and
stay accurate at any precision.

This module scores a whole state. The gain from one more gene is in `gibbs_steps.redraw_slot`.

In shapes, `rows` counts the whitened data, and `columns` the slots and then the fixed columns. A
basis has shape `(columns, rows + columns)`.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.state import PriorTables, State
from gamejax.support.arrays import Numbers, Scalar, take

# A gene counts as this many parameters, since the data choose its shape too.
PARAMETERS_PER_GENE = 2.5


class ProcessModes(NamedTuple):
    """For each length, the SVD of the whitened waves of a Gaussian process term of scale 1.

    The waves are `mixing @ (strengths[:, None] * directions)`, one to a row.

    Attributes:
        mixing: shape `(lengths, waves, waves)`.
        strengths: the singular values, shape `(lengths, waves)`.
        directions: shape `(lengths, waves, rows)`.
    """

    mixing: Numbers
    strengths: Numbers
    directions: Numbers


class NoiseScale(NamedTuple):
    """What the chains need to draw a factor s on all the errors, whose prior is flat in ln s.

    Attributes:
        error: the error of ln s, which sets the size of a step. 0 holds s at 1.
        least: the least s.
        rows: the number of data.
        floor: the part of χ² that lies outside the rows that the chains see, for s = 1.
    """

    error: Scalar
    least: Scalar
    rows: Scalar
    floor: Scalar


class Problem(eqx.Module):
    """What all chains share. All that lies in the space of the data is whitened by their errors.

    Attributes:
        rows: each gene at the data, shape `(pool, rows)`.
        fixed: the columns that every state holds, such as the constant, shape `(fixed, rows)`.
        process: the modes of the Gaussian process term.
        y: the data, shape `(rows,)`.
        prior: the prior of a state.
        strides: steps of the index that lead to similar genes, shape `(pool, DIRECTIONS)`.
        precise: whether aᵀΣ⁻¹a as a difference of squares would be lost in rounding.
        noise: how the factor on the errors is drawn. By default it is held at 1.
    """

    rows: Numbers
    fixed: Numbers
    process: ProcessModes
    y: Numbers
    prior: PriorTables
    strides: Numbers
    precise: bool = eqx.field(static=True)
    noise: NoiseScale = eqx.field(default_factory=lambda: NoiseScale(*np.zeros(4)))


class Whitening(NamedTuple):
    """The map v → weight · (1 + weight² cov(h))^−½ v, which takes out the Gaussian process term.

    Attributes:
        weight: √β over the factor on the errors.
        directions: the modes of the process, shape `(waves, rows)`.
        kept: the share of a vector that is kept along each mode, shape `(waves,)`.
    """

    weight: Array
    directions: Array
    kept: Array

    def __call__(self, vectors: Numbers) -> Array:
        """Whiten `vectors`, of shape `(count, rows)`."""
        removed = (vectors @ self.directions.T) * (1 - self.kept)[None]
        return self.weight * (vectors - removed @ self.directions)


def whiten_by_process(problem: Problem, state: State, weight: Array) -> Whitening:
    """The whitening of one state. `weight` is the √β that tempers the likelihood."""
    weight = weight / state.noise
    scale = weight * take(problem.prior.scales, state.process_level)
    mode_sigmas = scale * take(problem.process.strengths, state.length)
    kept = jax.lax.rsqrt(1 + mode_sigmas**2)
    return Whitening(weight, take(problem.process.directions, state.length), kept)


def column_scales(prior: PriorTables, state: State) -> Array:
    """s_k for each slot and then for the fixed columns, of shape `(columns,)`."""
    return jnp.append(take(prior.scales, state.levels), prior.fixed_scales)


def scaled_columns(problem: Problem, state: State) -> Array:
    """s_k a_k, of shape `(columns, rows)`."""
    columns = jnp.vstack([take(problem.rows, state.genes), problem.fixed])
    return column_scales(problem.prior, state)[:, None] * columns


def orthonormalise(columns: Array) -> Array:
    """An orthonormal basis of the vectors (column k, e_k), by Gram–Schmidt done twice.

    LAPACK's QR is avoided: batches of it, run from several threads, can deadlock in jaxlib.

    Args:
        columns: shape `(columns, rows)`.

    Returns:
        The basis, of shape `(columns, rows + columns)`. Its last block is lower triangular.
    """
    vectors = jnp.hstack([columns, jnp.eye(len(columns))])

    def add_vector(k: Array, basis: Array) -> Array:
        remainder = vectors[k] - (basis @ vectors[k]) @ basis
        return jax.lax.dynamic_update_index_in_dim(basis, unit_normal(basis, remainder), k, 0)

    return jnp.asarray(jax.lax.fori_loop(0, len(vectors), add_vector, jnp.zeros_like(vectors)))


def unit_normal(basis: Array, vector: Array) -> Array:
    """The second pass of Gram–Schmidt: `vector` at length 1, with no trace of `basis` left."""
    vector = vector - (basis @ vector) @ basis
    return vector / jnp.linalg.norm(vector)


def project_out(basis: Array, vectors: Array) -> Array:
    """What `basis` leaves of the vectors (v, 0). The product of two results is vᵀΣ⁻¹v′.

    Args:
        basis: shape `(columns, rows + columns)`.
        vectors: the v after whitening, shape `(count, rows)`.

    Returns:
        The remainders, of shape `(count, rows + columns)`.
    """
    rows = vectors.shape[1]
    padded = jnp.pad(vectors, ((0, 0), (0, len(basis))))
    return padded - (vectors @ basis[:, :rows].T) @ basis


def log_evidence(whiten: Whitening, basis: Array, y: Numbers) -> Array:
    """−(yᵀΣ⁻¹y + ln det Σ)/2, for a `basis` that is still triangular from `orthonormalise`."""
    quadratic_form = jnp.sum(project_out(basis, whiten(y[None])) ** 2)
    # The two Occam factors make up −(ln det Σ)/2.
    log_occam_of_process = jnp.log(whiten.kept).sum()
    log_occam_of_genes = jnp.log(basis[:, len(y) :].diagonal()).sum()
    return log_occam_of_process + log_occam_of_genes - quadratic_form / 2


def evidence_slope(whiten: Whitening, basis: Array, y: Numbers) -> Array:
    """d ln(evidence)/d ln β = −(β χ² + the effective number of coefficients)/2."""
    misfit = project_out(basis, whiten(y[None]))
    # The squares of the first row sum to β χ², and those of the others to the genes' number.
    misfit_and_basis = whiten(jnp.vstack([misfit, basis])[:, : len(y)]) / whiten.weight
    chi2_and_genes = jnp.sum(misfit_and_basis**2)
    process_coefficients = jnp.sum(1 - whiten.kept**2)
    return -(chi2_and_genes + process_coefficients) / 2


def draw_residuals(whiten: Whitening, basis: Array, y: Numbers, normals: Array) -> Array:
    """The residuals of one draw of the coefficients, which are N(Σ⁻¹y, 1 − Σ⁻¹).

    Args:
        whiten: the state's whitening.
        basis: the state's basis.
        y: the data, shape `(rows,)`.
        normals: standard normal numbers, shape `(columns + waves,)`.

    Returns:
        The residuals in units of the state's own errors, of shape `(rows,)`.
    """
    gene_normals, process_normals = jnp.split(normals, [len(basis)])
    misfit = project_out(basis, whiten(y[None])) + (gene_normals @ basis)[None]
    process_scatter = (jnp.sqrt(1 - whiten.kept**2) * process_normals) @ whiten.directions
    return whiten(misfit[:, : len(y)])[0] / whiten.weight + process_scatter


class Coefficients(NamedTuple):
    """The posterior of a state's coefficients: `mean + root @ ε`, where ε is standard normal.

    Each is in units of its prior σ. The slots come first, then the fixed columns, then the waves.

    Attributes:
        mean: shape `(columns + waves,)`.
        root: a square root of the covariance, shape `(columns + waves, columns + waves)`.
        fitted: the mean model at the data, shape `(rows,)`.
    """

    mean: Array
    root: Array
    fitted: Array


def solve_coefficients(problem: Problem, state: State, weight: Array, y: Numbers) -> Coefficients:
    """The Gaussian of one state's coefficients, given `y`. `weight` is √β."""
    rows = len(y)
    whiten = whiten_by_process(problem, state, weight)
    columns = scaled_columns(problem, state)

    # The genes' coefficients, with the process integrated out.
    basis = orthonormalise(whiten(columns))
    gene_root = basis[:, rows:].T
    gene_mean = gene_root @ (basis[:, :rows] @ whiten(y[None])[0])

    # Given those, the modes of the process are independent. `gain` maps residuals to their means.
    mixing = take(problem.process.mixing, state.length)
    unit_strengths = take(problem.process.strengths, state.length)
    directions = take(problem.process.directions, state.length)
    strengths = unit_strengths * take(problem.prior.scales, state.process_level)
    gain = (strengths * (whiten.weight * whiten.kept) ** 2)[:, None] * directions
    mode_mean = gain @ (y - gene_mean @ columns)
    cross_root = -mixing @ (gain @ columns.T) @ gene_root
    wave_root = mixing * whiten.kept[None]

    mean = jnp.append(gene_mean, mixing @ mode_mean)
    upper_rows = jnp.pad(gene_root, ((0, 0), (0, len(mode_mean))))
    lower_rows = jnp.hstack([cross_root, wave_root])
    root = jnp.vstack([upper_rows, lower_rows])
    fitted = gene_mean @ columns + (strengths * mode_mean) @ directions
    return Coefficients(mean, root, fitted)


def effective_parameters(root: Numbers, weights: Numbers, slots: int) -> float:
    """About how many numbers the data fix, on average over the members.

    A coefficient counts as 1 − its posterior variance over its prior's.

    Args:
        root: each member's `Coefficients.root`, shape `(members, width, width)`.
        weights: the members' probabilities, shape `(members,)`.
        slots: how many of the first coefficients belong to genes.
    """
    variances = np.sum(np.asarray(root) ** 2, axis=2)
    shares = np.asarray(weights) @ (1 - variances)
    return float(PARAMETERS_PER_GENE * shares[:slots].sum() + shares[slots:].sum())
