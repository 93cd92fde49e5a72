"""How often each band holds the truth, beside a Gaussian process.

    python benchmarks/band_coverage.py [--mocks 60] [--cases single|joint|all]

Finished mocks are kept in results/coverage.jsonl, so a second call resumes.
"""

import argparse
import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from gaussian_process import KERNELS, posterior
from truths import EQUATIONS_OF_STATE, OMEGA_M, Case, joint_mock

import gamejax as gj
from gamejax.cosmology import Expansion

# The method was developed on other truths and seeds than these.
CASES = [
    Case("ΛCDM", "chronometers"),
    Case("ΛCDM", "15 points"),
    Case("ΛCDM", "supernovae"),
    Case("w0 −0.55, wa −1.8", "15 points"),
    Case("w0 −0.55, wa −1.8", "supernovae"),
    Case("w0 −1.25, wa +0.9", "chronometers"),
    Case("oscillating w", "15 points"),
    Case("step in w", "supernovae"),
    Case("damped wave", "30 points"),
    Case("ΛCDM", "joint"),
    Case("w0 −0.75, wa −0.9", "joint"),
]
FIRST_SEED = 70_000
# 60 runs rather than 150, which keeps the joint cases to a quarter of an hour.
JOINT_SETUP = dataclasses.replace(gj.presets.HUBBLE, seeds=4)
RECORDS = Path("results/coverage.jsonl")
LEVELS = (0.6827, 0.95)

Interval = Callable[[float], tuple[Any, Any, Any]]


def judge(interval: Interval, truth: Any) -> list[float]:
    """Coverage at 68% and 95%, the median half-width and the RMS error, over the points."""
    (value, low, high), (_, wide_low, wide_high) = map(interval, LEVELS)
    return [
        float(np.mean((low <= truth) & (truth <= high))),
        float(np.mean((wide_low <= truth) & (truth <= wide_high))),
        float(np.median(high - low) / 2),
        float(np.sqrt(np.mean((value - truth) ** 2))),
    ]


def of_band(method: Callable[..., gj.Band], *arguments: Any) -> Interval:
    def interval(level: float) -> tuple[Any, Any, Any]:
        band = method(*arguments, level=level)
        return np.asarray(band.value), np.asarray(band.lower), np.asarray(band.upper)

    return interval


def of_draws(rows: np.ndarray) -> Interval:
    return lambda level: (rows[0], *np.quantile(rows[1:], [(1 - level) / 2, (1 + level) / 2], 0))


def one_joint_mock(case: Case, seed: int) -> dict[str, dict[str, list[float]]]:
    fit = gj.cosmology.reconstruct_jointly(
        *joint_mock(case.truth, seed), seed, setup=JOINT_SETUP, weighting="steady"
    )
    z, universe = np.linspace(0, 1, 20, endpoint=False), Expansion.from_hubble(fit.resample(seed))
    truth = EQUATIONS_OF_STATE[case.truth](z)
    return {"calibrated": {"w(z < 1)": judge(of_band(universe.w, z, OMEGA_M), truth)}}


def one_mock(case: Case, seed: int) -> dict[str, dict[str, list[float]]]:
    data, is_modulus = case.mock(seed), case.design == "supernovae"
    x = np.linspace(data.x.min(), data.x.max(), 21)
    paper = gj.reconstruct(data, case.setup, seed)
    intervals: dict[str, list[Interval]] = {}
    for name, result in {
        "calibrated": paper.reweight("steady").resample(seed),
        "paper": paper,
    }.items():
        universe = (Expansion.from_distance_modulus if is_modulus else Expansion.from_hubble)(
            result
        )
        bands = [of_band(result.band, x, order) for order in (0, 1)]
        intervals[name] = [*bands, of_band(universe.w, 0.0, OMEGA_M)]
    for kernel in KERNELS:
        intervals[kernel] = list(map(of_draws, process_draws(data, kernel, x, is_modulus)))
    truths = {"f": case.function(x), "f′": case.function(x, 1)}
    if case.truth in EQUATIONS_OF_STATE:
        truths["w(0)"] = EQUATIONS_OF_STATE[case.truth](0.0)
    return {
        method: {name: judge(each[i], truth) for i, (name, truth) in enumerate(truths.items())}
        for method, each in intervals.items()
    }


def process_draws(
    data: gj.Dataset, kernel: str, x: np.ndarray, is_modulus: bool
) -> list[np.ndarray]:
    """f, f′ and w(0). For μ the process gets the same ansatz as the search."""
    known = known_slope = 0.0
    if is_modulus:
        rest = data.y - 5 * np.log10(data.x * (1 + data.x))
        known = 5 * np.log10(x * (1 + x)) + rest.mean()
        known_slope = 5 / np.log(10) * (1 / x + 1 / (1 + x))
        data = gj.Dataset(data.x, rest - rest.mean(), cov=data.cov)
    value, slope = posterior(data, kernel, np.r_[0.0, x])
    rate_today = -2 * np.log(10) / 5 * slope[:, 0] if is_modulus else slope[:, 0] / value[:, 0]
    w_today = (2 * rate_today / 3 - 1) / (1 - OMEGA_M)
    return [value[:, 1:] + known, slope[:, 1:] + known_slope, w_today]


def report(records: list[dict[str, Any]]) -> None:
    methods = ["calibrated", "paper", *KERNELS]

    def coverage(rows: np.ndarray) -> str:
        mean, error = 100 * rows.mean(0), 100 * rows.std(0) / np.sqrt(len(rows))
        return f"{mean[0]:.0f} ± {error[0]:.0f} / {mean[1]:.0f}"

    def accuracy(rows: np.ndarray) -> str:
        return "{3:.3g} ({2:.3g})".format(*np.median(rows, axis=0))

    tables = {"Coverage, 68% / 95%": coverage, "Median error (half-width)": accuracy}
    for title, cell in tables.items():
        print(f"\n{title}\n\n| truth, design | of | {' | '.join(methods)} |\n" + "|---" * 6 + "|")
        for case in CASES:
            own = [r["scores"] for r in records if Case(r["truth"], r["design"]) == case]
            for i, name in enumerate(own[0]["calibrated"] if own else ()):
                cells = [
                    cell(np.array([s[m][name] for s in own])) if m in own[0] else ""
                    for m in methods
                ]
                label = "" if i else f"{case.truth}, {case.design}"
                print("|", " | ".join([label, name, *cells]), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=60)
    parser.add_argument("--cases", choices=["single", "joint", "all"], default="all")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    RECORDS.parent.mkdir(exist_ok=True)
    RECORDS.touch()
    records = [json.loads(line) for line in RECORDS.read_text().splitlines()]
    done = {record["seed"] for record in records}
    for number, case in enumerate(CASES):
        joint = case.design == "joint"
        seeds = {FIRST_SEED + 1000 * number + i for i in range(options.mocks)} - done
        for seed in sorted(seeds) if options.cases != ("single" if joint else "joint") else ():
            scores = (one_joint_mock if joint else one_mock)(case, seed)
            records.append({**dataclasses.asdict(case), "seed": seed, "scores": scores})
            with RECORDS.open("a") as file:
                file.write(json.dumps(records[-1]) + "\n")
    report(records)


if __name__ == "__main__":
    main()
