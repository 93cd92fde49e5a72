"""A fit's bands on the grid of its table, and at single points."""

import functools
from collections.abc import Callable, Sequence
from operator import itemgetter

import jax
import numpy as np

from gamejax.cosmology.background.contents import MATTER_PRIORS
from gamejax.cosmology.expansion.expansion import (
    Expansion,
    expansion_of,
    fitted_values,
    without_cautions,
)
from gamejax.cosmology.kinds import HUBBLE
from gamejax.data.kinds import GENERIC
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.curve import POINTS
from gamejax.results.fit import Fit
from gamejax.support.parameters import Prior
from gamejax.symbolic.family import count_grid_points

# The name of w where each draw has its own Ωm.
FITTED = "fitted"


class Bands:
    """One fit's bands, each computed once.

    Their names are `f`, `slope` and, for H or μ, `hubble` and each name in `matter` for its w.

    Attributes:
        fit: the fit.
        x: the table's grid, shape `(points,)`.
        universe: the expansion history, for a curve of H or μ.
        matter: the priors on Ωm by name, or `FITTED` alone where each draw has its own Ωm.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.x = choose_table_points(fit)
        self.universe: Expansion | None = None
        self.matter: dict[str, Prior | None] = {}
        self._on_grid: dict[tuple[str, float], Band] = {}
        self._at_point: dict[tuple[str, float], Band] = {}
        self._functions: dict[str, Callable[..., Band]] = {
            "f": fit.band,
            "slope": functools.partial(fit.band, order=1),
        }
        if fit.quantity.kind is GENERIC:
            return
        self.universe = expansion_of(fit)
        # The summary and the figures state its cautions in their own way.
        universe = without_cautions(self.universe)
        is_standard_hubble = fit.quantity.kind is HUBBLE and not fit.quantity.y_unit
        self._functions["hubble"] = fit.band if is_standard_hubble else universe.hubble
        if "omega_m" in fitted_values(universe):
            self.matter = {FITTED: None}
        else:
            self.matter = {prior.name: prior for prior in MATTER_PRIORS}
        for name, prior in self.matter.items():
            self._functions[name] = functools.partial(universe.w, omega_m=prior)

    def evaluate_on_grid(self, name: str, level: float = ONE_SIGMA) -> Band:
        """The band at the table's points, `x`."""
        if (name, level) not in self._on_grid:
            band = self._functions[name](self.x, level=level)
            self._on_grid[name, level] = jax.device_get(band)
        return self._on_grid[name, level]

    def evaluate_at(self, name: str, x: float) -> Band:
        """The band at one point."""
        if (name, x) not in self._at_point:
            self._at_point[name, x] = self.evaluate_at_each(name, [x])[0]
        return self._at_point[name, x]

    def evaluate_at_each(self, name: str, x: Sequence[float]) -> list[Band]:
        """A band for each of a few points."""
        if list(x) == [self.x[0]]:
            band = self.evaluate_on_grid(name)
        else:
            # Repeated to the shape of the table's grid, they need no compilation of their own.
            repeated = np.resize(x, len(self.x)) * 1.0
            band = jax.device_get(self._functions[name](repeated))
        return [jax.tree.map(itemgetter(index), band) for index in range(len(x))]

    def find_first_unbounded(self, name: str) -> float | None:
        """The first point of the grid at which the band has no bound, if any."""
        is_unbounded = ~np.isfinite(self.evaluate_on_grid(name).sigma)
        if not is_unbounded.any():
            return None
        return float(self.x[is_unbounded][0])

    @functools.cached_property
    def density_zeros(self) -> dict[str, list[float]]:
        """The redshifts at which the dark energy density is zero, for each name in `matter`."""
        if self.universe is None:
            return {}
        return {
            name: self.universe.density_zeros(prior).tolist() for name, prior in self.matter.items()
        }


def choose_table_points(fit: Fit) -> np.ndarray:
    """The quantity's grid, and for H(z) one from today."""
    low, high = fit.x_range
    count = count_grid_points(fit.members.shapes, POINTS)
    if fit.quantity.kind is HUBBLE:
        return np.linspace(min(low, 0), high, count)
    return fit.quantity.grid(count)
