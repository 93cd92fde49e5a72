import csv
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy
from helpers import OMEGA_M, approx, correlated_supernovae, lost_keys
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit
from scipy.stats import norm

import gamejax as gj
from gamejax.cli import commands, inputs, sources
from gamejax.cli.summaries.posterior import PosteriorResults
from gamejax.cosmology.analysis.findings import Findings

TABLES = {"fit.npz", "summary.json", "reconstruction.csv", "formula.txt", "formula.tex"}
HUBBLE_FIGURES = {"checks.png", "ensemble.png", "reconstruction.png", "equation_of_state.png"}


def files(folder="results"):
    return {path.name for path in Path(folder).iterdir()}


def summary_of(folder="results"):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"), parse_constant=pytest.fail)


def table_of(folder="results"):
    with Path(folder, "reconstruction.csv").open() as file:
        headings, *rows = csv.reader(file)
    return dict(zip(headings, np.array(rows, float).T, strict=True))


def printed(out, name):
    """The value after `name =`, whether its error has one side or two."""
    return float(re.search(re.escape(name) + r" = (\S+) [±+]", out)[1])


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(commands, "write_figures", lambda *_: None)


def test_infer_the_chronometers(gamejax, posterior, chronometers):
    Path("results").mkdir()
    Path("results/l_curve.png").write_text("stale")
    status, out, _ = gamejax("infer", "cc", "--overwrite")
    assert status == 0
    assert files() == TABLES | HUBBLE_FIGURES
    assert len(out.splitlines()) <= 24
    assert max(map(len, out.splitlines())) <= 100
    assert out.count("w(0) =") == 1
    for words in ("Planck 2018", "diagonal covariance", "R-hat", "2602.12870", "2301.09591"):
        assert words in out
    assert re.search(r"H₀ = .* km/s/Mpc,  H′\(0\) = .* km/s/Mpc", out)

    summary, table, z = summary_of(), table_of(), chronometers.x
    result = summary["posterior"]
    assert_allclose(gj.load("results/fit.npz")(z), posterior(z))
    assert result["chi2"] == approx(
        np.sum(((chronometers.y - posterior(z)) / chronometers.sigma) ** 2)
    )
    assert result["h0"]["sigma"] == approx(np.std(posterior.draws(0.0)), rel=0.1)
    assert printed(out, "H₀") == approx(posterior(0.0), abs=0.06)
    w = (2 / 3 * posterior(0.0, 1) / posterior(0.0) - 1) / (1 - 0.315)
    assert result["w"]["Planck 2018"]["value"] == approx(w)
    assert printed(out, "w(0)") == approx(w, abs=0.006)
    assert list(result["w"]) == ["Planck 2018", "DESI DR1", "Pantheon+"]
    assert result["parameters"].keys() == posterior.parameters.keys()

    def lcdm(z, h0, omega_m):
        return h0 * np.sqrt(omega_m * (1 + z) ** 3 + 1 - omega_m)

    best = curve_fit(lcdm, z, chronometers.y, (70, 0.3), chronometers.sigma)[0]
    chi2 = np.sum(((chronometers.y - lcdm(z, *best)) / chronometers.sigma) ** 2)
    assert f"the best ΛCDM has {chi2:.2f}" in out

    for name, order in (("posterior_H", 0), ("posterior_dH", 1)):
        draws = np.asarray(posterior.draws(table["z"], order))
        for ending, level in (("", 0.683), ("95", 0.95)):
            inside = (table[f"{name}_lower{ending}"] < draws) & (
                draws < table[f"{name}_upper{ending}"]
            )
            assert_allclose(inside.mean(axis=0), level, atol=0.03)
    assert np.all(table["posterior_w_desi_dr1_upper95"] >= table["posterior_w_desi_dr1_upper"])

    text = Path("results/formula.txt").read_text().strip()
    assert text == summary["formula"]["text"] == str(posterior.formula())
    assert f"H(z) = {text}" in " ".join(out.split())
    assert np.all(np.abs(gj.lower([text])(z)[0] - posterior(z)) < 0.51 * posterior.band(z).sigma)
    assert Path("results/formula.tex").read_text().strip() == posterior.formula().latex

    assert not lost_keys("infer cc", "results")
    status, shown, _ = gamejax("show", "results")
    assert (status, shown.splitlines()[:-1]) == (0, out.splitlines()[:-1])
    assert files("results/fit-figures") == HUBBLE_FIGURES


