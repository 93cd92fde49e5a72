"""Any number of data as a few whitened rows, which give the same χ² for every smooth curve."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from gamejax.data.dataset import Dataset
from gamejax.inference.genes.pool import Pool
from gamejax.results.residual_checks import nyquist_frequency
from gamejax.support.arrays import Numbers
from gamejax.support.compiling import quick_jit

# Above this many points, a curve is read at nodes: PANELS pieces, each a polynomial.
_MOST_OWN_POINTS = 960
PANELS, NODES = 48, 10
# The highest frequency in t that those polynomials follow to 0.2%.
_HIGHEST_ON_PANELS = 450.0
# Lengths are rounded up to these, so that data of similar sizes share their compilations.
_BUCKETS = (16, 32, 48, 64, 96, 128, 192, 256, *range(PANELS * NODES, _MOST_OWN_POINTS + 1, 96))
_SAMPLED_GENES = 1024


class Grid(NamedTuple):
    """The t at which to evaluate a curve, and how its values there give those at the data.

    Row i is `weights[i] @ values.reshape(PANELS, NODES)[panel[i]]`. With few data the points are
    their own, and there are no panels.
    """

    points: Numbers
    panel: Numbers | None = None
    weights: Numbers | None = None

    @property
    def highest_frequency(self) -> float:
        """The highest angular frequency in t that it resolves."""
        if self.panel is None:
            return nyquist_frequency(np.asarray(self.points))
        return _HIGHEST_ON_PANELS

    def at_data(self, values: Numbers) -> Numbers:
        """For one curve or, in numpy alone, for one to a row."""
        if self.panel is None or self.weights is None:
            return values
        if values.ndim == 1:
            return (values.reshape(PANELS, NODES)[self.panel] * self.weights).sum(axis=1)
        from scipy.sparse import csr_array

        places = np.asarray(self.panel)[:, None] * NODES + np.arange(NODES)
        entries = np.ravel(self.weights), places.ravel(), NODES * np.arange(len(places) + 1)
        return np.asarray(values @ csr_array(entries, (len(places), PANELS * NODES)).T)


def choose_grid(t: Numbers) -> Grid:
    """The grid for data at `t`, which may be traced."""
    return Grid(t) if len(t) <= _MOST_OWN_POINTS else build_panels(t)


def build_panels(t: Numbers, slopes: bool = False) -> Grid:
    """The grid of panels, which gives a curve at `t`, or with `slopes` its derivative in t."""
    xp, nodes = np if isinstance(t, np.ndarray) else jnp, chebyshev.chebpts1(NODES)
    panel = xp.clip(xp.floor(t * PANELS), 0, PANELS - 1)
    to_weights = np.linalg.inv(np.vander(nodes, NODES))
    if slopes:
        to_weights = 2 * PANELS * np.diag(np.arange(NODES - 1, 0, -1), -1) @ to_weights
    weights = xp.vander(2 * (t * PANELS - panel) - 1, NODES) @ to_weights
    points = (np.arange(PANELS)[:, None] + (nodes + 1) / 2) / PANELS
    return Grid(points.ravel(), panel.astype(int), weights)


class Rows(NamedTuple):
    """χ² = |y − design @ g|² + floor, where g is a curve at the `points`.

    `data_count` is the number of data that it stands for.
    """

    points: np.ndarray
    design: np.ndarray
    y: np.ndarray
    floor: float
    data_count: int


def whiten_rows(data: Dataset, grid: Grid, target: np.ndarray, factor: np.ndarray) -> Rows:
    """The χ² of `target − factor · g`, with the errors of `data`."""
    return Rows(np.asarray(grid.points), *_whitened(data, grid, target, factor), len(data))


def stack_rows(parts: list[Rows]) -> Rows:
    """The sum of several χ² on one grid."""
    points, designs, ys, floors, counts = zip(*parts, strict=True)
    return Rows(points[0], np.vstack(designs), np.concatenate(ys), sum(floors), sum(counts))


def reduce_rows(
    rows: Rows, pool: Pool, most: int, others: np.ndarray | None = None
) -> tuple[Rows, Array]:
    """The same in at most `most` rows, and each gene of `pool` in them. It needs float64.

    `others` holds further curves at the points, one to a row, that the rows must tell apart.
    """
    points, design, y, floor, count = rows
    if len(y) > most:
        kept = _main_directions(rows, pool, most, others)
        floor += float(np.sum((y - kept.T @ (kept @ y)) ** 2))
        design, y = kept @ design, kept @ y
    spare = _bucket(len(points)) - len(points)
    points, design = np.pad(points, (0, spare), mode="edge"), np.pad(design, ((0, 0), (0, spare)))
    # A few points at a time, since all genes at all nodes would take much memory.
    parts = np.split(np.arange(len(points)), max(len(points) // 96, 1))
    spare = _bucket(len(y)) - len(y)
    design, y = np.pad(design, ((0, spare), (0, 0))), np.pad(y, (0, spare))
    each = (_times_transpose(pool.values(points[part]), design[:, part]) for part in parts)
    return Rows(points, design, y, floor, count), functools.reduce(jnp.add, each)


@quick_jit
def _times_transpose(a: Array, b: np.ndarray) -> Array:
    return jnp.matmul(a, b.T, precision="highest")


def _whitened(
    data: Dataset, grid: Grid, target: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The matrix from values on `grid` to whitened rows, the data in those rows, and the floor."""
    whitener, correlated = data.whitener, data.cov is not None
    y = whitener @ target if correlated else whitener * target
    if grid.panel is None or grid.weights is None:
        return (whitener * factor if correlated else np.diag(whitener * factor)), y, 0.0
    size = PANELS * NODES
    if correlated:
        dense = np.zeros((len(data), PANELS, NODES))
        dense[np.arange(len(data)), grid.panel] = factor[:, None] * grid.weights
        return _triangle(whitener @ dense.reshape(-1, size), y)
    design, reduced_y, floor = np.zeros((size, size)), np.zeros(size), 0.0
    order, scale = np.argsort(grid.panel, kind="stable"), whitener * factor
    ends = np.cumsum(np.bincount(grid.panel, minlength=PANELS))[:-1]
    for panel, rows in enumerate(np.split(order, ends)):
        own = slice(panel * NODES, (panel + 1) * NODES)
        block = scale[rows, None] * np.asarray(grid.weights)[rows]
        design[own, own], reduced_y[own], rest = _triangle(block, y[rows])
        floor += rest
    return design, reduced_y, floor


def _triangle(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The square system with the same χ², by QR, and what it leaves of |y|²."""
    size = design.shape[1]
    stacked = np.pad(np.column_stack([design, y]), ((0, max(size + 1 - len(y), 0)), (0, 0)))
    triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    return triangle[:size, :size], triangle[:size, size], float(triangle[size, size] ** 2)


def _main_directions(rows: Rows, pool: Pool, count: int, others: np.ndarray | None) -> np.ndarray:
    """The `count` combinations of rows in which the genes, above all smooth ones, differ most."""
    usable = np.flatnonzero(pool.prior)
    some = np.random.default_rng(0).choice(usable, min(_SAMPLED_GENES, len(usable)), replace=False)
    values = pool.some_values(some, rows.points)
    weighted = values / (1 + pool.roughness[some, None] / 10)
    curves = [weighted, np.ones(values.shape[1])]
    if others is not None:
        curves.append(others)
    vectors = np.vstack(curves) @ rows.design.T
    return np.asarray(np.linalg.svd(vectors, full_matrices=len(vectors) < count)[2][:count])


def _bucket(size: int) -> int:
    return next(bucket for bucket in _BUCKETS if bucket >= size)
