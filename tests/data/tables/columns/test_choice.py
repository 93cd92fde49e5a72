"""Which columns and rows are taken. Any warning that a test does not expect fails it."""

import csv

import numpy as np
import pytest
from helpers import random_covariance
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj

NOISE = np.random.default_rng(0).normal(size=(4, 20))
COLUMNS = {
    "i": np.arange(1, 21),
    "k": np.random.default_rng(1).permutation(20) * 7 + 1000,
    "x": np.arange(20) * 0.5 + 2,
    "y": np.round(30 + 5 * np.sin(np.arange(20) / 3) + 0.3 * NOISE[0], 2),
    "o": np.round(60 + 4 * NOISE[1], 2),
    "s": np.round(0.3 + 0.02 * NOISE[2], 3),
    "d": np.datetime64("2024-01-01") + np.arange(20) // 2,
}
X, Y, SIGMA = (COLUMNS[letter] for letter in "xys")


def assert_taken(data, letters):
    assert_array_equal(data.x, X)
    assert_array_equal(data.y, Y)
    assert data.has_errors == ("s" in letters)
    if data.has_errors:
        assert_array_equal(data.sigma, SIGMA)


@pytest.mark.parametrize(
    ("header", "letters"),
    [
        ("id,dose,response", "ixy"),
        ("sample_id,foo,bar", "kxy"),
        ("Unnamed: 0,foo,bar", "ixy"),
        (",foo,bar", "kxy"),
        ("No.,load,deflection", "ixy"),
        ("foo,bar", "ixy"),
        ("conc,PatientID,uptake,sem", "xkys"),
        ("absorbance,wavelength (nm)", "yx"),
        ("temperature,time", "yx"),
        ("height,Age", "yx"),
        ("counts,channel", "yx"),
        ("value,year", "yx"),
        ("flux,flux_err,mjd", "ysx"),
        ("t,x", "xy"),
        ("t,v,dv", "xys"),
        ("x,y,e", "xys"),
        ("mjd,mag,e_mag", "xys"),
        ("time,flux,flux_noise", "xys"),
        ("mouse,dose,response", "ixy"),
        ("depth,price_usd", "xy"),
        ("temperature,time,time_err", "xys"),
        ("time,flux,flux_err,airmass", "xyso"),
        ("x,y,sigma,weight", "xyso"),
    ],
)
def test_clear_names_are_followed_in_silence(read_columns, header, letters):
    assert_taken(read_columns(header, *map(COLUMNS.get, letters)), letters)


@pytest.mark.parametrize(
    ("header", "letters", "doubt"),
    [
        ("time,temperature,humidity", "xyo", "y is taken from column 1.*--y"),
        ("x,y1,y2", "xyo", "could be column 2"),
        ("depth,foo,bar", "xyo", "nothing from column 2"),
        ("time,value,pressure", "xyo", "nothing from column 2"),
        ("time,level,wobble", "xys", "sigma is taken from column 2.*'none'"),
        ("well,time,foo", "ixy", "could be column 0"),
        ("time,A,B", "xys", "sigma is taken from column 2"),
        ("time,level,sensor2", "xyk", "could be column 2|nothing from column 2"),
        ("foo,time", "xy", "x is taken from column 0.*--x"),
        ("date,mass,length,sd", "dxys", r"could be column 0 \(date\)"),
    ],
)
def test_a_doubtful_choice_is_said_and_can_be_settled(read_columns, header, letters, doubt):
    columns = [COLUMNS[letter] for letter in letters]
    with pytest.warns(gj.InputWarning, match=doubt):
        data = read_columns(header, *columns)
    assert_taken(data, letters)
    assert len(data.about.notes) == 1
    sigma = letters.index("s") if "s" in letters else "none"
    chosen = read_columns(header, *columns, x=letters.index("x"), y=letters.index("y"), sigma=sigma)
    assert_taken(chosen, letters)


def test_row_numbers_are_x_where_nothing_else_can_be(read_columns):
    data = read_columns("index,level,error", COLUMNS["i"], Y, SIGMA)
    assert_array_equal([data.x, data.y, data.sigma], [COLUMNS["i"], Y, SIGMA])


@pytest.mark.parametrize("name", ["w", "wt", "Weight", "precision", "ivar", "flux_weight"])
def test_a_weight_gets_a_question_that_weights_answers(read_columns, name):
    header = f"wavelength,flux,{name}"
    with pytest.raises(gj.InputError, match="--weights"):
        read_columns(header, X, Y, SIGMA**-2)
    assert_allclose(read_columns(header, X, Y, SIGMA**-2, weights=name).sigma, SIGMA)


@pytest.mark.parametrize(
    ("name", "no", "yes"),
    [("is_limit", 0, 1), ("UpperLimit", False, True), ("detected", 1, 0), ("note", "", "<")],
)
def test_limits_can_be_ignored_or_left_out(read_columns, name, no, yes):
    table = (f"time,flux,{name}", X, Y, [no] * 17 + [yes] * 3)
    with pytest.warns(gj.InputWarning, match="3 of 20 rows, from line 19, but they are read like"):
        assert not read_columns(*table, limits="none").has_errors
    assert_array_equal(read_columns(*table, group=f"{name}={no}").y, Y[:17])
    assert len(read_columns(*table[:3], [no] * 20)) == 20


