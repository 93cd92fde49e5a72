"""The wait that a user has, side by side with release 1.1.

    python benchmarks/wait.py [--against FOLDER_OR_COMMIT] [--repeats 2] [--only cc]

Each command runs once with no cache, and is then repeated. The two releases take turns, so that a
change in the machine's load falls on both alike. Each figure of a repeated command is a median.
"""

import argparse
import compileall
import io
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from measuring import header, measure, row

ROOT = Path(__file__).parents[1]
COMMANDS = ("infer cc", "fit cc", "infer desi+cmb+union3")


def unpack(release: str, folder: Path) -> None:
    """Put in `folder` the package of a release, which is a folder or a commit."""
    if Path(release).is_dir():
        shutil.copytree(Path(release) / "gamejax", folder / "gamejax")
    else:
        archive = subprocess.check_output(["git", "archive", release, "gamejax"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    compileall.compile_dir(folder, quiet=1)  # as an install does


def compare(command: str, now: Path, earlier: Path, repeats: int) -> None:
    """Print the command's row. It starts with no cache."""
    arguments = [sys.executable, "-m", "gamejax", *command.split()]
    runs: dict[Path, list[dict[str, float]]] = {now: [], earlier: []}
    with tempfile.TemporaryDirectory() as caches:
        for _ in range(1 + repeats):
            for source, found in runs.items():
                cache = f"{caches}/{source.name}"
                found.append(measure(command=arguments, cache=cache, source=str(source)))

    def median(source: Path, key: str) -> float:
        return statistics.median(run[key] for run in runs[source][1:])

    def pair(ours: float, theirs: float, digits: int = 1) -> str:
        return f"{ours:.{digits}f} ({theirs:.{digits}f})"

    seconds = median(now, "process"), median(earlier, "process")
    row(
        f"`gamejax {command}`",
        pair(*seconds),
        f"{seconds[0] / seconds[1]:.2f}",
        pair(median(now, "cpu"), median(earlier, "cpu")),
        pair(median(now, "first output"), median(earlier, "first output")),
        pair(runs[now][0]["process"], runs[earlier][0]["process"]),
        pair(median(now, "memory"), median(earlier, "memory"), digits=2),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="53bbc90")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--only", default="", help="the commands that hold this text")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        now = Path(scratch, "now")
        earlier = Path(scratch, "earlier")
        unpack(str(ROOT), now)
        unpack(options.against, earlier)
        header(
            "command",
            "seconds, again",
            "ratio",
            "of CPU",
            "to the numbers on the screen",
            "with no cache",
            "peak GB",
        )
        for command in COMMANDS:
            if options.only in command:
                compare(command, now, earlier, options.repeats)
