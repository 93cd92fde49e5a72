"""A model that is not linear in its curve, and the linear one that proposes draws for it.

The curve is g = Σ_i a_i ψ_i + genes, where the ψ_i are always present. Each parameter, and each
a_i, is a standard normal latent. About one point, the whitened residuals are

    r ≈ y − J_g genes − J latents.

Integrating the latents out leaves a linear problem in the genes alone, which the chains sample.
"""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.arrays import Numbers
from gamejax.compiling import quick_jit
from gamejax.errors import InputError
from gamejax.inference.reduction import Rows


class Model(eqx.Module):
    """Data that depend on a curve g, read at the points `t`, and on parameters."""

    t: eqx.AbstractVar[Numbers]

    @property
    @abc.abstractmethod
    def parameter_count(self) -> int:
        """How many standard normal latents stand for the parameters."""

    @abc.abstractmethod
    def residuals(self, g: Array, latents: Array) -> Array:
        """Data less model, whitened. They may be NaN where the model has no meaning."""


class Point(NamedTuple):
    """A curve at the model's points, and the parameters' latents."""

    g: Numbers
    latents: Numbers


class Conditional(NamedTuple):
    """Given the genes, the latents are `mean − pull @ genes + root @ ε`: parameters, then the a_i.

    `root` is upper triangular, so the a_i do not depend on the parameters' ε. `jacobian` holds
    the parameters' columns of J, and `always` the σ_i ψ_i.
    """

    mean: Numbers
    pull: Numbers
    root: Numbers
    jacobian: Numbers
    always: Numbers


@quick_jit
def _tangent(model: Model, point: Point) -> tuple[Array, Array]:
    """r, and −∂r/∂(latents, g)."""

    def twice(both: Array) -> tuple[Array, Array]:
        latents, g = jnp.split(both, [model.parameter_count])
        residuals = model.residuals(g, latents)
        return -residuals, residuals

    with jax.default_matmul_precision("highest"):
        jacobian, residuals = jax.jacfwd(twice, has_aux=True)(jnp.append(point.latents, point.g))
    return residuals, jacobian


def best_point(model: Model, shapes: np.ndarray, held: np.ndarray) -> tuple[Point, np.ndarray]:
    """The least |r|² + |held · (latents, a)|², where g = a @ `shapes`; and that a."""
    from scipy.optimize import least_squares

    count, model, jacobians = model.parameter_count, jax.device_put(model), {}

    def residuals(x: np.ndarray) -> np.ndarray:
        r, jacobian = jax.device_get(_tangent(model, Point(x[count:] @ shapes, x[:count])))
        jacobian = np.hstack([jacobian[:, :count], jacobian[:, count:] @ shapes.T])
        jacobians[x.tobytes()] = np.vstack([-jacobian, np.diag(held)])
        return np.r_[r, held * x]

    start = np.zeros(len(held))
    if not np.isfinite(residuals(start)).all():
        raise InputError("the model is not finite where the fit starts; check the priors' means")
    options = {"x_scale": "jac", "ftol": 1e-10}
    best = least_squares(residuals, start, lambda x: jacobians[x.tobytes()], **options).x
    return Point(best[count:] @ shapes, best[:count]), best[count:]


def errors_at(model: Model, point: Point, shapes: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The Gaussian errors of the a of `best_point`, with the latents marginalised."""
    count, (_, jacobian) = model.parameter_count, jax.device_get(_tangent(model, point))
    jacobian = np.hstack([jacobian[:, :count], jacobian[:, count:] @ shapes.T])
    inverse = np.linalg.pinv(np.vstack([jacobian, np.diag(held)]))
    return np.asarray(np.linalg.norm(inverse, axis=1)[count:])


def linearised(model: Model, point: Point, always: np.ndarray) -> tuple[Rows, Conditional]:
    """The genes' problem about `point`, and the latents given the genes."""
    residuals, jacobian = jax.device_get(_tangent(model, point))
    count, latents = model.parameter_count, model.parameter_count + len(always)
    y, of_genes = residuals + jacobian @ np.r_[point.latents, point.g], jacobian[:, count:]
    stacked = np.column_stack([jacobian[:, :count], of_genes @ always.T, of_genes, y])
    triangle = np.asarray(np.linalg.qr(np.vstack([stacked, np.eye(latents, len(stacked.T))]), "r"))
    own, rest, root = (
        triangle[:latents],
        triangle[latents:],
        np.linalg.inv(triangle[:latents, :latents]),
    )
    conditional = Conditional(
        root @ own[:, -1], root @ own[:, latents:-1], root, jacobian[:, :count], always
    )
    rows = Rows(np.asarray(model.t), rest[:, latents:-1], rest[:, -1], 0.0, len(y))
    return rows, conditional
