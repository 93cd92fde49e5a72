"""How unusual a fit would be if ΛCDM were true: a parametric bootstrap test.

The statistic is the gain, χ²(best ΛCDM) − χ²(reconstruction). A free curve has no known number of
parameters, so the gain's distribution is found from mocks of the best ΛCDM. With k of n mocks that
gain as much as the data, p = (k + 1)/(n + 1) (Davison and Hinkley 1997, Bootstrap Methods and
their Application, chapter 4).
"""

import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, cast

import equinox as eqx
import numpy as np

from gamejax.cosmology.analysis.best_fits import BestFit, best_fit, sum_chi2
from gamejax.cosmology.analysis.null_tests import predict_gains
from gamejax.cosmology.fits.inference import infer_likelihood
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.fits.second_posterior import SecondPosterior
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.unknowns import BOUNDS
from gamejax.cosmology.probes.base import parameters_of, with_parameters
from gamejax.data.mocks import noise
from gamejax.ensemble.fitting import fit_likelihood
from gamejax.ensemble.reconstruction import Reconstruction, replay_steps
from gamejax.execution.resources import Executor, Resources, count_parallel_jobs, run_batch
from gamejax.inference.extension import LIGHT, ModelPosterior, infer_like
from gamejax.inference.posterior.posterior import Posterior
from gamejax.likelihood.base import Likelihood
from gamejax.results.fit import Fit
from gamejax.support.arguments import check_count, check_seed
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter, Prior

# So many mocks are always fitted. So is any other whose predicted gain is closer to the data's than
# this many times the worst error of a prediction.
_FEWEST_FITS = 16
_MARGIN = 2


class Significance(NamedTuple):
    """How unusual a fit would be if ΛCDM were true.

    Attributes:
        p_value: the share of mocks, with the data counted among them, that gain as much.
        error: its sampling error. It cannot fall below `1 / (mocks + 1)`.
        gain: the best ΛCDM's χ² less the reconstruction's, on the data. Both count the priors
            that `infer_jointly` was given.
        mock_gains: the same on each mock, shape `(mocks,)`. For a joint posterior, those far from
            `gain` are predicted by a linear model.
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

    For a joint posterior, the linear model of `null_test` first predicts every mock's gain. Only
    those that might fall on either side of the data's are then fitted, and at least 16. With a
    second curve all are fitted, and their ΛCDM has that curve's best form with one parameter.

    Args:
        fit: the result of `reconstruct`, of `infer` or of their joint forms.
        mocks: how many to make. Each costs at most one fit.
        seed: fixes their noise.
        progress: as for `reconstruct`, like `workers`, `executor` and `checkpoint`.
        kind: as for `best_fit`.

    Returns:
        The p-value and its error, with the gains of the data and of the mocks.
    """
    if isinstance(fit, SecondPosterior):
        fit = fit.whole
    if isinstance(fit, JointPosterior):
        fit.joint.require_chi2("lcdm_p_value")
    repeat_fit = _build_repeater(fit)
    count = check_count("mocks", mocks, 1)
    seed = check_seed(seed)
    lcdm = best_fit(fit, kind=kind)
    gain = lcdm.chi2 - _sum_fit_chi2(fit)
    truths = [(part.data, part.data.y - part.residuals) for part in lcdm.residuals.values()]

    def draw_mocks() -> Iterator[Likelihood]:
        """The same ones at each call."""
        generator = np.random.default_rng(seed)
        for _ in range(count):
            y = np.concatenate([truth + noise(data, generator) for data, truth in truths])
            mock = fit.likelihood.with_values(y)
            if isinstance(fit, JointPosterior):
                mock = _redraw_priors(mock, lcdm, generator)
            yield mock

    def measure_gains(is_chosen: np.ndarray) -> np.ndarray:
        resources = Resources(progress, workers, executor, checkpoint)

        def measure_gain(job: tuple[int, Likelihood], shared: Resources) -> float:
            index, mock = job
            # A mock keeps its folder, whichever others are fitted.
            folder = resources.within(str(index)).checkpoint
            mock_fit = repeat_fit(mock, dataclasses.replace(shared, checkpoint=folder))
            return best_fit(mock_fit, kind=kind).chi2 - _sum_fit_chi2(mock_fit)

        # A search shares itself out, while each posterior takes one thread.
        options = {"ahead": count_parallel_jobs(resources)} if isinstance(fit, Posterior) else {}
        jobs = itertools.compress(enumerate(draw_mocks()), is_chosen)
        gains = run_batch(measure_gain, jobs, int(is_chosen.sum()), resources, **options)
        return np.array(list(gains))

    if isinstance(fit, JointPosterior) and count > _FEWEST_FITS and not fit.joint.free:
        predicted = predict_gains(fit, lcdm, cast(Iterator[JointLikelihood], draw_mocks()))
        mock_gains = settle_close_gains(predicted, gain, measure_gains)
    else:
        mock_gains = measure_gains(np.ones(count, bool))
    p_value = float(1 + np.sum(mock_gains >= gain)) / (count + 1)
    error = math.sqrt(p_value * (1 - p_value) / count)
    return Significance(p_value, error, gain, mock_gains)


