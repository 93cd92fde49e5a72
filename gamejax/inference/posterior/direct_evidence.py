"""The evidence of a posterior whose data measure the curve directly, rebuilt from what it holds."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from gamejax.data.dataset import Dataset, with_errors, with_values
from gamejax.inference.evidence.estimate import Evidence
from gamejax.inference.evidence.fitted_noise import FittedNoise
from gamejax.inference.evidence.of_data import DirectFit, estimate_evidence_of_data
from gamejax.inference.evidence.varying_noise import VaryingNoise
from gamejax.inference.linear.transform import Transform
from gamejax.inference.posterior.fitted_errors import FittedErrors
from gamejax.inference.posterior.mixture import sums_of
from gamejax.results.fit import DrawnFit
from gamejax.results.members import Average, as_members, choose_members
from gamejax.support.errors import InputError, warn


def estimate_direct_evidence(
    post: DrawnFit, genes: tuple[str, ...], errors: FittedErrors, effective_size: float
) -> Evidence:
    """ln p(data) of `post`, whose uncertainty is a `Mixture`. The rest is from its method."""
    sums = sums_of(post.average)
    # A posterior that has passed through jit holds JAX's arrays.
    datasets = jax.tree.map(lambda leaf: np.asarray(leaf, float), post.likelihood.datasets)

    def draw_g(t: np.ndarray) -> np.ndarray:
        of_g = dataclasses.replace(sums, transform=Transform(log_x=sums.transform.log_x))
        x = sums.transform.unwarp(sums.axis[0, 0] + t * sums.axis[0, 1])
        average = Average(as_members(of_g), post.weights)
        return np.asarray(post.uncertainty.values(average, jnp.asarray(x), 0))

    noise = None
    if errors.draws:
        members = np.asarray(choose_members(post.weights, len(post)))
        draws = {name: np.asarray(values, float)[members] for name, values in errors.draws.items()}
        given = _recover_given_data(datasets[0], errors)
        if errors.profile is None:
            noise = FittedNoise(given, draws)
        else:
            noise = VaryingNoise(given, draws, np.asarray(post.average.evaluate(given.x, 0)))
        effective_size = min(effective_size, len(post) * float(errors.evenness))
        if noise.may_vanish or errors.warnings():
            warn(
                "these data hardly tell the noise from the curve, so their evidence may be off by "
                "more than its error; give the errors"
            )
    fit = DirectFit(
        datasets=datasets,
        transform=sums.transform,
        genes=genes,
        slots=sums.family.shape[1],
        draw_g=draw_g,
        noise=noise,
        effective_size=effective_size,
        cuts=None if sums.cuts is None else np.asarray(sums.panel_cuts, float),
    )
    return estimate_evidence_of_data(fit, int(post.method.seed))


def _recover_given_data(fitted: Dataset, errors: FittedErrors) -> Dataset:
    """The data as the user gave them, from those whose errors are at their central values."""
    if errors.is_stale:
        raise InputError("these errors were fitted before with_data changed the data; infer again")
    if "noise" in errors.draws:
        return with_errors(fitted)
    if not len(errors.given_sigma):
        if set(errors.draws) != {"error_scale"}:
            raise InputError(
                "this file is older than log_evidence, and lacks the errors as they were given; "
                "infer again"
            )
        return with_values(fitted, sigma=fitted.sigma / np.median(errors.draws["error_scale"]))

    sigma = np.asarray(errors.given_sigma, float)
    if fitted.cov is None:
        return with_errors(fitted, sigma)
    factor = float(errors.central_level) if "error_scale" in errors.draws else 1.0
    cov = fitted.cov / factor**2
    np.fill_diagonal(cov, sigma**2)
    return with_errors(fitted, cov=cov)
