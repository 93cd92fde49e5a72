"""What was written against a release keeps working, and a seed keeps its formulas."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import run_python

import gamejax as gj

HERE = Path(__file__).parent
_, *SECTIONS = re.split(r"^## ", (HERE / "manual-1.0.0.txt").read_text("utf-8"), flags=re.MULTILINE)
PAGES = dict(section.split("\n", 1) for section in SECTIONS)


@pytest.mark.parametrize("page", PAGES)
def test_the_released_manual_runs(page, tmp_path):
    (tmp_path / "page.md").write_text(PAGES[page], "utf-8")
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    done = run_python(HERE.parent / "run_manual.py", "page.md", cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    assert ": 0 blocks" not in done.stdout


@pytest.mark.parametrize("name", ["fit", "modulus_fit", "joint_fit"])
def test_a_seed_keeps_its_search(request, name):
    """Each run's best χ² after 15 generations, as release 1.0.0 gives it.

    Candidates that tie are told apart by rounding, which differs between CPUs. That sends a few
    runs another way by then, and all in the end; any change to the algorithm sends all at once.
    """
    released = json.loads((HERE / "histories-1.0.0.json").read_text())[name]
    history = request.getfixturevalue(name).history
    assert np.isclose(history[:, 14], released, rtol=1e-7, atol=0).mean() > 0.6


def test_the_classes_keep_their_relations(fit, draws):
    assert issubclass(gj.Resampled, gj.Reconstruction)
    assert issubclass(gj.Reconstruction, gj.Curve)
    assert (type(fit), type(draws), type(draws.fit)) == (
        gj.Reconstruction,
        gj.Resampled,
        gj.Reconstruction,
    )
    assert type(fit.curve) is type(draws.realise([0.0])) is gj.Curve
