"""The Bayes factor of any residuals, from members of a curve's prior.

Under the null, whitened residuals y are standard normal. A member m adds a Gaussian curve to them,
whose covariance there is S_m. With G_m = 1 − (1 + S_m)⁻¹, its evidence over the null's is

    exp(yᵀ G_m y / 2) / √det(1 + S_m).

The Bayes factor is the mean of that over the prior. Since yᵀ G_m y is linear in the products
y_i y_j, many y under all members are one product of matrices.
"""

import numpy as np

from gamejax.inference.genes.priors import draw_prior_states
from gamejax.inference.linear.surrogate import GenePrior

# A direction is dropped if the members add less than this variance to it, on average.
_LEAST_VARIANCE = 1e-3


def draw_member_columns(
    prior: GenePrior, design: np.ndarray, count: int, generator: np.random.Generator
) -> np.ndarray:
    """Members of the prior as the data see them. It needs float64.

    Args:
        prior: that of the genes and the Gaussian process term.
        design: from the curve at its nodes to whitened rows, shape `(rows, nodes)`.
        count: how many members to draw.
        generator: draws them.

    Returns:
        Each one's genes and waves, of shape `(count, columns, rows)`. Their coefficients are
        standard normal.
    """
    states = draw_prior_states(prior.tables, count, prior.size.slots, generator)
    scales = prior.tables.scales
    is_filled = states.levels > 0
    genes = np.zeros((count, prior.size.slots, len(design)))
    values = prior.pool.evaluate_genes(states.genes[is_filled], prior.curve.nodes)
    genes[is_filled] = scales[states.levels[is_filled], None] * (values @ design.T)
    waves = scales[states.process_level, None, None] * (prior.waves @ design.T)[states.length]
    return np.concatenate([genes, waves], axis=1)


class PriorBank:
    """Equally likely members, in the few directions in which they add anything.

    Args:
        columns: shape `(members, columns, rows)`, with S_m = columns[m].T @ columns[m].

    Attributes:
        directions: orthonormal, shape `(dimension, rows)`. The methods take y in these.
        mean_variances: what the members add to each of those on average, `(dimension,)`.
        variances: the eigenvalues of each S_m, shape `(members, dimension)`.
        log_occam: −ln det(1 + S_m)/2, shape `(members,)`.
        axes: the eigenvectors of each S_m, one to a column, `(members, dimension, dimension)`.
    """

    def __init__(self, columns: np.ndarray) -> None:
        count, width, rows = columns.shape
        flat = columns.reshape(count * width, rows)
        mean_variances, directions = np.linalg.eigh(flat.T @ flat / count)
        self.directions = directions.T[mean_variances > _LEAST_VARIANCE]
        self.mean_variances = mean_variances[mean_variances > _LEAST_VARIANCE]
        self.dimension = len(self.directions)
        reduced = (flat @ self.directions.T).reshape(count, width, self.dimension)
        variances, self.axes = np.linalg.eigh(reduced.mT @ reduced)
        self.variances = np.maximum(variances, 0)
        self.log_occam = -np.log1p(self.variances).sum(axis=1) / 2
        self._gains = (self.axes * self.gains[:, None]) @ self.axes.mT
        first, second = np.triu_indices(self.dimension)
        self._pairs = first, second
        self._pair_gains = (self._gains[:, first, second] * np.where(first == second, 1, 2)).T

    def __len__(self) -> int:
        return len(self.log_occam)

    @property
    def gains(self) -> np.ndarray:
        """The eigenvalues of each G_m, of shape `(members, dimension)`."""
        return np.asarray(self.variances / (1 + self.variances))

    def compute_quadratic_forms(self, y: np.ndarray) -> np.ndarray:
        """yᵀ G_m y, from shape `(n, dimension)` to `(n, members)`."""
        first, second = self._pairs
        return np.asarray((y[:, first] * y[:, second]) @ self._pair_gains)

    def weigh_members(self, quadratic_forms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln(Bayes factor), `(n,)`, and the members' posterior probabilities, `(n, members)`."""
        weights = quadratic_forms / 2 + self.log_occam
        largest = weights.max(axis=1, keepdims=True)
        weights -= largest
        np.exp(weights, out=weights)
        totals = weights.sum(axis=1, keepdims=True)
        weights /= totals
        return (largest + np.log(totals / len(self)))[:, 0], weights

    def compute_log_bayes_factors(self, y: np.ndarray) -> np.ndarray:
        """From shape `(n, dimension)` to `(n,)`. Above 0, the curve is favoured."""
        log_factors, _ = self.weigh_members(self.compute_quadratic_forms(y))
        return log_factors

    def compute_chi2_gains(self, y: np.ndarray) -> np.ndarray:
        """How much the posterior's mean curve lowers χ², from shape `(n, dimension)` to `(n,)`."""
        _, weights = self.weigh_members(self.compute_quadratic_forms(y))
        fitted = np.einsum("nij,nj->ni", np.tensordot(weights, self._gains, 1), y)
        return np.asarray(np.sum(y**2 - (y - fitted) ** 2, axis=1))
