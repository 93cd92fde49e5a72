import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cli import batch

X = np.repeat(np.arange(10), 2)
SIGMA = 0.1
BANDS = [f"{name}{end}" for name in ("f", "slope") for end in ("", "_sigma", "_lower", "_upper")]


def write_columns(columns):
    with Path("wide.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def read_results():
    """Each set's columns, by its name."""
    with Path("results/batch.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        name: {key: np.array([row[key] for row in rows if row["set"] == name]) for key in rows[0]}
        for name in dict.fromkeys(row["set"] for row in rows)
    }


def test_each_set_has_its_own_curve_in_the_file_s_order(gamejax):
    slopes = {"up": 1.0, "gap": 2.0, "=down()": -1.0, "flat, dull": 0.0}
    noise = np.random.default_rng(0).normal(0, SIGMA, (len(slopes), len(X)))
    columns = dict(zip(slopes, np.outer(list(slopes.values()), X) + noise, strict=True))
    columns["gap"] = ["", "", *columns["gap"][2:]]
    # No curve passes through two values at one x.
    columns["bad"] = X + 4 * SIGMA * (-1) ** np.arange(len(X))
    days = np.datetime64("2024-01-01") + X
    write_columns({"date": days, **columns, "sigma": np.full(len(X), SIGMA)})
    with pytest.warns(gj.InputWarning, match=r"gap \(18 of 20\)"):
        status, printed, _ = gamejax("batch", "wide.csv", "--points", 4)
    assert status == 0
    for phrase in (
        "5 sets of kind generic: up, gap, =down(), flat, dull, bad",
        "slopes are per day",
        "errors: column 6 (sigma) for every set",
        "Fitted 4 sets together",
        "Fitted 1 set apart",
        "cannot be trusted: bad\n",
    ):
        assert phrase in printed
    assert [path.name for path in Path("results").iterdir()] == ["batch.csv"]

    results = read_results()
    assert list(results) == ["up", "gap", "'=down()", "flat, dull", "bad"]
    assert list(results["up"]) == ["set", "x", "date", *BANDS, "effective_size", "fits_badly"]
    for name, result in results.items():
        assert_allclose(result["x"].astype(float), [0, 3, 6, 9])
        assert result["date"].tolist() == [f"2024-01-{day:02}" for day in (1, 4, 7, 10)]
        assert set(result["fits_badly"]) == {"1" if name == "bad" else "0"}
    assert {results["gap"][key][0] for key in BANDS} == {""}

    results["gap"] = {key: cells[1:] for key, cells in results["gap"].items()}
    del results["bad"]
    for result, slope in zip(results.values(), slopes.values(), strict=True):
        for name, truth in (("f", slope * result["x"].astype(float)), ("slope", slope)):
            value, sigma, lower, upper = (
                result[key].astype(float) for key in BANDS if key.startswith(name)
            )
            assert (np.abs(value - truth) < 4 * sigma).all()
            assert (sigma < SIGMA).all()
            assert_allclose(upper - lower, 2 * sigma, rtol=0.01)

    status, _, error = gamejax("batch", "wide.csv", "--y", "up")
    assert status == 2
    assert "--overwrite" in error


def test_a_failure_leaves_the_earlier_table_whole(gamejax, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    write_columns({"x": X, "north": X, "south": -X})
    Path("results").mkdir()
    Path("results/batch.csv").write_text("earlier")
    monkeypatch.setattr(batch, "_fit_sets", fail)
    assert gamejax("batch", "wide.csv", "--overwrite")[0] == 2
    assert [path.read_text() for path in Path("results").iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--points", 1], "--points"),
        (["--y", "mock_*"], "no column of y matches"),
        (["--sigma", "none", "--cov", "wide.csv"], "leave --cov out"),
        (["--sigma", "x", "--x", "x"], "both x and sigma"),
    ],
)
def test_bad_arguments_end_in_one_line(gamejax, arguments, message):
    write_columns({"x": X, "north": X, "south": -X})
    status, _, error = gamejax("batch", "wide.csv", *arguments)
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert not Path("results").exists()
