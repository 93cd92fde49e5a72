import json
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "source",
    ["desi+desi-lya-fs", "desi+sdss", "sdss+desi-dr1", "union3+union3.1", "pantheon-shoes+dovekie"],
)
def test_sets_that_overlap_are_refused(gamejax, source):
    status, _, error = gamejax("infer", source)
    assert status != 0
    assert "share objects" in error


@pytest.mark.slow
def test_the_tension_of_the_ladder_comes_before_its_combination(gamejax, published):
    status, out, _ = gamejax("infer", "desi+cmb+pantheon-shoes")
    assert status == 0
    assert out.startswith("Tension: in ΛCDM, Pantheon+SH0ES and the rest disagree by")
    assert Path("results/distance_ladder.png").exists()
    summary = json.loads(Path("results/summary.json").read_text("utf-8"))
    tension = summary["tensions"]["lcdm"]["Pantheon+SH0ES"]
    # By scipy, the ladder alone has χ² = 1452.02 at H₀ = 73.53, and DESI with the CMB has 15.147.
    assert tension["chi2"] == pytest.approx(summary["lcdm"]["chi2"] - 1452.02 - 15.147, abs=0.1)
    assert tension["alone"]["h0"]["value"] == pytest.approx(73.53, abs=0.05)
    assert tension["alone"]["h0"]["sigma"] == pytest.approx(1.02, abs=0.02)