@pytest.mark.slow
def test_infer_magnitudes_with_a_covariance(gamejax):
    data = correlated_supernovae()
    np.savetxt("pantheon.txt", np.c_[data.y - 19, data.x], header="mb zcmb")
    np.save("cov.npy", data.cov)
    status, out, _ = gamejax("infer", "pantheon.txt", "--cov", "cov.npy")
    assert status == 0
    assert files() == TABLES | HUBBLE_FIGURES | {"expansion_rate.png"}
    assert "full covariance" in out
    assert "H₀ is arbitrary" in out
    assert "Pantheon+ is not independent" in out
    summary = summary_of()
    assert summary["priors_from_these_data"] == ["Pantheon+"]
    # The mock is ΛCDM with less matter than the prior has, which w makes up for.
    matter = (OMEGA_M - 0.315) * 1.02**3
    truth, w = matter / (1 - OMEGA_M + matter) - 1, summary["posterior"]["w"]["Planck 2018"]
    assert abs(w["value"] - truth) < 3 * w["sigma"] < 1.5
    assert "posterior_H_arbitrary_scale_upper95" in table_of()


@pytest.mark.slow
def test_a_power_law_keeps_its_variable_and_its_logarithmic_grid(gamejax, no_figures):
    r = np.geomspace(0.1, 30, 40)
    data = gj.mocks.from_function(lambda r: r**-1.5, r, sigma=0.01 * r**-1.5)
    np.savetxt("t.txt", np.c_[r, data.y, data.sigma], header="radius flux err")
    status, out, _ = gamejax("infer", "t.txt", "--x", "radius", "--y", "flux", "--sigma", "err")
    assert status == 0
    assert "ΛCDM" not in out
    assert "f(radius) =" in out
    summary, table = summary_of(), table_of()
    assert (summary["variable"], summary["lcdm"], summary["quoted_at"]) == ("radius", None, 1.732)
    assert printed(out, "f′(1.732)") == approx(-1.5 * 1.732**-2.5, rel=0.03)
    assert_allclose(table["radius"], np.geomspace(0.1, 30, 201))
    assert_allclose(table["posterior_f"], table["radius"] ** -1.5, rtol=0.03)
    assert "radius" in Path("results/formula.txt").read_text()


def test_units_and_new_parameters_are_printed(monkeypatch):
    t = np.linspace(0, 4, 33)
    mock = gj.mocks.from_function(lambda t: 3 * t, t, sigma=0.1)
    post = gj.infer(gj.Dataset(t, mock.y, 0.1, about=gj.About(x_unit="s", y_unit="m")))
    monkeypatch.setattr(gj.Posterior, "parameters", {"r_d": gj.Band(147.0, 145.5, 148.5, 1.5)})
    results = PosteriorResults(post)
    out = results.format_summary(results.summarise())
    assert re.search(r"f\(2 s\) = .* m,  f′\(2 s\) = .* m per s", out)
    assert "r_d = 147.0 ± 1.5 Mpc" in out


def test_a_formula_that_strays_is_flagged(posterior, monkeypatch):
    far = posterior.formula()._replace(expression=sympy.Integer(70), deviation=9.0)
    monkeypatch.setattr(gj.Posterior, "formula", lambda *_: far)
    assert (
        "No short formula stays within 0.5σ"
        in PosteriorResults(posterior).summarise()["warnings"][-1]
    )


@pytest.mark.slow
def test_the_numbers_come_first_and_a_closed_pipe_costs_no_file(gamejax, monkeypatch):
    before = []

    class Closed(io.StringIO):
        def write(self, text):
            before.append(files())
            raise BrokenPipeError

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Closed())
        assert gamejax("infer", "cc")[0] != 0
    assert before == [{"fit.npz"}]
    assert files() == TABLES | HUBBLE_FIGURES


def test_the_seed_and_the_checkpoint_reach_the_sampler(gamejax, no_figures):
    options = ["--checkpoint", "kept", "--workers", "1", "--overwrite"]
    assert gamejax("infer", "cc", "--seed", "3", *options)[0] == 0
    assert summary_of()["seed"] == gj.load("results/fit.npz").seed == 3
    status, _, err = gamejax("infer", "cc", "--seed", "4", *options)
    assert status == 2
    assert "another job" in err


@pytest.mark.parametrize(
    "arguments",
    [["co2_annual.txt"], ["rot_ngc2403.dat", "--x", "Rad", "--y", "Vobs", "--sigma", "errV"]],
    ids=["co2", "rotation"],
)
@pytest.mark.slow
def test_real_tables(gamejax, shared, arguments):
    status, out, err = gamejax("infer", shared / "tables" / arguments[0], *arguments[1:])
    assert (status, "warning" in err) == (0, False)
    assert len(out.splitlines()) <= 30
    assert files() == TABLES | {"checks.png", "ensemble.png", "reconstruction.png"}
    result = summary_of()["posterior"]
    assert result["chi2"] < 2 * result["points"]


