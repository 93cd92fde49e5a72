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
    """Run every block that the checkpoint does not hold already.

    Args:
        blocks: the work.
        resources: where to run it, and whether to show progress.
        checkpoint: where finished blocks are read and written, if anywhere.

    Returns:
        The winners of each block, in order.
    """
    finished = _read_finished_blocks(checkpoint, blocks) if checkpoint else {}
    remaining = [i for i in range(len(blocks)) if i not in finished]
    is_local = resources.executor is None
    abandoned = threading.Event()
    total_generations = sum(blocks[i].generations for i in remaining)
    with progress_bar(resources.progress, total_generations, "searching") as advance:

        def tick(generations: int) -> None:
            if abandoned.is_set() or resources.stop.is_set():
                raise futures.CancelledError
            advance(generations)

        def record_winners(i: int, winners: Winners) -> None:
            finished[i] = winners
            if checkpoint:
                checkpoint.write(_name_block(blocks[i]), winners._asdict())
            # A local block has reported its generations as it ran.
            advance(0 if is_local else blocks[i].generations)

        pending: dict[futures.Future[list[Winners]], list[int]] = {}
        with resources.pool() as pool:
            try:
                devices = len(local_devices()) if is_local else 1
                for task in _group_into_tasks(blocks, remaining, devices):
                    task_blocks = [blocks[i] for i in task]
                    future = pool.submit(run_blocks, task_blocks, tick if is_local else None)
                    pending[future] = task
                while pending:
                    # The timeout lets Ctrl-C through on every platform.
                    completed = futures.wait(pending, 0.2, futures.FIRST_COMPLETED).done
                    for future in completed:
                        task = pending.pop(future)
                        for i, winners in zip(task, future.result(), strict=True):
                            record_winners(i, winners)
                    tick(0)
            finally:
                abandoned.set()
                for future in pending:
                    future.cancel()
    return [finished[i] for i in range(len(blocks))]


def _read_finished_blocks(checkpoint: Checkpoint, blocks: Sequence[Block]) -> dict[int, Winners]:
    """The winners that the checkpoint holds, by the index of their block."""
    finished = {}
    for i, block in enumerate(blocks):
        winners = _read_winners(checkpoint, block)
        if winners is not None:
            finished[i] = winners
    return finished


def _read_winners(checkpoint: Checkpoint, block: Block) -> Winners | None:
    """The block's result, or `None` if it has to be run."""
    arrays = checkpoint.read(_name_block(block), Winners._fields)
    if not arrays:
        return None
    winners = Winners(*arrays)
    # A hash cannot see code, such as a probe's `predict`, so the winners are scored again.
    if not still_score_as_recorded(block, winners):
        raise checkpoint.refusal(
            "its formulas no longer give the χ² that they gave, so the model differs"
        )
    return winners


def _name_block(block: Block) -> str:
    # The runs' keys and noise tell a fit's blocks from those of its noisy copies.
    digest = fingerprint((block.runs, block.problem.fitness.points))
    return f"block-{digest[:24]}"


def _group_into_tasks(
    blocks: Sequence[Block], remaining: list[int], devices: int
) -> list[list[int]]:
    """Groups of blocks of one shape, a block to a device."""
    tasks: list[list[int]] = []
    for i in remaining:
        has_room = len(tasks) > 0 and len(tasks[-1]) < devices
        if has_room and blocks[tasks[-1][0]].sizes == blocks[i].sizes:
            tasks[-1].append(i)
        else:
            tasks.append([i])
    return tasks
