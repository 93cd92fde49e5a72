"""Sharing sets out among banks, until each is served.

A large batch is cut into shares, which may run side by side. What a share's bank leaves gets a
bank of its own, for as long as that serves several sets. The rest get chains of their own.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gamejax.execution.progress import progress_bar
from gamejax.execution.resources import Resources, count_parallel_jobs, run_batch
from gamejax.inference.batch.result import Bank
from gamejax.support.errors import InputError

_LARGEST_SHARE = 25_000
_MOST_VALUES_IN_A_SHARE = 2**24
# Fewer sets than this do not repay the pilots of a bank.
_FEWEST_FOR_A_BANK = 24
_COMPARED_SETS = 256
# Over the distance that holds a quarter of the sets. It takes in most mocks of one truth.
_CLUSTER_RADIUS = 1.5

B = TypeVar("B", bound=Bank)


class _Group(NamedTuple):
    """The indices of sets that wait for a bank, and how many in a row have served only one."""

    sets: np.ndarray
    failures: int = 0

    @property
    def repays_a_bank(self) -> bool:
        # Failures show that the sets have little in common. More sets are worth more tries.
        return len(self.sets) >= _FEWEST_FOR_A_BANK and self.failures < np.log(len(self.sets) / 2)

    def remove(self, served: np.ndarray) -> "_Group":
        return _Group(np.setdiff1d(self.sets, served), self.failures + 1 if len(served) == 1 else 0)


def serve_all(
    ys: np.ndarray, serve: Callable[[np.ndarray, Resources], B], resources: Resources
) -> list[B]:
    """Banks that serve each of `ys`, of shape `(sets, rows)`, exactly once.

    Args:
        ys: the sets.
        serve: builds a bank that serves at least one of the sets that it is given.
        resources: where to run. Each bank has a folder in any checkpoint.
    """
    share_count = max(len(ys) / _LARGEST_SHARE, ys.size / _MOST_VALUES_IN_A_SHARE)
    shares = np.array_split(np.arange(len(ys)), min(int(np.ceil(share_count)), len(ys)))
    waiting = [_Group(share) for share in shares]
    alone: list[int] = []
    banks: list[B] = []

    with progress_bar(resources.progress, len(ys), "fitting") as advance:

        def serve_each(groups: list[np.ndarray], ahead: int, workers: int | None) -> list[B]:
            def serve_group(group: np.ndarray, job_resources: Resources) -> B:
                bank = serve(ys[group], dataclasses.replace(job_resources, workers=workers))
                bank.sets = group[bank.sets]
                advance(len(bank.sets))
                return bank

            stage = resources.afresh().within(f"banks{len(banks)}")
            return list(run_batch(serve_group, groups, None, stage, ahead))

        while waiting:
            alone += [index for group in waiting if not group.repays_a_bank for index in group.sets]
            waiting = [group for group in waiting if group.repays_a_bank]
            new_banks = serve_each([group.sets for group in waiting], 1, resources.workers)
            banks += new_banks
            waiting = [
                group.remove(bank.sets) for group, bank in zip(waiting, new_banks, strict=True)
            ]
        singles = [np.array([index]) for index in alone]
        return banks + serve_each(singles, count_parallel_jobs(resources), workers=1)


def find_typical_set(scaled: np.ndarray) -> int:
    """A set of middling spread in the densest cluster of `scaled`, `(sets, rows)` in errors."""
    compared = np.unique(np.linspace(0, len(scaled) - 1, _COMPARED_SETS).astype(int))
    sample = scaled[compared]
    distances = np.array([np.linalg.norm(sample - values, axis=1) for values in sample])
    radii = np.quantile(distances, 0.25, axis=1)
    densest = np.argmin(radii)
    cluster = np.flatnonzero(distances[densest] <= _CLUSTER_RADIUS * radii[densest])
    by_spread = cluster[np.argsort(sample[cluster].std(axis=1))]
    return int(compared[by_spread[len(cluster) // 2]])


def check_sets(ys: np.ndarray, rows: int) -> np.ndarray:
    """Refuse `ys` unless they are finite, and of shape `(sets, rows)`."""
    if ys.ndim != 2 or ys.shape[1] != rows or not len(ys):
        advice = "; transpose it" if ys.ndim == 2 and len(ys) == rows else ""
        raise InputError(f"ys must have shape (sets, {rows}), not {ys.shape}{advice}")
    if not np.isfinite(ys).all():
        index, row = np.argwhere(~np.isfinite(ys))[0]
        raise InputError(
            f"ys is not finite in set {index}, row {row} (counting from 0); mend it, or fit sets "
            "that have gaps by infer_many"
        )
    ys.flags.writeable = False
    return ys
