"""A curve and its derivatives at any t, from its values at evenly spaced nodes on [0, 1].

Each point is read from the Lagrange polynomial through the ten nodes around it:

    g⁽ᵏ⁾(t) = Σ_j ℓ_j⁽ᵏ⁾(t) g_j.

With nodes h apart, the error of the polynomial is of order h¹⁰⁻ᵏ, and that of rounding ε/hᵏ. So a
high derivative is read from every second node, or more sparsely still.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from gamejax.support.arrays import Numbers, library_for, take

HIGHEST_ORDER = 8
_STENCIL = 10
# The most that 1/hᵏ may magnify rounding.
_MOST_MAGNIFICATION = 1e13
# With fewer cells, the polynomial's own error outgrows the rounding, at any order.
_FEWEST_CELLS = 64


def interpolate(values: Array, t: Numbers, order: int) -> Array:
    """dᵏg/dtᵏ, in the shape of `t`.

    Args:
        values: g at the nodes, shape `(nodes,)`.
        t: from 0 to 1. Where it is known, the weights are computed at once, by numpy.
        order: k, up to `HIGHEST_ORDER`.
    """
    indices, weights = _build_stencils(len(values), t, order)
    neighbours = take(values, indices)
    if order > 0:
        # A constant has no derivative, but a large one would bring its rounding.
        neighbours = neighbours - neighbours[..., :1]
    return jnp.sum(weights * neighbours, axis=-1)


def _build_stencils(node_count: int, t: Numbers, order: int) -> tuple[Numbers, Numbers]:
    """The nodes that each point is read from, and their weights, each `(*t.shape, _STENCIL)`."""
    library = library_for(t)
    cells = node_count - 1
    stride = _choose_stride(cells, order)
    span = stride * (_STENCIL - 1)
    position = t * cells
    first = library.clip(library.floor(position - (span - 1) / 2), 0, cells - span)
    # A point that is NaN must still have an index. Its weights are NaN.
    first = library.where(library.isnan(first), 0, first)
    steps = (position - first) / stride
    cell = library.minimum(library.floor(library.where(steps > 0, steps, 0)), _STENCIL - 2)
    within = (steps - cell)[..., None]

    table = _tabulate_polynomials(order) * (cells / stride) ** order
    coefficients = library.asarray(table)[cell.astype(np.int32)]
    weights = coefficients[..., -1, :]
    for power in reversed(range(table.shape[1] - 1)):
        weights = weights * within + coefficients[..., power, :]

    offsets = stride * np.arange(_STENCIL, dtype=np.int32).reshape((1,) * t.ndim + (-1,))
    return first.astype(np.int32)[..., None] + offsets, weights


def _choose_stride(cells: int, order: int) -> int:
    if order == 0:
        return 1
    return math.ceil(cells / max(_MOST_MAGNIFICATION ** (1 / order), _FEWEST_CELLS))


@functools.cache
def _tabulate_polynomials(order: int) -> np.ndarray:
    """The coefficient of uᵖ in ℓ_j⁽ᵏ⁾(cell + u), for nodes at 0, 1, 2…, as `[cell, p, j]`."""
    table = np.zeros((_STENCIL - 1, _STENCIL - order, _STENCIL))
    for cell in range(_STENCIL - 1):
        for node in range(_STENCIL):
            others = np.delete(np.arange(_STENCIL), node)
            # These are whole numbers, small enough to be exact.
            numerator = np.polynomial.polynomial.polyfromroots(others - cell)
            derivative = np.polynomial.polynomial.polyder(numerator, order)
            table[cell, :, node] = derivative / np.prod(node - others)
    return table
