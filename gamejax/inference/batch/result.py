"""The result of `infer_batch`."""

import abc
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.data.dates import as_points
from gamejax.data.quantity import Quantity
from gamejax.execution.resources import Resources
from gamejax.inference.dispatch import running_blocks
from gamejax.inference.posterior.posterior import Posterior
from gamejax.results.band import ONE_SIGMA, Band, check_level
from gamejax.results.diagnostics import are_bad_fits
from gamejax.support.arguments import check_order
from gamejax.support.arrays import as_numbers, is_traced
from gamejax.support.errors import InputError

_SETS_AT_ONCE = 4096


class Bank(abc.ABC):
    """Members, and the sets that they serve. A set with chains of its own is a bank of one.

    Attributes:
        sets: the indices of those sets, shape `(sets,)`. A *place* is an index into this.
        effective_size: that of each set's weights.
        chi2: that of each set's mean curve.
        quantity: what the curves are.
    """

    sets: np.ndarray
    effective_size: np.ndarray
    chi2: np.ndarray
    quantity: Quantity

    @abc.abstractmethod
    def build_posterior(self, place: int, y: np.ndarray) -> Posterior:
        """The posterior of the set in that `place`, whose values are `y`."""

    @abc.abstractmethod
    def summarise(
        self, x: np.ndarray, order: int, levels: tuple[float, ...], resources: Resources
    ) -> np.ndarray:
        """That derivative at `x`, of shape `(points,)`, for each set.

        Returns:
            The mean, and then the lower and the upper edge for each level in turn, of shape
            `(1 + 2 * levels, sets, points)`.
        """


class Batch:
    """The posteriors of many data sets. Every array that it gives has the sets on its first axis.

    `infer_batch` makes one. `batch[i]` is the `Posterior` of set i. The batch's own
    arrays are numpy's, in float64, whatever the precision of JAX.

    Attributes:
        effective_size: how many members' worth of weight each set found, shape `(sets,)`.
        has_own_chains: whether each set was sampled by itself, since no bank served it.
        chi2: that of each set's mean curve.
        fits_badly: whether chance would give so high a χ² less than once in a thousand times.
            `batch[i].diagnostics()` makes the other checks.
    """

    def __init__(self, banks: Sequence[Bank], ys: np.ndarray, resources: Resources) -> None:
        self._banks = tuple(banks)
        self._ys = ys
        self._workers = resources.workers
        self._order = np.argsort(np.concatenate([bank.sets for bank in banks]))
        sizes = [len(bank.sets) for bank in banks]
        self._bank_of_set = np.repeat(np.arange(len(banks)), sizes)[self._order]
        self._place_of_set = self._gather([np.arange(size) for size in sizes])

        self.effective_size = self._gather([bank.effective_size for bank in banks])
        self.has_own_chains = np.array(sizes)[self._bank_of_set] == 1
        self.chi2 = self._gather([bank.chi2 for bank in banks])
        self.fits_badly = are_bad_fits(self.chi2, ys.shape[1])
        self._quantities = {bank.quantity.positive_x: bank.quantity for bank in banks}

    def __len__(self) -> int:
        return len(self._ys)

    def __getitem__(self, index: int) -> Posterior:
        try:
            index = range(len(self))[operator.index(index)]
        except TypeError:
            raise InputError(
                "a batch is indexed by one whole number; for several sets, index its arrays"
            ) from None
        except IndexError:
            raise IndexError(f"there is no set {index} in a batch of {len(self)}") from None
        bank = self._banks[self._bank_of_set[index]]
        return bank.build_posterior(self._place_of_set[index], self._ys[index])

    def __iter__(self) -> Iterator[Posterior]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return (
            f"<Batch sets: {len(self)}; with chains of their own: {self.has_own_chains.sum()}; "
            f"median effective size: {np.median(self.effective_size):.0f}>"
        )

    def __call__(self, x: ArrayLike, order: int = 0) -> np.ndarray:
        """Each set's mean curve, or that derivative of it, of shape `(sets, *x.shape)`."""
        return np.asarray(self._summarise(x, order, levels=())[0])

    def band(self, x: ArrayLike, order: int = 0, level: float = ONE_SIGMA) -> Band:
        """Each set's `order`-th derivative with its error, of shape `(sets, *x.shape)`.

        Args:
            x: the points.
            order: which derivative; 0 is the curve itself.
            level: the probability that the interval holds, at each point by itself.
        """
        summary = self._summarise(x, order, _list_levels(level))
        # A few sets at a time, since building a band takes several copies of its arrays.
        parts = np.split(summary, range(_SETS_AT_ONCE, len(self), _SETS_AT_ONCE), axis=1)
        band: Band = jax.tree.map(lambda *fields: np.concatenate(fields), *map(_build_band, parts))
        return band

    def _summarise(self, x: ArrayLike, order: int, levels: tuple[float, ...]) -> np.ndarray:
        order = check_order(order)
        points = self._check_points(x)
        if not points.size:
            return np.empty((1 + 2 * len(levels), len(self), *points.shape))
        resources = Resources(progress=False, workers=self._workers)
        summarise = operator.methodcaller("summarise", points.ravel(), order, levels, resources)
        # A large bank keeps every core busy by itself, and the first of any size compiles.
        first, *others = self._banks
        small = [bank for bank in others if len(bank.sets) == 1]
        large = [bank for bank in others if len(bank.sets) > 1]
        parts = {bank: summarise(bank) for bank in (first, *large)}
        with running_blocks(resources) as run_blocks:
            summaries = run_blocks(lambda index: summarise(small[index]), range(len(small)))
        parts |= zip(small, summaries, strict=True)
        joined = self._gather([parts.pop(bank) for bank in self._banks], axis=1)
        return joined.reshape(-1, len(self), *points.shape)

    def _check_points(self, x: ArrayLike) -> np.ndarray:
        if is_traced(x):
            raise InputError(
                "a batch cannot be traced by JAX; one of its posteriors, batch[i], can"
            )
        quantity, *_ = self._quantities.values()
        x = as_points(x, quantity.x_origin, quantity.x_unit)
        points = np.asarray(as_numbers("x", x, quantity.x_unit), float)
        if not np.isfinite(points).all():
            raise InputError("x must be finite")
        for quantity in self._quantities.values():
            quantity.check_reach(points)
        return points

    def _gather(self, parts: list[np.ndarray], axis: int = 0) -> np.ndarray:
        """One array for each bank, joined in the order of the sets."""
        return np.asarray(np.concatenate(parts, axis).take(self._order, axis))


def _list_levels(level: float) -> tuple[float, ...]:
    """A band has the bounds of its level, and those of one σ."""
    level = float(check_level(level))
    return (ONE_SIGMA,) if level == ONE_SIGMA else (level, ONE_SIGMA)


def _build_band(summary: Any) -> Band:
    """The band of a `Bank.summarise` at the levels of `_list_levels`."""
    return Band.between(summary[0], summary[[1, -2]], summary[[2, -1]])
