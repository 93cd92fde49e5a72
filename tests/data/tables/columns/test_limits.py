"""Limits and errors in x from files. Any warning that a test does not expect fails it."""

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj

X = np.arange(12) * 0.5 + 2
Y = np.round(3 + np.sin(X), 2)
SIGMA = np.linspace(0.1, 0.21, 12).round(2)
X_SIGMA = SIGMA / 2
LIMITS = np.array([1, 0, 0, -1, 0, 0, 1, 0, 0, 0, 0, -1])
IS_LIMIT = np.abs(LIMITS)


def spell(measured, upper, lower):
    return [(measured, upper, lower)[side] for side in LIMITS]


def assert_read(data, limits):
    assert_array_equal([data.x, data.y, data.sigma, data.limits], [X, Y, SIGMA, limits])


@pytest.mark.parametrize("between", [",", " ", "\t", ";", " | ", " & "])
@pytest.mark.parametrize("signs", [("<", ">"), ("< ", "> "), ("≤", "≥"), ("<=", ">= ")])
def test_cells_hold_limits(read_columns, between, signs):
    cells = [f"{sign}{y}" for sign, y in zip(spell("", *signs), Y, strict=True)]
    header = between.join(["t", "flux", "error"])
    assert_read(read_columns(header, X, cells, SIGMA, between=between), LIMITS)
    assert_read(read_columns("", X, cells, SIGMA, between=between), LIMITS)


def test_most_cells_may_be_limits(read_columns):
    cells = [Y[0], *(f"<{y}" for y in Y[1:])]
    assert_read(read_columns("x,y,sigma", X, cells, SIGMA), [0] + [1] * 11)


def test_latex_limits_with_no_error_get_the_median(read_columns):
    forms = spell("${} \\pm {}$ \\\\", "$<{}$ \\\\", "$\\geq {}$ \\\\")
    cells = list(map(str.format, forms, Y, SIGMA))
    with pytest.warns(gj.InputWarning, match="no error, 4 in all, are given the median"):
        data = read_columns("t & flux \\\\", X, cells, between=" & ")
    assert_array_equal([data.y, data.limits], [Y, LIMITS])
    assert_allclose(data.sigma, np.where(LIMITS, np.median(SIGMA[LIMITS == 0]), SIGMA))


@pytest.mark.parametrize(
    ("name", "cells", "limits"),
    [
        ("uplim", (False, True, True), IS_LIMIT),
        ("flux_upper_limit", (0, 1, 1), IS_LIMIT),
        ("nondetect", ("N", "Y", "Y"), IS_LIMIT),
        ("BLQ", (0, 1, 1), IS_LIMIT),
        ("detected", ("yes", "no", "no"), IS_LIMIT),
        ("left_censored", (0, 1, 1), IS_LIMIT),
        ("lolim", (0, 1, 1), -IS_LIMIT),
        ("IsLowerLimit", ("", "x", "x"), -IS_LIMIT),
        ("right censored", (0, 1, 1), -IS_LIMIT),
        ("l_flux", ("", "<", ">"), LIMITS),
        ("note", ("clear", "upper limit", "lower limit"), LIMITS),
        ("limit", ("-", "U", "L"), LIMITS),
        ("censoring", ("none", "left", "right"), LIMITS),
    ],
)
def test_columns_flag_limits(read_columns, name, cells, limits):
    assert_read(read_columns(f"t,flux,error,{name}", X, Y, SIGMA, spell(*cells)), limits)


def test_a_column_of_signs_may_stand_between_spaces(read_columns):
    columns = (X, spell("=", "<", ">"), Y, SIGMA)
    assert_read(read_columns("t sign flux error", *columns, between=" "), LIMITS)


def test_each_side_may_have_a_column(read_columns):
    header = "x,y,sigma,uplim,lolim"
    assert_read(read_columns(header, X, Y, SIGMA, LIMITS > 0, LIMITS < 0), LIMITS)
    with pytest.raises(gj.InputError, match="line 2 is marked as both"):
        read_columns(header, X, Y, SIGMA, IS_LIMIT, IS_LIMIT)


def test_a_side_that_is_assumed_is_said_and_can_be_reversed(read_columns):
    table = ("x,y,sigma,limit", X, Y, SIGMA, LIMITS)
    with pytest.warns(gj.InputWarning, match="upper limits, in 2 rows, and its -1 as lower"):
        assert_read(read_columns(*table), LIMITS)
    assert_read(read_columns(*table, limits="limit=lower"), -LIMITS)
    assert_read(read_columns("x,y,sigma,q", *table[1:], limits="q=upper"), LIMITS)


@pytest.mark.parametrize(
    ("name", "cells", "cause"),
    [
        ("censored", (0, 1, 1), "survival analysis"),
        ("uplim", (0, 1, -1), "holds -1"),
        ("limit", ("", "<", "perhaps"), "line 5.*'perhaps'"),
    ],
)
def test_flags_of_unknown_meaning_get_a_question(read_columns, name, cells, cause):
    with pytest.raises(gj.InputError, match=cause):
        read_columns(f"x,y,sigma,{name}", X, Y, SIGMA, spell(*cells))


def test_the_flags_of_another_column_are_not_taken(read_columns):
    with pytest.warns(gj.InputWarning, match="read like the others"):
        data = read_columns("x,y,sigma,mass,mass_uplim", X, Y, SIGMA, Y**2, IS_LIMIT)
    assert data.limits is None


@pytest.mark.parametrize("name", ["time_err", "sigma_time", "xerr", "error"])
def test_errors_of_x_are_found_by_name(read_columns, name):
    data = read_columns(f"time,{name},flux,error", X, X_SIGMA, Y, SIGMA)
    assert_array_equal([data.x, data.x_sigma, data.y, data.sigma], [X, X_SIGMA, Y, SIGMA])


def test_the_errors_of_a_measured_x_are_those_of_y(read_columns):
    data = read_columns("time,x,x_err", X, Y, SIGMA)
    assert data.x_sigma is None
    assert_array_equal(data.sigma, SIGMA)


def test_errors_of_x_are_chosen_or_left_out(read_columns):
    table = ("x,y,dx,dy", X, Y, X_SIGMA, SIGMA)
    with pytest.warns(gj.InputWarning, match="widths of bins"):
        assert_array_equal(read_columns(*table).x_sigma, X_SIGMA)
    assert read_columns(*table, x_sigma="none").x_sigma is None
    assert_array_equal(read_columns(*table, x_sigma="0.5").x_sigma, 0.5)
    assert_array_equal(read_columns("", *table[1:], x_sigma=2).sigma, SIGMA)
    assert read_columns("z,H,z_err,H_err", X / 4, 40 * Y, X_SIGMA, SIGMA).x_sigma is None


def test_errors_of_x_take_its_unit(read_columns, tmp_path):
    data = read_columns("x [m],y,x_err [cm]", X, Y, X_SIGMA)
    assert_allclose(data.x_sigma, X_SIGMA / 100)
    assert not data.has_errors
    days = np.datetime64("2024-01-01") + np.arange(12)
    assert_allclose(read_columns("date,y,date_err [hours]", days, Y, SIGMA).x_sigma, SIGMA / 24)
    with pytest.raises(gj.InputError, match="need a unit"):
        read_columns("date,y,date_err", days, Y, SIGMA)

    columns = {"x": X * units.m, "y": Y, "x_err": SIGMA * units.mm, "uplim": LIMITS > 0}
    Table(columns).write(tmp_path / "table.fits")
    data = gj.read_table(tmp_path / "table.fits")
    assert_allclose([data.x_sigma, data.limits], [SIGMA / 1000, LIMITS > 0])
