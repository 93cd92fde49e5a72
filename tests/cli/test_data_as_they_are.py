"""Counts, limits, errors in x, shapes and correlated noise on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from model_draws import CASES, build_posterior
from model_draws import RATE as RATE_CURVE
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cli.inputs import parse_error_options

X = np.linspace(0, 10, 32)
RATE = 5 + 3 * X
MEASURED = RATE + 2 * np.random.default_rng(0).normal(size=32)


def write_limits():
    cells = ["<10" if y < 10 else f"{y:.2f}" for y in MEASURED]
    pd.DataFrame({"dose": X, "dose_err": 0.1, "level": cells}).to_csv("data.csv", index=False)


def assert_follows_the_rate(gamejax, printed):
    table = pd.read_csv("results/reconstruction.csv")
    x = table.iloc[:, 0].to_numpy()
    assert (np.abs(table["posterior_f"] - (5 + 3 * x)) < 3.5 * table["posterior_f_sigma"]).all()
    assert_allclose(gj.load("results/fit.npz")(x), table["posterior_f"], rtol=1e-6)
    assert Path("results/checks.png").exists() and Path("results/formula.txt").read_text()
    status, shown, _ = gamejax("show", "results")
    assert status == 0
    assert shown.splitlines()[:-1] == printed.splitlines()[:-1]


def test_a_saved_posterior_of_counts_is_shown(gamejax):
    post = build_posterior(curves=[RATE_CURVE], observations=[CASES])
    post.save("fit.npz")
    status, printed, _ = gamejax("show", "fit.npz")
    assert status == 0
    assert f"cases: {len(post.data)} rows, counts" in printed
    assert f"χ² = {post.diagnostics().chi2:.2f}" in printed and "is the deviance" in printed
    assert Path("fit-figures/checks.png").exists()


@pytest.mark.slow
def test_counts_are_fitted_written_and_shown_again(gamejax):
    counts = np.random.default_rng(0).poisson(RATE)
    pd.DataFrame({"time": X, "cases": counts}).to_csv("data.csv", index=False)
    status, printed, _ = gamejax("infer", "data.csv", "--noise", "poisson")
    assert status == 0
    assert "data.csv: 32 rows (x = time, y = cases), counts" in printed
    assert_follows_the_rate(gamejax, printed)


@pytest.mark.slow
def test_limits_errors_in_x_and_shapes_go_together(gamejax):
    write_limits()
    status, printed, _ = gamejax(
        "infer", "data.csv", "--shape", "increasing", "--shape", "positive"
    )
    assert status == 0
    summary = json.loads(Path("results/summary.json").read_text("utf-8"))
    assert summary["posterior"]["shape"] == ["positive", "increasing"]
    assert summary["data"][0]["upper_limits"] == np.sum(MEASURED < 10)
    assert summary["data"][0]["has_x_errors"]
    assert_follows_the_rate(gamejax, printed)


def test_check_shows_limits_and_errors_in_x(gamejax):
    write_limits()
    _, printed, _ = gamejax("check", "data.csv")
    assert f"errors in x, {np.sum(MEASURED < 10)} upper limits" in printed
    rows = np.loadtxt(printed.splitlines())
    assert_allclose(rows[:, 2:].T, [np.full(32, 0.1), MEASURED < 10])
    assert (
        "errors in x" not in gamejax("check", "data.csv", "--x-sigma", "none", "--sigma", "none")[1]
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("infer cc --shape wiggly", "shape must be one of"),
        ("infer cc+desi --shape increasing", "a joint fit takes none"),
        ("infer cc --x-sigma 0.1", "--x-sigma is for files"),
        ("infer cc --noise poisson --noise correlated", "cannot be correlated"),
        ("fit data.csv --sigma 2.0 --x-sigma none", "upper limits, which the genetic search"),
    ],
)
def test_what_cannot_be_done_is_refused(gamejax, arguments, cause):
    write_limits()
    status, _, error = gamejax(*arguments.split())
    assert status == 2
    assert cause in error


@pytest.mark.parametrize("compare", [gj.cosmology.best_fit, gj.cosmology.lcdm_p_value])
def test_no_lcdm_is_compared_with_the_posterior_of_a_model(compare):
    with pytest.raises(gj.InputError, match=r"does not keep its likelihood|cannot allow for"):
        compare(build_posterior())


def test_correlated_noise_may_also_vary():
    noise = parse_error_options(["correlated", "varying"], outliers=False)["noise"]
    assert noise.correlated and noise.varying
