"""Any number of data as a few whitened rows, which give the same χ² for every smooth curve.

    χ² = |y − design @ g|² + floor,    where g is the curve at the points of a grid.

Many data read the curve through piecewise polynomials on Chebyshev nodes, and a QR factorisation
leaves one row for each node. Those rows are then projected on the directions in which the genes
differ most, by a truncated SVD. What either step drops from the data goes into the floor.
"""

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

# Above this many data, a curve is read from PANELS pieces, each a polynomial through NODES nodes.
_MOST_DATA_WITHOUT_PANELS = 960
PANELS = 48
NODES = 10
# The highest frequency in t that those polynomials follow to 0.2%.
_HIGHEST_ON_PANELS = 450.0
# Lengths are rounded up to these, so that data of similar sizes share their compilations.
_SMALL_BUCKETS = (16, 32, 48, 64, 96, 128, 192, 256)
_BUCKETS = (*_SMALL_BUCKETS, *range(PANELS * NODES, _MOST_DATA_WITHOUT_PANELS + 1, 96))
# All genes at all points at once would take much memory.
_POINTS_AT_ONCE = 96
_SAMPLED_GENES = 1024


class Grid(NamedTuple):
    """The t at which to evaluate a curve, and how its values there give those at the data.

    Datum i is `weights[i] @ values.reshape(-1, NODES)[panel[i]]`. With few data, the points
    are the data's own, and `panel` and `weights` are `None`.

    Attributes:
        points: shape `(points,)`.
        panel: the piece in which each datum lies, shape `(data,)`.
        weights: of the nodes of that piece, shape `(data, NODES)`.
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
        """From shape `(points,)` to `(data,)`. In numpy, a first axis may hold many curves."""
        if self.panel is None or self.weights is None:
            return values
        if values.ndim == 1:
            return (values.reshape(-1, NODES)[self.panel] * self.weights).sum(axis=1)
        from scipy.sparse import csr_array

        data_count = len(self.panel)
        columns = np.asarray(self.panel)[:, None] * NODES + np.arange(NODES)
        row_starts = NODES * np.arange(data_count + 1)
        interpolation = csr_array(
            (np.ravel(self.weights), columns.ravel(), row_starts), (data_count, len(self.points))
        )
        return np.asarray(values @ interpolation.T)


def choose_grid(t: Numbers, cuts: Numbers | None = None) -> Grid:
    """The grid for data at `t`, which may be traced, of a curve that may break at the `cuts`."""
    if len(t) <= _MOST_DATA_WITHOUT_PANELS:
        return Grid(t)
    return build_panels(t) if cuts is None else _build_cut_panels(t, cuts)


def _build_cut_panels(t: Numbers, cuts: Numbers) -> Grid:
    """The grid of panels, with one more for each of at most `PANELS` cuts between 0 and 1."""
    xp = np if isinstance(t, np.ndarray) and isinstance(cuts, np.ndarray) else jnp
    nodes = chebyshev.chebpts1(NODES)
    edges = xp.sort(xp.concatenate([xp.linspace(0, 1, PANELS + 1), xp.asarray(cuts)]))
    widths = xp.diff(edges)
    points = edges[:-1, None] + widths[:, None] * (nodes[None] + 1) / 2
    panel = xp.searchsorted(edges[1:-1], t, side="right")
    local_t = 2 * (t - edges[panel]) / widths[panel] - 1
    weights = xp.vander(local_t, NODES) @ np.linalg.inv(np.vander(nodes, NODES))
    return Grid(points.ravel(), panel, weights)


def build_panels(t: Numbers, slopes: bool = False) -> Grid:
    """The grid of panels, which gives a curve at `t`, or with `slopes` its derivative in t."""
    xp = np if isinstance(t, np.ndarray) else jnp
    nodes = chebyshev.chebpts1(NODES)
    points = (np.arange(PANELS)[:, None] + (nodes + 1) / 2) / PANELS

    # From the values at a panel's nodes to its polynomial's coefficients, highest power first.
    to_coefficients = np.linalg.inv(np.vander(nodes, NODES))
    if slopes:
        differentiate = 2 * PANELS * np.diag(np.arange(NODES - 1, 0, -1), -1)
        to_coefficients = differentiate @ to_coefficients

    panel = xp.clip(xp.floor(t * PANELS), 0, PANELS - 1)
    # It runs from −1 to 1 over each panel.
    local_t = 2 * (t * PANELS - panel) - 1
    weights = xp.vander(local_t, NODES) @ to_coefficients
    return Grid(points.ravel(), panel.astype(int), weights)


class Rows(NamedTuple):
    """χ² = |y − design @ g|² + floor, where g is a curve at the `points`.

    Attributes:
        points: values of t, shape `(points,)`.
        design: shape `(rows, points)`.
        y: shape `(rows,)`.
        floor: the part of χ² that these rows leave out.
        data_count: the number of data that they stand for.
    """

    points: np.ndarray
    design: np.ndarray
    y: np.ndarray
    floor: float
    data_count: int


def whiten_rows(data: Dataset, grid: Grid, target: np.ndarray, factor: np.ndarray) -> Rows:
    """Write the χ² of `target − factor · g` as rows with unit errors.

    Args:
        data: gives the errors.
        grid: gives g at the data.
        target: shape `(data,)`.
        factor: shape `(data,)`.

    Returns:
        A row for each datum or, on panels, for each node.
    """
    whitener = data.whitener
    is_correlated = data.cov is not None
    y = whitener @ target if is_correlated else whitener * target

    if grid.panel is None or grid.weights is None:
        design = whitener * factor if is_correlated else np.diag(whitener * factor)
        floor = 0.0
    elif is_correlated:
        by_panel = np.zeros((len(data), len(grid.points) // NODES, NODES))
        by_panel[np.arange(len(data)), grid.panel] = factor[:, None] * grid.weights
        design, y, floor = _triangularise(whitener @ by_panel.reshape(len(data), -1), y)
    else:
        weights = (whitener * factor)[:, None] * np.asarray(grid.weights)
        design, y, floor = _triangularise_panels(grid, weights, y)
    return Rows(np.asarray(grid.points), design, y, floor, len(data))


def _triangularise(design: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The design, y and floor of the square system with the same χ², by QR."""
    size = design.shape[1]
    missing_rows = max(size + 1 - len(y), 0)
    augmented = np.pad(np.column_stack([design, y]), ((0, missing_rows), (0, 0)))
    triangle = np.asarray(np.linalg.qr(augmented, mode="r"))
    floor = float(triangle[size, size] ** 2)
    return triangle[:size, :size], triangle[:size, size], floor