@pytest.mark.slow
def test_infer_a_sum_of_probes(gamejax, dark_energy):
    status, out, _ = gamejax("infer", "desi+cmb", "--mocks", 2)
    assert status == 0
    figures = {"dark_energy", "probe_residuals", "parameter_contours", "ensemble", "reconstruction"}
    assert files() == TABLES | {f"{name}.png" for name in [*figures, "checks"]}
    assert max(map(len, out.splitlines())) <= 100
    assert "Planck" not in out
    assert len(out.splitlines()) <= 28
    # Two more parameters: the gain of 8.01 has p = exp(−8.01/2).
    assert f"worth {norm.isf(np.exp(-8.013 / 2) / 2):.1f}σ" in out
    assert "± 0.24 and wa = -1.64 ± 0.70, with its own Ωm free (best 0.351)" in out
    assert "no test of ΛCDM" in out
    assert printed(out, "Ωm") == approx(dark_energy.parameters["omega_m"].value, abs=1e-3)

    summary, table = summary_of(), table_of()
    assert summary["lcdm"]["chi2_by_probe"] == pytest.approx(
        {"DESI DR2": 11.466, "CMB": 3.681}, abs=0.01
    )
    assert summary["w0wacdm"]["chi2"] == approx(7.134, abs=0.01)
    assert summary["p_value"]["mocks"] == 2
    assert summary["null_test"]["p_value"] == approx(0.035, rel=0.15)
    assert "(2.1σ), ln(Bayes factor) = -0.9" in out
    assert not lost_keys("infer desi+cmb --mocks 2", "results")
    today = summary["posterior"]["w_by_redshift"][0]
    assert [today["value"], today["width_ratio"]] == approx(
        [table["posterior_w"][0], table["width_ratio"][0]]
    )


def test_a_sum_takes_the_chronometers_covariance_and_parameters():
    reading = inputs.Reading(*[None] * 9)
    assert sources.gather("desi+cc", reading, for_infer=True)["chronometers"].cov is not None
    assert sources.gather("desi+cc", reading)["chronometers"].cov is None
    given = inputs.parse_parameters(["omega_k=-0.01+-2e-2", "h0=70"])
    assert (given["omega_k"].mean, given["omega_k"].sigma, given["h0"]) == (-0.01, 0.02, 70)


def test_two_columns_with_an_outlier_and_slopes(gamejax, no_figures):
    x = np.linspace(0, 6, 40)
    y = gj.mocks.from_function(np.sin, x, 0.1).y + 2 * (np.arange(40) == 9)
    slopes = gj.mocks.from_function(np.cos, x[::4], 0.1, seed=1)
    np.savetxt("two.txt", np.c_[x, y])
    np.savetxt("slopes.txt", np.c_[slopes.x, slopes.y, slopes.sigma])
    status, _, error = gamejax("fit", "two.txt")
    assert (status, "gamejax infer" in error) == (2, True)
    status, out, _ = gamejax("infer", "two.txt", "--outliers", "--slopes", "slopes.txt")
    assert status == 0
    assert printed(out, "noise") == approx(np.std(np.delete(y - np.sin(x), 9)), rel=0.2)
    assert "Outliers, by row from 0 (x, y): 9 of two.txt (1.38462" in out
    assert [each["row"] for each in summary_of()["posterior"]["outliers"]] == [9]
    assert [each["name"] for each in summary_of()["data"]] == ["two.txt", "slopes.txt"]


def test_noise_is_given_once_or_by_probe():
    assert inputs.parse_error_options(["scatter"], False)["noise"] == "scatter"
    assert inputs.parse_error_options(["bao=scaled"], True) == {
        "noise": {"bao": "scaled"},
        "outliers": True,
    }
    with pytest.raises(gj.InputError, match="once"):
        inputs.parse_error_options(["scatter", "bao=scaled"], False)


def test_a_best_lcdm_with_a_negative_density_is_flagged(posterior, chronometers):
    steep = posterior.with_data(30 * np.sqrt(3 * (1 + chronometers.x) ** 3 - 2))
    assert any("Ωm = 3," in text for text in Findings(steep).list_value_warnings())
    assert not any("best ΛCDM" in text for text in Findings(posterior).list_value_warnings())


def test_mocks_leave_the_curve_as_it_is(gamejax, no_figures, posterior):
    status, out, _ = gamejax("infer", "cc", "--mocks", 2)
    assert (status, "ΛCDM has p" in out, "± 0 " in out) == (0, True, False)
    assert summary_of()["p_value"]["mocks"] == 2
    assert summary_of()["posterior"]["chi2"] == approx(posterior.diagnostics().chi2)
