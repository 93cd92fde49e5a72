"""Fitting any number of data sets in turn, as batches wherever they allow it."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence, Sized

import numpy as np

from gamejax.data.dataset import Dataset
from gamejax.execution.checkpoint import fingerprint
from gamejax.execution.progress import progress_bar
from gamejax.execution.resources import Executor, Resources, count_parallel_jobs, run_batch
from gamejax.inference.batch.fitting import MOST_ROWS, Settings, fit_batch
from gamejax.inference.fitting import build_model, fit
from gamejax.inference.genes.families import GENES, check_genes
from gamejax.inference.model.direct import DirectModel
from gamejax.inference.model.model import Model
from gamejax.inference.model.noise.base import Noise
from gamejax.inference.posterior.posterior import Posterior
from gamejax.inference.shape import ShapeNames
from gamejax.likelihood.slopes import direct_likelihood
from gamejax.support.arguments import check_seed

# A shorter run of like sets takes little longer one at a time.
_FEWEST_IN_A_BATCH = 32
# The sets that are read ahead for one batch, and the numbers that they may hold.
_MOST_IN_A_BATCH = 4096
_MOST_NUMBERS_AHEAD = 2**26


def infer_many(
    datasets: Iterable[Dataset | Model],
    seed: int = 0,
    *,
    noise: str | Noise = "given",
    outliers: bool = False,
    genes: Sequence[str] = GENES,
    ansatz: str | None = None,
    shape: ShapeNames = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Iterator[Posterior]:
    """Yield the posterior of each data set in turn. The arguments are those of `infer`.

    A run of 32 or more sets that share their x and their given errors goes through `infer_batch`,
    so its results agree with single calls within their sampling error. Any other set gets exactly
    `infer(data, seed)`. Those go side by side to `workers` threads, to this machine's devices in
    turn, or to `executor`.

    Memory stays bounded however many sets there are, unless the caller keeps every result.
    `checkpoint` gets a numbered folder for each set or batch.
    """
    resources = Resources(progress, workers, executor, checkpoint)
    genes = check_genes(genes)
    models = (build_model(data, noise, outliers, None, genes, ansatz, shape) for data in datasets)
    total = len(datasets) if isinstance(datasets, Sized) else None
    return _fit_in_turn(models, total, check_seed(seed), resources)


def _fit_in_turn(
    models: Iterable[Model], total: int | None, seed: int, resources: Resources
) -> Iterator[Posterior]:
    faults: list[Exception] = []

    def read_until_a_fault() -> Iterator[Model]:
        """Reading ahead must not cost the results of the sets before a bad one."""
        try:
            yield from models
        except Exception as fault:
            faults.append(fault)

    all_groups = _group_models(read_until_a_fault())
    count = 0
    with progress_bar(resources.progress, total, "fitting") as advance:
        for is_batch, groups in itertools.groupby(all_groups, lambda group: len(group) > 1):
            if is_batch:
                posteriors = _fit_batches(groups, count, seed, resources)
            else:
                posteriors = _fit_singly((group[0] for group in groups), count, seed, resources)
            for post in posteriors:
                yield post
                count += 1
                advance(1)
    if faults:
        raise faults[0]


def _group_models(models: Iterable[Model]) -> Iterator[list[Model]]:
    """The models in their order: in lists that make a batch, or else one to a list."""
    for shared, run in itertools.groupby(models, _describe_what_is_shared):
        for first in run:
            group = [first]
            if shared is not None:
                size = _data_of(first).whitener.size
                most = min(_MOST_IN_A_BATCH, max(_MOST_NUMBERS_AHEAD // size, _FEWEST_IN_A_BATCH))
                group += itertools.islice(run, most - 1)  # noqa: B031
            if len(group) >= _FEWEST_IN_A_BATCH:
                yield group
            else:
                yield from ([model] for model in group)


def _describe_what_is_shared(model: Model) -> object:
    """What the sets of a batch must share, or `None` for a model that cannot join one."""
    if not isinstance(model, DirectModel) or len(model.error_models) != 1:
        return None
    data = _data_of(model)
    if model.error_models[0].is_fitted or len(data) > MOST_ROWS:
        return None
    about = data.about
    numbers = fingerprint((data.x, data.sigma, data.cov))
    return numbers, about.kind, about.x_origin, model.genes, model.ansatz


def _data_of(model: Model) -> Dataset:
    assert isinstance(model, DirectModel)
    return model.error_models[0].data


def _fit_batches(
    groups: Iterable[list[Model]], start: int, seed: int, resources: Resources
) -> Iterator[Posterior]:
    for models in groups:
        first = models[0]
        assert isinstance(first, DirectModel)
        datasets = [_data_of(model) for model in models]
        settings = Settings(datasets[0], seed, first.genes, first.ansatz)
        ys = np.array([data.y for data in datasets])
        batch = fit_batch(settings, ys, resources.afresh().within(f"batch{start}"))
        start += len(models)
        for data, post in zip(datasets, batch, strict=True):
            # Each result keeps the names and units of its own data.
            likelihood = direct_likelihood([data])
            quantity = dataclasses.replace(likelihood.quantity, positive_x=post.quantity.positive_x)
            yield dataclasses.replace(post, likelihood=likelihood, quantity=quantity)


def _fit_singly(
    models: Iterable[Model], start: int, seed: int, resources: Resources
) -> Iterator[Posterior]:
    def fit_on_one_thread(model: Model, job_resources: Resources) -> Posterior:
        return fit(model, seed, dataclasses.replace(job_resources, workers=1))

    ahead = count_parallel_jobs(resources)
    return run_batch(fit_on_one_thread, models, None, resources.afresh(), ahead, start)
