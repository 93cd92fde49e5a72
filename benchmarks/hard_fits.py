"""The wait for fits of under 200 rows that no few genes can follow.

    python benchmarks/hard_fits.py

Each case has no errors, and runs in a new process with nothing compiled. The time is that of
`infer` and of one band.
"""

import os
import subprocess
import sys
import time

import numpy as np

import gamejax as gj

NOISE = np.random.default_rng(1).normal(size=199)
VOLUME = np.linspace(0, 50, 60)
MINUTES = np.arange(120.0)
X = np.linspace(0, 1, 199)
TITRATION = 7 + 0.9 * np.arcsinh((VOLUME - 25) / 0.2) + 0.003 * NOISE[:60]

# x, y, and whether outliers are allowed for.
CASES = {
    "a plain sine, for comparison": (X, np.sin(9 * X) + 0.1 * NOISE, False),
    "rounded readings": (MINUTES, np.round(21 + 6 * np.exp(-MINUTES / 40)), False),
    "a titration": (VOLUME, TITRATION, False),
    "a titration, with outliers=True": (VOLUME, TITRATION, True),
    "a sawtooth": (X, (7 * X) % 1 + 0.01 * NOISE, False),
}


def time_case(name: str) -> None:
    x, y, outliers = CASES[name]
    start = time.perf_counter()
    post = gj.infer(gj.Dataset(x, y), outliers=outliers)
    post.band(x)
    seconds = time.perf_counter() - start
    print(f"| {name} | {seconds:.0f} | {len(post.diagnostics().warnings)} |", flush=True)


def main() -> None:
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    print("| data | seconds | warnings |\n|---|---|---|", flush=True)
    for name in CASES:
        subprocess.run([sys.executable, __file__, name], env=environment, check=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        time_case(sys.argv[1])
    else:
        main()
