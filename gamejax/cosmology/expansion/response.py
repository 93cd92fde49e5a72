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

import numpy as np

from gamejax.cosmology.model.histories import Histories, rise_at
from gamejax.cosmology.model.joint_model import trace_joint_model
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.inference.extension import ExactModel
from gamejax.support.arrays import Numbers, move_to_host
from gamejax.support.compiling import cache_results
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
    histories, weights, likelihood = move_to_host((histories, weights, likelihood))
    with in_float64():
        model, exact = trace_joint_model(likelihood, kind=histories.kind.free_curve, radiation=True)
        z = model.curve.z
        rises = rise_at(histories, np.r_[z, np.expm1(_STARTS), np.expm1(_STARTS + WINDOW)])
        g, g_at_starts, g_at_ends = np.split(rises, [len(z), -len(_STARTS)], axis=1)
        latents = model.compute_latents(histories.parameters, len(weights))
        departures = histories.tabulate_departures(z)
        second = [curve.to_genes(departures[name]) for name, curve in model.second.items()]
        curves = np.hstack([g, *second])
        predictions, jacobian = _predict_with_jacobian(exact, latents, curves, weights)

    parameter_changes = jacobian[:, : latents.shape[1]]
    curve_changes = jacobian[:, exact.curve_places[0]]
    # A unit slope within one window adds a ramp to g.
    ramps = np.clip(np.log1p(z)[None] - _STARTS[:, None], 0, WINDOW)
    window_changes = curve_changes @ ramps.T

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


def _predict_with_jacobian(
    exact: ExactModel, latents: np.ndarray, g: np.ndarray, weights: Numbers
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's whitened prediction m, less the data, and its Jacobian at the draws' mean.

    The latents count as rows of m, since each has a standard normal prior.

    Args:
        exact: the probes.
        latents: each draw's standardised parameters, of shape `(draws, parameters)`.
        g: each draw's sums of genes at the nodes, curve after curve, `(draws, nodes)`.
        weights: of shape `(draws,)`.

    Returns:
        m, of shape `(draws, rows)`, and its Jacobian, `(rows, parameters + nodes)`.
    """
    points = np.hstack([latents, g])
    # The score of a whitened prediction is the data less that prediction.
    scores = np.concatenate([batch.score for batch in exact.score_in_batches(points)])
    _, jacobian = exact.differentiate(np.asarray(weights @ points))
    of_latents = np.eye(latents.shape[1], points.shape[1])
    return np.hstack([-scores, latents]), np.vstack([jacobian, of_latents])
