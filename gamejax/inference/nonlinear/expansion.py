"""The exact likelihood at many points, and its Gaussian expansion about one.

A *point* x holds the parameters' latents, and then each curve at its nodes. With the score
s = ∂ ln L/∂η, the information w and the Jacobian J = ∂η/∂x, all taken at x₀,

    −2 ln L ≈ |y − design @ x|² + constant,    design = √w J,    y = s/√w + design @ x₀.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.inference.nonlinear.forward import Forward
from gamejax.support.compiling import quick_jit
from gamejax.support.devices import float64
from gamejax.support.errors import InputError

# Points, and rows or columns of the Jacobian, that are computed at once. They bound the memory.
_POINTS_AT_ONCE = 128
_DERIVATIVES_AT_ONCE = 32
# Above this many features, fewer points go at once.
_MANY_FEATURES = 4096


class Scores(NamedTuple):
    """The likelihood at some points, which are on the first axis.

    Attributes:
        log_likelihood: shape `(points,)`. It is −∞ where the model has no meaning.
        score: s, shape `(points, features)`. It is 0 there.
        information: w, of the same shape, and 0 there too.
    """

    log_likelihood: np.ndarray
    score: np.ndarray
    information: np.ndarray


class Expansion(NamedTuple):
    """The expansion above, with no more rows than a point has numbers.

    Attributes:
        design: shape `(rows, numbers of a point)`.
        y: shape `(rows,)`.
        projection: shape `(features, rows)`. If the expansion were exact, `score @ projection`
            would be `y − design @ x` at every x.
    """

    design: np.ndarray
    y: np.ndarray
    projection: np.ndarray

    def weaken(self, share: float) -> "Expansion":
        """That of the likelihood to the power `share`."""
        return Expansion._make(np.sqrt(share) * field for field in self)


class ExactModel:
    """A `Forward` as a function of points, compiled for one point and for a batch.

    Args:
        forward: the model.
        node_counts: how many nodes each curve has.

    Attributes:
        curve_places: where each curve lies in a point.
    """

    def __init__(self, forward: Forward, node_counts: Sequence[int]) -> None:
        self.forward = jax.device_put(forward)
        self.parameter_count = forward.parameter_count
        ends = np.cumsum([self.parameter_count, *node_counts]).tolist()
        self.ends = tuple(ends)
        self.curve_places = [slice(start, end) for start, end in itertools.pairwise(ends)]
        self.point_size = ends[-1]

        point = jax.ShapeDtypeStruct((self.point_size,), np.float64)
        features = jax.eval_shape(partial(_compute_features, ends=self.ends), forward, point)
        self.feature_count = features.shape[0]
        is_large = self.feature_count > _MANY_FEATURES
        self.batch_size = _POINTS_AT_ONCE // 4 if is_large else _POINTS_AT_ONCE

    def score_in_batches(self, points: np.ndarray) -> Iterator[Scores]:
        """The scores of `points`, of shape `(n, point_size)`, a batch at a time."""
        for start in range(0, len(points), self.batch_size):
            batch = points[start : start + self.batch_size]
            padded = np.pad(batch, ((0, self.batch_size - len(batch)), (0, 0)), mode="edge")
            # The setting is per thread, so each worker makes it for itself.
            with float64():
                scores = _score_points(self.forward, padded, ends=self.ends)
            yield Scores(*(np.asarray(field)[: len(batch)] for field in scores))

    def differentiate(self, point: np.ndarray, check: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """η, `(features,)`, and J, `(features, point_size)`, which must be finite if `check`."""
        features, jacobian = _differentiate_features(self.forward, point, ends=self.ends)
        if check and not np.isfinite(jacobian).all():
            raise InputError(
                "the derivative of the predictions is not finite; look for a root, a power or a "
                "logarithm of 0, even in a branch of jnp.where that is not taken"
            )
        return np.asarray(features), np.asarray(jacobian)

    def differentiate_information(self, features: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """∂(variances · w)/∂η, of shape `(features,)`."""
        gradient = _differentiate_information(self.forward, features, variances)
        return np.nan_to_num(np.asarray(gradient), posinf=0, neginf=0)


def expand_likelihood(
    jacobian: np.ndarray, point: np.ndarray, score: np.ndarray, information: np.ndarray
) -> Expansion:
    """The expansion about `point`. `score` and `information` may be means over a posterior."""
    weights = np.sqrt(information)
    rotation, design = np.linalg.qr(weights[:, None] * jacobian)
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    projection = inverse_weights[:, None] * rotation
    return Expansion(design, score @ projection + design @ point, projection)


def _compute_features(forward: Forward, point: Array, ends: tuple[int, ...]) -> Array:
    latents, *curves = jnp.split(point, ends[:-1])
    with jax.default_matmul_precision("highest"):
        return forward.features(tuple(curves), latents)


@quick_jit
def _score_points(forward: Forward, points: Array, *, ends: tuple[int, ...]) -> tuple[Array, ...]:
    def score_point(point: Array) -> tuple[Array, ...]:
        features = _compute_features(forward, point, ends)
        log_likelihood, score = jax.value_and_grad(forward.log_likelihood)(features)
        information = forward.information(features)
        is_valid = jnp.isfinite(log_likelihood)
        is_usable = is_valid & jnp.isfinite(score) & jnp.isfinite(information)
        return (
            jnp.where(is_valid, log_likelihood, -jnp.inf),
            jnp.where(is_usable, score, 0),
            jnp.where(is_usable, information, 0),
        )

    return jax.vmap(score_point)(points)


@quick_jit
def _differentiate_features(
    forward: Forward, point: Array, *, ends: tuple[int, ...]
) -> tuple[Array, Array]:
    compute_features = partial(_compute_features, forward, ends=ends)
    if forward.needs_reverse_mode:
        features, pull_back = jax.vjp(compute_features, point)
        _, jacobian = _map_over_unit_vectors(lambda unit: (None, pull_back(unit)[0]), len(features))
        return features, jacobian

    def push_forward(unit: Array) -> tuple[Array, Array]:
        features, derivative = jax.jvp(compute_features, (point,), (unit,))
        return features, derivative

    features, transposed_jacobian = _map_over_unit_vectors(push_forward, len(point))
    return features, transposed_jacobian.T


@quick_jit
def _differentiate_information(forward: Forward, features: Array, variances: Array) -> Array:
    return jnp.asarray(jax.grad(lambda at: variances @ forward.information(at))(features))


def _map_over_unit_vectors(
    function: Callable[[Array], tuple[Any, Array]], size: int
) -> tuple[Any, Array]:
    """Apply `function` to each unit vector of that size.

    Returns:
        Its first result, which must be the same for all, and its second results, stacked.
    """
    batch_size = min(size, _DERIVATIVES_AT_ONCE)
    batch_count = math.ceil(size / batch_size)
    indices = jnp.arange(batch_count * batch_size).reshape(batch_count, batch_size)
    apply_to_batch = jax.vmap(function, out_axes=(None, 0))
    shared, values = jax.lax.map(lambda batch: apply_to_batch(jax.nn.one_hot(batch, size)), indices)
    stacked = values.reshape(batch_count * batch_size, -1)[:size]
    return jax.tree.map(lambda copies: copies[0], shared), stacked
