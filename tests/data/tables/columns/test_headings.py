"""Headings and cells as laboratories write them. An unexpected warning fails a test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gamejax as gj

X = np.arange(20) * 0.5 + 2
Y = np.round(30 + 5 * np.sin(X) + 0.3 * np.random.default_rng(0).normal(size=20), 2)
SIGMA = np.resize([0.31, 0.28, 0.35], 20)
INSTANTS = pd.date_range("2024-01-30", periods=20, freq="97min")


@pytest.mark.parametrize(
    ("header", "multiple"),
    [
        ("signal,2sigma", 2),
        ("signal,err_2sd", 2),
        ("signal,error (3σ)", 3),
        ("mean,2 SE", 2),
        ("mean,two_sigma", 2),
        ("mean,U (k=2)", 2),
        ("CO2,CO2_2sd", 2),
        ("CO2,CO2_sd", 1),
        ("sensor_2_mean,sensor_2_sd", 1),
        ("flux_90,err_90", 1),
        ("signal,1sigma", 1),
        ("conc_mM,sd_uM", 1000),
        ("conc (mM),sd_µM", 1000),
        ("conc_mM,conc_sd_uM", 1000),
        ("conc_mg_per_L,sd_ug_per_L", 1000),
        ("speed km/s,error m/s", 1000),
        ("cells_per_mL,sd_per_L", 1000),
        ("output_mv,sd_uv", 1000),
        ("conc_mM,2sd_uM", 2000),
        ("conc_mM,sd_mM", 1),
        ("M (emu),M_err", 1),
        ("mag_g,err_g", 1),
        ("yield_pct,sd_pct", 1),
    ],
)
def test_errors_become_one_sigma_in_the_unit_of_y(read_columns, header, multiple):
    assert_allclose(read_columns(f"time,{header}", X, Y, multiple * SIGMA).sigma, SIGMA)


def test_an_ending_that_names_the_quantity_is_no_unit(read_columns):
    assert_allclose(read_columns("z,H,sigma_Hz", X / 10, 3 * Y, SIGMA).sigma, SIGMA)
    with pytest.raises(gj.InputError, match="is in pct"):
        read_columns("time,mass,sd_pct", X, Y, SIGMA)


@pytest.mark.parametrize(
    ("name", "level"), [("CI95", 95), ("90% CI", 90), ("ci", 95), ("error (99%)", 99)]
)
def test_an_interval_becomes_sigma(read_columns, name, level):
    half_width = stats.norm.interval(level / 100, scale=SIGMA)[1]
    with pytest.warns(gj.InputWarning, match=f"normal {level}% interval"):
        data = read_columns(f"time,mean,{name}", X, Y, half_width)
    assert_allclose(data.sigma, SIGMA)


def test_the_ends_of_an_interval_give_sigma(read_columns):
    ends = stats.norm.interval(0.95, Y, SIGMA)
    with pytest.raises(gj.InputError, match="Name two as sigma"):
        read_columns("time,mean,ci_upper", X, Y, ends[1])
    with pytest.warns(gj.InputWarning, match="95% interval"):
        data = read_columns("time,mean,ci_low,ci_high", X, Y, *ends, sigma=["ci_low", "ci_high"])
    assert_allclose(data.sigma, SIGMA)


@pytest.mark.parametrize(
    ("header", "layouts"),
    [
        ("date,time", ["%Y-%m-%d", "%H%M"]),
        ("date,time", ["%Y-%m-%d", "%H%M%S"]),
        ("date,time", ["%Y%m%d", "%H%M"]),
        ("date,time", ["%Y%m%d", "%H:%M"]),
        ("year,month,day,time", ["%Y", "%m", "%d", "%H%M"]),
    ],
)
def test_the_time_of_day_joins_its_date(read_columns, header, layouts):
    data = read_columns(f"{header},level", *map(INSTANTS.strftime, layouts), Y)
    assert_allclose(data.x, np.arange(20) * 97 / 60)
    assert_array_equal(data.y, Y)


def test_a_time_of_day_without_its_zeros_is_said(read_columns):
    clocks = INSTANTS.strftime("%H%M").astype(int)
    with pytest.warns(gj.InputWarning, match="time of day"):
        data = read_columns("date,time,level", INSTANTS.strftime("%Y-%m-%d"), clocks, Y)
    assert_allclose(data.x, np.arange(20) * 97 / 60)


@pytest.mark.parametrize("y", ["x", "y", "z"])
def test_a_track_is_read_against_time(read_columns, y):
    track = {"x": Y[::-1], "y": Y, "z": Y + 7}
    with pytest.warns(gj.InputWarning, match="x is taken from column 0.*--x"):
        data = read_columns("time,x,y,z", X, *track.values(), y=y)
    assert_array_equal([data.x, data.y], [X, track[y]])


def test_a_track_offers_both_choices(read_columns):
    with pytest.warns(gj.InputWarning) as caught:
        data = read_columns("time,x,y,z", X, Y[::-1], Y, Y + 7)
    assert_array_equal([data.x, data.y], [X, Y])
    assert "--x" in str(caught[0].message)
    assert "--y" in str(caught[1].message)


def test_durations_are_x(read_columns):
    minutes = np.arange(20) * 97
    texts = [f"{each // 60:02}:{each % 60:02}:00" for each in minutes]
    for data in (
        read_columns("Time,OD", texts, Y),
        read_columns("Time OD sd", texts, Y, SIGMA, between=" "),
    ):
        assert_allclose(data.x, minutes / 60)
        assert_array_equal(data.y, Y)
        assert data.about.x_unit == "h"
    short = [text[:5] for text in texts]
    assert read_columns("Time (mm:ss),OD", short, Y).about.x_unit == "min"
    with pytest.warns(gj.InputWarning, match="hours and minutes"):
        assert_allclose(read_columns("Time,OD", short, Y).x, minutes / 60)
    with pytest.warns(gj.InputWarning, match="next day"):
        assert_allclose(read_columns("Time,OD", INSTANTS.strftime("%H:%M:%S"), Y).x, minutes / 60)


def test_percentages_are_numbers_but_no_relative_errors(read_columns):
    values = [f"{each}%" for each in Y]
    errors = [f"{each}%" for each in SIGMA]
    assert_array_equal(read_columns("time,yield", X, values).y, Y)
    assert_array_equal(read_columns("time,yield,sd", X, values, errors).sigma, SIGMA)
    with pytest.raises(gj.InputError, match="is in %"):
        read_columns("time,yield,sd", X, Y, errors)
    with pytest.raises(gj.InputError, match=r"line 21.*with and without %"):
        read_columns("time,yield", X, [*values[:-1], 0.3])


def test_errors_of_the_last_digits_are_read(read_columns):
    cells = ["11.28(3)", "-11.3(12)", "1.128(15)e1", "11.3(1.2)", "12(2)"]
    data = read_columns("time,length", X[:5], cells)
    assert_allclose(data.y, [11.28, -11.3, 11.28, 11.3, 12])
    assert_allclose(data.sigma, [0.03, 1.2, 0.15, 1.2, 2])


@pytest.mark.parametrize("layout", ["${}", "{}kg"])
def test_a_column_that_only_resembles_numbers_is_named(read_columns, layout):
    with pytest.raises(gj.InputError, match=r"column 1 \(amount\) holds values such as"):
        read_columns("time,amount", X, map(layout.format, Y))


def test_a_summary_of_repeats_gives_the_mean_and_its_error(read_columns):
    data = read_columns("time,n,mean,sd,sem", X, [4] * 20, Y, 2 * SIGMA, SIGMA)
    assert_array_equal([data.x, data.y, data.sigma], [X, Y, SIGMA])


@pytest.mark.parametrize("header", ["Hz,gain", "Hz,signal", "H (Oe),M (emu)", "h,pressure"])
def test_h_that_was_set_is_x(read_columns, header):
    data = read_columns(header, X, Y)
    assert_array_equal([data.x, data.y], [X, Y])
    assert data.about.kind == "generic"
