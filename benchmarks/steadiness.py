"""How far the seed moves w(0) and the quoted errors, and how the band shrinks with more data.

python benchmarks/steadiness.py
"""

import jax
import numpy as np
from truths import OMEGA_M, hubble

import gamejax as gj
from gamejax.cosmology import DESI_DR1, PLANCK_2018, Expansion

jax.config.update("jax_enable_x64", True)

data = gj.datasets.cosmic_chronometers()
fits = [gj.reconstruct(data, gj.presets.HUBBLE, seed) for seed in range(20)]
for weighting in ("elbow", "steady"):
    w = [
        Expansion.from_hubble(fit.reweight(weighting).curve).w(0.0, DESI_DR1).value for fit in fits
    ]
    print(
        f"{weighting}: w(0) over 20 seeds has mean {np.mean(w):.3f} and deviation "
        f"{np.std(w, ddof=1):.3f}"
    )


def quoted_errors(draws: gj.Resampled, is_modulus: bool) -> list[float]:
    if is_modulus:
        universe = Expansion.from_distance_modulus(draws)
        return [universe.w(0.02, PLANCK_2018).sigma, universe.hubble(0.0).sigma]
    universe = Expansion.from_hubble(draws)
    return [universe.w(0.0, DESI_DR1).sigma, universe.hubble(0.0).sigma]


for sample, setup, seeds in (
    (data, gj.presets.HUBBLE, 12),
    (gj.datasets.pantheon_plus(), gj.presets.DISTANCE_MODULUS, 8),
    (gj.datasets.union3(), gj.presets.DISTANCE_MODULUS, 8),
):
    fit = gj.reconstruct(sample, setup, weighting="steady")
    errors = np.array(
        [quoted_errors(fit.resample(seed), sample is not data) for seed in range(seeds)]
    )
    mean, spread = errors.mean(axis=0), errors.std(axis=0, ddof=1)
    print(
        f"{sample.about.name}: over {seeds} resampling seeds, σ of w and of H₀ have mean "
        f"{mean.round(3)} and std/mean {(spread / mean).round(3)}"
    )


def widths(points: int, seed: int) -> list[float]:
    mock, z = (
        gj.mocks.hubble(hubble("ΛCDM"), np.linspace(0, 2, points), seed=seed),
        np.linspace(0, 2, 21),
    )
    draws = gj.reconstruct(mock, gj.presets.HUBBLE, seed, weighting="steady").resample(seed)
    bands = draws.band(z), draws.band(z, order=1), Expansion.from_hubble(draws).w(0.0, OMEGA_M)
    return [np.median(band.sigma) for band in bands]


few, many = (
    np.median([widths(points, 90_000 + i) for i in range(10)], axis=0) for points in (15, 150)
)
print("Half-width at 150 points over that at 15, for H, H′ and w(0):", (many / few).round(2))
