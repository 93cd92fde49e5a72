"""Dates as x, from the data to the figures and the saved file."""

import datetime as dt
import json

import astropy.units as u
import jax
import numpy as np
import pandas as pd
import pytest
from astropy.time import Time
from matplotlib import dates as mdates
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.likelihood.slopes import check_slopes

DAYS = np.arange(30) * 3.0
DATES = pd.Timestamp("2023-12-20") + pd.to_timedelta(DAYS, "D")
Y = 2 + 0.5 * DAYS


@pytest.fixture(scope="module")
def line():
    with jax.enable_x64(True):
        return gj.combine(["2 + 0.5*x", "2.01 + 0.5*x"], gj.Dataset(DATES, Y, 0.1))


@pytest.mark.parametrize(
    "x",
    [
        DATES,
        pd.Series(DATES),
        DATES.to_numpy("datetime64[D]"),
        DATES.to_numpy("datetime64[ns]")[:, None],
        DATES.to_period("D"),
        list(DATES.date),
        list(DATES.to_pydatetime()),
        list(DATES.strftime("%Y-%m-%d")),
        Time(DATES.to_numpy()),
        pd.Series(DATES.tz_localize("UTC")).dt.as_unit("s"),
        DATES.tz_localize("Asia/Kolkata").as_unit("ns"),
    ],
    ids=lambda x: type(x).__name__,
)
def test_every_type_of_date_gives_days_since_the_first(x):
    data = gj.Dataset(x, Y)
    assert_array_equal(data.x, DAYS)
    assert (data.about.x_origin[:10], data.about.x_unit) == ("2023-12-20", "d")
    assert data[5:].about == data.about


def test_a_change_of_the_clocks_is_time_that_did_not_pass():
    noons = pd.date_range("2024-03-29 12:00", periods=5, freq="D", tz="Europe/Berlin")
    assert_allclose(gj.Dataset(noons, Y[:5]).x * 24, [0, 24, 47, 71, 95])


@pytest.mark.parametrize(
    ("step", "unit", "size"), [("1ms", "s", 1e-3), ("1min", "min", 1), ("1461D", "yr", 4)]
)
def test_the_unit_suits_the_range(step, unit, size):
    dates = pd.date_range("1900-01-01", periods=30, freq=step)
    for x in (dates, dates - dates[0]):
        data = gj.Dataset(x, Y)
        assert data.about.x_unit == unit
        assert_allclose(data.x, size * np.arange(30))


def test_the_origin_and_the_unit_can_be_set():
    data = gj.Dataset(DATES, Y, about=gj.About(x_origin="2023-12-19", x_unit="h"))
    assert_array_equal(data.x, 24 * (DAYS + 1))


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (["01/02/2024", "01/03/2024", "01/04/2024"], "1 February 2024.*2 January 2024"),
        (["2024-01-01", "2024-01-02T00:00Z", "2024-01-03"], "mixes dates that have a time zone"),
        (pd.to_datetime(["2024-01-01", None, "2024-01-03"]), "row 1"),
        (pd.to_datetime(["2024-01-01", None, "2024-01-03"], utc=True), "row 1"),
        (["2024-01-01", 5, "2024-01-03"], "row 1"),
    ],
)
def test_doubtful_dates_are_refused(x, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.Dataset(x, Y[:3])


def test_dates_as_whole_numbers_get_a_warning():
    with pytest.warns(gj.InputWarning, match="looks like dates"):
        gj.Dataset(DATES.strftime("%Y%m%d").astype(int), Y)


@pytest.mark.parametrize(
    "x",
    [
        "2024-01-01",
        20240101,
        dt.date(2024, 1, 1),
        np.datetime64("2024-01"),
        pd.Timestamp("2024-01-01", tz="UTC"),
        dt.timedelta(12),
        288 * u.h,
    ],
    ids=repr,
)
def test_a_curve_takes_a_date(line, precision, x):
    assert line(x).shape == ()
    assert line(x) == line(12.0) == pytest.approx(8, abs=0.01)
    assert line.band(x, order=1).value == pytest.approx(0.5)


def test_seconds_are_told_apart_in_float32(precision):
    instants = pd.date_range("2024-06-01 23:59:50.5", periods=30, freq="s", tz="Asia/Tokyo")
    fit = gj.combine(["x"], gj.Dataset(instants, np.arange(30), 0.01))
    assert_allclose(fit(instants.tz_convert("UTC")), np.arange(30), atol=1e-5)
    with pytest.warns(gj.InputWarning, match="no time zone"):
        assert fit("2024-06-02 00:00") == pytest.approx(9.5)


def test_a_curve_of_numbers_refuses_dates(fit):
    with pytest.raises(gj.InputError, match="fitted to plain numbers"):
        fit(DATES.tz_localize("UTC"))


def test_slopes_share_the_origin_and_the_unit():
    about = gj.Dataset(DATES, Y).about
    later = check_slopes(gj.Dataset(DATES[10:], np.ones(20) * u.m / u.h, 0.1), about)
    assert_array_equal(later.x, DAYS[10:])
    assert_allclose([later.y[0], later.sigma[0]], [24, 2.4])
    hours = pd.date_range("2023-12-21", periods=5, freq="6h")
    with pytest.warns(gj.InputWarning, match="per day"):
        assert_allclose(check_slopes(gj.Dataset(hours, Y[:5], 1), about).x, 1 + np.arange(5) / 4)
    with pytest.raises(gj.InputError, match="plain numbers"):
        check_slopes(gj.Dataset(DATES, Y, 1), gj.About())


def test_figures_show_dates_and_the_unit_of_the_slope(line):
    for draw in (gj.plots.reconstruction, gj.plots.ensemble, gj.plots.comparison):
        figure = draw(line)
        for ax in figure.axes:
            assert_allclose(ax.get_xlim(), mdates.date2num(DATES[[0, -1]]), atol=5)
            assert isinstance(ax.xaxis.get_major_formatter(), mdates.ConciseDateFormatter)
        assert "per day" in figure.axes[1].get_ylabel()
        pyplot.close(figure)


def test_dates_are_saved(line, tmp_path):
    line.save(tmp_path / "fit.npz")
    loaded = gj.load(tmp_path / "fit.npz")
    assert loaded.data.about == line.data.about
    assert_array_equal(loaded(DATES), line(DATES))
    assert "2023-12-20 to 2024-03-16" in repr(loaded)
    with np.load(tmp_path / "fit.npz") as saved:
        assert json.loads(saved["header"].tobytes())["version"] >= 3
