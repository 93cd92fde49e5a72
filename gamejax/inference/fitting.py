"""The ways to make a `Posterior`."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence, Sized
from functools import partial

import jax

from gamejax.arguments import checked_seed
from gamejax.data.dataset import Dataset
from gamejax.data.quantity import Kind
from gamejax.execution.checkpoint import fingerprint
from gamejax.execution.resources import Executor, Resources, available_cores, run_batch
from gamejax.inference.chains import Spread
from gamejax.inference.evidence import best_frame
from gamejax.inference.families import GENES, checked_genes
from gamejax.inference.frame import frames_for
from gamejax.inference.pool import pool_of
from gamejax.inference.posterior import Posterior
from gamejax.inference.records import posterior_from, record_of
from gamejax.inference.running import recorded
from gamejax.inference.sampling import sample
from gamejax.inference.target import target_of
from gamejax.likelihood.gaussian import Gaussian, gaussian_of
from gamejax.record import Record
from gamejax.symbolic.ansatz import MODULUS_ANSATZ, ansatz_text


def infer(
    data: Dataset,
    seed: int = 0,
    *,
    genes: Sequence[str] = GENES,
    ansatz: str | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Posterior:
    """The posterior of the smooth curve behind `data`. It needs no settings.

    The curve is a sum of genes, f = c_0 + Σ_k c_k φ_k(x). The coefficients c_k are integrated
    out, and chains draw the genes in proportion to prior × evidence. The data choose how many
    genes, how rough, and whether x or y is taken in logarithms.

    Args:
        data: the measurements.
        seed: with the other arguments, it fixes the result.
        genes: the gene families, a line of text each. To add one: `[*presets.GENES, line]`.
        ansatz: the curve as a formula of `x` (or `z`) that is linear in `g`, the sum of the
            genes. By default it is `g`, and for a distance modulus `5*log10(z*(1 + z)) + g`.
        progress: show a counter. `None` shows one in a terminal or a notebook.
        workers: threads on this machine. `None` uses two cores, if there are two.
        executor: a `concurrent.futures.Executor` or a Dask client, to run on.
        checkpoint: a folder for the finished result, which the same call then reads.

    >>> import gamejax as gj
    >>> post = gj.infer(gj.datasets.cosmic_chronometers())
    >>> bool(85 < post(0.5) < 95), post.diagnostics().warnings
    (True, ())
    """
    return infer_with(data, seed, genes, ansatz, Resources(progress, workers, executor, checkpoint))


def infer_with(
    data: Dataset, seed: int, genes: Sequence[str], ansatz: str | None, resources: Resources
) -> Posterior:
    return _run(_job(data, seed, genes, ansatz), resources)


def infer_many(
    datasets: Iterable[Dataset],
    seed: int = 0,
    *,
    genes: Sequence[str] = GENES,
    ansatz: str | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Iterator[Posterior]:
    """Yield `infer(data, seed)` for each data set in turn, working a few ahead.

    Data sets go side by side to `workers` threads, to this machine's devices in turn, or to
    `executor`. Memory stays bounded however many there are, unless the caller keeps every
    result. `checkpoint` gets one numbered folder for each.
    """
    resources = Resources(progress, workers, executor, checkpoint)
    genes, seed = checked_genes(genes), checked_seed(seed)
    devices = itertools.cycle(range(jax.local_device_count() if executor is None else 1))
    return run_batch(
        lambda job, resources: _run(job, dataclasses.replace(resources, workers=1)),
        (_job(data, seed, genes, ansatz, next(devices)) for data in datasets),
        len(datasets) if isinstance(datasets, Sized) else None,
        resources,
        ahead=workers or max(available_cores(), jax.local_device_count()),
    )


@dataclasses.dataclass(frozen=True)
class _Job:
    """All that a worker needs, as plain data. Only `device` leaves the result as it is."""

    likelihood: Gaussian
    seed: int
    genes: tuple[str, ...]
    ansatz: str
    device: int


def _job(
    data: Dataset, seed: int, genes: Sequence[str], ansatz: str | None, device: int = 0
) -> _Job:
    likelihood = gaussian_of(data, None)
    if ansatz is None:
        ansatz = MODULUS_ANSATZ if data.about.kind == Kind.DISTANCE_MODULUS else "g"
    return _Job(likelihood, checked_seed(seed), checked_genes(genes), ansatz_text(ansatz), device)


def _run(job: _Job, resources: Resources) -> Posterior:
    def identity() -> dict[str, object]:
        data = fingerprint(job.likelihood.identity), job.likelihood.data.about.kind
        return {"data": data, "seed": job.seed, "genes": job.genes, "ansatz": job.ansatz}

    return posterior_from(*recorded(partial(_sampled, job), identity, resources), job.likelihood)


def _sampled(job: _Job, spread: Spread) -> Record:
    data, pool = job.likelihood.data, pool_of(job.genes)
    with jax.default_device(jax.local_devices()[job.device]):
        frame, near = best_frame(data, frames_for(data, job.ansatz), pool, spread)
        found = sample(partial(target_of, data, frame, near, pool), job.seed, spread)
    return record_of(found, job.seed, job.genes)
