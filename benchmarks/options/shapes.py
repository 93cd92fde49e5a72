"""Curves that have a shape, against R's scam.

    python benchmarks/options/shapes.py [--mocks 8]

Each mock has 100 rows and no errors, so both methods fit the noise. A 68% band is scored by its
width, plus 2/0.3173 times the distance by which it misses the truth. scam has 20 basis functions,
and its band is its estimate ± its standard error. That of its slope comes from its covariance.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gamejax as gj

sys.path.insert(0, str(Path(__file__).parents[1]))
from r_bridge import run_r

X = np.linspace(0, 1, 100)
SIGMA = 0.08
MISS = 0.3173
STEP = 1e-5
# The truth, its shape, and scam's basis for that. None of them was used to choose the prior.
CASES = {
    "x²/(0.09 + x²)": (lambda x: x**2 / (0.09 + x**2), "increasing", "mpi"),
    "two soft steps down": (
        lambda x: -0.3 * np.tanh(10 * (x - 0.25)) - 0.2 * np.tanh(14 * (x - 0.75)),
        "decreasing",
        "mpd",
    ),
    "a hyperbola": (lambda x: 1.6 * np.hypot(x - 0.35, 0.1), "convex", "cx"),
    "ln(1 + 12x)/2.5": (lambda x: np.log1p(12 * x) / 2.5, "concave", "cv"),
}
SCAM = """
suppressMessages(library(scam))
result <- do.call(rbind, lapply(split(mocks, mocks$mock), function(rows) {{
  fit <- scam(y ~ s(x, bs = "{basis}", k = 20), data = rows)
  design <- function(x) predict(fit, data.frame(x = x), type = "lpmatrix")
  above <- pmin(rows$x + {step}, 1)
  below <- pmax(rows$x - {step}, 0)
  slopes <- (design(above) - design(below)) / (above - below)
  curve <- predict(fit, rows, se.fit = TRUE)
  data.frame(
    value0 = curve$fit, error0 = curve$se.fit,
    value1 = slopes %*% fit$coefficients.t,
    error1 = sqrt(rowSums((slopes %*% fit$Vp.t) * slopes))
  )
}}))
"""


def score_band(lower: np.ndarray, upper: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The mean interval score, and the coverage."""
    misses = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return float(np.mean(upper - lower + 2 / MISS * misses)), float(np.mean(misses == 0))


def report_case(index: int, name: str, mocks: int) -> None:
    truth, shape, basis = CASES[name]
    ys = truth(X) + SIGMA * np.random.default_rng(index).standard_normal((mocks, len(X)))
    table = pd.DataFrame({"mock": np.arange(mocks).repeat(len(X)), "x": np.tile(X, mocks)})
    peer = run_r(SCAM.format(basis=basis, step=STEP), mocks=table.assign(y=ys.ravel()))

    edges = []
    warned = 0
    for y in ys:
        post = gj.infer(gj.Dataset(X, y), shape=shape, workers=1)
        bands = [post.band(X, order) for order in (0, 1)]
        edges.append([(band.lower, band.upper) for band in bands])
        warned += bool(post.diagnostics().warnings)

    cells = [name, shape]
    for order, true in enumerate([truth(X), (truth(X + STEP) - truth(X - STEP)) / (2 * STEP)]):
        lower, upper = np.array(edges)[:, order].swapaxes(0, 1)
        score, coverage = score_band(lower, upper, true)
        value, error = peer[[f"value{order}", f"error{order}"]].to_numpy().T.reshape(2, mocks, -1)
        peer_score, peer_coverage = score_band(value - error, value + error, true)
        cells += [f"{score / peer_score:.2f}", f"{coverage:.0%} ({peer_coverage:.0%})"]
    print("|", " | ".join([*cells, str(warned)]), "|", flush=True)


def report_times() -> None:
    x = np.linspace(0, 1, 200)
    for name in list(CASES)[::2]:
        truth, shape, _ = CASES[name]
        seconds = []
        for seed in range(3):
            data = gj.mocks.from_function(truth, x, sigma=SIGMA, seed=seed)
            start = time.process_time()
            gj.infer(data, shape=shape, workers=1)
            seconds.append(f"{time.process_time() - start:.1f}")
        print(f"{shape}, 200 rows: {', '.join(seconds)} CPU seconds; the first may compile")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mocks", type=int, default=8)
    mocks = parser.parse_args().mocks
    print("| truth | shape | score of f | coverage | score of f′ | coverage | warned |")
    print("|---|---|---|---|---|---|---|")
    for index, name in enumerate(CASES):
        report_case(index, name, mocks)
    report_times()


if __name__ == "__main__":
    main()
