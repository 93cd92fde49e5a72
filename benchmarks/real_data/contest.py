"""Plain `infer(data)` against mgcv and a Gaussian process, on real data that have no errors.

    python benchmarks/real_data/contest.py [--half tuning held-out] [--only mcycle ...]

Each method predicts the rows of each of five folds from the others. The measure is the interval
score of its 68% band for a new measurement. On each set we meet whichever peer does best there.
The peers' bands are kept in `--cache`. It needs R: see `r_bridge.py`.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peers import PEERS, cross_validate_peers
from sets import FOLDS, HALVES, SOURCES, load_set

import gamejax as gj

LEVEL = 0.6827


def score_bands(bands: pd.DataFrame) -> float:
    """The mean of the width, plus 2/0.3173 times the distance by which y falls outside."""
    missed = np.maximum(bands.lower - bands.y, 0) + np.maximum(bands.y - bands.upper, 0)
    return float((bands.upper - bands.lower + 2 / (1 - LEVEL) * missed).mean(skipna=False))


def cross_validate_infer(rows: pd.DataFrame) -> pd.DataFrame:
    parts = []
    for fold in range(FOLDS):
        train = rows[rows.fold != fold]
        test = rows[rows.fold == fold]
        with warnings.catch_warnings(action="ignore", category=gj.InputWarning):
            post = gj.infer(gj.Dataset(train.x.to_numpy(), train.y.to_numpy()))
        band = post.predictive(test.x.to_numpy(), LEVEL)
        parts.append(test.assign(lower=band.lower, upper=band.upper, varies=post.noise_varies))
    return pd.concat(parts)


def fetch_peers(name: str, rows: pd.DataFrame, cache: Path) -> dict[str, float]:
    """The score of each peer that fitted every fold."""
    path = cache / f"{name}.csv"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        cross_validate_peers(rows).to_csv(path, index=False)
    bands = pd.read_csv(path)
    scores = {peer: score_bands(bands[bands.peer == peer]) for peer in PEERS}
    return {peer: score for peer, score in scores.items() if np.isfinite(score)}


def contest(name: str, cache: Path) -> dict[str, float]:
    """Print the row of one set. It returns our score over each peer's, and over the best."""
    rows = load_set(name)
    peers = fetch_peers(name, rows, cache)
    start = time.process_time()
    bands = cross_validate_infer(rows)
    seconds = (time.process_time() - start) / FOLDS

    best = min(peers, key=lambda peer: peers[peer])
    ratios = {peer: score_bands(bands) / score for peer, score in peers.items()}
    held = bands.y.between(bands.lower, bands.upper).mean()
    varying = bands.groupby("fold").varies.first().sum()
    cells = [name, SOURCES[name].subject, len(rows), best, f"{ratios[best]:.2f}", f"{held:.0%}"]
    print("|", " | ".join(map(str, cells)), f"| {varying} | {seconds:.0f} |", flush=True)
    return ratios | {"the best": ratios[best]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", nargs="+", choices=HALVES, default=list(HALVES))
    parser.add_argument("--only", nargs="+", choices=SOURCES, default=list(SOURCES))
    parser.add_argument("--cache", type=Path, default=Path("results/real_data"))
    options = parser.parse_args()

    for half in options.half:
        print(f"\n| {half} | what | rows | best peer | our score over its | coverage ", end="")
        print("| folds with varying noise | CPU seconds a fit |\n" + "|---" * 8 + "|")
        names = [name for name in HALVES[half] if name in options.only]
        ratios = pd.DataFrame([contest(name, options.cache) for name in names])
        means = np.exp(np.log(ratios).mean())
        print("\nGeometric means:", ", ".join(f"{peer} {mean:.2f}" for peer, mean in means.items()))


if __name__ == "__main__":
    main()
