"""The Gaussian likelihood of a curve's values, with its offset marginalised.

With a whitener W, for which WᵀW = C⁻¹, it is χ² = |W y − W f(x)|².

For many rows, f(x) ≈ A v is interpolated from its values v at a few Chebyshev nodes. The QR
factorisation of [W A, W y] then has the triangle [[R, t], [0, ρ]], and χ² = |t − R v|² + ρ², whose
cost does not depend on the number of rows.

Reference: Golub and Van Loan, Matrix Computations, chapter 5.
"""

from collections.abc import Callable
from typing import cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.data.dataset import Dataset, require_curve, require_errors, require_plain_rows
from gamejax.data.kinds import find_kind
from gamejax.data.quantity import Quantity, is_too_fine_for_float32
from gamejax.likelihood.base import Fitness, Likelihood, Noise, Residuals
from gamejax.likelihood.nodes import Interpolation, choose_nodes
from gamejax.likelihood.offsets import Offset, OffsetFit
from gamejax.support.arrays import Numbers, Scalar
from gamejax.support.errors import InputError, warn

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
    if whitener.ndim == 1:
        return cast(Array, whitener * values)
    return cast(Array, whitener @ values)


def whiten_each(whitener: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`whiten` in numpy, for each of `values`, of shape `(sets, rows)`."""
    return np.asarray(values * whitener if whitener.ndim == 1 else values @ whitener.T)


class Linear(Fitness):
    """χ² = |target − design · (scale · values + shift)|² + floor.

    Attributes:
        points: where the values are, of shape `(m,)`.
        design: from values to the whitened model, of shape `(rows, m)`, or `(m,)` if diagonal.
        target: the whitened data, of shape `(rows,)`.
        unit: what a shift of 1 does to the whitened model, of shape `(rows,)`.
        floor: the part of χ² that no values can change.
        offset: whether the scale or the shift is free.
    """

    points: Numbers
    design: Numbers
    target: Numbers
    unit: Numbers
    floor: Numbers
    offset: Offset = eqx.field(static=True)

    @property
    def rows(self) -> int:
        return len(self.target)

    def fit_offset(self, values: Array, noise: Noise | None = None) -> OffsetFit:
        target = self.target
        if noise is not None:
            target = target + noise.data * self._mark_real_rows()
        return self.offset.fit(whiten(self.design, values), target, self.unit)

    def differentiate_by_offset(self, values: Array) -> Numbers:
        """How the whitened model moves with the free offset, of shape `(rows,)`."""
        return self.unit if self.offset is Offset.ADDITIVE else whiten(self.design, values)

    def _mark_real_rows(self) -> Numbers:
        """False on the rows of padding, which take no noise."""
        if self.design.ndim == 1:
            return self.design != 0
        return jnp.any(self.design != 0, axis=1)


class Gaussian(Likelihood):
    """Direct measurements of the curve.

    Args:
        data: the measurements, with their errors.
        offset: the constant left free: `"multiplicative"`, `"additive"` or `None`.
    """

    data: Dataset
    offset: Offset = eqx.field(static=True)

    def __init__(self, data: Dataset, offset: str | None) -> None:
        require_errors(data)
        self.data = data
        self.offset = Offset.named(offset)

    @property
    def quantity(self) -> Quantity:
        data = self.data
        about = data.about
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
        if size > _MOST_EXACT:
            return counts
        return (*counts, size)

    def is_exact_on(self, nodes: int) -> bool:
        return nodes >= len(self.data)

    def fitness(self, nodes: int | None = None) -> Linear:
        require_plain_rows(self.data, "a fit by χ²")
        whitener = self.data.whitener
        exact = Linear(
            points=self.data.x,
            design=whitener,
            target=whiten(whitener, self.data.y),
            unit=whitener if whitener.ndim == 1 else whitener.sum(axis=1),
            floor=np.zeros(()),
            offset=self.offset,
        )
        if nodes is None:
            return exact
        if self.is_exact_on(nodes):
            return _pad_to_lanes(exact)
        return compress_onto_nodes(exact, choose_nodes(np.asarray(exact.points), nodes))

    def residuals(self, curve: Callable[[Numbers], Array]) -> dict[str, Residuals]:
        # A fitted curve already holds its offset.
        without_offset = Gaussian(self.data, None)
        model = np.asarray(curve(self.data.x))
        return {self.data.about.name: without_offset.compare(model)}

    def compare(self, model: np.ndarray) -> Residuals:
        """How the values `model`, one per row, meet the data once the offset is at its best."""
        with np.errstate(all="ignore"):
            best = self.fitness().fit_offset(cast(Array, model))
        scale = float(best.scale)
        shift = float(best.shift)
        residuals = self.data.y - (scale * model + shift)
        chi2 = float(np.sum(np.square(best.residuals)))
        offset = scale if self.offset is Offset.MULTIPLICATIVE else shift
        return Residuals(self.data, residuals, chi2, offset)


def check_one_curve(data: Dataset) -> Dataset:
    """A user's `data`, if they are measurements of one curve."""
    if not isinstance(data, Dataset):
        raise InputError(f"data must be a Dataset, not {type(data).__name__}")
    require_curve(data)
    if len(set(data.about.quantities)) > 1:
        raise InputError(
            f"the rows of {data.about.name} measure different quantities, so they lie on no one "
            "curve; use a joint fit, such as cosmology.infer_jointly, or select rows"
        )
    return data


def build_gaussian(data: Dataset, offset: str | None) -> Gaussian:
    """The likelihood of a user's `data`."""
    if check_one_curve(data).x_sigma is not None:
        # A file's errors in x are read unasked, and released versions fit such files.
        warn("the paper's search takes x as exact; infer (gamejax infer) allows for its errors")
        sigma = data.sigma if data.has_errors and data.cov is None else None
        data = Dataset(data.x, data.y, sigma, data.cov, limits=data.limits, about=data.about)
    require_plain_rows(data, "the genetic search")
    return Gaussian(data, offset)


def _pad_to_lanes(exact: Linear) -> Linear:
    """The same χ² on a whole number of vector lanes, by adding points of zero weight."""
    missing = -len(exact.points) % _LANES
    padding = (0, missing)
    return Linear(
        np.pad(exact.points, padding, mode="edge"),
        np.pad(exact.design, padding),
        np.pad(exact.target, padding),
        np.pad(exact.unit, padding),
        exact.floor,
        exact.offset,
    )


def compress_onto_nodes(exact: Linear, nodes: Interpolation) -> Linear:
    """Interpolation from `nodes` and whitening, folded into one square matrix by QR."""
    x = np.asarray(exact.points)
    count = len(nodes.points)
    independent = exact.design.ndim == 1
    # Independent errors let the QR take the rows in turn, in bounded memory.
    block_size = _ROWS_PER_QR if independent else len(x)

    triangle: np.ndarray = np.zeros((0, count + 1))
    for start in range(0, len(x), block_size):
        rows = slice(start, start + block_size)
        whitener = exact.design[rows]
        interpolation = nodes.interpolation(x[rows])
        whitened = whitener[:, None] * interpolation if independent else whitener @ interpolation
        block = np.column_stack([whitened, exact.target[rows]])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))

    design = triangle[:count, :count]
    return Linear(
        points=nodes.points,
        design=design,
        target=triangle[:count, count],
        unit=design.sum(axis=1),
        floor=np.asarray(triangle[count, count] ** 2),
        offset=exact.offset,
    )
