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
    in_notebook = "ipykernel" in sys.modules
    if show is None:
        in_terminal = sys.stderr is not None and sys.stderr.isatty()
        show = in_notebook or in_terminal
    if not show:
        yield lambda _: None
        return
    from tqdm import tqdm

    # The text bar needs no widget extension. In a notebook, stderr would show as an error.
    stream = sys.stdout if in_notebook else sys.stderr
    if total is None:
        layout = "{desc}: {n} done, {elapsed}"
    else:
        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=total, desc=label, file=stream, leave=False, bar_format=layout) as bar:
        lock = threading.Lock()

        def advance(steps: int) -> None:
            with lock:
                bar.update(steps)

        yield advance
