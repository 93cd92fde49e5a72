"""Genes for *breaks*, which are steps and kinks, placed where a scan of the data points.

The family is a sign(t − m) + b |t − m| + c (t − m). A step has a = 1. A kink has b = 1, and with
c = −1, 0 or 1 it is flat on its right, on neither side, or on its left. The place m has a uniform
prior, which is resolved only in some *cells* about each break. The genes of a cell are spread
evenly over it and share its prior mass, so a step may lie anywhere between two rows.
"""

from typing import NamedTuple

import numpy as np

# The prior probability that a slot holds a step, and that it holds a kink.
_SHARE = 0.01
# The (a, b, c) of each form.
_STEP_FORM = (1.0, 0.0, 0.0)
_KINK_FORMS = ((0.0, 1.0, -1.0), (0.0, 1.0, 0.0), (0.0, 1.0, 1.0))
# Genes follow the scan's likelihood to this power, since the chains have another curve beneath it.
_TEMPERING = 1 / 3
# The share of a cell that is left free at each end, so that rounding puts no gene across a row.
_MARGIN = 0.01
_CELLS_WITH_CUTS = 3


class Break(NamedTuple):
    """Where a step or a kink may lie.

    Attributes:
        is_step: whether the curve jumps, or else its slope.
        edges: the t that bound its cells, rising, shape `(cells + 1,)`.
        losses: −2 ln L with the break in each cell, less the least of them, shape `(cells,)`.
        height: its best coefficient, on sign(t − m) or on |t − m|.
    """

    is_step: bool
    edges: np.ndarray
    losses: np.ndarray
    height: float

    @property
    def place(self) -> float:
        """The middle of its best cell."""
        best = np.argmin(self.losses)
        return float(self.edges[best : best + 2].mean())

    def evaluate(self, t: np.ndarray) -> np.ndarray:
        """What it adds to the curve at `t`, at its best place and height."""
        shape = np.sign if self.is_step else np.abs
        return np.asarray(self.height * shape(t - self.place))

    def list_cuts(self) -> np.ndarray:
        """The t at which a piecewise polynomial must be cut, to follow its likeliest genes."""
        if not self.is_step:
            return np.array([self.place])
        best = np.argsort(self.losses)[:_CELLS_WITH_CUTS]
        margins = _MARGIN * np.diff(self.edges)
        starts = self.edges[:-1] + margins
        stops = self.edges[1:] - margins
        return np.unique(np.r_[starts[0], starts[best], stops[best], stops[-1]])


class BreakPlaces(NamedTuple):
    """A step or a kink of a posterior, with the `x` that its members give it, rising."""

    is_step: bool
    x: np.ndarray


class BreakGenes(NamedTuple):
    """A quadrature of the breaks' prior.

    Attributes:
        parameters: (m, a, b, c), shape `(genes, 4)`.
        prior: each gene's prior mass, shape `(genes,)`.
    """

    parameters: np.ndarray
    prior: np.ndarray


def place_break_genes(breaks: list[Break], count: int) -> BreakGenes:
    """`count` genes in all, of which each break has an equal number."""
    parts = []
    for found, total in zip(breaks, _divide(count, np.ones(len(breaks))), strict=True):
        if found.is_step:
            step_count, *kink_counts = _divide(total, np.array([3, 1, 1, 1]))
            parts.append(_place_form(found, _STEP_FORM, step_count, _SHARE))
            # The slope may well change where the curve steps, so such a kink pays for no place.
            kink_density = _SHARE / np.ptp(found.edges)
        else:
            kink_counts = list(_divide(total, np.ones(len(_KINK_FORMS))))
            kink_density = _SHARE
        for form, kink_count in zip(_KINK_FORMS, kink_counts, strict=True):
            parts.append(_place_form(found, form, kink_count, kink_density / len(_KINK_FORMS)))
    return BreakGenes(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _place_form(found: Break, form: tuple[float, ...], count: int, density: float) -> BreakGenes:
    """Genes of one form, by rising place. `density` is their prior mass for each unit of t."""
    widths = np.diff(found.edges)
    weights = widths * np.exp(-_TEMPERING * found.losses / 2)
    counts = 1 + _divide(count - len(widths), weights)
    cell = np.repeat(np.arange(len(widths)), counts)
    fractions = np.concatenate([(np.arange(size) + 0.5) / size for size in counts])
    places = found.edges[cell] + widths[cell] * (_MARGIN + (1 - 2 * _MARGIN) * fractions)
    parameters = np.column_stack([places, np.tile(form, (count, 1))])
    return BreakGenes(parameters, density * (widths / counts)[cell])


def _divide(total: int, weights: np.ndarray) -> np.ndarray:
    """Whole numbers in proportion to `weights`, whose sum is `total`."""
    ends = np.round(total * np.cumsum(weights) / np.sum(weights)).astype(int)
    return np.diff(ends, prepend=0)
