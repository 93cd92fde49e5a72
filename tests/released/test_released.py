"""What was written against a release keeps working, and a seed keeps its formulas."""

import json
import os
import re
from pathlib import Path

import pytest
from helpers import run_python
from numpy.testing import assert_allclose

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
def test_a_seed_keeps_its_formulas(request, name):
    released = json.loads((HERE / "members-1.0.0.json").read_text())[name]
    result = request.getfixturevalue(name)
    assert_allclose(result.chi2[:6], released["chi2"], rtol=1e-8)
    assert_allclose(result.members(1.0, 1)[:6], released["slopes"], rtol=1e-8)


def test_the_classes_keep_their_relations(fit, draws):
    assert issubclass(gj.Resampled, gj.Reconstruction)
    assert issubclass(gj.Reconstruction, gj.Curve)
    assert (type(fit), type(draws), type(draws.fit)) == (
        gj.Reconstruction,
        gj.Resampled,
        gj.Reconstruction,
    )
    assert type(fit.curve) is type(draws.realise([0.0])) is gj.Curve
