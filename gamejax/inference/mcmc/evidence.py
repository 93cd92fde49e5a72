"""The linear model that a chain's state stands for, and its evidence.

The whitened data are y = Σ_k c_k a_k + ripple + ε, where a_k is gene k at the data,
c_k ~ N(0, s_k²) and ε is standard normal. With all coefficients integrated out, y ~ N(0, Σ):

    Σ = 1 + Σ_k s_k² a_k a_kᵀ + the ripple's covariance.

The ripple is taken out by whitening. The genes are then held as an orthonormal basis of the vectors
(s_k a_k, e_k), so that products with Σ⁻¹ come from residuals, and stay accurate at any precision.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.genes.state import PriorTables, State
from gamejax.support.arrays import Numbers, Scalar, take

_NUMBERS_PER_GENE = 2.5


class ProcessModes(NamedTuple):
    """For each length, the SVD of the whitened waves of a ripple of scale 1.

    They are `mixing @ (strengths[:, None] * directions)`, one wave to a row.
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
    """What all chains share. `rows` is each gene at the data; it, `fixed` and `y` are whitened."""

    rows: Numbers
    fixed: Numbers
    process: ProcessModes
    y: Numbers
    prior: PriorTables
    strides: Numbers
    # Whether q as a difference of squares would be lost in rounding.
    precise: bool = eqx.field(static=True)
    noise: NoiseScale = eqx.field(default_factory=lambda: NoiseScale(*np.zeros(4)))


class Whitening(NamedTuple):
    """v → weight · (1 + the ripple's covariance)^−½ v. Along `directions` it keeps `kept`."""

    weight: Array
    directions: Array
    kept: Array

    def __call__(self, vectors: Numbers) -> Array:
        along = (vectors @ self.directions.T) * (1 - self.kept)[None]
        return self.weight * (vectors - along @ self.directions)


def whiten_by_process(problem: Problem, state: State, weight: Array) -> Whitening:
    """`weight` multiplies the whitened data, as √β does to temper the likelihood."""
    weight = weight / state.noise
    scale = weight * take(problem.prior.scales, state.process_level)
    kept = jax.lax.rsqrt(1 + (scale * take(problem.process.strengths, state.length)) ** 2)
    return Whitening(weight, take(problem.process.directions, state.length), kept)


def column_scales(prior: PriorTables, state: State) -> Array:
    """s for each slot, then for the fixed columns."""
    return jnp.append(take(prior.scales, state.levels), prior.fixed_scales)


def scaled_columns(problem: Problem, state: State) -> Array:
    """s_k a_k, one to a row."""
    genes = jnp.vstack([take(problem.rows, state.genes), problem.fixed])
    return column_scales(problem.prior, state)[:, None] * genes


def orthonormalise(columns: Array) -> Array:
    """An orthonormal basis of the vectors (column k, e_k), by Gram–Schmidt done twice.

    LAPACK's QR is avoided: batches of it, run from several threads, can deadlock in jaxlib.
    """
    columns = jnp.hstack([columns, jnp.eye(len(columns))])

    def add(k: Array, basis: Array) -> Array:
        new = columns[k] - (basis @ columns[k]) @ basis
        return jax.lax.dynamic_update_index_in_dim(basis, unit_normal(basis, new), k, 0)

    return jnp.asarray(jax.lax.fori_loop(0, len(columns), add, jnp.zeros_like(columns)))


def unit_normal(basis: Array, vector: Array) -> Array:
    """`vector`, which is normal to `basis` but for rounding, without that and of length 1."""
    vector = vector - (basis @ vector) @ basis
    return vector / jnp.linalg.norm(vector)


def residuals(basis: Array, vectors: Array) -> Array:
    """What `basis` leaves of the vectors (v, 0). The product of two of them is vᵀΣ⁻¹v′."""
    padded = jnp.pad(vectors, ((0, 0), (0, len(basis))))
    return padded - (vectors @ basis[:, : vectors.shape[1]].T) @ basis


def log_evidence(whiten: Whitening, basis: Array, y: Numbers) -> Array:
    """−(yᵀΣ⁻¹y + ln det Σ)/2, for a `basis` fresh from `basis_of`."""
    misfit = jnp.sum(residuals(basis, whiten(y[None])) ** 2)
    return jnp.log(whiten.kept).sum() + jnp.log(basis[:, len(y) :].diagonal()).sum() - misfit / 2


def evidence_slope(whiten: Whitening, basis: Array, y: Numbers) -> Array:
    """d ln(evidence)/d ln β = −(β χ² + the effective number of coefficients)/2."""
    misfit = residuals(basis, whiten(y[None]))
    both = whiten(jnp.vstack([misfit, basis])[:, : len(y)]) / whiten.weight
    return -(jnp.sum(both**2) + jnp.sum(1 - whiten.kept**2)) / 2


def draw_residuals(whiten: Whitening, basis: Array, y: Numbers, normals: Array) -> Array:
    """The residuals of one draw of the coefficients, in units of the state's own errors.

    They are N(Σ⁻¹y, 1 − Σ⁻¹). `normals` has an entry for each row of `basis`, then for each wave.
    """
    of_genes, of_process = jnp.split(normals, [len(basis)])
    misfit = residuals(basis, whiten(y[None])) + (of_genes @ basis)[None]
    process = (jnp.sqrt(1 - whiten.kept**2) * of_process) @ whiten.directions
    return whiten(misfit[:, : len(y)])[0] / whiten.weight + process


class Coefficients(NamedTuple):
    """A state's Gaussian: `mean + root @ ε`, in units of each coefficient's prior σ.

    The slots come first, then the fixed columns, then the ripple's waves. `fitted` is the mean
    model, in the rows of the data.
    """

    mean: Array
    root: Array
    fitted: Array


def solve_coefficients(problem: Problem, state: State, weight: Array, y: Numbers) -> Coefficients:
    whiten, columns = whiten_by_process(problem, state, weight), scaled_columns(problem, state)
    basis = orthonormalise(whiten(columns))
    root = basis[:, len(y) :].T
    mean = root @ (basis[:, : len(y)] @ whiten(y[None])[0])
    # Given the genes' coefficients, the ripple's modes are independent.
    mixing, strengths, directions = (take(part, state.length) for part in problem.process)
    strengths = strengths * take(problem.prior.scales, state.process_level)
    pull = (strengths * (whiten.weight * whiten.kept) ** 2)[:, None] * directions
    modes = pull @ (y - mean @ columns)
    lower = [-mixing @ (pull @ columns.T) @ root, mixing * whiten.kept[None]]
    return Coefficients(
        jnp.append(mean, mixing @ modes),
        jnp.vstack([jnp.pad(root, ((0, 0), (0, len(modes)))), jnp.hstack(lower)]),
        mean @ columns + (strengths * modes) @ directions,
    )


def effective_parameters(root: Numbers, weights: Numbers, slots: int) -> float:
    """About how many numbers the data fix, on average over the members.

    A coefficient counts as 1 − its posterior variance over its prior's. One of the first `slots`
    counts for more, since the data choose its gene's shape too.
    """
    shares = np.asarray(weights) @ (1 - np.sum(np.asarray(root) ** 2, axis=2))
    return float(_NUMBERS_PER_GENE * shares[:slots].sum() + shares[slots:].sum())
