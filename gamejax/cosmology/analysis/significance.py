"""How unusual a fit would be if ΛCDM were true, from mocks."""

import dataclasses
import math
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import equinox as eqx
import numpy as np

from gamejax.cosmology.analysis.best_fits import BestFit, best_fit
from gamejax.cosmology.fits.inference import infer_likelihood
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.unknowns import BOUNDS
from gamejax.cosmology.probes.base import parameters_of, with_parameters
from gamejax.data.mocks import noise
from gamejax.ensemble.fitting import fit_likelihood
from gamejax.ensemble.reconstruction import Reconstruction, with_steps
from gamejax.execution.resources import Executor, Resources, run_batch, side_by_side
from gamejax.inference.fitting import infer_like
from gamejax.inference.nonlinear.sampling import LIGHT
from gamejax.inference.posterior.posterior import Posterior
from gamejax.likelihood.base import Likelihood
from gamejax.results.diagnostics import totals
from gamejax.results.fit import Fit
from gamejax.support.arguments import check_count, check_seed
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter, Prior


class Significance(NamedTuple):
    """How unusual a fit would be if ΛCDM were true.

    Attributes:
        p_value: the share of mocks, with the data counted among them, that gain as much.
        error: its sampling error. It cannot fall below `1 / (mocks + 1)`.
        gain: the best ΛCDM's χ² less the reconstruction's, on the data. Both count the priors
            that `infer_jointly` was given.
        mock_gains: the same on each mock, shape `(mocks,)`.
    """

    p_value: float
    error: float
    gain: float
    mock_gains: np.ndarray


def lcdm_p_value(
    fit: Reconstruction | Posterior,
    mocks: int = 100,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    kind: str | None = None,
) -> Significance:
    """Repeat the whole of `fit` on mocks of its data, drawn from their best-fitting ΛCDM.

    Each mock gets the fit's sampler, or its search and its `refine` or `best`. With k mocks that
    gain as much χ² on ΛCDM as the data, p = (k + 1)/(mocks + 1). In the mocks of a joint
    posterior, the mean of each prior is drawn anew too. Errors that were fitted are held at their
    central values, on the data and on the mocks alike.

    It costs `mocks` fits. `seed` fixes their noise; the other arguments are those of
    `reconstruct` and `best_fit`.
    """
    repeat = _repetition(fit)
    count, generator = check_count("mocks", mocks, 1), np.random.default_rng(check_seed(seed))
    lcdm = best_fit(fit, kind=kind)
    truths = [(part.data, part.data.y - part.residuals) for part in lcdm.residuals.values()]

    def mock_likelihoods() -> Iterator[Likelihood]:
        for _ in range(count):
            y = np.concatenate([truth + noise(data, generator) for data, truth in truths])
            mock = fit.likelihood.with_values(y)
            yield (
                _with_drawn_priors(mock, lcdm, generator)
                if isinstance(fit, JointPosterior)
                else mock
            )

    def gain(result: Fit) -> float:
        return best_fit(result, kind=kind).chi2 - _total_chi2(result)

    resources = Resources(progress, workers, executor, checkpoint)
    # A search shares itself out, while each posterior takes one thread.
    ahead = {"ahead": side_by_side(resources)} if isinstance(fit, Posterior) else {}
    each = run_batch(lambda *job: gain(repeat(*job)), mock_likelihoods(), count, resources, **ahead)
    gains = np.array(list(each))
    observed = lcdm.chi2 - _total_chi2(fit)
    p_value = float(1 + np.sum(gains >= observed)) / (count + 1)
    return Significance(p_value, math.sqrt(p_value * (1 - p_value) / count), observed, gains)


def _total_chi2(fit: Fit) -> float:
    """With that of the priors. Only a joint posterior moves a parameter from its prior's mean."""
    of_data, _ = totals(fit.residuals())
    of_priors = sum(fit.prior_chi2.values()) if isinstance(fit, JointPosterior) else 0
    return of_data + of_priors


def _repetition(fit: Fit) -> Callable[[Likelihood, Resources], Fit]:
    """What made `fit`, for other data."""
    if isinstance(fit, Posterior):
        return partial(_infer_like, fit)
    if not isinstance(fit, Reconstruction) or fit.setup is None:
        raise InputError(
            "a p-value repeats the search, so it needs a result of reconstruct or of infer"
        )
    if not fit.method.repeatable:
        raise InputError(
            "this fit has other data than its search had, or its file does not say how it was "
            "refined, so no mock can be treated alike; fit those data with reconstruct"
        )
    setup, seed, weighting, steps = fit.setup, fit.seed, fit.weighting, fit.method.steps
    return lambda mock, where: with_steps(
        fit_likelihood(mock, setup, seed, weighting, where), steps
    )


def _infer_like(post: Posterior, mock: Likelihood, resources: Resources) -> Posterior:
    alone = dataclasses.replace(resources, workers=1)
    if isinstance(post, JointPosterior) and isinstance(mock, JointLikelihood):
        return infer_likelihood(mock, CurveKind(post.reconstructed), post.seed, LIGHT, alone)
    return infer_like(post, mock.datasets, alone)


def _with_drawn_priors(
    mock: Likelihood, lcdm: BestFit, generator: np.random.Generator
) -> Likelihood:
    """A prior stands for a measurement, so a mock draws its mean about the truth, within bounds."""
    from scipy.stats import truncnorm

    def drawn(name: str, prior: Parameter) -> Parameter:
        if not isinstance(prior, Prior):
            return prior
        truth, (low, high) = lcdm.parameters[name], BOUNDS.get(name, (-math.inf, math.inf))
        ends = (np.array([low, high]) - truth) / prior.sigma
        return Prior(truncnorm.rvs(*ends, truth, prior.sigma, random_state=generator), prior.sigma)

    assert isinstance(mock, JointLikelihood)
    probes = [
        with_parameters(p, {n: drawn(n, v) for n, v in parameters_of(p).items()})
        for p in mock.probes
    ]
    parameters = {name: drawn(name, prior) for name, prior in mock.parameters.items()}
    return eqx.tree_at(lambda m: (m.probes, m.parameters), mock, (tuple(probes), parameters))
