"""A model that is not linear in its curve, and its Gauss–Newton approximation.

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
        """Data less model, whitened, `(rows,)`, for g `(points,)` and latents `(parameters,)`.

        They may be NaN where the model has no meaning.
        """


class Point(NamedTuple):
    """A curve at the model's points, `(points,)`, and the parameters' latents, `(parameters,)`."""

    g: Numbers
    latents: Numbers


class Conditional(NamedTuple):
    """Given the genes, the latents are `mean − gain @ genes + root @ ε`: parameters, then the a_i.

    Attributes:
        mean: shape `(latents,)`.
        gain: shape `(latents, points)`.
        root: shape `(latents, latents)`. It is upper triangular, so the a_i do not depend on the
            parameters' ε.
        jacobian: the parameters' columns of J, shape `(rows, parameters)`.
        always: each ψ_i times the σ of its coefficient, shape `(latents − parameters, points)`.
    """

    mean: Numbers
    gain: Numbers
    root: Numbers
    jacobian: Numbers
    always: Numbers


@quick_jit
def _differentiate_model(model: Model, point: Point) -> tuple[Array, Array]:
    """r, of shape `(rows,)`, and −∂r/∂(latents, g), of shape `(rows, parameters + points)`."""

    def evaluate(latents_and_g: Array) -> tuple[Array, Array]:
        latents, g = jnp.split(latents_and_g, [model.parameter_count])
        residuals = model.residuals(g, latents)
        return -residuals, residuals

    with jax.default_matmul_precision("highest"):
        latents_and_g = jnp.append(point.latents, point.g)
        jacobian, residuals = jax.jacfwd(evaluate, has_aux=True)(latents_and_g)
    return residuals, jacobian


def _build_tangent(model: Model, shapes: np.ndarray, held: np.ndarray) -> Tangent:
    """(r, held · x) and its Jacobian, as a function of x = (latents, a), where g = a @ `shapes`."""
    count = model.parameter_count
    model = jax.device_put(model)

    def tangent(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = Point(g=x[count:] @ shapes, latents=x[:count])
        residuals, jacobian = jax.device_get(_differentiate_model(model, point))
        jacobian = np.hstack([jacobian[:, :count], jacobian[:, count:] @ shapes.T])
        return np.r_[residuals, held * x], np.vstack([-jacobian, np.diag(held)])

    return tangent


def find_best_point(model: Model, shapes: np.ndarray, held: np.ndarray) -> tuple[Point, np.ndarray]:
    """Minimise |r|² + |held · (latents, a)|² over curves g = a @ `shapes`.

    Args:
        model: gives r.
        shapes: curves at the model's points, shape `(curves, points)`.
        held: 1/σ of the prior on each latent and each a, or 0 for none, `(parameters + curves,)`.

    Returns:
        The best point, and its a.
    """
    tangent = _build_tangent(model, shapes, held)
    best, chi2 = minimise_chi2(tangent, np.zeros(len(held)), ftol=1e-10)
    if not np.isfinite(chi2):
        raise InputError("the model is not finite where the fit starts; check the priors' means")
    latents, a = np.split(best, [model.parameter_count])
    return Point(a @ shapes, latents), a


def intervals_at(
    model: Model, latents: Numbers, a: np.ndarray, shapes: np.ndarray, held: np.ndarray
) -> list[Interval]:
    """The 68% profile intervals of the `a` of `find_best_point`, with the latents free."""
    tangent = _build_tangent(model, shapes, held)
    places_of_a = range(model.parameter_count, len(held))
    return find_intervals(tangent, np.r_[latents, a], places_of_a)


def linearise_model(model: Model, point: Point, always: np.ndarray) -> tuple[Rows, Conditional]:
    """Expand `model` about `point`, and integrate the latents out.

    Args:
        model: gives r.
        point: where the expansion is exact.
        always: each ψ_i times the σ of its coefficient, shape `(curves, points)`.

    Returns:
        The linear problem in the genes, and the latents given the genes.
    """
    residuals, jacobian = jax.device_get(_differentiate_model(model, point))
    y = residuals + jacobian @ np.r_[point.latents, point.g]
    parameter_columns = jacobian[:, : model.parameter_count]
    curve_columns = jacobian[:, model.parameter_count :]
    latent_count = model.parameter_count + len(always)

    # The QR factor of the data above the latents' prior splits in two. Its first rows fix the
    # latents given the genes, and the others no longer hold the latents.
    data_rows = np.column_stack([parameter_columns, curve_columns @ always.T, curve_columns, y])
    prior_rows = np.eye(latent_count, data_rows.shape[1])
    triangle = np.asarray(np.linalg.qr(np.vstack([data_rows, prior_rows]), "r"))
    latent_rows = triangle[:latent_count]
    gene_rows = triangle[latent_count:]

    root = np.linalg.inv(latent_rows[:, :latent_count])
    conditional = Conditional(
        mean=root @ latent_rows[:, -1],
        gain=root @ latent_rows[:, latent_count:-1],
        root=root,
        jacobian=parameter_columns,
        always=always,
    )
    design = gene_rows[:, latent_count:-1]
    rows = Rows(np.asarray(model.t), design, gene_rows[:, -1], 0.0, len(y))
    return rows, conditional
