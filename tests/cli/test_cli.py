import csv
import json
import logging
import re
import shutil
from concurrent import futures
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import QUICK, correlated_supernovae, lost_keys, run_python
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cli import inputs, sources
from gamejax.search import scheduling

SIZES = ["--seeds", str(QUICK.seeds), "--generations", str(QUICK.generations)]
SAVED = Path(__file__).parents[1] / "storage/version1"
SUMMARY_KEYS = {
    "version",
    "kind",
    "seed",
    "members",
    "setup",
    "data",
    "quoted_at",
    "calibrated",
    "paper",
    "calibration",
    "lcdm",
    "best_member",
    "warnings",
}
RESULT_KEYS = {
    "weighting",
    "lambda",
    "effective_members",
    "chi2",
    "points",
    "converged",
    "search_noise",
    "f",
    "slope",
    "h0",
    "w",
    "density_zeros",
}


def test_fit_the_chronometers(gamejax, fit, tmp_path):
    status, out, _ = gamejax("fit", "cc", "--out", "cc", *SIZES)
    assert status == 0
    assert (out.count("w(0) ="), out.count("H₀ ="), len(out.splitlines()) <= 24) == (1, 1, True)
    assert "diagonal covariance" in out
    assert out.split("\nCite ")[1].startswith("GAME")
    assert "extrapolation" in out
    summary = json.loads((tmp_path / "cc/summary.json").read_text("utf-8"))
    assert summary.keys() >= SUMMARY_KEYS
    assert not lost_keys("fit cc", "cc")
    start = summary["calibrated"]["w_unbounded_from"]["Planck 2018"]
    assert f"unbounded from z = {start:.2f}" in out
    universe = gj.cosmology.Expansion.from_hubble(gj.load(tmp_path / "cc/fit.npz"))
    edge = universe.w(np.array([start - 0.01, start]), gj.cosmology.PLANCK_2018)
    assert np.isinf(edge.upper).tolist() == [False, True]
    assert summary["data"][0].keys() >= {"name", "rows", "columns", "citation", "chi2"}
    assert summary["calibrated"].keys() & summary["paper"].keys() >= RESULT_KEYS
    w = gj.cosmology.Expansion.from_hubble(fit).w(0.0, gj.cosmology.DESI_DR1)
    assert summary["paper"]["w"]["DESI DR1"] == pytest.approx(
        {k: float(v) for k, v in vars(w).items()}
    )
    with (tmp_path / "cc/reconstruction.csv").open() as file:
        row = {name: float(cell) for name, cell in list(csv.DictReader(file))[50].items()}
    saved = gj.load(tmp_path / "cc/fit.npz")
    assert (saved.weighting, row["calibrated_dH_upper"]) == (
        "steady",
        pytest.approx(saved.band(row["z"], 1).upper),
    )
    assert row["paper_H_sigma"] == pytest.approx(fit.band(row["z"]).sigma)
    assert_allclose(gj.lower([(tmp_path / "cc/formula.txt").read_text()])(1.0), saved(1.0))
    formulas = (tmp_path / "cc/formula.txt").read_text(), *summary["best_member"].values(), out
    assert not any(re.search(r"\bx\b", str(text)) for text in formulas)
    figures = {"convergence", "ensemble", "l_curve", "reconstruction", "equation_of_state"}
    figures.add("comparison")
    assert {path.stem for path in tmp_path.glob("cc/*.png")} == figures

    status, shown, _ = gamejax("show", "cc/fit.npz", "--format", "pdf", "--style", "classic")
    assert (status, shown.splitlines()[:-1]) == (0, out.splitlines()[:-1])
    assert {path.stem for path in tmp_path.glob("cc/fit-figures/*.pdf")} == figures
    for path in tmp_path.glob("cc/fit-figures/*"):
        assert not re.search(rb"/Subtype /(Image|Type3)", path.read_bytes())


@pytest.mark.slow
def test_fit_a_file_of_magnitudes(gamejax, tmp_path):
    data = correlated_supernovae()
    np.savetxt("=sn.txt", np.c_[data.y - 19, data.x], header="mb zcmb")
    np.save("cov.npy", data.cov)
    (tmp_path / "results").mkdir()
    (tmp_path / "results/dark_energy.png").write_text("stale")
    options = ["--seeds", "32", "--generations", "300", "--overwrite"]
    status, out, _ = gamejax("fit", "=sn.txt", "--cov", "cov.npy", *options)
    assert status == 0
    assert "x = zcmb, y = mb" in out
    assert "H₀ is arbitrary" in out
    assert "H₀ =" not in out
    assert "=" not in (tmp_path / "results/reconstruction.csv").read_text()
    assert not (tmp_path / "results/dark_energy.png").exists()


def test_show_a_joint_fit(gamejax, joint_draws, tmp_path):
    joint_draws.save("joint.npz")
    status, out, _ = gamejax("show", "joint.npz", "--out", "figures")
    assert status == 0
    assert "r_d =" in out
    assert "DESI DR2: 13 rows" in out
    assert {"probe_residuals", "dark_energy"} <= {path.stem for path in tmp_path.glob("figures/*")}


def test_show_a_generic_combination(gamejax):
    shutil.copy(SAVED / "combined.npz", "fit.npz")
    status, out, _ = gamejax("show", ".")
    assert status == 0
    assert "f′(" in out


