"""The L-curve, the paper's (2.22) and (2.23): the members that minimise χ² + λR for some λ."""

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
    members = _hull(chi2, roughness)
    r, c = roughness[members], chi2[members]
    ties = -np.diff(c) / np.diff(r)
    if len(members) < 3:
        return LCurve(members, r, c, len(members) - 1, float(ties.sum()))
    # Only an end can be 0. It stands one decade beyond its neighbour.
    x = np.log(np.where(r > 0, r, r[1] / 10))
    y = np.log(np.where(c > 0, c, c[-2] / 10))
    from_chord = np.abs((x[-1] - x[0]) * (y - y[0]) - (y[-1] - y[0]) * (x - x[0]))
    elbow = 1 + int(np.argmax(from_chord[1:-1]))
    return LCurve(members, r, c, elbow, float(np.sqrt(ties[elbow - 1]) * np.sqrt(ties[elbow])))


def _hull(chi2: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    finite = np.flatnonzero(np.isfinite(chi2) & np.isfinite(roughness))
    order = finite[np.lexsort((chi2[finite], roughness[finite]))]
    # Only a member that fits better than every smoother one can ever win.
    records = order[np.r_[True, np.diff(np.minimum.accumulate(chi2[order])) < 0]]
    hull: list[int] = []
    for new in records:
        while len(hull) >= 2:
            first, last = hull[-2:]
            gain_before = (chi2[first] - chi2[last]) * (roughness[new] - roughness[last])
            gain_after = (chi2[last] - chi2[new]) * (roughness[last] - roughness[first])
            if gain_before > gain_after:
                break
            hull.pop()
        hull.append(new)
    return np.array(hull)
