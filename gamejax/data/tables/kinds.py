"""What a table's y is, and whether its values agree."""

from collections.abc import Iterator

import numpy as np

from gamejax.data.dataset import About
from gamejax.data.tables import names

KINDS = (*names.Y_NAMES, "growth")
HIGHEST_REDSHIFT = 20
_RELATIVE_NAMES = ("e", "ez", "hh0", "hzh0")
_PLACEHOLDERS = (-99, -999, -9999)


def kind_of(y_name: str) -> str:
    """The kind that a column's name suggests."""
    for kind, known_names in names.Y_NAMES.items():
        if names.key(y_name) in known_names:
            return kind
    return "generic"


def is_apparent_magnitude(y_name: str, y: np.ndarray, kind: str) -> bool:
    """Whether y is μ only up to a constant. No sample of distance moduli lies below 28."""
    return kind == "distance-modulus" and (
        names.key(y_name) in names.MAGNITUDE_NAMES or bool(np.median(y) < 28)
    )


def is_relative_rate(y: np.ndarray, kind: str, unit: str) -> bool:
    """Whether y is E = H/H₀, which is near 1, rather than H."""
    return kind == "hubble" and not unit and bool(0.5 < y.min() < 5)


def is_typical(kind: str, y: np.ndarray) -> bool:
    """Whether these could be H in km/s/Mpc, or magnitudes, as `kind` has it."""
    if kind == "hubble":
        return bool(50 < np.median(y) < 1000)
    return kind != "distance-modulus" or bool(y.min() > 5 and y.max() < 55)


def list_doubts(
    about: About, x: np.ndarray, y: np.ndarray, sigma: np.ndarray | None
) -> Iterator[str]:
    """What looks wrong about data that can be read."""
    if np.isin(x, _PLACEHOLDERS).any() or np.isin(y, _PLACEHOLDERS).any():
        yield "it holds -99, -999 or -9999, which often marks a missing value; it was read as data"
    if names.is_for_plots(about.columns[-1]):
        yield f"{about.columns[-1]} is meant for plots; for a fit, give the covariance as cov"
    if sigma is not None and not about.quantities:
        gap = _measure_gap_of_repeats(x, y, sigma)
        if gap > 10:
            yield (
                f"rows at one x typically differ by {gap:.0f}σ, so they may be different quantities"
            )
    if about.kind != "generic":
        yield from _list_doubts_of_kind(about, x, y)


def _list_doubts_of_kind(about: About, x: np.ndarray, y: np.ndarray) -> Iterator[str]:
    """Where the names or the values are unlike those of H(z) or μ(z)."""
    kind_by_name = kind_of(about.columns[1])
    low = y.min()
    high = y.max()
    preface = f"the kind is {about.kind}, but"
    like_magnitudes = is_typical("distance-modulus", y)
    if kind_by_name not in ("generic", about.kind):
        yield f"{preface} the name {about.columns[1]!r} suggests {kind_by_name}"
    elif about.relative:
        if names.key(about.columns[1]) not in _RELATIVE_NAMES:
            yield f"y runs from {low:.4g} to {high:.4g}, so it was read as H/H₀, not km/s/Mpc"
    elif about.kind == "hubble" and not about.y_unit and not is_typical("hubble", y):
        guess = "like magnitudes" if like_magnitudes else "unlike H in km/s/Mpc"
        yield f"{preface} y runs from {low:.4g} to {high:.4g}, {guess}; check the kind"
    elif about.kind == "distance-modulus" and not like_magnitudes:
        yield f"{preface} y runs from {low:.4g} to {high:.4g}; check the kind"
    if x.min() < 0 or x.max() > HIGHEST_REDSHIFT:
        yield f"{preface} x runs from {x.min():.4g} to {x.max():.4g}, unlike a redshift"
    meanings = ("z", "H") if about.kind == "hubble" else ("z",)
    for name, meant in zip(about.columns, meanings, strict=False):
        if names.is_transformed(name):
            yield f"{preface} the column {name!r} is then read as {meant} itself; convert it first"


def _measure_gap_of_repeats(x: np.ndarray, y: np.ndarray, sigma: np.ndarray) -> float:
    """The median difference, in σ, between rows that share an x; 0 if under three pairs do."""
    order = np.argsort(x, kind="stable")
    pairs = (np.diff(x[order]) == 0) & (sigma[order][1:] > 0)
    one = order[:-1][pairs]
    other = order[1:][pairs]
    gaps = np.abs(y[one] - y[other]) / np.hypot(sigma[one], sigma[other])
    return float(np.median(gaps)) if len(gaps) > 2 else 0.0
