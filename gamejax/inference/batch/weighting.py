"""The weight of every member for every set, as one product of matrices.

With d the whitened difference of a set from a reference, and z = d @ directions, member m has

    ln(likelihood) = c_m + b_m · d + ½ zᵀ H_m z − ½ |d|².

Its weight is that likelihood over the density of the bank. Each set then keeps a few equally likely
members, by systematic resampling (Kitagawa 1996), and the weights are forgotten.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.support.arrays import Numbers, library_for
from gamejax.support.compiling import block_jit
from gamejax.support.devices import float64

# The number of weights that one chunk of sets holds.
_WEIGHTS_AT_ONCE = 2**20
# The members are padded to a power of two from here up, so that banks share their compilations.
_FEWEST_MEMBERS = 4096
# Up to this |d|, float32 gives ln(likelihood) to about a thousandth.
_FLOAT32_REACH = 100.0
_MOST_MBAR_STEPS = 1000
_MBAR_TOLERANCE = 1e-3


class LikelihoodForm(NamedTuple):
    """The members' likelihoods, as functions of d.

    Attributes:
        directions: those in which the members' curvatures differ, shape `(rows, directions)`.
        coefficients: c, b and the upper triangle of H, shape `(features, members)`.
    """

    directions: np.ndarray
    coefficients: np.ndarray

    def evaluate(self, differences: np.ndarray) -> np.ndarray:
        """ln(likelihood) + ½ |d|², from shape `(sets, rows)` to `(sets, members)`."""
        return np.asarray(_list_features(differences, self.directions) @ self.coefficients)

    def divide_by(self, log_density: np.ndarray) -> "LikelihoodForm":
        """The same, over the density of each member, whose logarithm has shape `(members,)`."""
        coefficients = self.coefficients.copy()
        coefficients[0] -= log_density
        coefficients[0] -= coefficients[0].max()
        return self._replace(coefficients=coefficients)


class Weighing(NamedTuple):
    """What the weights say of each set.

    Attributes:
        effective_size: (Σw)²/Σw² (Kish 1965), shape `(sets,)`.
        kept: the indices of equally likely members, shape `(sets, kept)`.
        residuals: the whitened residuals of the posterior's mean, shape `(sets, rows)`. They are
            −∂ ln(evidence)/∂d.
    """

    effective_size: np.ndarray
    kept: np.ndarray
    residuals: np.ndarray


def choose_precision(differences: np.ndarray) -> type[np.floating]:
    """float32, which is twice as fast or more, unless the sets lie too far apart for it."""
    distance = np.linalg.norm(differences, axis=1).max()
    return np.float32 if distance < _FLOAT32_REACH else np.float64


def weigh_members(
    form: LikelihoodForm, differences: np.ndarray, kept_count: int, run_blocks: BlockRunner
) -> Weighing:
    """Weigh the members for each set, in chunks of bounded memory.

    Args:
        form: the members' likelihoods, over the density of the bank.
        differences: each set's d, shape `(sets, rows)`.
        kept_count: how many members each set keeps.
        run_blocks: runs the chunks.
    """
    dtype = choose_precision(differences)
    feature_count, member_count = form.coefficients.shape
    padded_count = max(_FEWEST_MEMBERS, 1 << (member_count - 1).bit_length())
    coefficients = np.zeros((feature_count, padded_count), dtype)
    coefficients[0] = np.finfo(np.float32).min
    coefficients[:, :member_count] = form.coefficients
    shared = SharedArrays(form.directions.astype(dtype), coefficients)
    chunks = split_into_chunks(differences.astype(dtype), max(_WEIGHTS_AT_ONCE // padded_count, 1))

    def weigh_chunk(index: int) -> tuple[np.ndarray, ...]:
        with float64():
            result = _weigh_chunk(chunks[index], *shared.on_device(), kept_count=kept_count)
            return tuple(jax.device_get(result))

    parts = run_blocks(weigh_chunk, range(len(chunks)))
    sizes, kept, residuals = (
        np.concatenate(field)[: len(differences)] for field in zip(*parts, strict=True)
    )
    return Weighing(sizes.astype(float), kept, residuals.astype(float))


def split_into_chunks(array: np.ndarray, size: int) -> np.ndarray:
    """From shape `(n, ...)` to `(chunks, size, ...)`. The last entry fills the last chunk."""
    chunk_count = -(-len(array) // size)
    indices = np.minimum(np.arange(chunk_count * size), len(array) - 1)
    return np.asarray(array[indices.reshape(chunk_count, size)])


class SharedArrays:
    """Arrays that every chunk reads, which go to each device only once."""

    def __init__(self, *arrays: np.ndarray) -> None:
        self._arrays = arrays
        self._copies: dict[object, tuple[Array, ...]] = {}

    def on_device(self) -> tuple[Array, ...]:
        """Their copies on this thread's default device."""
        device = jax.default_device.value
        if device not in self._copies:
            self._copies[device] = jax.device_put(self._arrays)
        return self._copies[device]


def _list_features(differences: Numbers, directions: Numbers) -> Numbers:
    """1, d and the products of z, of shape `(sets, features)`."""
    xp = library_for(differences)
    z = differences @ directions
    first, second = np.triu_indices(z.shape[1])
    halves = np.where(first == second, 0.5, 1).astype(z.dtype)
    products = halves[None] * z[:, first] * z[:, second]
    return xp.hstack([xp.ones_like(differences[:, :1]), differences, products])


@block_jit
def _weigh_chunk(
    differences: Array, directions: Array, coefficients: Array, *, kept_count: int
) -> tuple[Array, Array, Array]:
    with jax.default_matmul_precision("highest"):
        features, pull_back = jax.vjp(lambda d: _list_features(d, directions), differences)
        weights = jax.nn.softmax(features @ coefficients, axis=1)
        (gradients,) = pull_back(weights @ coefficients.T)

    quantiles = (jnp.arange(kept_count, dtype=weights.dtype) + 0.5) / kept_count
    kept = jax.vmap(jnp.searchsorted, (0, None))(jnp.cumsum(weights, axis=1), quantiles)
    return 1 / jnp.sum(weights**2, axis=1), kept.astype(jnp.int32), differences - gradients


def estimate_log_density(log_likelihoods: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The density of a bank over the prior, by MBAR (Shirts and Chodera 2008).

    The bank pools n_j draws of the posterior of each pilot j. With Z_j that pilot's evidence,

        density(m) = Σ_j n_j L_j(m)/Z_j,    Z_j = Σ_m L_j(m)/density(m),

    which are solved in turn until they agree.

    Args:
        log_likelihoods: ln L, shape `(pilots, members)`.
        counts: in proportion to n, shape `(pilots,)`.

    Returns:
        The logarithm of the density, up to a constant, of shape `(members,)`.
    """
    # A pilot's best member nearly gives its Z, so what is left to find is of order 1.
    relative = log_likelihoods - log_likelihoods.max(axis=1, keepdims=True)
    highest = relative.max(axis=0)
    likelihoods = np.exp(relative - highest)
    # Unless the n sum to the number of members, each step would multiply every Z alike.
    counts = counts * len(highest) / counts.sum()
    evidences = np.ones(len(counts))
    for _ in range(_MOST_MBAR_STEPS):
        density = (counts / evidences) @ likelihoods
        earlier = evidences
        evidences = likelihoods @ (1 / density)
        if np.ptp(np.log(evidences / earlier)) < _MBAR_TOLERANCE:
            break
    return np.asarray(highest + np.log(density))
