"""How much of a true change in w a joint posterior would show.

Let the true w rise by one unit within a window of redshifts, and nowhere else. That moves the
whitened data by δy. For any prior, the posterior mean of a quantity Q then moves by

    δQ = Cov(Q, m)ᵀ δy,

where m is the whitened prediction of a draw. With Q the mean of w in the window, δQ is the
response: the diagonal of what inverse theory calls the resolution matrix, or averaging kernel.

What is changed and read is the slope of g in ln(1 + z), which is 3(1 + w) for a dark energy curve,
and 1 + q for one of ln H.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.cosmology.model.forward_model import JointModel, build_joint_model
from gamejax.cosmology.model.histories import Histories, rise_at
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import cache_results, quick_jit
from gamejax.support.precision import in_float64

# The window's width in ln(1 + z): from z = 0 to 0.28, or from 0.76 to 1.27.
WINDOW = 0.25
# Where the tabulated windows start, in ln(1 + z). The last lies above z = 1000.
_STARTS = np.r_[np.arange(0, 2, WINDOW / 10), np.arange(2, 7.1, WINDOW)]


@cache_results
def tabulate_response(
    histories: Histories, weights: Numbers, likelihood: JointLikelihood
) -> np.ndarray:
    """The response in each of a fixed set of windows, for `response_at` to read."""
    # A posterior that has passed through `jit` holds JAX's arrays, perhaps in float32.
    histories, weights, likelihood = jax.tree.map(_on_host, (histories, weights, likelihood))
    with in_float64():
        model = build_joint_model(likelihood, histories.kind)
        redshifts = np.r_[model.z, np.expm1(_STARTS), np.expm1(_STARTS + WINDOW)]
        rises = rise_at(histories, redshifts)
        g, at_starts, at_ends = np.split(rises, [len(model.z), -len(_STARTS)], axis=1)
        latents = model.latents_of(histories.parameters, len(weights))
        planted = np.clip(np.log1p(model.z)[None] - _STARTS[:, None], 0, WINDOW)
        found = _predict_with_changes(model, g, latents, weights, planted)
    predictions, changes, of_parameters = jax.device_get(found)
    # A change that the parameters can mimic leaves the curve alone. Left in, it would only add the
    # draws' noise, magnified by a datum as precise as θ*.
    changes = changes - of_parameters @ np.linalg.lstsq(of_parameters, changes, rcond=None)[0]
    slopes = (at_ends - at_starts) / WINDOW
    deviations = slopes - (weights @ slopes)[None]
    covariance = (weights[:, None] * predictions).T @ deviations
    return np.asarray(np.clip(np.sum(covariance * changes, axis=0), 0, 1))


def response_at(table: np.ndarray, z: np.ndarray) -> np.ndarray:
    """In the window centred on `z`, or near today in the one that starts there."""
    return np.asarray(np.interp(np.log1p(np.maximum(z, 0)) - WINDOW / 2, _STARTS, table, right=0))


def _on_host(leaf: Any) -> Any:
    if not isinstance(leaf, Array):
        return leaf
    return np.asarray(leaf, float if jnp.issubdtype(leaf.dtype, jnp.floating) else None)


@quick_jit
def _predict_with_changes(
    model: JointModel, g: Array, latents: Array, weights: Array, planted: Array
) -> tuple[Array, Array, Array]:
    """Each draw's m; and at their mean, dm for each `planted` change of g, and for each latent.

    The latents count as rows of m, since each has a standard normal prior.
    """

    def predict(g: Array, latents: Array) -> Array:
        return jnp.concatenate([-model.residuals(g, latents), latents])

    def predict_changed(sizes: Array) -> Array:
        of_g, of_latents = jnp.split(sizes, [len(planted)])
        return predict(weights @ g + of_g @ planted, weights @ latents + of_latents)

    with jax.default_matmul_precision("highest"):
        jacobian = jax.jacfwd(predict_changed)(jnp.zeros(len(planted) + model.parameter_count))
        predictions = jax.vmap(predict)(g, latents)
    return predictions, jacobian[:, : len(planted)], jacobian[:, len(planted) :]
