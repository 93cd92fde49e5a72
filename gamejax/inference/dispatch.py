"""Where a sampler runs: on this machine's threads or an executor, unless a checkpoint has it."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from typing import TypeVar

import numpy as np

from gamejax.execution.checkpoint import Checkpoint
from gamejax.execution.progress import progress_bar
from gamejax.execution.resources import Resources, count_parallel_jobs, run_on_device
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.mcmc.sweeps import SWEEPS_PER_CALL
from gamejax.support.precision import in_float64
from gamejax.support.record import Arrays, Header, Record

T = TypeVar("T")
Work = Callable[[BlockRunner], Record]


def run_or_resume(
    work: Work, identity: Callable[[], Mapping[str, object]], resources: Resources
) -> tuple[Header, Arrays]:
    """Run `work` in float64, or read its result from a checkpoint.

    Args:
        work: the sampler. It must be plain data, so that an executor can send it.
        identity: gives what tells this run from others. It is called only for a checkpoint.
        resources: where to run, and the folder of any checkpoint.

    Returns:
        The result, as a saved file would hold it.
    """
    if resources.checkpoint is None:
        record = _run_work(work, resources)
    else:
        record = _run_with_checkpoint(work, Checkpoint(resources.checkpoint, identity()), resources)
    arrays = {name: np.asarray(array, float) for name, array in record.arrays.items()}
    return dict(record.header), Arrays(arrays)


def _run_with_checkpoint(work: Work, checkpoint: Checkpoint, resources: Resources) -> Record:
    record = checkpoint.read_record("posterior")
    if record is None:
        record = _run_work(work, resources)
        checkpoint.write_record("posterior", record)
    return record


def _run_work(work: Work, resources: Resources) -> Record:
    if resources.executor is None:
        return _run_on_threads(work, resources)
    with resources.pool() as pool:
        return pool.submit(_run_on_worker, work).result()


def _run_on_worker(work: Work) -> Record:
    return _run_on_threads(work, Resources(progress=False, workers=1))


def _run_on_threads(work: Work, resources: Resources) -> Record:
    with running_blocks(resources) as run_blocks:
        return work(run_blocks)


@contextlib.contextmanager
def running_blocks(resources: Resources) -> Iterator[BlockRunner]:
    """Within it, float64 is on, and blocks go to this machine's threads and devices in turn."""
    here = dataclasses.replace(resources, executor=None)
    with (
        in_float64(),
        progress_bar(resources.progress, None, "sampling") as advance,
        here.pool(count_parallel_jobs(resources)) as threads,
    ):

        def run_blocks(block: Callable[[int], T], blocks: range) -> list[T]:
            if resources.stop.is_set():
                raise CancelledError
            advance(SWEEPS_PER_CALL)
            if resources.workers == 1:
                return [block(i) for i in blocks]
            return list(threads.map(lambda i: run_on_device(i, block, i), blocks))

        yield run_blocks
