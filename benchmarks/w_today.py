"""How often the 68% band of w(0) holds the truth, by `infer` and by `infer_jointly`.

    python benchmarks/w_today.py [--mocks 48]

Each mock of H(z) has its own w(z), from the contest's held-out families in turn. Ωm is known.
"""

import argparse
import warnings

import numpy as np
from contest_cases import DESIGNS, Cosmology, bump, constant, returning, thawing
from truths import OMEGA_M

import gamejax as gj

ENGINES = {
    "infer": gj.infer,
    "infer_jointly": lambda data: gj.cosmology.infer_jointly(data, omega_m=OMEGA_M),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=48)
    parser.add_argument("--only", nargs="+", choices=ENGINES, default=list(ENGINES))
    options = parser.parse_args()
    warnings.simplefilter("ignore", gj.InputWarning)
    print("| design | engine | coverage | median σ |\n|---|---|---|---|")
    for design in DESIGNS[:3]:
        case = Cosmology("all", design, (constant, thawing, bump, returning))
        mocks = [case.mock(seed) for seed in range(1000, 1000 + options.mocks)]
        for engine in options.only:
            holds, sigmas = [], []
            for mock in mocks:
                band = gj.cosmology.Expansion.from_hubble(ENGINES[engine](mock.data)).w(
                    0.0, OMEGA_M
                )
                holds.append(band.lower <= mock.truths["w(0)"][0] <= band.upper)
                sigmas.append(band.sigma)
            print(
                f"| {design} | {engine} | {np.mean(holds):.0%} | {np.median(sigmas):.3f} |",
                flush=True,
            )
