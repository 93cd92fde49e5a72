"""Speed against the peers, and time and memory as each size grows.

    python benchmarks/speed.py --authors-seconds 894 [--only ratios|scaling|inference|jobs]

`--authors-seconds` is what the authors' code takes for the H(z) preset on this machine. Operon
is timed if `pyoperon` is installed. Each measurement runs in a new process, with no cache, on
whatever devices JAX finds.
"""

import argparse
import sys
import tempfile
from typing import Any

from measuring import header, measure, row

CHILDREN = 150 * 3000 * 30


def ratios(authors: float) -> None:
    double, single = measure("preset", "float64"), measure("preset", "float32")
    header("what", "seconds", "ratio")
    for name, key in {
        "compiled search": "search",
        "second reconstruct": "second",
        "first call, after import": "first",
    }.items():
        row(name, double[key], f"{authors / double[key]:.0f} × the authors' code")
    row(
        "first call, with import",
        double["cold"],
        f"{authors / double['cold']:.0f} × the authors' code",
    )
    row(
        "fit and resample",
        double["resampled"],
        f"{double['resampled'] / double['second']:.1f} fits",
    )
    row(
        "search in float32",
        single["search"],
        f"{double['search'] / single['search']:.2f} × float64",
    )
    evaluation = measure("evaluation")
    for name in ("average", "members", "lower", "writing alone"):
        row(
            f"150 members, 3 orders, 10⁵ points: {name}",
            evaluation[name],
            f"{evaluation['lambdify'] / evaluation[name]:.1f} × lambdify",
        )
    for precision, found in {"float64": double, "float32": single}.items():
        print(
            f"\n{precision}: median χ² of seeds 0 to 4 {found['medians']}, peak "
            f"{found['memory']:.2f} GB"
        )
    ours = CHILDREN / double["search"] / double["cores"]
    print(f"{ours / 1e6:.2f} million candidates a second per core")
    operon = measure("operon")
    if "rate" in operon:
        print(
            f"Operon, which searches general trees: {operon['rate'] / 1e6:.3f} million; ratio "
            f"{ours / operon['rate']:.1f}"
        )
        print(
            "Core-seconds for a run's median χ² to reach 11.40: ours "
            f"{double['to_target']:.4f}; Operon {operon['to_target']}"
        )


def scaling() -> None:
    header("case", "seconds", "× base", "peak GB")
    cases: dict[str, dict[str, Any]] = {
        "base": {},
        "10 × runs": {"seeds": 100},
        "10 × generations": {"generations": 30_000},
        "10 × population": {"population": 1000},
        "10 × points": {"points": 330},
        "10⁵ points": {"points": 10**5},
        "10⁶ points": {"points": 10**6},
    }
    base = None
    for name, sizes in cases.items():
        found = measure("scaled", sizes)
        base = base or found["seconds"]
        row(name, found["seconds"], found["seconds"] / base, found["memory"])


def inference_scaling() -> None:
    header("engine", "case", "seconds", "× base", "peak GB")
    for engine in ("infer", "infer_jointly"):
        base = None
        for case in ("base", "points", "genes", "chains", "mocks"):
            found = measure("inferred", engine, case)
            base = base or found["seconds"]
            name = case if case == "base" else f"10 × {case}"
            row(engine, name, found["seconds"], found["seconds"] / base, found["memory"])


def jobs() -> None:
    header("job", "seconds", "peak GB")
    gamejax = [sys.executable, "-m", "gamejax"]
    for words in ("fit pantheon", "infer pantheon", "infer desi+cmb+union3"):
        with tempfile.TemporaryDirectory() as cache:
            for state in ("no cache", "again"):
                found = measure(command=[*gamejax, *words.split()], cache=cache)
                row(f"`gamejax {words}`, {state}", found["process"], found["memory"])
    for name, arguments in {
        "joint fit, once compiled": ("joint",),
        "reading Pantheon+ again": ("pantheon",),
        "reading a table of 10⁵ rows": ("table", 10**5),
        "reading a table of 10⁶ rows": ("table", 10**6),
    }.items():
        found = measure(*arguments)
        row(name, found["seconds"], found["memory"])
    for name, command in {
        "`import gamejax`": [sys.executable, "-c", "import gamejax"],
        "`gamejax --help`": [*gamejax, "--help"],
    }.items():
        found = measure(command=command)
        row(name, found["process"], found["memory"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--authors-seconds", type=float, required=True)
    parser.add_argument("--only", choices=["ratios", "scaling", "inference", "jobs"])
    options = parser.parse_args()
    parts = {"ratios": lambda: ratios(options.authors_seconds), "scaling": scaling}
    parts |= {"inference": inference_scaling, "jobs": jobs}
    for name, part in parts.items():
        if options.only in (None, name):
            part()
