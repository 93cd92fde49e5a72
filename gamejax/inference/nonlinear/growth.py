"""Whether a curve needs more slots, and a finer Gaussian process term, than it was given.

The test is what such a term would gain on the residuals. With z their components along its modes,
whose signal-to-noise ratios are s, the logarithm of the evidence rises by

    ½ Σ_k z_k² s_k² / (1 + s_k²) − ½ Σ_k ln(1 + s_k²).
"""

import numpy as np

from gamejax.inference.genes.gaussian_process import get_process
from gamejax.inference.linear.reduction import Rows
from gamejax.inference.linear.sampling import wants_finer_process
from gamejax.inference.linear.target import Size, decompose_process
from gamejax.inference.nonlinear.expansion import Expansion
from gamejax.inference.nonlinear.proposal import CurveMembers, Proposal

# Pure noise gains this much about once in ten thousand fits.
_CLEAR_GAIN = 7.0


def find_cramped_curves(
    proposal: Proposal, expansion: Expansion, mean: np.ndarray, larger: Size
) -> list[int]:
    """The indices of the curves that call for the `larger` size.

    Args:
        proposal: the members of each curve.
        expansion: the likelihood, about the posterior's `mean`.
        mean: a point.
        larger: the size on offer.
    """
    residuals = expansion.y - expansion.design @ mean
    places = proposal.linearisation.unknowns.places
    return [
        index
        for index, (curve, place) in enumerate(zip(proposal.curves, places, strict=True))
        if wants_finer_process(curve.prior.process, curve.states)
        or _measure_gain(curve, expansion.design[:, place], residuals, larger) > _CLEAR_GAIN
    ]


def _measure_gain(
    curve: CurveMembers, design: np.ndarray, residuals: np.ndarray, larger: Size
) -> float:
    """The gain above, at the best length and scale."""
    rows = Rows(curve.prior.curve.nodes, design, residuals, 0.0, len(residuals))
    modes = decompose_process(get_process(larger.pairs), rows)
    squares = np.square(modes.directions @ residuals)
    variances = np.multiply.outer(curve.prior.tables.scales, modes.strengths) ** 2
    gains = squares * variances / (1 + variances) - np.log1p(variances)
    return float(gains.sum(axis=2).max() / 2)
