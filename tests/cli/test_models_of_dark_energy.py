import json
from pathlib import Path

import pytest
from helpers import approx

pytestmark = pytest.mark.slow


def read_summary():
    return json.loads(Path("results/summary.json").read_text("utf-8"), parse_constant=pytest.fail)


def test_compare(gamejax, published):
    status, out, _ = gamejax("infer", "desi+cmb+union3", "--curve", "bins=0,0.3,0.6,1", "--compare")
    assert status == 0
    models = read_summary()["comparison"]["models"]
    curves = ["lcdm", "w0wa", "bins=0,0.3,0.6,1", "dark-energy", "flexible-dark-energy"]
    assert [model["curve"] for model in models] == curves
    assert models[1]["log_bayes_factor"] == approx(1.12, abs=0.06)
    for model in models[1:]:
        assert f"{model['log_bayes_factor']:+.2f} ± " in out
    assert "Chevallier" in out
    assert Path("results/models_of_dark_energy.png").exists()


def test_lcdm_from_bao_alone(gamejax):
    status, out, _ = gamejax("infer", "desi", "--curve", "lcdm")
    assert status == 0
    assert "Posterior of ΛCDM" in out
    summary = read_summary()
    assert summary["null_test"] is None
    assert summary["posterior"]["parameters"]["omega_m"]["value"] == approx(0.2975, abs=0.002)
    assert gamejax("show", "results")[0] == 0
