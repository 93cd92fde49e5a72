"""Sharing blocks of runs among threads, devices or workers, and resuming them."""

import concurrent.futures as futures
import threading
from collections.abc import Sequence

from gamejax.execution.checkpoint import Checkpoint, fingerprint
from gamejax.execution.progress import progress_bar
from gamejax.execution.resources import Resources
from gamejax.search.blocks import Block, Winners, run_blocks, still_score_as_recorded
from gamejax.support.devices import local_devices


def run_all(
    blocks: Sequence[Block], resources: Resources, checkpoint: Checkpoint | None
) -> list[Winners]:
    """The winners of each block, in order."""
    saved = ((i, _read(checkpoint, block)) for i, block in enumerate(blocks) if checkpoint)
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
        with resources.pool() as pool:
            try:
                for task in _tasks(blocks, left, len(local_devices()) if local else 1):
                    arguments = ([blocks[i] for i in task], tick if local else None)
                    pending[pool.submit(run_blocks, *arguments)] = task
                while pending:
                    # The timeout lets Ctrl-C through on every platform.
                    for future in futures.wait(pending, 0.2, futures.FIRST_COMPLETED).done:
                        for i, winners in zip(pending.pop(future), future.result(), strict=True):
                            done[i] = winners
                            if checkpoint:
                                checkpoint.write(_name(blocks[i]), winners._asdict())
                            advance(0 if local else blocks[i].generations)
                    tick(0)
            finally:
                abandoned.set()
                for future in pending:
                    future.cancel()
    return [done[i] for i in range(len(blocks))]


def _read(checkpoint: Checkpoint, block: Block) -> Winners | None:
    """The block's result, or `None` if it has to be run."""
    arrays = checkpoint.read(_name(block), Winners._fields)
    if not arrays:
        return None
    winners = Winners(*arrays)
    # A hash cannot see code, such as a probe's `predict`, so the winners are scored again.
    if not still_score_as_recorded(block, winners):
        raise checkpoint.refusal(
            "its formulas no longer give the χ² that they gave, so the model differs"
        )
    return winners


def _name(block: Block) -> str:
    # The runs' keys and noise tell a fit's blocks from those of its noisy copies.
    return f"block-{fingerprint((block.runs, block.problem.fitness.points))[:24]}"


def _tasks(blocks: Sequence[Block], left: list[int], devices: int) -> list[list[int]]:
    """Groups of blocks of one shape, a block to a device."""
    tasks: list[list[int]] = []
    for i in left:
        if tasks and len(tasks[-1]) < devices and blocks[tasks[-1][0]].sizes == blocks[i].sizes:
            tasks[-1].append(i)
        else:
            tasks.append([i])
    return tasks
