"""Turning figures into images on two cores, since matplotlib takes about half a second for each.

A second process loads matplotlib while the command loads JAX. It is later sent figures through a
private pipe, and sends back their images. Whatever it does not finish cleanly, the command renders
itself. This file is also that process's script, so it imports nothing of gamejax.
"""

import atexit
import collections
import contextlib
import io
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_waiting_processes: list["subprocess.Popen[bytes]"] = []


def start_process() -> None:
    """Start the process that the next `Renderer` will use, if there is a core for it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if _waiting_processes or cores == 1:
        return
    with contextlib.suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        atexit.register(_stop_process, process)
        _waiting_processes.append(process)


def _stop_process(process: "subprocess.Popen[bytes]") -> None:
    with contextlib.suppress(OSError), process:
        process.kill()


class Renderer:
    """Renders figures with matplotlib's present settings, which must hold until it is closed."""

    def __init__(self, image_format: str) -> None:
        import matplotlib as mpl

        self._format = image_format
        self._settings = {name: value for name, value in mpl.rcParams.items() if name != "backend"}
        self._figures: dict[str, Figure] = {}
        self._images: dict[str, bytes] = {}
        self._queue: collections.deque[str] = collections.deque()
        self._queued = threading.Semaphore(0)
        self._sending = threading.Lock()
        self._process = _waiting_processes.pop() if _waiting_processes else None
        if self._process:
            pipes = (self._process.stdin, self._process.stdout)
            threading.Thread(target=self._feed_process, args=pipes, daemon=True).start()

    def submit(self, name: str, figure: "Figure") -> None:
        """Queue `figure`, which must not change any more."""
        self._figures[name] = figure
        self._queue.append(name)
        self._queued.release()

    def finish(self) -> Iterator[tuple[str, bytes]]:
        """Join in the work, and give each figure's name and image."""
        while name := self._take_name():
            yield name, render(self._figures.pop(name), self._format)
        with self._sending:
            for name, figure in self._figures.items():
                yield name, self._images.get(name) or render(figure, self._format)

    def close(self) -> None:
        """End the second process, and the thread that feeds it."""
        self._queue.clear()
        self._queued.release()
        if self._process:
            _stop_process(self._process)

    def _take_name(self) -> str | None:
        try:
            return self._queue.popleft()
        except IndexError:
            return None

    def _feed_process(self, requests: IO[bytes], replies: IO[bytes]) -> None:
        # After any fault, `finish` renders what is left, and so reports a true error as usual.
        with contextlib.suppress(Exception):
            _receive(replies)
            while self._queued.acquire():
                with self._sending:
                    name = self._take_name()
                    if name is None:
                        return
                    job = (self._figures[name], self._format, self._settings)
                    _send(requests, pickle.dumps(job))
                    self._images[name] = _receive(replies)


def render(figure: "Figure", image_format: str) -> bytes:
    """The content of the figure's file."""
    # Light compression takes half the time, and a quarter more room.
    options: Any = {"pil_kwargs": {"compress_level": 2}} if image_format == "png" else {}
    image = io.BytesIO()
    figure.savefig(image, format=image_format, **options)
    return image.getvalue()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8) + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    header = pipe.read(8)
    length = int.from_bytes(header)
    message = pipe.read(length)
    if len(header) + len(message) != 8 + length:
        raise EOFError
    return message


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Say that it is ready, then answer each figure with its image, until the command ends."""
    import gc

    gc.disable()
    import matplotlib as mpl
    from matplotlib.figure import Figure

    # The first figure loads the fonts and the parser of formulas.
    first = Figure(figsize=(1, 1), layout="constrained")
    first.subplots().set_xlabel("$x$")
    render(first, "png")
    _send(replies, b"")
    while True:
        figure, image_format, settings = pickle.loads(_receive(requests))
        with mpl.rc_context(settings), warnings.catch_warnings(record=True) as complaints:
            image = render(figure, image_format)
        # The command renders such a figure again, so that the user sees the warning.
        _send(replies, b"" if complaints else image)


if __name__ == "__main__":
    # A figure that held one of JAX's arrays would start JAX here, and claim an accelerator.
    sys.modules["jax"] = None  # type: ignore[assignment]
    _serve(sys.stdin.buffer, sys.stdout.buffer)
