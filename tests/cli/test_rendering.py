"""An image is the same whichever process renders it, and whatever befalls the second one."""

import contextlib
import time

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

from gamejax.cli import rendering


def draw(label="$H(z)$"):
    figure = Figure(figsize=(2, 2), layout="constrained")
    figure.subplots().plot([1, 3, 2])
    figure.supxlabel(label)
    return figure


@pytest.fixture
def renderer():
    rendering.start_process()
    if not rendering._waiting_processes:
        pytest.skip("one core has no second process")
    with (
        mpl.rc_context({"savefig.dpi": 57, "savefig.facecolor": "red"}),
        contextlib.closing(rendering.Renderer("png")) as renderer,
    ):
        yield renderer
    assert renderer._process.poll() is not None


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_second_process_gives_the_same_image_and_hides_no_warning(renderer):
    renderer.submit("plain", draw())
    renderer.submit("no such letter", draw("\N{CJK UNIFIED IDEOGRAPH-4E00}"))
    wait_until(lambda: len(renderer._images) == 2)
    assert renderer._images["plain"] == rendering.render(draw(), "png")
    with pytest.warns(UserWarning, match="missing from"):
        assert dict(renderer.finish()).keys() == {"plain", "no such letter"}


@pytest.mark.parametrize("fault", ["killed", "cannot be sent"])
def test_the_command_renders_what_the_second_process_cannot(renderer, fault):
    figure = draw()
    if fault == "killed":
        renderer._process.kill()
    else:
        figure.note = lambda: None
    renderer.submit("first", figure)
    if fault != "killed":
        wait_until(lambda: not renderer._queue)
    renderer.submit("second", draw())
    expected = rendering.render(draw(), "png")
    assert dict(renderer.finish()) == {"first": expected, "second": expected}
