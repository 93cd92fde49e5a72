"""The symmetric inverse square root of a covariance: C^(-1/2) = V Λ^(-1/2) Vᵀ, if C = V Λ Vᵀ.

Unlike a Cholesky factor or eigenvectors, it does not depend on the order of the rows.

Reference: Kessy, Lewin and Strimmer (2018), "Optimal whitening and decorrelation", where it is
called ZCA whitening.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset
from gamejax.support.arrays import Numbers

# The last covariance and its whitener. Mocks and reweighted fits share their covariance, and its
# root takes N³ operations.
_cache: tuple[np.ndarray | None, np.ndarray] = (None, np.zeros(0))


def symmetric_whitener(data: Dataset) -> Numbers:
    """C^(-1/2), of shape `(n, n)`; for independent errors, its diagonal. It can be traced."""
    global _cache
    if data.cov is None:
        return 1 / data.sigma
    if not isinstance(data.cov, np.ndarray):
        return inverse_root(data.cov)
    cached_cov, whitener = _cache
    if cached_cov is not data.cov:
        eigenvalues, eigenvectors = np.linalg.eigh(data.cov)
        whitener = eigenvectors / np.sqrt(eigenvalues) @ eigenvectors.T
        _cache = (data.cov, whitener)
    return whitener


@jax.custom_jvp
def inverse_root(cov: Array) -> Array:
    """C^(-1/2) in JAX, with a derivative that holds where eigenvalues are equal."""
    eigenvalues, eigenvectors = jnp.linalg.eigh(cov)
    return eigenvectors / jnp.sqrt(eigenvalues)[None] @ eigenvectors.T


@inverse_root.defjvp
def _inverse_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """In the basis of eigenvectors, d(C^(-1/2))_ij = −dC_ij / (s_i s_j (s_i + s_j)), with s = √λ.

    Differentiating `eigh` would divide by λ_i − λ_j instead.
    """
    (cov,) = primals
    (cov_change,) = tangents
    eigenvalues, eigenvectors = jnp.linalg.eigh(cov)
    s_i = jnp.sqrt(eigenvalues)[:, None]
    s_j = jnp.sqrt(eigenvalues)[None]
    change = -(eigenvectors.T @ cov_change @ eigenvectors) / (s_i * s_j * (s_i + s_j))
    root = eigenvectors / s_j @ eigenvectors.T
    return root, eigenvectors @ change @ eigenvectors.T
