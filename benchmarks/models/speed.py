"""The time that `infer` of a model and NUTS take to one effective sample size, and our memory.

    python benchmarks/models/speed.py [--only epidemic ...] [--seeds 5] [--peer-seeds 1]
                                      [--parts time memory]

The effective size is σ²/Var(the estimate of the posterior mean), with the harmonic mean taken over
the scored points. For `infer` that variance is the scatter between seeds. For NUTS it comes from
the autocorrelation of its chain, or with several `--peer-seeds` from the same scatter. Five seeds
give a size to within about a third.

The common size is that of one call of `infer`, or 400 if that is more. NUTS pays for its warm-up,
and for as many draws as it needs; `infer` pays for as many calls. Each method has a fresh process
for each problem, with nothing compiled beforehand. NUTS runs one chain, so compare CPU times too.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import peer
from problems import POPULATION, PROBLEMS, Measurement, Mock, Problem, Unknowns, read_bounds

import gamejax as gj

sys.path.append(str(Path(__file__).parents[1]))
from measuring import header, measure, row

LEAST_SIZE = 400
ROWS = 1000

Findings = dict[str, Any]


def time_call(function: Callable[..., Any], *arguments: Any) -> tuple[Any, np.ndarray]:
    """What the function returns, and its seconds by the clock and of the CPU."""
    start = np.array([time.perf_counter(), time.process_time()])
    result = function(*arguments)
    return result, np.array([time.perf_counter(), time.process_time()]) - start


def measure_size_by_scatter(runs: list[dict[str, np.ndarray]]) -> float:
    """The effective size of one run, from each curve's draws in several independent ones."""
    draws = [np.concatenate(list(run.values()), axis=1) for run in runs]
    scatter = np.var([each.mean(axis=0) for each in draws], axis=0, ddof=1)
    variance = np.concatenate(draws).var(axis=0)
    return float(1 / np.mean(scatter / variance))


def draw_our_curves(mock: Mock, seed: int) -> dict[str, np.ndarray]:
    post = gj.infer(mock.build_model(), seed=seed)
    curves = mock.problem.curves
    return {name: np.asarray(post.curves[name].draws(curves[name].points)) for name in curves}


def time_ours(name: str, seeds: int) -> Findings:
    mock = PROBLEMS[name].draw_mock(0)
    runs, seconds = zip(*(time_call(draw_our_curves, mock, s) for s in range(seeds)), strict=True)
    later_call = np.median(seconds[1:], axis=0)
    return {
        "size": measure_size_by_scatter(list(runs)),
        "compiling": (seconds[0] - later_call).tolist(),
        "warm-up": [0, 0],
        "sampling": later_call.tolist(),
    }


def time_peer(name: str, seeds: int) -> Findings:
    mock = PROBLEMS[name].draw_mock(0)
    _, compiling = time_call(peer.compile_chain, mock.problem)
    chains, seconds = zip(*(time_call(peer.sample, mock, s) for s in range(seeds)), strict=True)
    runs = [chain["curves"] for chain in chains]
    # The time of a chain is that of its gradients.
    warming = sum(int(chain["warm-up gradients"]) for chain in chains)
    sampling = sum(int(chain["sampling gradients"]) for chain in chains)
    per_gradient = np.mean(seconds, axis=0) / (warming + sampling)
    size = measure_size_by_scatter(runs) if seeds > 1 else peer.estimate_effective_size(runs[0])
    return {
        "size": size,
        "compiling": compiling.tolist(),
        "warm-up": (warming * per_gradient).tolist(),
        "sampling": (sampling * per_gradient).tolist(),
    }


def fit_many_rows() -> Findings:
    """The problem of two curves, with a finer census: each is read at nearly `ROWS` points."""
    marked = POPULATION.measurements["marked"]
    years, step = np.linspace(0, 30, ROWS - len(marked.x), endpoint=False, retstep=True)

    def predict_census(m: Unknowns) -> jax.Array:
        growth = m["births"](years + step / 2) - m["deaths"](years + step / 2)
        return jnp.exp(m["log_first_size"] + step * jnp.cumsum(growth))

    measurements = {"census": Measurement(years + step, predict_census, None), "marked": marked}
    problem = Problem("many rows", POPULATION.curves, POPULATION.parameters, measurements)
    mock = problem.draw_mock(0)
    post = gj.infer(mock.build_model(), seed=0)
    return {"coverage": mock.judge(read_bounds(problem, post))[1]}


WORKLOADS = {work.__name__: work for work in (time_ours, time_peer, fit_many_rows)}


def run_in_fresh_process(work: Callable[..., Findings], *arguments: Any) -> Findings:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "findings.json")
        order = json.dumps([str(path), work.__name__, arguments])
        command = [sys.executable, str(Path(__file__).resolve()), "--work", order]
        usage = measure(command=command, source=os.environ.get("PYTHONPATH", ""))
        return usage | json.loads(path.read_text())


def compute_seconds(findings: Findings, size: float) -> np.ndarray:
    """To reach this effective size: by the clock with compiling, then without, then of the CPU."""
    clock, cpu = findings["warm-up"] + np.array(findings["sampling"]) * size / findings["size"]
    return np.array([findings["compiling"][0] + clock, clock, cpu])


def report_times(names: list[str], seeds: int, peer_seeds: int) -> None:
    print("Seconds of `infer`, of NUTS, and (the second over the first).")
    header("problem", "effective sizes", "with compiling", "once compiled", "CPU, once compiled")
    gains = []
    for name in names:
        ours = run_in_fresh_process(time_ours, name, seeds)
        theirs = run_in_fresh_process(time_peer, name, peer_seeds)
        size = max(ours["size"], LEAST_SIZE)
        pairs = np.transpose([compute_seconds(ours, size), compute_seconds(theirs, size)])
        gains.append(pairs[:, 1] / pairs[:, 0])
        cells = [f"{our:.1f}, {their:.1f} ({their / our:.1f})" for our, their in pairs]
        row(name, f"{ours['size']:.0f}, {theirs['size']:.0f}", *cells)
    row("geometric mean", "", *(f"({gain:.1f})" for gain in np.exp(np.log(gains).mean(axis=0))))


def report_memory() -> None:
    found = run_in_fresh_process(fit_many_rows)
    header("rows, with two curves", "peak memory, GB", "whole process, s", "coverage at 68%")
    row(ROWS, found["memory"], found["process"], f"{found['coverage']:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--peer-seeds", type=int, default=1)
    parts = ["time", "memory"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--work", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.seeds < 2:
        parser.error("a scatter needs at least two seeds")

    if options.work:
        jax.config.update("jax_enable_x64", True)
        path, name, arguments = json.loads(options.work)
        Path(path).write_text(json.dumps(WORKLOADS[name](*arguments)))
        return
    if "time" in options.parts:
        report_times(options.only, options.seeds, options.peer_seeds)
    if "memory" in options.parts:
        report_memory()


if __name__ == "__main__":
    main()
