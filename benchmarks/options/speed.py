"""The time and memory of `infer` with each option, as the rows grow tenfold.

    python benchmarks/options/speed.py [--only varying ...] [--rows 200 2000 20000]

Each option and size has a new process, which fits two mocks. The second, which compiles nothing, is
timed by the clock.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import gamejax as gj

sys.path.append(str(Path(__file__).parents[1]))
from measuring import header, measure, row

OPTIONS = ("plain", "varying", "correlated", "counts", "limits", "x errors", "increasing", "step")


def draw_mock(option: str, rows: int, seed: int) -> tuple[gj.Dataset, dict[str, Any]]:
    """Data about a rising curve, and the arguments of `infer` for them."""
    generator = np.random.default_rng(seed)
    x = np.linspace(0, 1, rows)
    truth = 2 * x + 0.3 * np.sin(6 * x)
    noise = 0.1 * generator.standard_normal(rows)
    y = truth + noise
    if option == "varying":
        return gj.Dataset(x, truth + 0.3 * 10**x * noise), {"noise": "varying"}
    if option == "correlated":
        red_noise = signal.lfilter([0.6], [1, -0.8], noise)
        return gj.Dataset(x, truth + red_noise), {"noise": "correlated"}
    if option == "counts":
        return gj.Dataset(x, generator.poisson(2 * np.exp(truth))), {"noise": "poisson"}
    if option == "limits":
        return gj.Dataset(x, np.maximum(y, 0.6), 0.1, limits=1 * (y < 0.6)), {}
    if option == "x errors":
        return gj.Dataset(generator.normal(x, 0.02), y, 0.1, x_sigma=0.02), {}
    if option == "increasing":
        return gj.Dataset(x, y, 0.1), {"shape": "increasing"}
    return gj.Dataset(x, y + (option == "step") * (x > 0.37)), {}


def time_second_fit(option: str, rows: int) -> float:
    for seed in range(2):
        data, arguments = draw_mock(option, rows, seed)
        start = time.perf_counter()
        gj.infer(data, **arguments)
    return time.perf_counter() - start


def measure_in_new_process(option: str, rows: int) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "seconds.json")
        order = json.dumps([str(path), option, rows])
        command = [sys.executable, str(Path(__file__).resolve()), "--work", order]
        usage = measure(command=command, source=os.environ.get("PYTHONPATH", ""))
        return f"{json.loads(path.read_text()):.1f} s, {usage['memory']:.1f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=OPTIONS, default=OPTIONS)
    parser.add_argument("--rows", nargs="+", type=int, default=[200, 2000, 20_000])
    parser.add_argument("--work", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.work:
        path, option, rows = json.loads(options.work)
        Path(path).write_text(json.dumps(time_second_fit(option, rows)))
        return
    header("option", *(f"{rows} rows" for rows in options.rows))
    for option in options.only:
        row(option, *(measure_in_new_process(option, rows) for rows in options.rows))


if __name__ == "__main__":
    main()
