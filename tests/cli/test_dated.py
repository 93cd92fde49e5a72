import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gamejax as gj

DAYS = np.arange(30) * 3
DATES = pd.Timestamp("2023-12-20") + pd.to_timedelta(DAYS, "D")


@pytest.fixture
def stacked(tmp_path):
    level = 5 + 0.1 * DAYS + 0.05 * np.random.default_rng(0).normal(size=30)
    north = pd.DataFrame({"site": "north", "date": DATES, "level": level, "error": 0.05})
    south = north.assign(site="south", level=level + 3)
    north.loc[4, "level"] = np.nan
    pd.concat([north, south]).to_csv(tmp_path / "levels.csv", index=False)
    return "levels.csv"


def test_check_asks_for_a_group_and_then_shows_dates(gamejax, stacked):
    status, _, error = gamejax("check", stacked)
    assert status == 2
    assert "'north', 'south'" in error
    status, printed, _ = gamejax("check", stacked, "--group", "south")
    assert status == 0
    assert "days since 2023-12-20" in printed
    assert printed.endswith("# 2024-03-16\n")


@pytest.mark.filterwarnings("ignore:.*skipped 1 row")
def test_infer_states_dates_and_the_unit_of_time(gamejax, stacked):
    status, printed, _ = gamejax("infer", stacked, "--group", "north")
    assert status == 0
    summary = json.loads(Path("results/summary.json").read_text("utf-8"))
    for text in ("f(2024-02-02) = ", "per day", "days since 2023-12-20", "skipped 1 row of 30"):
        assert text in " ".join(printed.split())
    assert summary["quoted_at"] == 44
    assert "t is in days since 2023-12-20" in Path("results/formula.txt").read_text("utf-8")
    table = pd.read_csv("results/reconstruction.csv")
    assert np.median(table["posterior_df_per_day"]) == pytest.approx(0.1, abs=0.003)
    post = gj.load("results/fit.npz")
    assert_allclose(post(table["date"]), table["posterior_f"], rtol=1e-7)
    assert_allclose(post.draws(table["date"]), post.draws(table["t"]), rtol=1e-7)
    assert "skipped" in post.data.about.notes[0]
