"""The L-curve, the paper's (2.22) and (2.23): the members that minimise χ² + λR for some λ.

Its elbow chooses the strength λ of the regularisation, as in Hansen (1992), SIAM Review 34, 561.
"""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True)
class LCurve:
    """The lower convex hull of the members' (R, χ²), from the smoothest to the best fit.

    Attributes:
        members: the index of each point's member, shape `(k,)`.
        roughness: shape `(k,)`, rising.
        chi2: shape `(k,)`, falling.
        elbow: the position of the elbow in those arrays.
        lambda_: the elbow's λ, in units of x³/y².
    """

    members: np.ndarray
    roughness: np.ndarray
    chi2: np.ndarray
    elbow: int
    lambda_: float


def l_curve(chi2: np.ndarray, roughness: np.ndarray) -> LCurve:
    """The exact L-curve of the members whose χ² and roughness are finite.

    Neighbours on it tie at λ = −Δχ²/ΔR. The elbow is the inner point farthest from the chord in
    (ln R, ln χ²), and its λ the geometric mean of its two ties.
    """
    members = _find_lower_hull(chi2, roughness)
    roughness = roughness[members]
    chi2 = chi2[members]
    ties = -np.diff(chi2) / np.diff(roughness)
    if len(members) < 3:
        # With no inner point, the elbow is the best fit, and λ the only tie, or 0.
        return LCurve(members, roughness, chi2, elbow=len(members) - 1, lambda_=float(ties.sum()))
    # Only an end can be 0. It stands one decade beyond its neighbour.
    x = np.log(np.where(roughness > 0, roughness, roughness[1] / 10))
    y = np.log(np.where(chi2 > 0, chi2, chi2[-2] / 10))
    # The cross product with the chord is proportional to the distance from it.
    from_chord = np.abs((x[-1] - x[0]) * (y - y[0]) - (y[-1] - y[0]) * (x - x[0]))
    elbow = 1 + int(np.argmax(from_chord[1:-1]))
    lambda_ = float(np.sqrt(ties[elbow - 1]) * np.sqrt(ties[elbow]))
    return LCurve(members, roughness, chi2, elbow, lambda_)


def _find_lower_hull(chi2: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    """The members on the lower convex hull, from the smoothest, by Andrew's monotone chain."""
    finite = np.flatnonzero(np.isfinite(chi2) & np.isfinite(roughness))
    order = finite[np.lexsort((chi2[finite], roughness[finite]))]
    # Only a member that fits better than every smoother one can ever win.
    best_so_far = np.minimum.accumulate(chi2[order])
    improves = np.r_[True, np.diff(best_so_far) < 0]
    pareto_front = order[improves]
    hull: list[int] = []
    for new in pareto_front:
        while len(hull) >= 2:
            first, last = hull[-2:]
            gain_before = (chi2[first] - chi2[last]) * (roughness[new] - roughness[last])
            gain_after = (chi2[last] - chi2[new]) * (roughness[last] - roughness[first])
            if gain_before > gain_after:
                break
            hull.pop()
        hull.append(new)
    return np.array(hull)
