"""The prior on each gene's scale: how large a gene of a given roughness may be."""

from typing import NamedTuple

import numpy as np

from gamejax.inference.pool import Pool
from gamejax.inference.sampler import Prior

LEVELS = 16
_CLASSES = np.geomspace(1, 3e4, 32)
T = dict(
    rho=(2, 6000, 14),
    rho_w=1.0,
    tail=[2.0],
    counts=[3, 6, 12, 40],
    count_w=1.0,
    top=3.0,
    floor=0.1,
    extra=0.0,
    choose=0.0,
    tilt=0.0,
)


class Amplitudes(NamedTuple):
    """The sizes that the data set for g: its `centre`, its `spread`, and the `error` of its mean."""

    centre: float
    spread: float
    error: float


def amplitudes_of(target: np.ndarray, factor: np.ndarray, sigma: np.ndarray) -> Amplitudes:
    """From measurements `target ± sigma` of `factor · g`."""
    g, variance = (
        (target / np.where(factor, factor, 1))[factor != 0],
        (sigma[factor != 0] / factor[factor != 0]) ** 2,
    )
    error = float(np.sum(1 / variance) ** -0.5)
    # A point counts less once its error exceeds the spread, so that a muted one sets no scale.
    centre, spread = 0.0, float(np.sqrt(np.median(variance)))
    for _ in range(8):
        weights = 1 / (variance + spread**2)
        centre = float(np.average(g, weights=weights))
        spread = max(float(np.sqrt(np.average((g - centre) ** 2, weights=weights))), 3 * error)
    return Amplitudes(centre, spread, error)


def prior_of(pool: Pool, amplitudes: Amplitudes, slots: int) -> Prior:
    top, floor = T["top"] * amplitudes.spread, T["floor"] * amplitudes.error
    lowest = 3 * floor
    depth = np.log(top / floor)
    edges = np.linspace(0, np.log(top / lowest), LEVELS)
    scales = np.r_[0, top * np.exp(-(edges[1:] + edges[:-1]) / 2)]
    classes = np.clip(np.searchsorted(_CLASSES, pool.roughness), 0, len(_CLASSES) - 1)
    share = np.bincount(classes, pool.prior, len(_CLASSES))
    rho0, tail, count = (
        a.ravel()
        for a in np.meshgrid(np.geomspace(*T["rho"]), T["tail"], T["counts"], indexing="ij")
    )
    excess = np.log(np.maximum(_CLASSES[None] / 1.18 / rho0[:, None], 1))
    start = (tail[:, None] * excess)[..., None]
    span = depth + T["extra"]
    u = np.clip((edges - start) / span, 0, 1)
    on = np.diff(u ** (1 + T["tilt"]), axis=2) * np.minimum(count / slots, 0.97)[:, None, None]
    levels = np.concatenate([1 - on.sum(axis=2, keepdims=True), on], axis=2)
    levels = levels * np.exp(-T["choose"] * excess)[..., None]
    levels /= (levels.sum(axis=2) @ share)[:, None, None]
    regimes = rho0 ** -T["rho_w"] * count ** -T["count_w"]
    return Prior(
        pool.prior,
        pool.tickets,
        classes.astype(np.int32),
        levels,
        regimes / regimes.sum(),
        scales,
        np.array(10 * top),
    )
