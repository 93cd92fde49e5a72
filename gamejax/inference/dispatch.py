"""Where a sampler runs: on this machine's threads or an executor, unless a checkpoint has it."""

import concurrent.futures as futures
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from gamejax.execution.checkpoint import Checkpoint
from gamejax.execution.progress import progress_bar
from gamejax.execution.resources import Resources, on_device, side_by_side
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.mcmc.sweeps import STRETCH
from gamejax.support.precision import in_float64
from gamejax.support.record import Arrays, Header, Record

T = TypeVar("T")
Work = Callable[[BlockRunner], Record]


def run_or_resume(
    work: Work, identity: Callable[[], Mapping[str, object]], resources: Resources
) -> tuple[Header, Arrays]:
    """What `work` gives in float64, as a saved file would hold it. It must be plain data."""
    folder = resources.checkpoint
    checkpoint = None if folder is None else Checkpoint(folder, identity())
    record = checkpoint.read_record("posterior") if checkpoint else None
    if record is None:
        if resources.executor is None:
            record = _here(work, resources)
        else:
            with resources.pool() as pool:
                record = pool.submit(_alone, work).result()
        if checkpoint:
            checkpoint.write_record("posterior", record)
    arrays = {name: np.asarray(array, float) for name, array in record.arrays.items()}
    return dict(record.header), Arrays(arrays)


def _alone(work: Work) -> Record:
    return _here(work, Resources(progress=False, workers=1))


def _here(work: Work, resources: Resources) -> Record:
    with (
        in_float64(),
        progress_bar(resources.progress, None, "sampling") as advance,
        resources.pool(side_by_side(resources)) as threads,
    ):

        def spread(block: Callable[[int], T], blocks: range) -> list[T]:
            if resources.stop.is_set():
                raise futures.CancelledError
            advance(STRETCH)
            if resources.workers == 1:
                return list(map(block, blocks))
            return list(threads.map(lambda i: on_device(i, block, i), blocks))

        return work(spread)
