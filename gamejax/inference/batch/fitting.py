"""A batch of sets that measure a curve directly."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gamejax.data.dataset import Dataset, with_values
from gamejax.execution.checkpoint import fingerprint
from gamejax.execution.resources import Resources
from gamejax.inference.batch.bank import DirectBank, record_bank
from gamejax.inference.batch.growth import grow_bank, serve_alone
from gamejax.inference.batch.result import Batch
from gamejax.inference.batch.rounds import find_typical_set, serve_all
from gamejax.inference.batch.sets import Sets
from gamejax.inference.dispatch import run_or_resume
from gamejax.inference.fitting import sample_with_given_errors
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.posterior.records import record_method
from gamejax.support.record import Record

# A bank holds dense matrices with a row for each datum.
MOST_ROWS = 20_000


class Settings(NamedTuple):
    """What all sets share: the x and errors of `data`, and the arguments of `infer`."""

    data: Dataset
    seed: int
    genes: tuple[str, ...]
    ansatz: str


def fit_batch(settings: Settings, ys: np.ndarray, resources: Resources) -> Batch:
    """The posteriors of `ys`, of shape `(sets, rows)`, which have been checked."""
    return Batch(serve_all(ys, partial(_serve, settings), resources), ys, resources)


def _serve(settings: Settings, ys: np.ndarray, resources: Resources) -> DirectBank:
    data = settings.data

    def identify() -> dict[str, object]:
        return {
            "data": (fingerprint((data.x, ys, data.sigma, data.cov)), data.about.kind),
            "seed": settings.seed,
            "genes": settings.genes,
            "ansatz": settings.ansatz,
        }

    header, arrays = run_or_resume(partial(_build_bank, settings, ys), identify, resources)
    return DirectBank(header, arrays, data)


def _build_bank(settings: Settings, ys: np.ndarray, run_blocks: BlockRunner) -> Record:
    data, seed, genes, ansatz = settings
    first = find_typical_set(ys / data.sigma)
    typical = with_values(data, ys[first])
    sample = sample_with_given_errors([typical], genes, ansatz, seed, run_blocks)
    sets = Sets(sample.target, ys)
    if len(ys) == 1:
        service = serve_alone(sample, first)
    else:
        service = grow_bank(sample, sets, first, seed, run_blocks)
    return record_method(sample, seed, genes) | record_bank(service, sets)
