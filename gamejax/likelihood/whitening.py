"""The symmetric inverse square root of a covariance.

Unlike a Cholesky factor or eigenvectors, it does not depend on the order of the rows.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.support.arrays import Numbers

# Mocks and reweighted fits share their covariance, and its root takes N³ operations.
_last: tuple[np.ndarray | None, np.ndarray] = (None, np.zeros(0))


def symmetric_whitener(data: Dataset) -> Numbers:
    """C^(-1/2); for independent errors, only its diagonal. It can be traced."""
    global _last
    if data.cov is None:
        return 1 / data.sigma
    if not isinstance(data.cov, np.ndarray):
        return inverse_root(data.cov)
    cov, root = _last
    if cov is not data.cov:
        values, vectors = np.linalg.eigh(data.cov)
        root = vectors / np.sqrt(values) @ vectors.T
        _last = data.cov, root
    return root


@jax.custom_jvp
def inverse_root(cov: Array) -> Array:
    values, vectors = jnp.linalg.eigh(cov)
    return vectors / jnp.sqrt(values)[None] @ vectors.T


@inverse_root.defjvp
def _inverse_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # Differentiating eigh would divide by zero where two eigenvalues are equal.
    values, vectors = jnp.linalg.eigh(primals[0])
    row, column = jnp.sqrt(values)[:, None], jnp.sqrt(values)[None]
    change = -(vectors.T @ tangents[0] @ vectors) / (row * column * (row + column))
    return vectors / column @ vectors.T, vectors @ change @ vectors.T