@pytest.mark.parametrize("labels", [("north", "south"), (1, 2)])
@pytest.mark.parametrize("interleaved", [False, True])
def test_stacked_series_get_a_question_that_group_answers(read_columns, labels, interleaved):
    columns = [np.repeat(labels, 20), np.tile(X, 2), np.r_[Y + 2 + 0.3 * NOISE[3], Y]]
    order = np.argsort(columns[1], kind="stable") if interleaved else np.arange(40)
    table = ("station,time,level", *(column[order] for column in columns))
    with pytest.raises(gj.InputError, match=f"'{labels[0]}', '{labels[1]}'.*--group"):
        read_columns(*table)
    assert_taken(read_columns(*table, group=labels[1]), "xy")
    assert_taken(read_columns(*table, group=f"station={labels[1]}"), "xy")
    assert len(read_columns(*table, group="pooled")) == 40
    with pytest.raises(gj.InputError, match=f"no row is of the group 'east'.*{labels[0]}"):
        read_columns(*table, group="east")


def test_series_that_agree_or_share_no_x_are_pooled(read_columns):
    labels = np.repeat(["a", "b"], 20)
    again = np.r_[Y, Y + 0.3 * NOISE[3]]
    assert len(read_columns("replicate,time,level", labels, np.tile(X, 2), again)) == 40
    assert len(read_columns("lab,time,level", labels, np.r_[X, X + 0.1], again)) == 40
    with pytest.warns(gj.InputWarning, match="which are pooled"):
        read_columns("lab,time,level", labels, np.tile(X, 2), again)
    with pytest.warns(gj.InputWarning, match="which are pooled"):
        read_columns("lab,time,level", labels, np.r_[X, X + 0.1], np.r_[Y, Y + 9])


def test_series_without_labels_are_noticed_where_they_differ(read_columns):
    assert len(read_columns("time,level", np.tile(X, 2), np.r_[Y, Y + 0.3 * NOISE[3]])) == 40
    with pytest.warns(gj.InputWarning, match="starts again at line 22"):
        read_columns("time,level", np.tile(X, 2), np.r_[Y, Y + 9])


@pytest.mark.parametrize("matrix", ["covariance", "inverse"])
def test_a_skipped_row_is_cut_from_the_covariance(read_columns, tmp_path, matrix):
    cov = random_covariance(20)
    np.savetxt(tmp_path / "c.txt", cov if matrix == "covariance" else np.linalg.inv(cov))
    with pytest.warns(gj.InputWarning, match="skipped 2 rows of 20.*line 2, line 21"):
        data = read_columns("x,y", X, ["", *Y[1:-1], "NaN"], cov=tmp_path / "c.txt", matrix=matrix)
    assert_allclose(data.cov, cov[1:-1, 1:-1], atol=1e-9)


@pytest.mark.parametrize(
    ("between", "thousands", "mark"),
    [(",", ",", "."), ("\t", ",", "."), (";", ".", ","), (";", "\u202f", ","), (";", "'", ".")],
)
@pytest.mark.parametrize("decimals", [0, 2])
def test_thousands_are_read(read_columns, between, thousands, mark, decimals):
    values = np.round(-777.25 * (-3.0) ** np.arange(9), decimals)
    spelling = str.maketrans({",": thousands, ".": mark})
    cells = [f'"{value:,.{decimals}f}"'.translate(spelling) for value in values]
    data = read_columns(f"year{between}sales", range(2001, 2010), cells, between=between)
    assert_array_equal(data.y, values)


@pytest.mark.parametrize(("thousands", "mark"), [(".", ","), (",", ".")])
def test_thousands_that_could_be_decimals_get_a_question(read_columns, thousands, mark):
    table = (
        "year;sales",
        range(2001, 2005),
        ["850", "950", f"1{thousands}050", f"1{thousands}150"],
    )
    with pytest.raises(gj.InputError, match="decimals or thousands"):
        read_columns(*table, between=";")
    assert_array_equal(read_columns(*table, between=";", decimal=mark).y, [850, 950, 1050, 1150])


def test_three_decimals_are_no_thousands_and_cut_thousands_are_no_column(read_columns):
    assert read_columns("n,root", [1, 2, 3, 4], [1, 1.414, 1.732, 2]).y[1] == 1.414
    with pytest.raises(gj.InputError, match="both thousands and columns"):
        read_columns("year,sales", range(2001, 2004), ["1,234", "2,050", "3,456"])


def test_prose_with_numbers_above_the_header_is_passed_over(read_columns):
    prose = "Data:  1 Response\n  b1 = 11.0  10.0\n  20 Observations in 2 columns\n\nData: y x"
    assert_taken(read_columns(prose, Y, X, between="  "), "xy")


@pytest.mark.filterwarnings("ignore:.*adjusted CO2")
def test_series_from_other_fields(shared):
    groups = {"global_temp.csv": "GISTEMP", "iowa_electricity.csv": "Renewables"}
    with (shared / "series/index.tsv").open() as file:
        entries = list(csv.DictReader(file, delimiter="\t"))
    for entry in entries:
        path = shared / "series" / entry["file"]
        if path.name in groups:
            with pytest.raises(gj.InputError, match="Which is meant"):
                gj.read_table(path)
        data = gj.read_table(path, group=groups.get(path.name))
        found = [name.removeprefix("column ") for name in data.about.columns]
        assert found == [entry["x"], entry["y"]], path.name
