"""Gaussian χ² of a curve's values, with its offset marginalised."""

from collections.abc import Callable
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset, require_errors
from gamejax.data.kinds import find_kind
from gamejax.data.quantity import Quantity, is_too_fine_for_float32
from gamejax.likelihood import nodes as chebyshev
from gamejax.likelihood.base import Fitness, Likelihood, Noise, Residuals
from gamejax.likelihood.offsets import Offset, OffsetFit
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError

# Up to here, evaluating at the data costs no more than interpolating from nodes.
_MOST_UNCOMPRESSED = 64
_NODE_COUNTS = (32, 64, 128, 256)
# Past this, a search on the exact χ² would take hours.
_MOST_EXACT = 4096
# XLA's CPU loops are up to 2.4 times slower on a length that is no multiple of this.
_LANES = 8
_ROWS_PER_QR = 2**14


def whiten(whitener: Numbers, values: Numbers) -> Array:
    """Apply a whitening matrix, or a diagonal one given as a vector, to a vector."""
    return cast(Array, whitener * values if whitener.ndim == 1 else whitener @ values)


class Linear(Fitness):
    """χ² = |target − design · (scale · values + shift)|² + floor."""

    points: Numbers
    design: Numbers
    target: Numbers
    # What a shift of 1 does to the whitened model.
    unit: Numbers
    floor: Numbers
    offset: Offset = eqx.field(static=True)

    @property
    def rows(self) -> int:
        return len(self.target)

    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        target = self.target if noise is None else self.target + noise.data * self._counts()
        return self.offset.fit(whiten(self.design, values), target, self.unit)

    def _counts(self) -> Numbers:
        """False on the rows of padding, which take no noise."""
        return self.design != 0 if self.design.ndim == 1 else jnp.any(self.design != 0, axis=1)


class Gaussian(Likelihood):
    """Direct measurements of the curve."""

    data: Dataset
    offset: Offset = eqx.field(static=True)

    def __init__(self, data: Dataset, offset: str | None) -> None:
        require_errors(data)
        self.data, self.offset = data, Offset.named(offset)

    @property
    def quantity(self) -> Quantity:
        data, about = self.data, self.data.about
        return Quantity(
            np.array(self.x_range, float),
            find_kind(about.kind),
            relative=about.relative,
            arbitrary_zero=about.arbitrary_zero,
            x_unit=about.x_unit,
            y_unit=about.y_unit,
            needs_float64=is_too_fine_for_float32(data.x, data.y, data.sigma),
            x_origin=about.x_origin,
        )

    @property
    def direct_data(self) -> tuple[Dataset, ...]:
        return (self.data,)

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        return (self.data,)

    @property
    def x_range(self) -> tuple[Scalar, Scalar]:
        return self.data.x.min(), self.data.x.max()

    @property
    def node_counts(self) -> tuple[int, ...]:
        size = len(self.data)
        if size <= _MOST_UNCOMPRESSED:
            return (size,)
        counts = tuple(count for count in _NODE_COUNTS if count < size)
        return (*counts, size) if size <= _MOST_EXACT else counts

    def is_exact_on(self, nodes: int) -> bool:
        return nodes >= len(self.data)

    def fitness(self, nodes: int | None = None) -> Linear:
        data, whitener = self.data, self.data.whitener
        unit = whitener if whitener.ndim == 1 else whitener.sum(axis=1)
        exact = Linear(data.x, whitener, whiten(whitener, data.y), unit, np.zeros(()), self.offset)
        if nodes is None:
            return exact
        return _padded(exact) if self.is_exact_on(nodes) else _compressed(exact, nodes)

    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        as_it_is = Gaussian(self.data, None)
        return {self.data.about.name: as_it_is.compare(np.asarray(curve(self.data.x)))}

    def compare(self, model: np.ndarray) -> Residuals:
        """How the values `model`, one per row, meet the data."""
        with np.errstate(all="ignore"):
            best = self.fitness().fit_offset(cast(Array, model))
        scale, shift = float(best.scale), float(best.shift)
        chi2 = float(np.sum(np.square(best.residuals)))
        offset = scale if self.offset is Offset.MULTIPLICATIVE else shift
        return Residuals(self.data, self.data.y - (scale * model + shift), chi2, offset)


def check_one_curve(data: Dataset) -> Dataset:
    """A user's `data`, if they are measurements of one curve."""
    if not isinstance(data, Dataset):
        raise InputError(f"data must be a Dataset, not {type(data).__name__}")
    if len(set(data.about.quantities)) > 1:
        raise InputError(
            f"the rows of {data.about.name} measure different quantities, so they lie on no one "
            "curve; use cosmology.infer_jointly or reconstruct_jointly, or select rows"
        )
    return data


def build_gaussian(data: Dataset, offset: str | None) -> Gaussian:
    """The likelihood of a user's `data`."""
    return Gaussian(check_one_curve(data), offset)


def _padded(exact: Linear) -> Linear:
    """The same χ² on a whole number of vector lanes, by adding points of zero weight."""
    extra = (0, -len(exact.points) % _LANES)
    return Linear(
        np.pad(exact.points, extra, mode="edge"),
        np.pad(exact.design, extra),
        np.pad(exact.target, extra),
        np.pad(exact.unit, extra),
        exact.floor,
        exact.offset,
    )


def _compressed(exact: Linear, count: int) -> Linear:
    """Interpolation from `count` nodes and whitening, folded into one square matrix by QR."""
    x = np.asarray(exact.points)
    nodes = chebyshev.nodes_spanning(x, count)
    triangle: np.ndarray = np.zeros((0, count + 1))
    # Independent errors let the QR take the rows in turn, in bounded memory.
    step = _ROWS_PER_QR if exact.design.ndim == 1 else len(x)
    for start in range(0, len(x), step):
        rows = slice(start, start + step)
        design, interpolation = exact.design[rows], nodes.interpolation(x[rows])
        whitened = design[:, None] * interpolation if design.ndim == 1 else design @ interpolation
        block = np.column_stack([whitened, exact.target[rows]])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
    design, target = triangle[:count, :count], triangle[:count, count]
    floor = np.asarray(triangle[count, count] ** 2)
    return Linear(nodes.points, design, target, design.sum(axis=1), floor, exact.offset)
