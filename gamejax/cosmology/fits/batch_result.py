"""The result of `infer_batch` for mocks of a joint fit: shared draws, of which each keeps some."""

import dataclasses
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.expansion import evaluate_draws, expansion_of
from gamejax.cosmology.expansion.one_draw import prepare_derivation
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.histories import histories_of
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.parametric import Parametric
from gamejax.execution.resources import Resources
from gamejax.inference.extension import (
    Bank,
    Batch,
    StoredRecord,
    derive_draws,
)
from gamejax.results.band import ONE_SIGMA, Band, check_level, find_central_intervals, from_draws
from gamejax.results.by_name import ByName
from gamejax.results.member_draws import MemberDraws
from gamejax.results.members import Members
from gamejax.results.poles import Derived, band_of_draws
from gamejax.support.parameters import Parameter
from gamejax.support.precision import in_float64

# How many draws each set keeps. A bank's are read in blocks of as many, which share compilations.
KEPT = 1024
_VALUES_AT_ONCE = 2**22

T = TypeVar("T")


class JointBatch(Batch):
    """The `Batch` of mocks of a joint fit, each of which has a `JointPosterior` of H(z)."""

    def __init__(self, banks: Sequence["DrawBank"], ys: np.ndarray, resources: Resources) -> None:
        super().__init__(banks, ys, resources)
        self._draw_banks = tuple(banks)

    @property
    def parameters(self) -> Mapping[str, Band]:
        """Each set's parameters, by name, of shape `(sets,)`."""
        by_bank = [bank.summarise_parameters() for bank in self._draw_banks]
        bands = {name: self._gather_bands([of[name] for of in by_bank]) for name in by_bank[0]}
        return ByName("parameter", bands)

    def w(self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA) -> Band:
        """Each set's equation of state. Only `curve="hubble"` needs `omega_m`."""
        points = self._check_points(z)
        level = check_level(level)
        is_parametric = isinstance(self._draw_banks[0].curve_kind, Parametric)

        def evaluate_w(draws: JointPosterior) -> Derived:
            universe = expansion_of(draws, cautious=False)
            w = evaluate_draws(universe, derived.w, points, omega_m=omega_m)
            # Each draw's density is in units of its own H₀².
            h0 = np.reshape(draws.parameter_draws.get("h0", 1.0), (-1, *[1] * points.ndim))
            return dataclasses.replace(w, signed=(w.signed[0] * h0**2,))

        def summarise(draws: Derived) -> Band:
            # The w of a free curve's mean is the draws' own, weighted by their densities.
            weights = None if is_parametric else draws.signed[0]
            centre: Any = np.average(draws.value, axis=0, weights=weights)
            return band_of_draws(Derived(centre), draws, level)

        bands = [bank.reduce(bank.evaluate(evaluate_w), summarise) for bank in self._draw_banks]
        return self._gather_bands(bands)

    def derive(
        self, function: Callable[[Mapping[str, Any]], ArrayLike], level: float = ONE_SIGMA
    ) -> Band:
        """As `derive` of a posterior, for each set."""
        summarise = partial(_summarise_draws, check_level(level))
        return self._gather_bands(
            [bank.reduce(bank.derive(function), summarise) for bank in self._draw_banks]
        )

    def _gather_bands(self, bands: list[Band]) -> Band:
        band: Band = jax.tree.map(lambda *parts: self._gather(list(parts)), *bands)
        return band


def _summarise_draws(level: float, draws: np.ndarray) -> Band:
    """The band about the mean of `draws`, or about their median where that is not finite."""
    with np.errstate(invalid="ignore"):
        mean = draws.mean(axis=0)
    return from_draws(
        mean if np.isfinite(mean).all() else np.nanmedian(draws, axis=0), draws, level
    )


