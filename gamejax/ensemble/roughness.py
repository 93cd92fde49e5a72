"""Roughness R = ∫f″² dx, the paper's (2.20), by adaptive quadrature over all members at once.

Each panel is integrated by Gauss–Legendre rules of 8 and 16 nodes, whose difference estimates the
error. A panel is halved while any member's error on it is too large.
"""

import numpy as np
from jax import Array
from numpy.polynomial.legendre import leggauss

from gamejax.support.compiling import quick_jit
from gamejax.symbolic.family import Family

_COARSE_NODES, _COARSE_WEIGHTS = leggauss(8)
_FINE_NODES, _FINE_WEIGHTS = leggauss(16)
_PANELS = 16
_TOLERANCE = 1e-9
# When halving stops, a larger error than this means that the integral diverges.
_DIVERGENT = 1e-3
_MOST_HALVINGS = 30
_MOST_PANELS = 4096


@quick_jit
def evaluate_curvature(shapes: Family, x: Array, *, of_genes: bool) -> Array:
    """Each shape's f″ at `x` of shape `(m,)`; with `of_genes`, only the genes' part of it."""
    return shapes.gene_curvature(x) if of_genes else shapes.evaluate(x, 2)


def integrate_roughness(
    shapes: Family, low: float, high: float, magnitude: np.ndarray, of_genes: bool = False
) -> np.ndarray:
    """Integrate each shape's f″².

    Args:
        shapes: `n` formulas.
        low: where the integral starts.
        high: where it ends.
        magnitude: the size of each shape's values, shape `(n,)`, which says what is only rounding.
        of_genes: leave out the curvature of the ansatz.

    Returns:
        Shape `(n,)`; infinite for a shape with a pole or a gap in the range.
    """
    width = (high - low) / _PANELS
    starts = low + width * np.arange(_PANELS)
    settled = np.zeros(len(shapes))
    with np.errstate(all="ignore"):
        rounding = (1e-10 * magnitude) ** 2 / (high - low) ** 3
        for halvings in range(_MOST_HALVINGS + 1):
            integral, error = _integrate_on_panels(shapes, starts, width, of_genes)
            total = settled + integral.sum(axis=1)
            # A comparison with NaN or infinity is false, so a lost member asks for nothing.
            allowed_error = _TOLERANCE * total + rounding
            unsettled = (error > allowed_error[:, None]).any(axis=0)
            if not unsettled.any() or halvings == _MOST_HALVINGS or len(starts) > _MOST_PANELS:
                break
            lost = ~np.isfinite(total)
            settled = np.where(lost, np.inf, settled + integral[:, ~unsettled].sum(axis=1))
            width /= 2
            starts = np.concatenate([starts[unsettled], starts[unsettled] + width])
        converged = error.max(axis=1) <= _DIVERGENT * total + rounding
    return np.where(converged & np.isfinite(total), total, np.inf)


def _integrate_on_panels(
    shapes: Family, starts: np.ndarray, width: float, of_genes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The integral over each panel and its error, both of shape `(members, panels)`."""
    # Always the same number of panels in a call, so that it compiles once.
    padding = -len(starts) % _PANELS
    batches = np.pad(starts, (0, padding), mode="edge").reshape(-1, _PANELS, 1)
    offsets = (np.concatenate([_COARSE_NODES, _FINE_NODES]) + 1) * width / 2
    by_batch = []
    for batch in batches:
        nodes = (batch + offsets).ravel()
        by_batch.append(evaluate_curvature(shapes, nodes, of_genes=of_genes))
    # Shape (members, panels, nodes).
    curvature = np.concatenate(by_batch, axis=1).reshape(len(shapes), -1, len(offsets))
    integrand = curvature[:, : len(starts)] ** 2 * width / 2
    at_coarse_nodes, at_fine_nodes = np.split(integrand, [len(_COARSE_NODES)], axis=2)
    integral = at_fine_nodes @ _FINE_WEIGHTS
    coarse_integral = at_coarse_nodes @ _COARSE_WEIGHTS
    return integral, np.abs(integral - coarse_integral)
