"""Dates in files, against pandas."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from astropy.table import Table
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj

DAYS = np.array([0, 1, 5, 12, 13, 30, 71, 72, 100])
DATES = pd.Timestamp("2023-12-20") + pd.to_timedelta(DAYS, "D")
INSTANTS = DATES + pd.to_timedelta(np.arange(9) * 155, "min")
MONTHS = pd.date_range("2023-09-01", periods=9, freq="MS")
Y = np.array([3.5, 4.25, 3.75, 5, 6.5, 6, 7.25, 8, 7.5])


def assert_dated(data, dates):
    assert pd.Timestamp(data.about.x_origin) == dates[0]
    assert data.about.x_unit == "d"
    assert_allclose(data.x, (dates - dates[0]) / pd.Timedelta(days=1), rtol=1e-13)
    assert_array_equal(data.y, Y)
    assert not data.has_errors


@pytest.mark.parametrize("between", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    ("layout", "dates"),
    [
        *((layout, DATES) for layout in ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d"]),
        *((layout, DATES) for layout in ["%d-%b-%y", "%d %B %Y", '"%b %d, %Y"']),
        *((layout, MONTHS) for layout in ["%Y-%m", "%Y%m", "%m/%Y", "%b-%y"]),
        *((layout, INSTANTS) for layout in ["%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M:%S.%f"]),
        *((layout, INSTANTS) for layout in ["%m/%d/%Y %I:%M %p", "%Y%m%d%H%M"]),
        ("%Y-%m-%d %H:%M:%S%z", INSTANTS.tz_localize("America/New_York")),
        ("%Y-%m-%d %H:%M %Z", INSTANTS.tz_localize("America/New_York")),
    ],
)
def test_the_same_dates_however_they_are_written(read_columns, layout, dates, between):
    texts = dates.strftime(layout)
    assert_dated(read_columns(f"date{between}level", texts, Y, between=between), dates)
    assert_dated(read_columns(f"level{between}date", Y, texts, between=between), dates)


@pytest.mark.parametrize("between", [",", " "])
def test_dates_in_several_columns_are_joined(read_columns, between):
    def read(header, *columns):
        return read_columns(header.replace(",", between), *columns, Y, between=between)

    days = INSTANTS.strftime("%Y-%m-%d")
    assert_dated(read("date,time,level", days, INSTANTS.strftime("%H:%M")), INSTANTS)
    assert_dated(read("date,hour,level", days, INSTANTS.hour), INSTANTS.floor("h"))
    assert_dated(read("Year,Month,Day,level", DATES.year, DATES.month, DATES.day), DATES)
    assert_dated(read("month,year,level", MONTHS.strftime("%b"), MONTHS.year), MONTHS)
    assert_dated(read("year,doy,level", DATES.year, DATES.day_of_year), DATES)


@pytest.mark.parametrize("layout", ["%d/%m/%Y", "%d.%m.%y", "%d%m%Y"])
def test_day_and_month_that_cannot_be_told_apart_get_a_question(read_columns, layout):
    texts = MONTHS.strftime(layout)
    with pytest.raises(gj.InputError, match="--dates dmy"):
        read_columns("date,level", texts, Y)
    assert_dated(read_columns("date,level", texts, Y, dates="dmy"), MONTHS)
    swapped = MONTHS.strftime(layout.replace("d", "_").replace("m", "d").replace("_", "m"))
    assert_dated(read_columns("date,level", swapped, Y, dates="mdy"), MONTHS)


def test_numbers_that_may_be_dates_are_said_to_be_read_so(read_columns):
    numbers = DATES.strftime("%Y%m%d").astype(int)
    with pytest.warns(gj.InputWarning, match="--dates none"):
        assert_dated(read_columns("", numbers, Y), DATES)
    assert_array_equal(read_columns("", numbers, Y, dates="none").x, numbers)
    assert_array_equal(read_columns("time,level", 200100 + DAYS, Y).x, 200100 + DAYS)


def test_a_spreadsheets_day_numbers_are_dates_on_request(read_columns):
    with pytest.warns(gj.InputWarning, match="--dates spreadsheet"):
        assert_array_equal(read_columns("date,level", 45280 + DAYS, Y).x, 45280 + DAYS)
    assert_dated(read_columns("date,level", 45280 + DAYS, Y, dates="spreadsheet"), DATES)


@pytest.mark.parametrize("row", [0, 4, 8])
def test_a_wrong_date_is_refused_and_a_missing_one_skipped(read_columns, row):
    texts = list(DATES.strftime("%Y-%m-%d"))
    for wrong in ("2024-02-30", "soon"):
        texts[row] = wrong
        with pytest.raises(gj.InputError, match=f"line {row + 2}: '{wrong}' is not a date"):
            read_columns("date,level", texts, Y)
    texts[row] = ""
    with pytest.warns(gj.InputWarning, match=f"skipped 1 row of 9.*line {row + 2}"):
        assert_array_equal(read_columns("date,level", texts, Y).y, np.delete(Y, row))


def test_what_only_resembles_dates_is_not_misread_in_silence(read_columns):
    with pytest.raises(gj.InputError, match="20240230 is none"):
        read_columns("day,level", [*DATES[:8].strftime("%Y%m%d"), 20240230], Y)
    with pytest.raises(gj.InputError, match="pair of years"):
        read_columns("year,level", [f"200{n}-0{n + 1}" for n in range(9)], Y)
    with pytest.warns(gj.InputWarning, match="2023-09-01 for 2023.09"):
        assert_dated(read_columns("date,level", MONTHS.strftime("%Y.%m"), Y), MONTHS)
    with pytest.warns(gj.InputWarning, match=r"\(month\) holds neither"):
        read_columns("month,temperature,rain", MONTHS.strftime("%b"), Y, Y)
    with pytest.warns(gj.InputWarning, match="skipped 1 row of 9"):
        read_columns("date level", DATES.date, [*Y[:8], ""], between=" ")


def test_dates_in_other_formats(tmp_path):
    book = openpyxl.Workbook()
    for row in [("date", "level"), *zip(INSTANTS.to_pydatetime(), Y, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    np.savez(tmp_path / "t.npz", date=INSTANTS.to_numpy("datetime64[ns]"), level=Y)
    Table({"date": Time(INSTANTS.to_numpy()), "level": Y}).write(tmp_path / "t.ecsv")
    for name in ("t.xlsx", "t.npz", "t.ecsv"):
        assert_dated(gj.read_table(tmp_path / name), INSTANTS)
