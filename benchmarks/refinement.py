"""What `refine` does to χ² and to the error of H′, after a short search and after a long one.

python benchmarks/refinement.py
"""

import dataclasses
import time
from collections import defaultdict

import jax
import numpy as np
from truths import Case

import gamejax as gj

MOCKS = 15
CASES = [
    Case("ΛCDM", "15 points"),
    Case("w0 −0.55, wa −1.8", "15 points"),
    Case("ΛCDM", "chronometers"),
]

jax.config.update("jax_enable_x64", True)
print(
    "| truth, design | generations | refined | members' χ² | error of H′ | seconds |\n"
    + "|---" * 6
    + "|"
)
for case in CASES:
    rows = defaultdict(list)
    for seed in range(80_000, 80_000 + MOCKS):
        data = case.mock(seed)
        z = np.linspace(data.x.min(), data.x.max(), 21)
        for generations in (200, 3000):
            start = time.perf_counter()
            setup = dataclasses.replace(case.setup, generations=generations)
            fit = gj.reconstruct(data, setup, seed, weighting="steady")
            for refined in ("no", "yes"):
                fit = fit.refine() if refined == "yes" else fit
                seconds = time.perf_counter() - start
                error = np.sqrt(np.mean((fit(z, order=1) - case.function(z, 1)) ** 2))
                rows[generations, refined].append([fit.weights @ fit.chi2, error, seconds])
    for (generations, refined), found in rows.items():
        chi2, error, seconds = np.median(found, axis=0)
        print(
            f"| {case.truth}, {case.design} | {generations} | {refined} | {chi2:.2f} | "
            f"{error:.1f} | {seconds:.1f} |"
        )
