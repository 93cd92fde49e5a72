"""How much of a true change in w a joint posterior would show.

Let the true w rise by one unit within a window of redshifts, and nowhere else. That moves the
whitened data by δy. For any prior, the posterior mean of a quantity Q then moves by

    δQ = Cov(Q, m)ᵀ δy,

where m is the whitened prediction of a draw. With Q the mean of w in the window, δQ is the
response: the diagonal of what inverse theory calls the resolution matrix, or averaging kernel
(Backus and Gilbert 1968, Geophys. J. R. Astron. Soc. 16, 169).

What is changed and read is the slope in ln(1 + z) of g, the sum of genes. That is 3(1 + w) for a
dark energy curve, and 1 + q for one of ln H.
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
    """The response in each of a fixed set of windows, for `response_at` to read.

    Args:
        histories: the posterior's draws.
        weights: theirs, of shape `(draws,)`.
        likelihood: the probes that they were fitted to.

    Returns:
        Numbers from 0 to 1, of shape `(windows,)`.
    """
    # A posterior that has passed through `jit` holds JAX's arrays, perhaps in float32.
    histories, weights, likelihood = jax.tree.map(_move_to_host, (histories, weights, likelihood))
    with in_float64():
        model = build_joint_model(likelihood, histories.kind)
        redshifts = np.r_[model.z, np.expm1(_STARTS), np.expm1(_STARTS + WINDOW)]
        rises = rise_at(histories, redshifts)
        g, g_at_starts, g_at_ends = np.split(rises, [len(model.z), -len(_STARTS)], axis=1)
        latents = model.latents_of(histories.parameters, len(weights))
        # A unit slope within one window adds a ramp to g.
        ramps = np.clip(np.log1p(model.z)[None] - _STARTS[:, None], 0, WINDOW)
        on_device = _predict_with_changes(model, g, latents, weights, ramps)
    predictions, window_changes, parameter_changes = jax.device_get(on_device)

    # A change that the parameters can mimic leaves the curve alone. Left in, it would only add the
    # draws' noise, magnified by a datum as precise as θ*.
    mimicking_steps = np.linalg.lstsq(parameter_changes, window_changes, rcond=None)[0]
    window_changes = window_changes - parameter_changes @ mimicking_steps

    slopes = (g_at_ends - g_at_starts) / WINDOW
    deviations = slopes - (weights @ slopes)[None]
    covariance = (weights[:, None] * predictions).T @ deviations
    response = np.sum(covariance * window_changes, axis=0)
    return np.asarray(np.clip(response, 0, 1))


def response_at(table: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The response in the window centred on `z`, or near today in the one that starts there."""
    window_starts = np.log1p(np.maximum(z, 0)) - WINDOW / 2
    return np.asarray(np.interp(window_starts, _STARTS, table, right=0))


def _move_to_host(leaf: Any) -> Any:
    """A JAX array as numpy's, in float64 if it holds floats. Anything else stays as it is."""
    if not isinstance(leaf, Array):
        return leaf
    if jnp.issubdtype(leaf.dtype, jnp.floating):
        return np.asarray(leaf, float)
    return np.asarray(leaf)


@quick_jit
def _predict_with_changes(
    model: JointModel, g: Array, latents: Array, weights: Array, ramps: Array
) -> tuple[Array, Array, Array]:
    """Each draw's whitened prediction m, and the derivatives of m at the draws' mean.

    The latents count as rows of m, since each has a standard normal prior.

    Args:
        model: the forward model.
        g: each draw's sum of genes at `model.z`, of shape `(draws, nodes)`.
        latents: each draw's standardised parameters, of shape `(draws, parameters)`.
        weights: of shape `(draws,)`.
        ramps: the change of g for each window, of shape `(windows, nodes)`.

    Returns:
        m, of shape `(draws, rows)`; its derivative along each ramp, `(rows, windows)`; and its
        derivative by each latent, `(rows, parameters)`.
    """
    window_count = len(ramps)

    def predict(g: Array, latents: Array) -> Array:
        return jnp.concatenate([-model.residuals(g, latents), latents])

    def predict_after_steps(steps: Array) -> Array:
        ramp_steps, latent_steps = jnp.split(steps, [window_count])
        moved_g = weights @ g + ramp_steps @ ramps
        moved_latents = weights @ latents + latent_steps
        return predict(moved_g, moved_latents)

    with jax.default_matmul_precision("highest"):
        no_steps = jnp.zeros(window_count + model.parameter_count)
        jacobian = jax.jacfwd(predict_after_steps)(no_steps)
        predictions = jax.vmap(predict)(g, latents)
    return predictions, jacobian[:, :window_count], jacobian[:, window_count:]
