"""The ways to make a `Reconstruction`, by GAME: genetic algorithms with marginalised ensembles.

Many genetic searches each give one formula f_j, a member. The result is f = Σ_j w_j f_j, with
w_j ∝ exp(−(χ²_j + λR_j)/2) and the roughness R = ∫f″² dx. The method is that of Peronaci,
Martinelli and Nesseris (arXiv:2602.12870), which this package calls the paper.
"""

import os
from collections.abc import Iterable, Iterator, Sized

import numpy as np
import sympy

from gamejax.data.dataset import Dataset
from gamejax.ensemble.assembly import score_members
from gamejax.ensemble.method import SearchMethod
from gamejax.ensemble.reconstruction import Reconstruction, assemble
from gamejax.ensemble.weights import get_weighting
from gamejax.execution.resources import Executor, Resources, run_batch
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import build_gaussian
from gamejax.likelihood.scoring import score
from gamejax.search.search import search
from gamejax.search.setup import Setup, check_range
from gamejax.support import limits
from gamejax.support.arguments import check_count, check_seed
from gamejax.support.devices import float64
from gamejax.support.errors import InputError
from gamejax.symbolic.lower import lower


def reconstruct(
    data: Dataset,
    setup: Setup,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    weighting: str = "elbow",
) -> Reconstruction:
    """Run an ensemble of genetic searches on `data` and average the winners.

    Args:
        data: the measurements.
        setup: the search; see `presets`.
        seed: with `data` and `setup`, it fixes the result.
        progress: show a bar. `None` shows one in a terminal or a notebook.
        workers: threads on this machine. `None` uses every core or device.
        executor: a `concurrent.futures.Executor` or a Dask client, to run the blocks on.
        checkpoint: a folder for finished blocks. The same call resumes from it.
        weighting: `"elbow"`, the paper's, or `"steady"`, with λ from the median roughness.

    Returns:
        The weighted average of the winners, with the paper's band.

    >>> import dataclasses, gamejax as gj
    >>> quick = dataclasses.replace(gj.presets.HUBBLE, seeds=2, generations=200)
    >>> fit = gj.reconstruct(gj.datasets.cosmic_chronometers(), quick, seed=0)
    >>> bool(85 < fit(0.5) < 95), fit.weights.shape
    (True, (30,))
    """
    resources = Resources(progress, workers, executor, checkpoint)
    _check_setup(setup)
    likelihood = build_gaussian(data, setup.offset)
    return fit_likelihood(likelihood, setup, seed, weighting, resources)


def reconstruct_many(
    datasets: Iterable[Dataset],
    setup: Setup,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    weighting: str = "elbow",
) -> Iterator[Reconstruction]:
    """Yield `reconstruct(data, setup, seed)` for each data set in turn, working a few ahead.

    Memory stays bounded however many there are, unless the caller keeps every result.
    `checkpoint` gets one numbered folder per data set.
    """
    _check_setup(setup)

    def fit_one(likelihood: Likelihood, resources: Resources) -> Reconstruction:
        return fit_likelihood(likelihood, setup, seed, weighting, resources)

    likelihoods = (build_gaussian(data, setup.offset) for data in datasets)
    count = len(datasets) if isinstance(datasets, Sized) else None
    resources = Resources(progress, workers, executor, checkpoint)
    return run_batch(fit_one, likelihoods, count, resources)


def combine(
    expressions: Iterable[sympy.Expr | str],
    data: Dataset,
    offset: str | None = None,
    *,
    weighting: str = "elbow",
    roughness_range: tuple[float, float] | None = None,
    band_degree: int = 2,
) -> Reconstruction:
    """The GAME step alone: weigh and average formulas from any source.

    Args:
        expressions: sympy expressions of one variable, or text in `x` or `z`.
        data: the measurements to weigh them by.
        offset: the constant to marginalise: `"multiplicative"`, `"additive"` or `None`.
        weighting: as for `reconstruct`.
        roughness_range: as in `Setup`.
        band_degree: as in `Setup`.

    Returns:
        The weighted average of the formulas, with the paper's band.

    >>> import gamejax as gj
    >>> data = gj.Dataset([0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0], sigma=0.1)
    >>> gj.combine(["2*x + 1", "x**2"], data).weights.round(3).tolist()
    [1.0, 0.0]
    """
    rule = get_weighting(weighting)
    likelihood = build_gaussian(data, offset)
    shapes = lower(expressions)
    degree = _limit_band_degree(likelihood, check_count("band_degree", band_degree, 0))
    method = SearchMethod(np.zeros(()), None, rule, check_range(roughness_range), degree)
    with float64():
        scores = score(shapes, likelihood.fitness())
        scored = score_members(shapes, scores, likelihood, method)
    no_history = np.zeros((len(shapes), 0))
    return assemble(scored, likelihood, method, no_history)


def fit_likelihood(
    likelihood: Likelihood, setup: Setup, seed: int, weighting: str, resources: Resources
) -> Reconstruction:
    """Search and average: the one path of single, joint and batched fits."""
    rule = get_weighting(weighting)
    _check_setup(setup)
    degree = _limit_band_degree(likelihood, setup.band_degree)
    seed = check_seed(seed)
    method = SearchMethod(np.array(seed, float), setup, rule, setup.roughness_range, degree)
    with float64():
        result = search(likelihood, setup, seed, resources)
        scored = score_members(result.genomes, result.on_data, likelihood, method)
    return assemble(scored, likelihood, method, result.history)


def _check_setup(setup: object) -> None:
    if not isinstance(setup, Setup):
        raise InputError(f"setup must be a Setup, such as presets.HUBBLE, not {setup!r}")


def _limit_band_degree(likelihood: Likelihood, wanted: int) -> int:
    """The band's degree, lowered where the data have too few distinct x to fix it."""
    limits.check("band_degree", wanted, limits.BAND_DEGREE)
    distinct_points = len(np.unique(likelihood.datasets[0].x))
    return min(wanted, distinct_points - 1)