def test_a_relative_curve_and_a_prior_from_its_data_are_labelled(gamejax, fit, tmp_path):
    status, out, _ = gamejax("fit", "desi", *SIZES)
    assert status == 0
    assert "DESI DR1 is not independent" in out
    assert "Ωm from Planck 2018" in out
    with (tmp_path / "results/reconstruction.csv").open() as file:
        first = next(csv.DictReader(file))
    assert float(first["calibrated_E"]) == float(first["calibrated_H"]) == pytest.approx(1)

    assert gamejax("show", "results")[0] == 0
    assert Path("results/fit-figures/dark_energy.png").exists()
    fit.save("results/fit.npz")
    assert gamejax("show", "results")[0] == 0
    assert not Path("results/fit-figures/dark_energy.png").exists()


@pytest.mark.slow
def test_a_far_origin_is_printed_with_enough_digits(gamejax):
    t = np.linspace(0, 3, 24)
    np.savetxt("t.txt", np.c_[2_460_003 + t, 1 + t - 0.3 * t**2, 0.02 + 0 * t])
    status, out, _ = gamejax("fit", "t.txt", "--seeds", "2", "--generations", "300")
    assert status == 0
    assert "f(2460004.5) =" in out
    rounded = out.split("Best member")[1].splitlines()[1].strip()
    exact = gj.load("results/fit.npz").best(2_460_003 + t)
    assert_allclose(gj.lower([rounded])(2_460_003 + t)[0], exact, atol=0.002)


def test_sums_of_built_in_sets():
    reading = inputs.Reading(*[None] * 9)
    assert list(sources.gather("desi-dr1+CC", reading)) == ["bao", "chronometers"]
    assert list(sources.gather("desi", reading)) == ["bao"]


def test_check(gamejax):
    Path("t.csv").write_text("H;z;err\n69;0,1;12\n88;0,5;9\n117;0,9;23\n")
    status, out, _ = gamejax("check", "t.csv")
    assert status == 0
    assert out.splitlines()[:3] == [
        "# columns: x = z, y = H, sigma = err",
        "# 3 rows, of kind hubble",
        "0.1 69.0 12.0",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "cc+pantheon+union3"], "share objects"),
        (["fit", "chronometers"], "is no file, nor one of cc"),
        (["fit", "cc", "--x", "1"], "for files"),
        (["fit", "cc", "--kind", "generic"], "of kind hubble"),
        (["fit", "cc", "--seed", "-1"], "seed"),
        (["fit", "cc", "--out", "taken"], "--overwrite"),
        (["fit", "cc", "--out", "taken/fit.npz"], "cannot write"),
        (["fit", "cc", "--scheduler", "nonsense://127.0.0.1:1"], "Dask"),
        (["fit", "cc", "--style", "none such"], "is no file, nor a name"),
        (["fit", "desi+cmb"], "gamejax infer desi+cmb"),
        (["infer", "cmb"], "one distance"),
        (["infer", "desi+growth+growth-gold"], "twice"),
        (["infer", "desi", "--parameter", "gamma=0.55+-0.5"], "only on growth"),
        (["infer", "desi", "--parameter", "omega_m"], "omega_m=VALUE"),
        (["infer", "desi", "--parameter", "w0=-1"], "omega_k"),
        (["infer", "desi", "--curve", "dark-energy"], "nothing here fixes"),
        (["infer", "chronometers"], "is no file, nor one of cc"),
        (["infer", "cc", "--x", "1"], "for files"),
        (["infer", "cc", "--seed", "-1"], "seed"),
        (["infer", "cc", "--workers", "0"], "workers"),
        (["infer", "cc", "--out", "taken"], "--overwrite"),
        (["infer", "cc", "--out", "taken/fit.npz"], "cannot write"),
        (["check", "missing.txt"], "cannot read"),
        (["show", "taken/fit.npz"], "not a fit"),
    ],
)
def test_bad_input_is_one_line_and_status_2(gamejax, monkeypatch, arguments, cause):
    monkeypatch.setattr("gamejax.search.search.run_all", None)
    Path("taken").mkdir()
    Path("taken/fit.npz").write_text("earlier")
    status, out, err = gamejax(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert Path("taken/fit.npz").read_text() == "earlier"


def test_help_and_import_load_nothing_heavy():
    program = (
        "import sys, gamejax, gamejax.cli; assert not {'jax', 'sympy'} & set(sys.modules);"
        "[getattr(gamejax, name) for name in gamejax.__all__ if name != 'plots'];"
        "heavy = {'astropy', 'camb', 'jax_cosmo', 'numpyro', 'matplotlib', 'dask', 'pooch', "
        "'optax'};"
        "assert not heavy & set(sys.modules);"
        "import jax; assert not jax.config.jax_enable_x64; gamejax.cli.main()"
    )
    done = run_python("-c", program, "--help")
    assert done.returncode == 0, done.stderr
    assert "check" in done.stdout


def test_a_lost_scheduler_is_one_line(gamejax, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=0, processes=False, **options) as cluster:
        wait = futures.wait

        def lose_it(*arguments):
            cluster.close()
            return wait(*arguments)

        monkeypatch.setattr(
            scheduling, "futures", SimpleNamespace(**vars(futures) | {"wait": lose_it})
        )
        status, _, err = gamejax("fit", "cc", *SIZES, "--scheduler", cluster.scheduler_address)
    assert (status, err.count("\n")) == (2, 1)
    assert "--checkpoint" in err
    # Dask's own handlers write to the process's first stderr, which is not captured here.
    assert not logging.getLogger("distributed.client").isEnabledFor(logging.ERROR)
