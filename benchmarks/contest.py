"""`infer` against Gaussian processes, by the interval score of their 68% bands.

    python benchmarks/contest.py [--suite held-out|development] [--mocks 40] [--only oscillations]

The score is a band's width, plus 2/0.3173 times the distance by which the truth falls outside it.
It also counts the mocks on which each of `infer`'s warnings is given; none of them deserves one.
Finished mocks are kept in results/, so a second call resumes.
"""

import argparse
import collections
import json
from collections.abc import Callable, Iterable
from pathlib import Path

import jax
import numpy as np
from contest_cases import DESIGNS, DEVELOPMENT, HELD_OUT, Cosmology, Curve, Mock, Oscillation
from contest_peers import PEERS, draws
from truths import OMEGA_M

import gamejax as gj
from gamejax.cosmology.expansion.expansion import expansion_of

LEVELS = (0.6827, 0.95)
SUITES = {"development": (DEVELOPMENT, 1000), "held-out": (HELD_OUT, 500_000)}
REFERENCE = "Matérn 7/2"

# For each method and quantity: the score, then the coverage at each level.
Scores = dict[str, dict[str, list[float]]]


def judge(bounds: Iterable[np.ndarray], truth: np.ndarray) -> list[float]:
    (low, high), (wide_low, wide_high) = bounds
    missed = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    held = missed == 0, (wide_low <= truth) & (truth <= wide_high)
    return [float(np.mean(each)) for each in (high - low + 2 / (1 - LEVELS[0]) * missed, *held)]


def judge_draws(values: np.ndarray, slopes: np.ndarray, mock: Mock) -> dict[str, list[float]]:
    """From draws at 0 and then at `mock.x`: of f, or for μ of what the ansatz leaves."""
    x, rate_today = mock.x, slopes[:, :1] / values[:, :1]
    found = {"f": values[:, 1:], "f′": slopes[:, 1:]}
    if mock.data.about.kind == "distance-modulus":
        rate_today = -2 * np.log(10) / 5 * slopes[:, :1]
        found["f"] = found["f"] + 5 * np.log10(x * (1 + x))
        found["f′"] = found["f′"] + 5 / np.log(10) * (1 / x + 1 / (1 + x))
    found["w(0)"] = (2 * rate_today / 3 - 1) / (1 - OMEGA_M)
    tails = [[(1 - level) / 2, (1 + level) / 2] for level in LEVELS]
    return {k: judge(np.quantile(found[k], tails, axis=0), v) for k, v in mock.truths.items()}


def peers_on(mock: Mock) -> Scores:
    """For μ the processes get the ansatz that `infer` has."""
    data, x = mock.data, np.r_[0.0, mock.x]
    known = 5 * np.log10(data.x * (1 + data.x)) if data.about.kind == "distance-modulus" else 0
    return {peer: judge_draws(*draws(data, data.y - known, peer, x), mock) for peer in PEERS}


def ours_on(mock: Mock, post: gj.Posterior) -> dict[str, list[float]]:
    bands: dict[str, Callable[[float], gj.Band]] = {
        "f": lambda level: post.band(mock.x, 0, level),
        "f′": lambda level: post.band(mock.x, 1, level),
        "w(0)": lambda level: expansion_of(post).w(np.zeros(1), OMEGA_M, level),
    }
    return {
        name: judge([np.array([b.lower, b.upper]) for b in map(bands[name], LEVELS)], truth)
        for name, truth in mock.truths.items()
    }


def report(cases: list[Curve | Cosmology | Oscillation], scores: dict[str, list[Scores]]) -> None:
    def mean(names: list[str], method: str, quantity: str) -> np.ndarray:
        return np.mean([each[method][quantity] for n in names for each in scores[n]], axis=0)

    def row(label: str, names: list[str]) -> dict[str, float]:
        ratios, cells = {}, []
        for quantity in scores[names[0]][0]["infer"]:
            score, *held = mean(names, "infer", quantity)
            peers = {peer: mean(names, peer, quantity)[0] for peer in PEERS}
            ratios[quantity], best = score / peers[REFERENCE], score / min(peers.values())
            cells.append(f"{ratios[quantity]:.2f} ({best:.2f}); {held[0]:.0%}, {held[1]:.0%}")
        print("|", " | ".join([label, *cells]), "|")
        return ratios

    print(f"Score over {REFERENCE} (over the best peer); coverage at 68% and 95%. Of f, f′, w(0):")
    for suite in ("curves", "oscillations", "cosmology"):
        names = [case.name for case in cases if case.suite == suite and case.name in scores]
        ratios = [row(name, [name]) for name in names]
        for quantity in ratios[0] if ratios else ():
            ours = np.exp(np.mean(np.log([each[quantity] for each in ratios])))
            each_peer = np.array([[mean([n], peer, quantity) for n in names] for peer in PEERS])
            others = np.exp(np.log(each_peer[..., 0] / each_peer[0, :, 0]).mean(axis=1))
            held = each_peer[..., 1].mean(axis=1)
            print(
                f"{suite}, {quantity}: geometric mean {ours:.3f}; peers {others.round(2)}", end=""
            )
            print(f", which cover {held.round(2)}")
    for design in DESIGNS:
        names = [name for name in scores if name.startswith(design)]
        if len(names) > 1:
            row(f"{design}, all families", names)


def report_warnings(scores: dict[str, list[Scores]]) -> None:
    mocks = [mock for case in scores.values() for mock in case]
    counts = collections.Counter(opening for mock in mocks for opening in mock["warnings"])
    warned = sum(bool(mock["warnings"]) for mock in mocks)
    print(f"{warned} of {len(mocks)} mocks got a warning:")
    for opening, count in counts.most_common():
        print(f"{count / len(mocks):6.1%}  {opening} …")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="held-out")
    parser.add_argument("--mocks", type=int, default=40)
    parser.add_argument("--only", choices=("curves", "oscillations", "cosmology"))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    (cases, first_seed), path = SUITES[options.suite], Path(f"results/contest-{options.suite}.json")
    path.parent.mkdir(exist_ok=True)
    scores = json.loads(path.read_text()) if path.exists() else {}
    for number, case in enumerate(cases):
        if options.only not in (None, case.suite):
            continue
        done = scores.setdefault(case.name, [])
        for seed in first_seed + 1000 * number + np.arange(len(done), options.mocks):
            mock = case.mock(int(seed))
            post = gj.infer(mock.data, int(seed))
            warned = {"warnings": [" ".join(w.split()[:4]) for w in post.diagnostics().warnings]}
            done.append({"infer": ours_on(mock, post), **peers_on(mock), **warned})
        path.write_text(json.dumps(scores))
    report(cases, scores)
    report_warnings(scores)


if __name__ == "__main__":
    main()
