"""Steps and kinks: plain `infer`, with no errors given, against mgcv's adaptive smooth.

    python benchmarks/options/steps.py [--mocks 8]

Each mock has 100 evenly spaced rows, and draws its own place for the break. Bands are judged at
400 points, of which those within 0.03 of a break are *beside* it.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import gamejax as gj

sys.path.insert(0, str(Path(__file__).parents[1]))
from r_bridge import run_r

ROWS = np.linspace(0, 1, 100)
POINTS = (np.arange(400) + 0.5) / 400
SIGMA = 0.1
LEVEL = 0.6827
BESIDE = 0.03
# Each is a function of x and of the break's place.
TRUTHS = {
    "decay, with a step of 8σ": lambda x, m: 2 * np.exp(-3 * x) + 0.8 * (x > m),
    "arch, with a step of 4σ": lambda x, m: 4 * x * (1 - x) - 0.4 * (x > m),
    "cusp": lambda x, m: 2 * np.exp(-3 * np.abs(x - m)),
}
ADAPTIVE_SMOOTH = """
library(mgcv)
result <- do.call(rbind, lapply(split(rows, rows$mock), function(mock) {
  fit <- gam(y ~ s(x, bs = "ad", k = 40), data = mock, method = "REML")
  basis <- function(shift) predict(fit, data.frame(x = points$x + shift), type = "lpmatrix")
  maps <- list(basis(0), (basis(1e-5) - basis(-1e-5)) / 2e-5)
  do.call(rbind, lapply(maps, function(map) data.frame(
    value = drop(map %*% coef(fit)), sigma = sqrt(rowSums((map %*% fit$Vp) * map)))))
}))
"""


def score_intervals(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The interval score at each point."""
    misses = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 * misses / (1 - LEVEL)


def judge(name: str, seed: int, mocks: int) -> str:
    """The table's row for one truth."""
    function = TRUTHS[name]
    generator = np.random.default_rng(seed)
    places = generator.uniform(0.25, 0.75, (mocks, 1))
    ys = generator.normal(function(ROWS, places), SIGMA)
    slopes = (function(POINTS + 1e-9, places) - function(POINTS - 1e-9, places)) / 2e-9
    truths = np.stack([function(POINTS, places), slopes], axis=1)
    is_beside = np.abs(POINTS - places) < BESIDE

    # Bounds are on the axes (lower or upper, mock, order, point).
    ours = np.empty((2, *truths.shape))
    for mock, y in enumerate(ys):
        post = gj.infer(gj.Dataset(ROWS, y), workers=1)
        for order in (0, 1):
            band = post.band(POINTS, order)
            ours[:, mock, order] = band.lower, band.upper
    rows = {"mock": np.repeat(range(mocks), len(ROWS)), "x": np.tile(ROWS, mocks), "y": ys.ravel()}
    peer = run_r(ADAPTIVE_SMOOTH, rows=pd.DataFrame(rows), points=pd.DataFrame({"x": POINTS}))
    theirs = np.reshape([peer.value - peer.sigma, peer.value + peer.sigma], ours.shape)

    cells = [name]
    for lower, upper in (ours, theirs):
        holds = (lower <= truths) & (truths <= upper)
        cells.append(", ".join(f"{holds[:, order].mean():.0%}" for order in (0, 1)))
        cells.append(", ".join(f"{holds[:, order][is_beside].mean():.0%}" for order in (0, 1)))
    scores = [score_intervals(*bounds, truths).mean(axis=(0, 2)) for bounds in (ours, theirs)]
    cells.append(", ".join(f"{ratio:.2f}" for ratio in scores[0] / scores[1]))
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=8)
    mocks = parser.parse_args().mocks
    print("| truth | holds f, f′ | beside | mgcv holds | beside | score over mgcv's |")
    for seed, name in enumerate(TRUTHS):
        print(judge(name, seed, mocks), flush=True)


if __name__ == "__main__":
    main()
