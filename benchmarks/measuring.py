"""Running one workload or command in a process of its own, and printing a table of the times."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any


def measure(
    *arguments: Any, command: list[str] | None = None, cache: str | None = None, source: str = ""
) -> dict[str, Any]:
    """Its findings, its whole and CPU time, that of its first output, and its peak memory in GB.

    `cache` is a folder for compiled programs, and `source` one that holds another gamejax.
    """
    script = [sys.executable, str(Path(__file__).with_name("workloads.py")), json.dumps(arguments)]
    with tempfile.TemporaryDirectory() as scratch:
        environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        environment |= {"XDG_CACHE_HOME": cache or scratch, "PYTHONPATH": source}
        start = time.perf_counter()
        options: Any = {"stdout": subprocess.PIPE, "cwd": scratch, "env": environment}
        with subprocess.Popen(command or script, **options) as process:
            output = process.stdout.readline()
            first = time.perf_counter() - start
            output += process.stdout.read()
            _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if process.returncode:
        raise SystemExit(f"{command or arguments} failed")
    memory = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    found = {} if command else json.loads(output)
    cpu = usage.ru_utime + usage.ru_stime
    return found | {"process": seconds, "cpu": cpu, "first output": first, "memory": memory}


def row(*cells: Any) -> None:
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def header(*cells: str) -> None:
    print("\n| " + " | ".join(cells) + " |\n" + "|---" * len(cells) + "|")