def settle_close_gains(
    predicted: np.ndarray, gain: float, measure_gains: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The mocks' gains, measured for each whose prediction might be on the wrong side of `gain`.

    The closest are measured first. Their errors say how far from `gain` to go on, so that poor
    predictions end with every mock measured.

    Args:
        predicted: shape `(mocks,)`.
        gain: that of the data.
        measure_gains: from a mask of the mocks to the true gains of those.
    """
    gains = predicted.copy()
    distances = np.abs(predicted - gain)
    is_measured = np.zeros(len(gains), bool)
    margin = np.sort(distances)[:_FEWEST_FITS].max()
    while (is_due := (distances <= margin) & ~is_measured).any():
        gains[is_due] = measure_gains(is_due)
        is_measured |= is_due
        margin = _MARGIN * np.abs(gains - predicted).max()
    return gains


def convert_gain_to_sigma(gain: float) -> float:
    """What a gain in χ² would be worth if one parameter had made it: √gain, or 0 for a loss."""
    return max(gain, 0) ** 0.5


def _sum_fit_chi2(fit: Fit) -> float:
    """With that of the priors. Only a joint posterior moves a parameter from its prior's mean."""
    prior_chi2 = fit.prior_chi2 if isinstance(fit, JointPosterior) else {}
    return sum_chi2(fit.residuals(), prior_chi2)


def _build_repeater(fit: Fit) -> Callable[[Likelihood, Resources], Fit]:
    """A function that does to other data what made `fit`."""
    if isinstance(fit, ModelPosterior):
        raise InputError(
            "a p-value repeats the fit on Gaussian mocks, so it cannot allow for a Model, a shape, "
            "counts, correlated noise, limits or errors in x"
        )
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
    setup = fit.setup

    def repeat_search(mock: Likelihood, resources: Resources) -> Fit:
        search = fit_likelihood(mock, setup, fit.seed, fit.weighting, resources)
        return replay_steps(search, fit.method.steps)

    return repeat_search


def _infer_like(post: Posterior, mock: Likelihood, resources: Resources) -> Posterior:
    one_thread = dataclasses.replace(resources, workers=1)
    if isinstance(post, JointPosterior) and isinstance(mock, JointLikelihood):
        return infer_likelihood(mock, post.curve_kind, post.seed, LIGHT, one_thread)
    return infer_like(post, mock.datasets, one_thread)


def _redraw_priors(mock: Likelihood, lcdm: BestFit, generator: np.random.Generator) -> Likelihood:
    """A prior stands for a measurement, so a mock draws its mean about the truth, within bounds."""
    from scipy.stats import truncnorm

    def redraw(name: str, prior: Parameter) -> Parameter:
        if not isinstance(prior, Prior):
            return prior
        truth = lcdm.parameters[name]
        bounds = np.array(BOUNDS.get(name, (-math.inf, math.inf)))
        low, high = (bounds - truth) / prior.sigma
        mean = truncnorm.rvs(low, high, truth, prior.sigma, random_state=generator)
        return Prior(mean, prior.sigma)

    def redraw_all(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        return {name: redraw(name, prior) for name, prior in parameters.items()}

    assert isinstance(mock, JointLikelihood)
    probes = tuple(
        with_parameters(probe, redraw_all(parameters_of(probe))) for probe in mock.probes
    )
    parameters = redraw_all(mock.parameters)
    return eqx.tree_at(lambda joint: (joint.probes, joint.parameters), mock, (probes, parameters))
