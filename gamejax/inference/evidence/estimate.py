"""An estimate of ln(evidence) with its error, and how one is run and remembered."""

import contextlib
import dataclasses
import functools
import math
import weakref
from collections.abc import Callable, Iterator
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from gamejax.execution.resources import Resources, run_on_device
from gamejax.inference.mcmc.chains import BLOCKS, BlockRunner
from gamejax.support.arrays import is_traced
from gamejax.support.errors import InputError
from gamejax.support.precision import in_float64

T = TypeVar("T")
P = ParamSpec("P")


@dataclasses.dataclass(frozen=True)
class Evidence:
    """ln p(data), with every constant. A difference of two is the logarithm of a Bayes factor.

    Attributes:
        value: the estimate. For measurements, p is a density in the units of y.
        error: its standard error, which is how much it changes with the seed.
    """

    value: float
    error: float

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.error:.2f}"


def add_estimates(*terms: Evidence) -> Evidence:
    """The sum of independent estimates."""
    value = sum(term.value for term in terms)
    return Evidence(float(value), math.hypot(*(term.error for term in terms)))


def average_ratios(log_ratios: np.ndarray) -> Evidence:
    """ln of the mean of independent ratios, from their logarithms of shape `(n,)`."""
    largest = log_ratios.max()
    ratios = np.exp(log_ratios - largest)
    error = ratios.std() / ratios.mean() / math.sqrt(len(ratios))
    return Evidence(float(largest + np.log(ratios.mean())), float(error))


def derive_seed(seed: int) -> int:
    """A seed for chains that share no random numbers with those of the fit with `seed`."""
    return int(np.random.SeedSequence((seed, 2)).generate_state(1)[0])


@contextlib.contextmanager
def open_block_runner() -> Iterator[BlockRunner]:
    """Enable float64, and give a runner with a thread for each block of chains."""
    with in_float64(), Resources().pool(BLOCKS) as threads:

        def run_blocks(block: Callable[[int], T], blocks: range) -> list[T]:
            return list(threads.map(lambda i: run_on_device(i, block, i), blocks))

        yield run_blocks


def remember_estimates(
    estimate: Callable[Concatenate[T, P], Evidence],
) -> Callable[Concatenate[T, P], Evidence]:
    """`estimate`, run once for each pytree that comes first. Being frozen, that cannot hold it."""
    known: dict[int, Evidence] = {}

    @functools.wraps(estimate)
    def recall(source: T, /, *args: P.args, **kwargs: P.kwargs) -> Evidence:
        key = id(source)
        if key not in known:
            if is_traced(source):
                raise InputError(
                    "the evidence is sampled, so jit and grad cannot follow it; "
                    "read log_evidence outside them"
                )
            known[key] = estimate(source, *args, **kwargs)
            weakref.finalize(source, known.pop, key, None)
        return known[key]

    return recall
