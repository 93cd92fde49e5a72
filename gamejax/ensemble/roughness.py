"""Roughness R = ∫f″² dx, the paper's (2.20), by adaptive quadrature over all members at once."""

import numpy as np
from jax import Array
from numpy.polynomial.legendre import leggauss

from gamejax.support.compiling import quick_jit
from gamejax.symbolic.family import Family

_COARSE, _FINE = leggauss(8), leggauss(16)
_PANELS = 16
_TOLERANCE = 1e-9
# When halving stops, a larger error than this means that the integral diverges.
_DIVERGENT = 1e-3
_MOST_HALVINGS = 30
_MOST_PANELS = 4096


@quick_jit
def curvature(shapes: Family, x: Array, *, of_genes: bool) -> Array:
    """Each shape's f″ at `x` of shape `(m,)`; with `of_genes`, only the genes' part of it."""
    return shapes.gene_curvature(x) if of_genes else shapes.evaluate(x, 2)


def roughness(
    shapes: Family, low: float, high: float, magnitude: np.ndarray, of_genes: bool = False
) -> np.ndarray:
    """Each shape's roughness; infinite for one with a pole or a gap from `low` to `high`.

    `magnitude` is the size of each shape's values, which says what is only rounding.
    """
    width = (high - low) / _PANELS
    starts = low + width * np.arange(_PANELS)
    settled = np.zeros(len(shapes))
    with np.errstate(all="ignore"):
        rounding = (1e-10 * magnitude) ** 2 / (high - low) ** 3
        for halvings in range(_MOST_HALVINGS + 1):
            integral, error = _on_panels(shapes, starts, width, of_genes)
            total = settled + integral.sum(axis=1)
            # A comparison with NaN or infinity is false, so a lost member asks for nothing.
            unsettled = (error > (_TOLERANCE * total + rounding)[:, None]).any(axis=0)
            if not unsettled.any() or halvings == _MOST_HALVINGS or len(starts) > _MOST_PANELS:
                break
            lost = ~np.isfinite(total)
            settled = np.where(lost, np.inf, settled + integral[:, ~unsettled].sum(axis=1))
            width /= 2
            starts = np.concatenate([starts[unsettled], starts[unsettled] + width])
        converged = error.max(axis=1) <= _DIVERGENT * total + rounding
    return np.where(converged & np.isfinite(total), total, np.inf)


def _on_panels(
    shapes: Family, starts: np.ndarray, width: float, of_genes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The integral over each panel and its error, both of shape `(members, panels)`."""
    # Always the same number of panels in a call, so that it compiles once.
    batches = np.pad(starts, (0, -len(starts) % _PANELS), mode="edge").reshape(-1, _PANELS, 1)
    offsets = (np.concatenate([_COARSE[0], _FINE[0]]) + 1) * width / 2
    each = [curvature(shapes, (batch + offsets).ravel(), of_genes=of_genes) for batch in batches]
    values = np.concatenate(each, axis=1).reshape(len(shapes), -1, len(offsets))
    coarse, fine = np.split(values[:, : len(starts)] ** 2 * width / 2, [len(_COARSE[0])], axis=2)
    integral = fine @ _FINE[1]
    return integral, np.abs(integral - coarse @ _COARSE[1])
