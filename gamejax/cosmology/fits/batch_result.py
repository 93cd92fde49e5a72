"""The result of `infer_batch` for mocks of a joint fit: shared draws, of which each keeps some."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.expansion import evaluate_draws, expansion_of
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.histories import histories_of
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.execution.resources import Resources
from gamejax.inference.extension import (
    Bank,
    Batch,
    StoredRecord,
    build_band,
    derive_draws,
    list_levels,
)
from gamejax.results.band import ONE_SIGMA, Band, find_central_intervals
from gamejax.results.by_name import ByName
from gamejax.results.member_draws import MemberDraws
from gamejax.results.members import Members
from gamejax.support.parameters import Parameter
from gamejax.support.precision import in_float64

# How many draws each set keeps. A bank's are read in blocks of as many, which share compilations.
KEPT = 1024
_VALUES_AT_ONCE = 2**22

Evaluate = Callable[[JointPosterior], ArrayLike]


class JointBatch(Batch):
    """The `Batch` of mocks of a joint fit, each of which has a `JointPosterior` of H(z)."""

    def __init__(self, banks: Sequence["DrawBank"], ys: np.ndarray, resources: Resources) -> None:
        super().__init__(banks, ys, resources)
        self._draw_banks = tuple(banks)

    @property
    def parameters(self) -> Mapping[str, Band]:
        """Each set's parameters, by name, of shape `(sets,)`."""
        means = [bank.average_parameters() for bank in self._draw_banks]
        bands = {}
        for name in means[0]:
            band = self._band_of(partial(_read_parameter, name), ONE_SIGMA)
            value: Any = self._gather([of_bank[name] for of_bank in means])
            bands[name] = dataclasses.replace(band, value=value)
        return ByName("parameter", bands)

    def w(self, z: ArrayLike, omega_m: Parameter | None = None, level: float = ONE_SIGMA) -> Band:
        """Each set's equation of state, about its median. Only `curve="hubble"` needs `omega_m`."""
        points = self._check_points(z)

        def evaluate_w(draws: JointPosterior) -> ArrayLike:
            universe = expansion_of(draws, cautious=False)
            return evaluate_draws(universe, derived.w, points, omega_m=omega_m).value

        return self._band_of(evaluate_w, level, about_median=True)

    def derive(
        self, function: Callable[[Mapping[str, Any]], ArrayLike], level: float = ONE_SIGMA
    ) -> Band:
        """As `derive` of a posterior, for each set."""
        summaries = [
            bank.summarise_values(bank.derive(function), list_levels(level))
            for bank in self._draw_banks
        ]
        return build_band(self._gather(summaries, axis=1))

    def _band_of(self, evaluate: Evaluate, level: float, about_median: bool = False) -> Band:
        summaries = [
            bank.summarise_values(bank.evaluate(evaluate), list_levels(level), about_median)
            for bank in self._draw_banks
        ]
        return build_band(self._gather(summaries, axis=1))


def _read_parameter(name: str, draws: JointPosterior) -> ArrayLike:
    return draws.parameter_draws[name]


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

    def build_posterior(self, place: int, y: np.ndarray) -> JointPosterior:
        post = take_draws(self._draws, self._kept[place])
        correction = np.array([self.effective_size[place], post.method.correction[1]])
        method = dataclasses.replace(post.method, correction=correction, evidence=StoredRecord())
        return dataclasses.replace(post, likelihood=self._likelihood.with_values(y), method=method)

    def summarise(
        self, x: np.ndarray, order: int, levels: tuple[float, ...], resources: Resources
    ) -> np.ndarray:
        return self.summarise_values(self.evaluate(lambda draws: draws.draws(x, order)), levels)

    def average_parameters(self) -> dict[str, Any]:
        """Those of each set's mean curve, by name."""
        histories = histories_of(self._draws.average)
        assert histories is not None
        return histories.map_parameters(lambda draws: draws[self._kept].mean(axis=1))

    def evaluate(self, evaluate: Evaluate) -> np.ndarray:
        """What `evaluate` gives for each draw, on a first axis."""
        with in_float64():
            return np.concatenate([evaluate(block) for block in split_draws(self._draws)])

    def derive(self, function: Callable[[Mapping[str, Any]], ArrayLike]) -> np.ndarray:
        """`function` of each draw, on a first axis."""
        draws = self._draws
        return np.asarray(derive_draws(function, draws.curves, draws.parameter_draws, len(draws)))

    def summarise_values(
        self, values: np.ndarray, levels: tuple[float, ...], about_median: bool = False
    ) -> np.ndarray:
        """As `summarise`, given each draw's `values`, of shape `(draws, ...)`."""
        sets_at_once = max(_VALUES_AT_ONCE // (KEPT * values[0].size), 1)
        parts = []
        for start in range(0, len(self.sets), sets_at_once):
            draws = values[self._kept[start : start + sets_at_once].T]
            lower, upper = find_central_intervals(draws, np.array([*levels, 0]))
            centre = np.mean(draws, axis=0)
            centre = np.where(about_median | ~np.isfinite(centre), upper[-1], centre)
            edges = [edge for pair in zip(lower[:-1], upper[:-1], strict=True) for edge in pair]
            parts.append(np.array([centre, *edges]))
        return np.concatenate(parts, axis=1)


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
