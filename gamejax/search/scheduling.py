"""Where blocks run: on this machine's threads and devices, or on a user's executor."""

import concurrent.futures as futures
import contextlib
import dataclasses
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax

from gamejax.errors import InputError
from gamejax.search.blocks import Block, Winners, run_blocks
from gamejax.search.checkpoint import Checkpoint
from gamejax.search.setup import checked_count


@dataclasses.dataclass(frozen=True)
class Resources:
    """How to run a search. Nothing here changes its result."""

    progress: bool | None = None
    workers: int | None = None
    executor: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    # Set from another thread to abandon the search.
    stop: threading.Event = dataclasses.field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if self.workers is not None:
            checked_count("workers", self.workers, 1)
        if self.executor is not None:
            _check_executor(self.executor)


def _check_executor(executor: Any) -> None:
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


def run_all(
    blocks: Sequence[Block], resources: Resources, checkpoint: Checkpoint | None
) -> list[Winners]:
    """The winners of each block, in order."""
    saved = ((i, checkpoint.read(block)) for i, block in enumerate(blocks) if checkpoint)
    done = {i: winners for i, winners in saved if winners is not None}
    left = [i for i in range(len(blocks)) if i not in done]
    abandoned = threading.Event()
    work = sum(blocks[i].generations for i in left)
    with progress_bar(resources.progress, work, "searching") as advance:

        def tick(generations: int) -> None:
            if abandoned.is_set() or resources.stop.is_set():
                raise futures.CancelledError
            advance(generations)

        pending: dict[futures.Future[list[Winners]], list[int]] = {}
        local = resources.executor is None
        with _pool(resources) as pool:
            try:
                for task in _tasks(blocks, left, jax.local_device_count() if local else 1):
                    arguments = ([blocks[i] for i in task], tick if local else None)
                    pending[pool.submit(run_blocks, *arguments)] = task
                while pending:
                    # The timeout lets Ctrl-C through on every platform.
                    for future in futures.wait(pending, 0.2, futures.FIRST_COMPLETED).done:
                        for i, winners in zip(pending.pop(future), future.result(), strict=True):
                            done[i] = winners
                            if checkpoint:
                                checkpoint.write(blocks[i], winners)
                            advance(0 if local else blocks[i].generations)
                    tick(0)
            finally:
                abandoned.set()
                for future in pending:
                    future.cancel()
    return [done[i] for i in range(len(blocks))]


def _tasks(blocks: Sequence[Block], left: list[int], devices: int) -> list[list[int]]:
    """Groups of blocks of one shape, a block to a device."""
    tasks: list[list[int]] = []
    for i in left:
        if tasks and len(tasks[-1]) < devices and blocks[tasks[-1][0]].sizes == blocks[i].sizes:
            tasks[-1].append(i)
        else:
            tasks.append([i])
    return tasks


@contextlib.contextmanager
def _pool(resources: Resources) -> Iterator[futures.Executor]:
    executor = resources.executor
    if isinstance(executor, futures.Executor):
        yield executor
    elif executor is not None:
        yield executor.get_executor(pure=False)
    else:
        pool = futures.ThreadPoolExecutor(resources.workers or _default_workers())
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _default_workers() -> int:
    if jax.default_backend() != "cpu" or jax.local_device_count() > 1:
        return 1
    # Under a batch system the job may own fewer cores than the node has.
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def progress_bar(
    show: bool | None, total: int | None, label: str
) -> Iterator[Callable[[int], None]]:
    """A function that advances a bar. With `None`, the bar shows in a terminal or a notebook."""
    if show is None:
        show = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not show:
        yield lambda _: None
        return
    from tqdm import tqdm

    # The text bar needs no widget extension. In a notebook, stderr would show as an error.
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=total, desc=label, file=stream, leave=False, bar_format=layout) as bar:
        lock = threading.Lock()

        def advance(steps: int) -> None:
            with lock:
                bar.update(steps)

        yield advance
