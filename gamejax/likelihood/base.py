"""What the engines need to know of the data.

A `Likelihood` holds the data sets and says what they measure. Its `fitness` is the same χ² reduced
to arrays, as a function of a curve's values at fixed points, which JAX can compile.
"""

import abc
import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset, with_values
from gamejax.data.quantity import Quantity
from gamejax.likelihood.offsets import Offset, OffsetFit
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.record import Record


class Noise(NamedTuple):
    """What turns the data into a noisy copy, if its entries are standard normal.

    Attributes:
        data: added to the whitened data, of shape `(..., rows)`.
        parameters: by name, how many σ each parameter lies from the mean of its prior.
    """

    data: Numbers
    parameters: dict[str, Numbers]


class Fitness(eqx.Module):
    """Points at which to evaluate a candidate curve, and a map from those values to χ².

    Attributes:
        points: the x at which a candidate is needed, of shape `(m,)`.
        floor: the part of χ² that no candidate can change.
    """

    points: eqx.AbstractVar[Numbers]
    floor: eqx.AbstractVar[Numbers]

    @property
    @abc.abstractmethod
    def rows(self) -> int:
        """The number of whitened residuals."""

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters that a `Noise` may move."""
        return ()

    @property
    def noise_size(self) -> int:
        """How many standard normals make a `Noise`."""
        return self.rows + len(self.parameter_names)

    def noise(self, normals: np.ndarray) -> Noise:
        """`normals`, of shape `(..., noise_size)`, as a `Noise`."""
        parameters: dict[str, Numbers] = {
            name: normals[..., column]
            for column, name in enumerate(self.parameter_names, start=self.rows)
        }
        return Noise(data=normals[..., : self.rows], parameters=parameters)

    @abc.abstractmethod
    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        """Marginalise the offset of one candidate, given its `values` at `points`.

        Args:
            values: of shape `(m,)`.
            noise: what to add to the data first, to score against a noisy copy.

        Returns:
            The best offset, and the whitened residuals of shape `(rows,)`.
        """

    def chi2(self, values: Array, noise: Noise | None = None) -> Array:
        """χ² = rᵀC⁻¹r of one candidate, the paper's (2.18); infinite where it is not finite."""
        residuals = self.fit_offset(values, noise).residuals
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
    residuals: np.ndarray
    chi2: float
    offset: float


class Likelihood(eqx.Module):
    """Data, and how a curve is compared with them."""

    # How the curve's own offset is marginalised.
    offset: eqx.AbstractVar[Offset]

    @property
    @abc.abstractmethod
    def datasets(self) -> tuple[Dataset, ...]:
        """The measurements."""

    @property
    @abc.abstractmethod
    def x_range(self) -> tuple[Scalar, Scalar]:
        """The interval over which the curve matters."""

    @property
    @abc.abstractmethod
    def node_counts(self) -> tuple[int, ...]:
        """The values of `nodes` for the search to try, cheapest first."""

    @property
    @abc.abstractmethod
    def quantity(self) -> Quantity:
        """What a curve that fits these data stands for."""

    @property
    @abc.abstractmethod
    def direct_data(self) -> tuple[Dataset, ...]:
        """The data sets whose y is the curve's own value."""

    @property
    def slope_data(self) -> tuple[Dataset, ...]:
        """Those whose y is its slope."""
        return ()

    @property
    def identity(self) -> object:
        """The numbers that tell this likelihood from another."""
        return [
            (data.x, data.y, data.sigma, data.cov, data.x_sigma, data.limits)
            for data in self.datasets
        ]

    def record(self) -> Record:
        """What a saved file holds of it."""
        abouts = [dataclasses.asdict(data.about) for data in self.datasets]
        record = Record({"offset": self.offset.value, "data": abouts})
        for index, data in enumerate(self.datasets):
            arrays = {"x": data.x, "y": data.y}
            if data.cov is None:
                arrays["sigma"] = data.sigma
            else:
                arrays["cov"] = data.cov
            if data.x_sigma is not None:
                arrays["x_sigma"] = data.x_sigma
            if data.limits is not None:
                arrays["limits"] = data.limits
            record |= Record(arrays=arrays).under(f"data{index}")
        return record

    def is_exact_on(self, nodes: int) -> bool:
        """Whether `fitness(nodes)` is the exact χ²."""
        return False

    @abc.abstractmethod
    def fitness(self, nodes: int | None = None) -> Fitness:
        """χ² on that many nodes; with `None`, the exact χ², which can be traced."""

    def with_datasets(self, datasets: Iterable[Dataset]) -> Self:
        """The same with other measurements at the same x."""
        return eqx.tree_at(lambda likelihood: likelihood.datasets, self, tuple(datasets))

    def with_values(self, y: Numbers | None = None, sigma: Numbers | None = None) -> Self:
        """The same with other `y` or `sigma`, each over the rows of all `datasets` in turn."""
        datasets = []
        start = 0
        for data in self.datasets:
            rows = slice(start, start + len(data))
            new_y = None if y is None else y[rows]
            new_sigma = None if sigma is None else sigma[rows]
            datasets.append(with_values(data, new_y, new_sigma))
            start += len(data)
        return self.with_datasets(datasets)

    @abc.abstractmethod
    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        """How `curve` meets each data set, by name."""
