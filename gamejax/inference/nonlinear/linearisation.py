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

from gamejax.inference.linear.reduction import Rows
from gamejax.likelihood.profile import Interval, Tangent, find_intervals, minimise_chi2
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit
from gamejax.support.errors import InputError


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


def _tangent_in_shapes(model: Model, shapes: np.ndarray, held: np.ndarray) -> Tangent:
    """(r, held · x) and its Jacobian, as a function of x = (latents, a), where g = a @ `shapes`."""
    count = model.parameter_count
    model = jax.device_put(model)

    def tangent(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, jacobian = jax.device_get(_tangent(model, Point(x[count:] @ shapes, x[:count])))
        jacobian = np.hstack([jacobian[:, :count], jacobian[:, count:] @ shapes.T])
        return np.r_[r, held * x], np.vstack([-jacobian, np.diag(held)])

    return tangent


def find_best_point(model: Model, shapes: np.ndarray, held: np.ndarray) -> tuple[Point, np.ndarray]:
    """The least |r|² + |held · (latents, a)|², where g = a @ `shapes`; and that a."""
    tangent = _tangent_in_shapes(model, shapes, held)
    best, chi2 = minimise_chi2(tangent, np.zeros(len(held)), ftol=1e-10)
    if not np.isfinite(chi2):
        raise InputError("the model is not finite where the fit starts; check the priors' means")
    latents, a = np.split(best, [model.parameter_count])
    return Point(a @ shapes, latents), a


def intervals_at(
    model: Model, latents: Numbers, a: np.ndarray, shapes: np.ndarray, held: np.ndarray
) -> list[Interval]:
    """The 68% intervals of the `a` of `best_point`, with the latents free."""
    tangent = _tangent_in_shapes(model, shapes, held)
    return find_intervals(tangent, np.r_[latents, a], range(model.parameter_count, len(held)))


def linearise_model(model: Model, point: Point, always: np.ndarray) -> tuple[Rows, Conditional]:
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
