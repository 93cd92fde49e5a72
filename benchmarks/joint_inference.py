"""How well `infer_jointly` covers known truths, whether its p-values are uniform, and its speed.

    python benchmarks/joint_inference.py coverage [--mocks 100] [--first-seed 100000]
    python benchmarks/joint_inference.py p-values [--mocks 100]
    python benchmarks/joint_inference.py speed [--mocks 1000]

The priors were chosen on seeds below 1000.
"""

import argparse
import resource
import time

import jax
import numpy as np
from contest_cases import lcdm, oscillation, step, w0wa
from joint_truths import DESIGNS, TRUE, mock, real
from scipy import stats

import gamejax as gj
from gamejax.cosmology import Expansion, infer_jointly, lcdm_p_value

Z = np.array([0, 0.3, 0.6, 1, 1.5, 2])
FAMILIES = (lcdm, w0wa, oscillation, step)
MAIN = "DESI + CMB + Union3"


def judged(design: str, seed: int) -> dict[str, tuple[float, float]]:
    """For each quantity: whether its band holds the truth, or NaN if it is infinite; and its σ."""
    w = FAMILIES[seed % len(FAMILIES)](np.random.default_rng((seed, 1)))
    post = infer_jointly(**mock(design, w, seed), seed=seed)
    parameters = post.parameters
    band = Expansion.from_hubble(post).w(Z, None if "omega_m" in parameters else TRUE["omega_m"])
    rows = {f"w({z:g})": (band.lower[i], w(z), band.upper[i]) for i, z in enumerate(Z)}
    rows |= {n: (b.lower, TRUE[n], b.upper) for n, b in parameters.items() if n in TRUE}
    return {
        name: (float(low <= truth <= high), float(high - low) / 2)
        if np.isfinite(high - low)
        else (np.nan, np.nan)
        for name, (low, truth, high) in rows.items()
    }


def coverage(designs: list[str], mocks: int, first_seed: int) -> None:
    def row(label: str, cells: object) -> None:
        print("|", " | ".join([label, *cells]), "|", flush=True)

    def shares(held: np.ndarray) -> list[str]:
        counts = np.isfinite(held).sum(axis=0)
        each = zip(np.nansum(held, axis=0), counts, strict=True)
        return [f"{k / n:.0%}" if n else "" for k, n in each]

    for design in designs:
        found = [judged(design, first_seed + i) for i in range(mocks)]
        held, sigma = np.moveaxis([list(each.values()) for each in found], 2, 0)
        row(design, found[0])
        row("all", shares(held))
        for i, family in enumerate(FAMILIES):
            row(family.__name__, shares(held[(i - first_seed) % len(FAMILIES) :: len(FAMILIES)]))
        row("infinite", (f"{share:.0%}" for share in np.isnan(held).mean(axis=0)))
        row("median σ", (f"{np.median(s):.3g}" for s in np.nan_to_num(sigma, nan=np.inf).T))


def p_values(mocks: int, first_seed: int) -> None:
    """Each ΛCDM mock gets its own 9 mocks, so its p-value should take ten values equally often."""
    posts = (infer_jointly(**mock(MAIN, lcdm(None), first_seed + i)) for i in range(mocks))
    found = np.array([lcdm_p_value(post, 9, seed).p_value for seed, post in enumerate(posts)])
    counts = np.bincount(np.round(10 * found).astype(int), minlength=11)[1:]
    print(f"counts of p = 0.1 to 1: {counts}; mean {found.mean():.3f}, where 0.55 is uniform")
    print(f"χ² test of uniformity: p = {stats.chisquare(counts).pvalue:.2f}")


def speed(mocks: int) -> None:
    others = {"bao": real("bao"), "cmb": real("cmb")}
    for load in (gj.datasets.des_dovekie, gj.datasets.pantheon_plus, gj.datasets.union3):
        data, times = load(), []
        for seed in range(4):
            start = time.perf_counter()
            post = infer_jointly(supernovae=data, seed=seed, **others)
            times.append(time.perf_counter() - start)
        print(f"{data.about.name}: {np.median(times[1:]):.2f} s, and {times[0]:.1f} s at first")
        print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    start = time.perf_counter()
    found = lcdm_p_value(post, mocks)
    print(f"{mocks} mocks with Union3: {time.perf_counter() - start:.0f} s")
    print(f"gain {found.gain:.2f}, p = {found.p_value:.4f} ± {found.error:.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("coverage", "p-values", "speed"))
    parser.add_argument("--mocks", type=int)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--design", choices=DESIGNS, action="append")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if options.what == "coverage":
        coverage(options.design or list(DESIGNS), options.mocks or 100, options.first_seed)
    elif options.what == "p-values":
        p_values(options.mocks or 100, options.first_seed)
    else:
        speed(options.mocks or 1000)


if __name__ == "__main__":
    main()
