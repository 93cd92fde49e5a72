"""B-splines in x, on knots that are evenly spaced in x or in ln x.

    f(x) = Σ_j c_j B_j(x),    with B_j ≥ 0 and Σ_j B_j = 1.

The derivative is a spline of one degree less, with the coefficients (c_{j+1} − c_j)/gap_j (de Boor,
A Practical Guide to Splines). Where those have one sign, so has the derivative, at every x.
"""

import dataclasses
from typing import Any

import numpy as np

from gamejax.support.arrays import Numbers, library_for

# That of f itself. Its derivatives are continuous up to one order less.
DEGREE = 9


@dataclasses.dataclass(frozen=True, eq=False)
class Knots:
    """Knots that cut a range into `cells`, and go on beyond it.

    Attributes:
        cells: how many there are in the range. Derivative k has `cells + DEGREE − k` coefficients.
        span: the range's width in x, or in ln x. It may be traced.
        start: where it starts, in the same terms.
        log_x: whether those are ln x.
    """

    cells: int
    start: Any
    span: Any
    log_x: bool

    def measure_width(self) -> Numbers:
        """That of the range, in x."""
        return self._place(np.array(self.cells))

    def measure_gaps(self, order: int) -> Numbers:
        """gap_j, which leads from the coefficients of that derivative to those of the next."""
        degree = DEGREE - order
        ends = np.arange(1, self.cells + degree)
        return (self._place(ends) - self._place(ends - degree)) / degree

    def find_centres(self) -> Numbers:
        """The coefficients of the straight line x − low: Greville's abscissae."""
        indices = np.arange(self.cells + DEGREE)[:, None] - np.arange(DEGREE)
        return self._place(indices).mean(axis=1)

    def measure_widths(self, order: int) -> Numbers:
        """dx/dt at each coefficient of that derivative, where t runs from 0 to 1."""
        degree = DEGREE - order
        t = (np.arange(self.cells + degree) - (degree - 1) / 2) / self.cells
        if not self.log_x:
            return self.span * np.ones_like(t)
        return self.span * library_for(self.span).exp(self.start + self.span * t)

    def evaluate_basis(self, t: Numbers, order: int) -> tuple[Numbers, Numbers]:
        """The coefficients that make that derivative at `t` in [0, 1], and their B_j.

        Both have the shape `(*t.shape, DEGREE − order + 1)`.
        """
        xp = library_for((t, self.span))
        position = t * self.cells
        # A point that is NaN must still have an index. Its weights are NaN.
        cell = xp.minimum(xp.floor(xp.where(position > 0, position, 0)), self.cells - 1)
        # All cells are alike but for their size, so each is taken as the first.
        within = self._count_first_cells(position - cell)[..., None]
        basis = 1 + 0 * within
        zero = xp.zeros_like(basis)
        for degree in range(1, DEGREE - order + 1):
            ends = np.arange(1.0, degree + 1).reshape((1,) * t.ndim + (-1,))
            left = self._count_first_cells(ends - degree)
            right = self._count_first_cells(ends)
            shares = basis / (right - left)
            falling = xp.concatenate([(right - within) * shares, zero], axis=-1)
            rising = xp.concatenate([zero, (within - left) * shares], axis=-1)
            basis = falling + rising
        offsets = np.arange(basis.shape[-1], dtype=np.int32).reshape((1,) * t.ndim + (-1,))
        return cell.astype(np.int32)[..., None] + offsets, basis

    def _place(self, index: np.ndarray) -> Numbers:
        """x − low at those knots."""
        if not self.log_x:
            return self.span * index / self.cells
        return np.exp(self.start) * np.expm1(self.span * index / self.cells)

    def _count_first_cells(self, position: Numbers) -> Numbers:
        """x − low at a `position` in cells, over the width of the first cell."""
        if not self.log_x:
            return position
        xp = library_for((position, self.span))
        step = self.span / self.cells
        return xp.expm1(step * position) / xp.expm1(step)
