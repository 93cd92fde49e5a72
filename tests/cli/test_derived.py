"""`--derive`."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import gamejax as gj


@pytest.mark.slow
def test_the_jerk_and_the_potential_are_reported(gamejax, dark_energy):
    status, out, _ = gamejax("infer", "desi+cmb", "--derive", "jerk", "--derive", "potential")
    assert status == 0
    assert max(map(len, out.splitlines())) <= 100
    assert all(text in out for text in ("Visser", "Huterer", "P(w < −1)", "too few draws"))
    assert Path("results/jerk.png").exists()
    assert Path("results/potential.png").exists()

    derived = json.loads(Path("results/summary.json").read_text("utf-8"))["derived"]
    table = np.genfromtxt("results/reconstruction.csv", delimiter=",", names=True)
    jerk = dark_energy.derive(lambda m: m["jerk"](0.0))
    assert derived["jerk"]["by_redshift"][0]["upper"] == approx(float(jerk.upper), abs=0.2)
    assert table["jerk"][0] == approx(derived["jerk"]["by_redshift"][0]["value"])
    field = gj.cosmology.quintessence(dark_energy, table["z"])
    assert table["phantom_probability"] == approx(field.phantom_probability, abs=0.05)
    assert derived["potential"]["by_redshift"][-1]["potential"]["value"] is None


def test_only_a_joint_fit_and_only_named_choices(gamejax):
    status, _, error = gamejax("infer", "cc", "--derive", "jerk")
    assert status == 2
    assert "--curve hubble" in error
    status, _, error = gamejax("infer", "desi", "--derive", "m['w'](0)")
    assert status == 2
    assert "'jerk', 'potential'" in error
