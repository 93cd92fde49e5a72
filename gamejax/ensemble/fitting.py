"""The ways to make a `Reconstruction`."""

import collections
import dataclasses
import os
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import sympy

from gamejax import limits
from gamejax.data.dataset import Dataset
from gamejax.ensemble.assembly import measure
from gamejax.ensemble.reconstruction import Method, Reconstruction, assemble
from gamejax.ensemble.weights import check_weighting
from gamejax.errors import InputError
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.scoring import score
from gamejax.search.scheduling import Resources, progress_bar
from gamejax.search.search import search
from gamejax.search.setup import Setup, checked_count, checked_range, checked_seed
from gamejax.symbolic.lower import lower

# Fits under way at once in a batch: enough to keep this machine, or a cluster, busy.
_AHEAD_LOCALLY, _AHEAD_ON_EXECUTOR = 2, 32


def reconstruct(
    data: Dataset,
    setup: Setup,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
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

    >>> import dataclasses, gamejax as gj
    >>> quick = dataclasses.replace(gj.presets.HUBBLE, seeds=2, generations=200)
    >>> fit = gj.reconstruct(gj.datasets.cosmic_chronometers(), quick, seed=0)
    >>> bool(85 < fit(0.5) < 95), fit.weights.shape
    (True, (30,))
    """
    resources = Resources(progress, workers, executor, checkpoint)
    return fit_likelihood(
        _gaussian(data, _checked(setup).offset), setup, seed, weighting, resources
    )


def reconstruct_many(
    datasets: Iterable[Dataset],
    setup: Setup,
    seed: int = 0,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    weighting: str = "elbow",
) -> Iterator[Reconstruction]:
    """Yield `reconstruct(data, setup, seed)` for each data set in turn, working a few ahead.

    Memory stays bounded however many there are, unless the caller keeps every result.
    `checkpoint` gets one numbered folder per data set.
    """
    offset = _checked(setup).offset
    return fit_each(
        (_gaussian(data, offset) for data in datasets),
        len(datasets) if isinstance(datasets, Sized) else None,
        setup,
        seed,
        weighting,
        Resources(progress, workers, executor, checkpoint),
    )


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

    >>> import gamejax as gj
    >>> data = gj.Dataset([0, 1, 2, 3], [1.0, 3.0, 5.0, 7.0], sigma=0.1)
    >>> gj.combine(["2*x + 1", "x**2"], data).weights.round(3).tolist()
    [1.0, 0.0]
    """
    check_weighting(weighting)
    likelihood, shapes = _gaussian(data, offset), lower(expressions)
    degree = _degree(likelihood, checked_count("band_degree", band_degree, 0))
    method = Method(None, weighting, checked_range(roughness_range), degree)
    with jax.enable_x64(True):
        scores = score(shapes, likelihood.fitness())
        measured = measure(shapes, scores, likelihood, method.roughness_range)
    return assemble(measured, likelihood, method, np.zeros((len(shapes), 0)), seed=0)


def fit_likelihood(
    likelihood: Likelihood, setup: Setup, seed: int, weighting: str, resources: Resources
) -> Reconstruction:
    """Search and average: the one path of single, joint and batched fits."""
    check_weighting(weighting)
    degree = _degree(likelihood, _checked(setup).band_degree)
    with jax.enable_x64(True):
        found = search(likelihood, setup, checked_seed(seed), resources)
        measured = measure(found.genomes, found.exact, likelihood, setup.roughness_range)
    method = Method(setup, weighting, setup.roughness_range, degree)
    return assemble(measured, likelihood, method, found.history, seed)


def fit_each(
    likelihoods: Iterable[Likelihood],
    count: int | None,
    setup: Setup,
    seed: int,
    weighting: str,
    resources: Resources,
) -> Iterator[Reconstruction]:
    """`fit_likelihood` for each, in order."""
    ahead = _AHEAD_LOCALLY if resources.executor is None else _AHEAD_ON_EXECUTOR
    pool = ThreadPoolExecutor(ahead)
    pending: collections.deque[Future[Reconstruction]] = collections.deque()
    try:
        with progress_bar(resources.progress, count, "fitting") as advance:
            for index, likelihood in enumerate(likelihoods):
                folder = resources.checkpoint and Path(resources.checkpoint, str(index))
                own = dataclasses.replace(resources, progress=False, checkpoint=folder)
                pending.append(pool.submit(fit_likelihood, likelihood, setup, seed, weighting, own))
                if len(pending) == ahead:
                    yield pending.popleft().result()
                    advance(1)
            while pending:
                yield pending.popleft().result()
                advance(1)
    finally:
        resources.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _checked(setup: Setup) -> Setup:
    if not isinstance(setup, Setup):
        raise InputError(f"setup must be a Setup, such as presets.HUBBLE, not {setup!r}")
    return setup


def _gaussian(data: Dataset, offset: str | None) -> Gaussian:
    if not isinstance(data, Dataset):
        raise InputError(f"data must be a Dataset, not {type(data).__name__}")
    if len(set(data.about.quantities)) > 1:
        raise InputError(
            f"the rows of {data.about.name} measure different quantities, so they lie on no one "
            "curve; use cosmology.reconstruct_jointly, or select rows"
        )
    return Gaussian(data, offset)


def _degree(likelihood: Likelihood, wanted: int) -> int:
    """The band's degree, lowered where the data have too few distinct x to fix it."""
    limits.check("band_degree", wanted, limits.BAND_DEGREE)
    return min(wanted, len(np.unique(likelihood.datasets[0].x)) - 1)
