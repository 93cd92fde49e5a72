"""Where work runs: on this machine's threads, or on a user's executor."""

import collections
import concurrent.futures as futures
import contextlib
import dataclasses
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Protocol, TypeAlias, TypeVar

import jax

from gamejax.execution.progress import progress_bar
from gamejax.support.arguments import check_count
from gamejax.support.devices import local_devices, on_cpu
from gamejax.support.errors import InputError

# Fits under way at once in a batch: enough to keep this machine, or a cluster, busy.
_AHEAD_LOCALLY = 2
_AHEAD_ON_EXECUTOR = 32

Job = TypeVar("Job")
Result = TypeVar("Result")


class DaskClient(Protocol):
    status: str

    def get_executor(self, *, pure: bool) -> futures.Executor: ...


Executor: TypeAlias = futures.Executor | DaskClient


@dataclasses.dataclass(frozen=True)
class Resources:
    """How to run a job. Nothing here changes its result.

    Attributes:
        progress: whether to show a bar; with `None`, only in a terminal or a notebook.
        workers: how many threads to use on this machine.
        executor: runs the work instead of those threads.
        checkpoint: a folder for finished pieces, from which a killed job resumes.
        stop: set from another thread to abandon the job.
    """

    progress: bool | None = None
    workers: int | None = None
    executor: Executor | None = None
    checkpoint: str | os.PathLike[str] | None = None
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count("workers", self.workers, 1)
        if self.executor is not None:
            _check_executor(self.executor)

    def within(self, folder: str) -> "Resources":
        """The same for a part of the job, which has its own folder in the checkpoint."""
        if self.checkpoint is None:
            return self
        return dataclasses.replace(self, checkpoint=Path(self.checkpoint, folder))

    def afresh(self) -> "Resources":
        """The same for one of several stages, with no bar, since a stage ends by setting `stop`."""
        return dataclasses.replace(self, progress=False, stop=threading.Event())

    @contextlib.contextmanager
    def pool(self, threads: int | None = None) -> Iterator[futures.Executor]:
        """The user's executor, or else threads here; by default, `threads` of them."""
        if isinstance(self.executor, futures.Executor):
            yield self.executor
        elif self.executor is not None:
            with _report_lost_scheduler(self.executor):
                yield self.executor.get_executor(pure=False)
        else:
            pool = futures.ThreadPoolExecutor(self.workers or threads or default_workers())
            try:
                yield pool
            finally:
                pool.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def _report_lost_scheduler(client: DaskClient) -> Iterator[None]:
    """Name the cause if the scheduler goes, which Dask reports in many ways."""
    try:
        yield
    except Exception as error:
        if getattr(client, "status", "running") == "running":
            raise
        raise ConnectionError(
            "the connection to the Dask scheduler was lost; with --checkpoint FOLDER "
            "(checkpoint= in Python), the same job resumes from what it had finished"
        ) from error


def _check_executor(executor: object) -> None:
    if not isinstance(executor, futures.Executor) and not hasattr(executor, "get_executor"):
        raise InputError(
            "executor must be a concurrent.futures.Executor or a Dask client, "
            f"not {type(executor).__name__}"
        )
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise InputError(
            "JAX hangs in a forked process; use "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))"
        )


def default_workers() -> int:
    """A thread for each core, or a single one to feed devices."""
    if not on_cpu() or len(local_devices()) > 1:
        return 1
    return available_cores()


def count_parallel_jobs(resources: Resources) -> int:
    """How many jobs of one thread each keep this machine busy."""
    return resources.workers or max(available_cores(), len(local_devices()))


def available_cores() -> int:
    # Under a batch system the job may own fewer cores than the node has.
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_on_device(index: int, function: Callable[..., Result], *arguments: object) -> Result:
    """`function(*arguments)`, with this machine's devices taken in turn by `index`."""
    devices = local_devices()
    if len(devices) == 1:
        return function(*arguments)
    with jax.default_device(devices[index % len(devices)]):
        return function(*arguments)


def run_batch(
    fit: Callable[[Job, Resources], Result],
    jobs: Iterable[Job],
    count: int | None,
    resources: Resources,
    ahead: int = _AHEAD_LOCALLY,
    start: int = 0,
) -> Iterator[Result]:
    """Yield `fit(job, resources)` for each job in order, `ahead` at once on this machine.

    Each job has a folder in the checkpoint, numbered from `start`, and takes the next device.
    """
    if resources.executor is not None:
        ahead = _AHEAD_ON_EXECUTOR
    pool = futures.ThreadPoolExecutor(ahead)
    quiet = dataclasses.replace(resources, progress=False)
    pending: collections.deque[futures.Future[Result]] = collections.deque()
    try:
        with progress_bar(resources.progress, count, "fitting") as advance:
            for index, job in enumerate(jobs, start):
                job_resources = quiet.within(str(index))
                pending.append(pool.submit(run_on_device, index, fit, job, job_resources))
                if len(pending) == ahead:
                    yield pending.popleft().result()
                    advance(1)
            while pending:
                yield pending.popleft().result()
                advance(1)
    finally:
        resources.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