class DrawBank(Bank):
    """Equally likely `draws`, of which each set has `kept` some, for mocks of `likelihood`."""

    def __init__(
        self,
        draws: JointPosterior,
        likelihood: JointLikelihood,
        sets: np.ndarray,
        effective_size: np.ndarray,
        kept: np.ndarray,
        chi2: np.ndarray,
    ) -> None:
        self._draws = draws
        self._likelihood = likelihood
        self._kept = kept
        self.sets = sets
        self.effective_size = effective_size
        self.chi2 = chi2
        self.quantity = draws.quantity
        self.curve_kind = draws.curve_kind

    def build_posterior(self, place: int, y: np.ndarray) -> JointPosterior:
        post = take_draws(self._draws, self._kept[place])
        correction = np.array([self.effective_size[place], post.method.correction[1]])
        method = dataclasses.replace(post.method, correction=correction, evidence=StoredRecord())
        return dataclasses.replace(post, likelihood=self._likelihood.with_values(y), method=method)

    def summarise(
        self, x: np.ndarray, order: int, levels: tuple[float, ...], resources: Resources
    ) -> np.ndarray:
        def summarise(draws: np.ndarray) -> np.ndarray:
            lower, upper = find_central_intervals(draws, np.array(levels))
            edges = [edge for pair in zip(lower, upper, strict=True) for edge in pair]
            return np.stack([draws.mean(axis=0), *edges], axis=1)

        values = self.evaluate(lambda draws: draws.draws(x, order))
        return self.reduce(values, summarise).swapaxes(0, 1)

    def summarise_parameters(self) -> dict[str, Band]:
        """Each set's parameters, whose values are those of its mean curve."""
        histories = histories_of(self._draws.average)
        assert histories is not None
        average: Any = partial(np.mean, axis=0)
        means = histories.map_parameters(lambda draws: self.reduce(draws, average))
        bands = {}
        for name, draws in histories.parameters.items():
            band = self.reduce(np.asarray(draws), partial(_summarise_draws, ONE_SIGMA))
            mean: Any = means[name]
            bands[name] = dataclasses.replace(band, value=mean)
        return bands

    def evaluate(self, evaluate: Callable[[JointPosterior], Any]) -> Any:
        """What `evaluate` gives for each draw, as a pytree with the draws on its first axis."""
        with in_float64():
            return _concatenate([evaluate(block) for block in split_draws(self._draws)])

    def derive(self, function: Callable[[Mapping[str, Any]], ArrayLike]) -> np.ndarray:
        """`function` of each draw, on a first axis."""
        return np.asarray(derive_draws(*prepare_derivation(self._draws, function)))

    def reduce(self, values: Any, summarise: Callable[[Any], T]) -> T:
        """Summarise the draws of each set.

        Args:
            values: a pytree, with the bank's draws on its first axis.
            summarise: from the same on the axes `(KEPT, sets)` to a pytree with the sets first.
        """
        size = sum(leaf[0].size for leaf in jax.tree.leaves(values))
        sets_at_once = max(_VALUES_AT_ONCE // (KEPT * size), 1)
        parts = []
        for start in range(0, len(self.sets), sets_at_once):
            kept = self._kept[start : start + sets_at_once].T
            parts.append(summarise(jax.tree.map(operator.itemgetter(kept), values)))
        return _concatenate(parts)


def _concatenate(trees: list[T]) -> T:
    joined: T = jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)
    return joined


def split_draws(post: JointPosterior) -> list[JointPosterior]:
    """`post` in blocks of `KEPT` draws."""
    return [take_draws(post, slice(start, start + KEPT)) for start in range(0, len(post), KEPT)]


def take_draws(post: JointPosterior, draws: np.ndarray | slice) -> JointPosterior:
    """`post` with only these `draws`."""
    return with_members(post, post.members.take(draws))


def with_members(post: JointPosterior, members: Members) -> JointPosterior:
    """`post` with these equally likely `members`."""
    count = len(members)
    assert isinstance(post.uncertainty, MemberDraws)
    uncertainty = dataclasses.replace(post.uncertainty, count=count)
    weights = np.full(count, 1 / count)
    return dataclasses.replace(post, members=members, weights=weights, uncertainty=uncertainty)
