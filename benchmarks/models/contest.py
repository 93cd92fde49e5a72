"""`infer` of a model against a latent Gaussian process, by the interval score of their 68% bands.

    python benchmarks/models/contest.py [--suite tuning|held-out] [--only epidemic ...] [--mocks 12]

Both fit the same mocks. The peer's fits are kept in `--cache`, and ours are made anew each time.
A ratio's error treats the mocks as independent pairs.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import peer
from problems import PROBLEMS, SUITES, Problem, read_bounds

import gamejax as gj


class Ratio(NamedTuple):
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.error:.2f}"


def compare_scores(ours: np.ndarray, theirs: np.ndarray) -> Ratio:
    """The ratio of the means of paired scores, with its standard error to first order."""
    ratio = ours.mean() / theirs.mean()
    if len(ours) == 1:
        return Ratio(ratio, np.nan)
    scatter = np.std(ours - ratio * theirs, ddof=1)
    return Ratio(ratio, scatter / np.sqrt(len(ours)) / theirs.mean())


def take_geometric_mean(ratios: list[Ratio]) -> Ratio:
    values, errors = np.transpose(ratios)
    mean = np.exp(np.log(values).mean())
    return Ratio(mean, mean * np.linalg.norm(errors / values) / len(ratios))


def contest(problem: Problem, mocks: int, cache: Path) -> Ratio:
    """Fit the mocks of one problem, and print its row."""
    ours = np.empty((mocks, 3))
    theirs = np.empty((mocks, 3))
    warned = 0
    for seed in range(mocks):
        mock = problem.draw_mock(seed)
        post = gj.infer(mock.build_model(), seed=seed)
        warned += bool(post.diagnostics().warnings)
        ours[seed] = mock.judge(read_bounds(problem, post))
        theirs[seed] = peer.fetch_findings(problem, seed, cache)["judged"]

    ratio = compare_scores(ours[:, 0], theirs[:, 0])
    by_truth = [ours[i::3, 0].sum() / theirs[i::3, 0].sum() for i in range(min(mocks, 3))]
    coverages = ["{:.0%}, {:.0%}".format(*each[:, 1:].mean(axis=0)) for each in (ours, theirs)]
    cells = [problem.name, ratio, ", ".join(f"{each:.2f}" for each in by_truth), *coverages]
    print("|", " | ".join(map(str, cells)), f"| {warned} of {mocks} |", flush=True)
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--mocks", type=int, default=12)
    parser.add_argument("--cache", type=Path, default=peer.CACHE)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    print("| problem | score over the peer's | on each truth | coverage at 68%, 95% ", end="")
    print("| the peer's | mocks with a warning |\n" + "|---" * 6 + "|")
    for suite in options.suite:
        problems = [problem for problem in SUITES[suite] if problem.name in options.only]
        ratios = [contest(problem, options.mocks, options.cache) for problem in problems]
        if len(ratios) > 1:
            print(f"| **{suite}, geometric mean** | **{take_geometric_mean(ratios)}** | | | | |")


if __name__ == "__main__":
    main()