def _triangularise_panels(
    grid: Grid, weights: np.ndarray, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The same for independent data, whose design has a separate block for each panel."""
    panel_of_datum = np.asarray(grid.panel)
    size = len(grid.points)
    design = np.zeros((size, size))
    reduced_y = np.zeros(size)
    floor = 0.0
    order = np.argsort(panel_of_datum, kind="stable")
    panel_ends = np.cumsum(np.bincount(panel_of_datum, minlength=size // NODES))
    for panel, in_panel in enumerate(np.split(order, panel_ends[:-1])):
        block_design, block_y, block_floor = _triangularise(weights[in_panel], y[in_panel])
        nodes = slice(panel * NODES, (panel + 1) * NODES)
        design[nodes, nodes] = block_design
        reduced_y[nodes] = block_y
        floor += block_floor
    return design, reduced_y, floor


def stack_rows(parts: list[Rows]) -> Rows:
    """The sum of several χ² on one grid."""
    return Rows(
        points=parts[0].points,
        design=np.vstack([part.design for part in parts]),
        y=np.concatenate([part.y for part in parts]),
        floor=sum(part.floor for part in parts),
        data_count=sum(part.data_count for part in parts),
    )


def reduce_rows(
    rows: Rows, pool: Pool, most: int, others: np.ndarray | None = None
) -> tuple[Rows, Array]:
    """Project `rows` on a few directions, and evaluate every gene in them. It needs float64.

    Args:
        rows: the χ² to reduce.
        pool: the genes.
        most: how many rows to keep at most.
        others: further curves that the rows must tell apart, shape `(curves, points)`.

    Returns:
        The reduced rows, and the genes in them, of shape `(genes, rows)`.
    """
    if len(rows.y) > most:
        directions = _find_main_directions(rows, pool, most, others)
        y = directions @ rows.y
        dropped_chi2 = float(np.sum((rows.y - directions.T @ y) ** 2))
        rows = rows._replace(design=directions @ rows.design, y=y, floor=rows.floor + dropped_chi2)
    rows = _pad_rows(rows)
    return rows, evaluate_pool_in_rows(pool, rows)


def evaluate_pool_in_rows(pool: Pool, rows: Rows) -> Array:
    """Every gene as `rows` see it, of shape `(genes, rows)`. It needs float64."""
    point_count = len(rows.points)
    chunks = np.array_split(np.arange(point_count), max(point_count // _POINTS_AT_ONCE, 1))
    contributions = (
        _multiply_by_transpose(pool.values(rows.points[chunk]), rows.design[:, chunk])
        for chunk in chunks
    )
    return functools.reduce(jnp.add, contributions)


def sample_gene_values(pool: Pool, t: np.ndarray) -> np.ndarray:
    """Some genes at `t`, the rough ones scaled down, and a constant, as `(curves, len(t))`."""
    usable = np.flatnonzero(pool.prior)
    sample_size = min(_SAMPLED_GENES, len(usable))
    genes = np.random.default_rng(0).choice(usable, sample_size, replace=False)
    values = pool.evaluate_genes(genes, t)
    weighted = values / (1 + pool.roughness[genes, None] / 10)
    return np.vstack([weighted, np.ones(len(t))])


def _find_main_directions(
    rows: Rows, pool: Pool, count: int, others: np.ndarray | None
) -> np.ndarray:
    """The `count` combinations of rows in which the genes, above all smooth ones, differ most."""
    curves = [sample_gene_values(pool, rows.points)]
    if others is not None:
        curves.append(others)
    vectors = np.vstack(curves) @ rows.design.T
    _, _, directions = np.linalg.svd(vectors, full_matrices=len(vectors) < count)
    return np.asarray(directions[:count])


def _pad_rows(rows: Rows) -> Rows:
    """The same χ², with the numbers of points and of rows rounded up to a bucket."""
    spare_points = _round_up_to_bucket(len(rows.points)) - len(rows.points)
    spare_rows = _round_up_to_bucket(len(rows.y)) - len(rows.y)
    return rows._replace(
        points=np.pad(rows.points, (0, spare_points), mode="edge"),
        design=np.pad(rows.design, ((0, spare_rows), (0, spare_points))),
        y=np.pad(rows.y, (0, spare_rows)),
    )


def _round_up_to_bucket(size: int) -> int:
    return next(bucket for bucket in _BUCKETS if bucket >= size)


@quick_jit
def _multiply_by_transpose(a: Array, b: np.ndarray) -> Array:
    return jnp.matmul(a, b.T, precision="highest")
