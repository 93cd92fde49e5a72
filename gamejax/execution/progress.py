"""A progress bar."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    show: bool | None, total: int | None, label: str
) -> Iterator[Callable[[int], None]]:
    """A function that advances a bar. With `None`, the bar shows in a terminal or a notebook."""
    if show is None:
        show = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not show:
        yield lambda _: None
        return
    from tqdm import tqdm

    # The text bar needs no widget extension. In a notebook, stderr would show as an error.
    stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    layout = "{desc}: {n} done, {elapsed}" if total is None else layout
    with tqdm(total=total, desc=label, file=stream, leave=False, bar_format=layout) as bar:
        lock = threading.Lock()

        def advance(steps: int) -> None:
            with lock:
                bar.update(steps)

        yield advance
