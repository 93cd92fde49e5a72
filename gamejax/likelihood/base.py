"""What the search and the ensemble need to know of the data."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from gamejax.data.dataset import Dataset


class Match(NamedTuple):
    """How a candidate meets the data once it becomes `scale * candidate + shift`."""

    residuals: Array
    scale: Array
    shift: Array


class Fitness(eqx.Module):
    """Points at which to evaluate a candidate, and a map from those values to χ².

    `noise` is added to the whitened data, so standard normal noise makes a noisy copy. If
    the model has a parameter with a prior, the last entry moves that, in standard deviations.
    """

    points: eqx.AbstractVar[Any]
    # The part of χ² that no candidate can change.
    floor: eqx.AbstractVar[Any]

    @property
    @abc.abstractmethod
    def noise_size(self) -> int:
        """The length of `noise`, and of the residuals."""

    @abc.abstractmethod
    def match(self, values: Array, noise: Array | None = None) -> Match:
        """Marginalise the offset of one candidate, given its `values` at `points`."""

    def chi2(self, values: Array, noise: Array | None = None) -> Array:
        """The χ² of one candidate; infinite if it is not finite at some point."""
        residuals = self.match(values, noise).residuals
        chi2 = residuals @ residuals + self.floor
        return jnp.where(jnp.isfinite(chi2), chi2, jnp.inf)


class Residuals(NamedTuple):
    """How a curve meets one data set.

    Attributes:
        data: the measurements.
        residuals: data minus model, shape `(n,)`, in the units of `data.y`.
        chi2: their χ².
        offset: the constant added to the model, or the factor on it, that was marginalised.
    """

    data: Dataset
    residuals: Any
    chi2: float
    offset: float


class Meaning(eqx.Module):
    """What a fitted curve stands for. It stays with the curve when the data are left behind."""

    kind: str = eqx.field(static=True)
    # Whether the curve is known only as a ratio to its value at 0, or only up to a constant.
    relative: bool = eqx.field(static=True)
    arbitrary_zero: bool = eqx.field(static=True)
    note: str = eqx.field(static=True, default="")
    # Parameters of the model that the fit assumed.
    assumed: dict[str, Any] = eqx.field(default_factory=dict)


class Likelihood(eqx.Module):
    """Data, and how a curve is compared with them."""

    # How the curve's own offset is marginalised.
    offset: eqx.AbstractVar[str | None]

    @property
    @abc.abstractmethod
    def datasets(self) -> tuple[Dataset, ...]:
        """The measurements."""

    @property
    @abc.abstractmethod
    def x_range(self) -> tuple[Any, Any]:
        """The interval over which the curve matters."""

    @property
    @abc.abstractmethod
    def node_counts(self) -> tuple[int, ...]:
        """The values of `nodes` for the search to try, cheapest first."""

    @property
    def meaning(self) -> Meaning:
        about = self.datasets[0].about
        return Meaning(about.kind, relative=False, arbitrary_zero=about.arbitrary_zero)

    @property
    def identity(self) -> Any:
        """The numbers that tell this likelihood from another."""
        return [(data.x, data.y, data.sigma, data.cov) for data in self.datasets]

    @property
    def has_prior(self) -> bool:
        """Whether the last entry of a fitness's `noise` moves a parameter of the model."""
        return False

    def is_exact_on(self, nodes: int) -> bool:
        """Whether `fitness(nodes)` is the exact χ²."""
        return False

    @abc.abstractmethod
    def fitness(self, nodes: int | None = None) -> Fitness:
        """χ² on that many nodes; with `None`, the exact χ², which can be traced."""

    @abc.abstractmethod
    def with_values(self, y: Any = None, sigma: Any = None) -> Self:
        """The same with other `y` or `sigma`, each over the rows of all `datasets` in turn."""

    @abc.abstractmethod
    def residuals(self, curve: Callable[[Any], Array]) -> dict[str, Residuals]:
        """How `curve` meets each data set, by name."""
