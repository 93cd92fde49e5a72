"""Each member's coefficients and evidence, as functions of the data.

Let the rows of A be a member's whitened columns, each scaled by its prior σ. With the QR
factorisation of Aᵀ above the identity, F the transpose of the upper block of Q, and root = R⁻¹,

    coefficients ~ root (F y + ε),    ln(evidence) = ln|det root| − (|y|² − |F y|²)/2.

FᵀF is the member's hat matrix, which takes y to its fit.
"""

from typing import NamedTuple

import numpy as np

# A direction is dropped if the members' fits follow less than this share of it, on average.
_LEAST_LEVERAGE = 1e-3
# Their number is rounded up to a multiple of this, so that banks share their compilations.
_DIRECTION_STEP = 4


class Gaussians(NamedTuple):
    """Some members, for any y.

    Attributes:
        root: shape `(members, width, width)`.
        factor: F, shape `(members, width, rows)`.
    """

    root: np.ndarray
    factor: np.ndarray

    def solve(self, y: np.ndarray) -> np.ndarray:
        """The coefficients' means in units of their prior σ, of shape `(members, width)`."""
        return np.asarray((self.root @ (self.factor @ y)[..., None])[..., 0])

    def sum_hat_matrices(self) -> np.ndarray:
        """The sum of FᵀF over the members, of shape `(rows, rows)`."""
        stacked = self.factor.reshape(-1, self.factor.shape[2])
        return np.asarray(stacked.T @ stacked)

    def count_parameters(self) -> np.ndarray:
        """The trace of each hat matrix, of shape `(members,)`."""
        return np.asarray(np.einsum("mwr,mwr->m", self.factor, self.factor))

    def expand_evidence(self, reference: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The coefficients of a `LikelihoodForm` in y − `reference`, which has shape `(rows,)`."""
        # The sum of two squares keeps its digits, where the difference above would lose them.
        residuals = reference - ((self.factor @ reference)[:, None] @ self.factor)[:, 0]
        least_chi2 = np.sum(residuals**2, axis=1) + np.sum(self.solve(reference) ** 2, axis=1)
        log_occam = np.log(np.abs(self.root.diagonal(axis1=1, axis2=2))).sum(axis=1)

        along_directions = self.factor @ directions
        first, second = np.triu_indices(directions.shape[1])
        curvatures = (along_directions.mT @ along_directions)[:, first, second]
        return np.vstack([log_occam - least_chi2 / 2, -residuals.T, curvatures.T])


def find_directions(hat: np.ndarray) -> np.ndarray:
    """The combinations of rows that a mean `hat` matrix follows, of shape `(rows, directions)`."""
    leverages, directions = np.linalg.eigh(hat)
    count = np.count_nonzero(leverages > _LEAST_LEVERAGE)
    count += -count % _DIRECTION_STEP
    return np.ascontiguousarray(directions[:, ::-1][:, :count])


def misses_directions(directions: np.ndarray, hat: np.ndarray) -> bool:
    """Whether `hat` follows a combination of rows that lies outside `directions`."""
    outside = np.eye(len(hat)) - directions @ directions.T
    return bool(np.linalg.eigvalsh(outside @ hat @ outside)[-1] > 2 * _LEAST_LEVERAGE)


def solve_gaussians(columns: np.ndarray) -> Gaussians:
    """Factorise members whose A, `columns`, has shape `(members, width, rows)`."""
    count, width, rows = columns.shape
    identity = np.broadcast_to(np.eye(width), (count, width, width))
    orthogonal, _ = np.linalg.qr(np.hstack([columns.mT, identity]))
    # The lower block of Q R is the identity, so that of Q is R⁻¹.
    return Gaussians(orthogonal[:, rows:], orthogonal[:, :rows].mT)
