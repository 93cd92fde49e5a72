"""The wait that a user has, side by side with an earlier release.

    python benchmarks/wait.py [--against a757384] [--repeats 5] [--mocks 100]

The jobs take turns, so that a change in the machine's load falls on all alike. Each figure is a
median.
"""

import argparse
import collections
import compileall
import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from measuring import header, measure, row

GAMEJAX = [sys.executable, "-m", "gamejax"]
FIRST_INFER = "import gamejax as gj; gj.infer(gj.datasets.cosmic_chronometers())"


def unpack(commit: str, folder: str) -> None:
    archive = subprocess.check_output(
        ["git", "archive", commit, "gamejax"], cwd=Path(__file__).parents[1]
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def commands(earlier: str, cache: str, repeats: int) -> None:
    jobs = {
        "earlier `gamejax fit cc`": ([*GAMEJAX, "fit", "cc"], earlier),
        "`gamejax fit cc`": ([*GAMEJAX, "fit", "cc"], ""),
        "`gamejax infer cc`": ([*GAMEJAX, "infer", "cc"], ""),
    }
    found = collections.defaultdict(list)
    for repeat in range(repeats + 1):
        for number, (name, (command, source)) in enumerate(jobs.items()):
            state = "again" if repeat else "no cache"
            run = measure(command=command, cache=f"{cache}/{number}", source=source)
            found[f"{name}, {state}"].append(run)
        found["`import jax`"].append(measure(command=[sys.executable, "-c", "import jax"]))
        if repeat < 3:
            found["the first `infer`"].append(measure(command=[sys.executable, "-c", FIRST_INFER]))
    header("job", "seconds", "to the first output", "× the earlier fit, again", "peak GB")
    keys = "process", "first output", "memory"
    medians = {
        n: [statistics.median(r[k] for r in runs) for k in keys] for n, runs in found.items()
    }
    for name, (seconds, first, memory) in sorted(medians.items()):
        row(name, seconds, first, seconds / medians["earlier `gamejax fit cc`, again"][0], memory)


def searches(earlier: str) -> None:
    header("the paper's search", "seconds", "each seed's median χ²")
    for name, source in {"earlier": earlier, "now": ""}.items():
        found = measure("searches", source=source)
        row(name, found["seconds"], found["medians"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="a757384")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--mocks", type=int, default=100)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as caches:
        unpack(options.against, source)
        for folder in (source, Path(__file__).parents[1] / "gamejax"):
            compileall.compile_dir(folder, quiet=1)  # as an install does
        commands(source, caches, options.repeats)
        searches(source)
    header(f"{options.mocks} mocks of 33 points", "seconds")
    for name, seconds in measure("batch", options.mocks)["seconds"].items():
        row(name, seconds)
