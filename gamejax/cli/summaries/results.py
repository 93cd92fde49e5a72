"""A fit as the commands present it, whichever engine made it."""

import abc
import functools
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import jax
import numpy as np

from gamejax.cosmology.analysis.best_fits import BestFit, best_fit
from gamejax.cosmology.background.contents import MATTER_PRIORS, PLANCK_2018
from gamejax.cosmology.expansion.expansion import (
    Expansion,
    expansion_of,
    fitted_values,
    without_cautions,
)
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.data.kinds import GENERIC
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.curve import POINTS
from gamejax.results.fit import Fit, variable_of
from gamejax.support.parameters import Prior
from gamejax.symbolic.family import count_grid_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Json = dict[str, Any]
# A function of `plots`, with its arguments.
Drawing: TypeAlias = "functools.partial[Figure]"

# The paper quotes w from supernovae here, just below their first redshift.
_SUPERNOVA_Z = 0.02
FITTED = "fitted"


class Bands:
    """One fit's bands, each computed once for the summary and the table.

    Their names are `f`, `slope` and, for H or μ, `hubble` and each name in `matter` for its w.
    That holds the priors on Ωm, or `FITTED` alone where each draw has its own.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, self.x = fit, table_points(fit)
        self.universe: Expansion | None = None
        self.matter: dict[str, Prior | None] = {}
        self._known: dict[tuple[str, float], Band] = {}
        self._functions: dict[str, Callable[..., Band]] = {
            "f": fit.band,
            "slope": functools.partial(fit.band, order=1),
        }
        if fit.quantity.kind is not GENERIC:
            self.universe = expansion_of(fit)
            # The summary and the figures state its cautions in their own way.
            universe = without_cautions(self.universe)
            is_hubble = fit.quantity.kind is HUBBLE and not fit.quantity.y_unit
            self._functions["hubble"] = fit.band if is_hubble else universe.hubble
            own = "omega_m" in fitted_values(universe)
            self.matter = {FITTED: None} if own else {p.name: p for p in MATTER_PRIORS}
            for name, prior in self.matter.items():
                self._functions[name] = functools.partial(universe.w, omega_m=prior)

    def along(self, name: str, level: float = ONE_SIGMA) -> Band:
        """At the table's points, `x`."""
        if (name, level) not in self._known:
            self._known[name, level] = jax.device_get(self._functions[name](self.x, level=level))
        return self._known[name, level]

    def at(self, name: str, x: float) -> Band:
        """At one point."""
        return self.at_each(name, [x])[0]

    def at_each(self, name: str, x: Sequence[float]) -> list[Band]:
        """At each of a few points."""
        # Repeated to the shape of the table's grid, they need no compilation of their own.
        known = list(x) == [self.x[0]]
        repeated = np.resize(x, len(self.x)) * 1.0
        band = self.along(name) if known else self._functions[name](repeated)
        return [jax.tree.map(itemgetter(i), jax.device_get(band)) for i in range(len(x))]


class Results(abc.ABC):
    """What is printed and written of a fit. Each engine has a subclass. Use it in float64.

    Attributes:
        lead: the fit.
        bands: those of each uncertainty that gives any, by name, the one to quote first.
    """

    # The table's bounds besides those at 68%: the ending of their columns, and their level.
    wider_levels: ClassVar[dict[str, float]] = {}

    def __init__(self, fit: Fit) -> None:
        self.lead = fit
        self.bands = {
            name: Bands(each) for name, each in fit.readings().items() if each.uncertainty.has_band
        }

    @property
    def quoted_priors(self) -> tuple[Prior, ...]:
        """The prior on Ωm with which w is printed and drawn. The files hold w with every one.

        It is the one that shares no object with any built-in data.
        """
        return (PLANCK_2018,)

    @property
    def quoted_matter(self) -> list[str]:
        """The names of the w that are printed."""
        return [prior.name for prior in self.quoted_priors] or [FITTED]

    @property
    def joint(self) -> bool:
        return isinstance(self.lead.likelihood, JointLikelihood)

    @property
    def cosmological(self) -> bool:
        return self.lead.quantity.kind is not GENERIC

    @property
    def variable(self) -> str:
        """What x is called. It is always an identifier."""
        return variable_of(self.lead)

    @property
    def quoted_at(self) -> float:
        """The x of the printed values: today, or for other data their middle."""
        quantity = self.lead.quantity
        low, high = map(float, quantity.x_range)
        middle = (low * high) ** 0.5 if quantity.positive_x else (low + high) / 2
        if axis := quantity.time_axis:
            return axis.round_as_written((low + high) / 2, high - low)
        return {HUBBLE: 0.0, DISTANCE_MODULUS: _SUPERNOVA_Z}.get(quantity.kind, middle)

    @functools.cached_property
    def lcdm(self) -> BestFit | None:
        return best_fit(self.lead) if self.cosmological else None

    @abc.abstractmethod
    def summary(self) -> Json:
        """The content of `summary.json`."""

    @abc.abstractmethod
    def as_text(self, summary: Json) -> str:
        """That summary for the screen."""

    @abc.abstractmethod
    def formula(self) -> tuple[str, str]:
        """The formula to write, as text and as LaTeX."""

    def own_figures(self) -> list[Drawing]:
        """The figures that only this engine has."""
        return []

    def own_columns(self) -> dict[str, np.ndarray]:
        """The same for the table."""
        return {}


def table_points(fit: Fit) -> np.ndarray:
    """The quantity's grid, and for H(z) one from today."""
    low, high = fit.x_range
    count = count_grid_points(fit.members.shapes, POINTS)
    if fit.quantity.kind is HUBBLE:
        return np.linspace(min(low, 0), high, count)
    return fit.quantity.grid(count)
